"""The ensembles of waves on a torus, and Ginibre's in the plane."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln, xlogy

from gpudpp._core.types import Floats
from gpudpp._models.ensembles.ensemble import Ensemble, EvenEnsemble
from gpudpp._spaces.box import MOST_AXES, Box
from gpudpp._spaces.lattices import lowest_waves
from gpudpp._spaces.round import Ball


@dataclass(frozen=True)
class CUE(EvenEnsemble):
    """The angles in [0, 2 pi) of the eigenvalues of a uniform n by n unitary matrix."""

    n: int

    d = 1
    is_periodic = True

    def _checked(self) -> Box:
        self._whole("n")
        return Box(0, 2 * math.pi)

    def functions(self, x: Floats) -> Floats:
        angles = x * (np.arange(self.n) - (self.n - 1) / 2)
        return np.asarray(np.cos(angles - np.pi / 4) / math.sqrt(math.pi))


@dataclass(frozen=True)
class Fourier(EvenEnsemble):
    """A design of exactly n points in [0, 1]^d, from the n waves of the lowest frequencies."""

    n: int
    d: int = 2

    is_periodic = True

    def _checked(self) -> Box:
        self._whole("n")
        d = self._whole("d", 1, MOST_AXES)
        return Box([0] * d, [1] * d)

    @cached_property
    def _waves(self) -> Floats:
        return lowest_waves(np.ones(self.d), self.n)[: self.n]

    def functions(self, x: Floats) -> NDArray[Any]:
        """Return cos + sin of each wave, or its exponential if the last lacks its opposite."""
        angles = 2 * np.pi * x @ self._waves.T
        return np.asarray(np.cos(angles) + (1 if self.n % 2 else 1j) * np.sin(angles))


@dataclass(frozen=True)
class Ginibre(Ensemble):
    """The eigenvalues, as (x, y), of an n by n matrix of standard complex normals.

    They fill the disc of radius sqrt(n). `gpudpp.Ginibre(1 / pi)` is their limit.
    """

    n: int

    d = 2

    def _checked(self) -> Ball:
        return Ball([0, 0], math.ceil(math.sqrt(self._whole("n")) + 6.5))

    def functions(self, x: Floats) -> NDArray[Any]:
        z, k = (x @ (1, 1j))[:, None], np.arange(self.n)
        logs = xlogy(k, np.abs(z)) - (np.abs(z) ** 2 + gammaln(k + 1) + math.log(math.pi)) / 2
        return np.asarray(np.exp(logs + 1j * k * np.angle(z)))
