"""The ensembles on the unit sphere, whose laws no turn changes."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import eval_gegenbauer, eval_jacobi, gammaln, xlogy

from gpudpp._core import checks
from gpudpp._core.types import Floats
from gpudpp._models.ensembles.ensemble import EvenEnsemble
from gpudpp._spaces.round import Sphere


class OnSphere(EvenEnsemble):
    d = 3

    @abstractmethod
    def _correlation(self, cosines: Floats) -> Floats:
        """Return K over the intensity, but for its phase, by the cosine of two points' angle."""

    def pcf(self, r: ArrayLike) -> Floats:
        """Return the pair correlation function, at distances `r` along the sphere."""
        return 1 - self._correlation(np.cos(checks.distances("r", r))) ** 2


@dataclass(frozen=True)
class Spherical(OnSphere):
    """The n eigenvalues of A / B for two matrices of complex normals, projected onto the sphere."""

    n: int

    def _checked(self) -> Sphere:
        self._whole("n")
        return Sphere()

    def _correlation(self, cosines: Floats) -> Floats:
        return np.asarray(((1 + cosines) / 2) ** ((self.n - 1) / 2))

    @property
    def _log_roots(self) -> Floats:
        """Half the logarithm of each binomial coefficient of n - 1."""
        k = np.arange(self.n)
        return np.asarray(gammaln(self.n) - gammaln(k + 1) - gammaln(self.n - k)) / 2

    def functions(self, x: Floats) -> NDArray[Any]:
        k, south = np.arange(self.n), np.clip((1 - x[:, 2:]) / 2, 0, 1)
        logs = self._log_roots + (xlogy(k, south) + xlogy(k[::-1], 1 - south)) / 2
        phases = k * np.arctan2(x[:, 1:2], x[:, :1])
        return np.asarray(math.sqrt(self.rho) * np.exp(logs + 1j * phases))


@dataclass(frozen=True)
class Harmonic(OnSphere):
    """The (degree + 1)^2 points of the projection onto the spherical harmonics up to `degree`."""

    degree: int

    def _checked(self) -> Sphere:
        vars(self)["n"] = (self._whole("degree", 0, 140) + 1) ** 2
        return Sphere()

    def _correlation(self, cosines: Floats) -> Floats:
        return np.asarray(eval_jacobi(self.degree, 1, 0, cosines) / (self.degree + 1))

    @property
    def _orders(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """The degree l and the order m of function l^2 + l + m."""
        degrees = np.sqrt(np.arange(self.n) + 0.5).astype(np.int64)
        return degrees, np.arange(self.n) - degrees * (degrees + 1)

    def matrix(self, x: Floats, y: Floats) -> Floats:
        return self.rho * self._correlation(np.clip(x @ y.T, -1, 1))

    def functions(self, x: Floats) -> Floats:
        degrees, signed = self._orders
        m = np.abs(signed)
        logs = (gammaln(degrees - m + 1) - gammaln(degrees + m + 1)) / 2
        logs += gammaln(2 * m + 1) - gammaln(m + 1) - m * math.log(2)
        sizes = np.exp(logs) * np.sqrt((2 * degrees + 1) * (1 + (m > 0)) / (4 * np.pi))
        around = (x[:, :1] + 1j * x[:, 1:2]) ** m
        along = eval_gegenbauer(degrees - m, m + 0.5, x[:, 2:])
        return np.asarray(sizes * along * np.where(signed < 0, around.imag, around.real))
