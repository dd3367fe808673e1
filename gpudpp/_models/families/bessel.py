"""The Bessel family and the sine process, whose spectra have bounded support."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import hyp0f1, poch

from gpudpp._core import checks
from gpudpp._core.types import Floats
from gpudpp._models.base import SpectralModel
from gpudpp._models.families.family import Family
from gpudpp._models.parameters import Parametric, parameter


@dataclass(frozen=True)
class Bessel(Family):
    """The DPP with kernel K(r) = rho * 2^b Gamma(b+1) J_b(z) / z^b.

    Here b = (sigma + d) / 2 and z = 2 sqrt(b) r / alpha.
    """

    rho: float
    alpha: float
    sigma: float = parameter(0, 100, fitted=(0, 50))
    d: int = 2

    @classmethod
    def alpha_max(cls, rho: float, sigma: float, d: int = 2) -> float:
        rho, sigma, d = cls._checked(rho=rho, sigma=sigma, d=d)
        ratio = poch(sigma / 2 + 1, d / 2)
        return math.pow(rho * ratio, -1 / d) * math.sqrt((sigma + d) / (2 * math.pi))

    def correlation(self, x: Floats) -> Floats:
        b = (self.sigma + self.d) / 2
        return np.asarray(hyp0f1(b + 1, -b * x**2))

    def spectral_shape(self, y: Floats) -> Floats:
        inside = 1 - y**2 / (2 * (self.sigma + self.d))
        return _step(inside) * np.maximum(inside, 0) ** (self.sigma / 2)


@dataclass(frozen=True)
class Sine(Parametric, SpectralModel):
    """The process on the line with K(r) = sin(pi rho r) / (pi r): a random matrix's eigenvalues."""

    rho: float

    d = 1
    top_eigenvalue = 1.0

    def kernel(self, r: ArrayLike) -> Floats:
        return self.rho * np.sinc(self.rho * checks.distances("r", r))

    def spectral_density(self, k: ArrayLike) -> Floats:
        return _step(1 - 2 * checks.distances("k", k) / self.rho)


def _step(x: Floats) -> Floats:
    """Return 1 above 0. Within rounding of the jump it is 1/2, as a Fourier transform is."""
    return np.where(np.abs(x) < 1e-12, 0.5, x > 0)
