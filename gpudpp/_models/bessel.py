"""The Bessel family and the sine process, whose spectra have bounded support."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import hyp0f1, poch

from gpudpp import _checks
from gpudpp._models.base import SpectralModel
from gpudpp._models.family import Family, dimension, intensity
from gpudpp._types import Floats


@dataclass(frozen=True)
class Bessel(Family):
    """K(r) = rho * 2^b Gamma(b+1) J_b(z) / z^b, b = (sigma + d) / 2, z = 2 sqrt(b) r / alpha."""

    rho: float
    alpha: float
    sigma: float
    d: int = 2

    def __post_init__(self) -> None:
        object.__setattr__(self, "sigma", _checks.between("sigma", self.sigma, 0, 100))
        super().__post_init__()

    @staticmethod
    def alpha_max(rho: float, sigma: float, d: int = 2) -> float:
        """The largest `alpha` at which the process exists."""
        sigma, d = _checks.between("sigma", sigma, 0, 100), dimension(d)
        ratio = poch(sigma / 2 + 1, d / 2)
        return math.pow(intensity(rho) * ratio, -1 / d) * math.sqrt((sigma + d) / (2 * math.pi))

    def _alpha_bound(self) -> float:
        return self.alpha_max(self.rho, self.sigma, self.d)

    def _correlation(self, x: Floats) -> Floats:
        b = (self.sigma + self.d) / 2
        return np.asarray(hyp0f1(b + 1, -b * x**2))

    def _spectral_shape(self, y: Floats) -> Floats:
        inside = 1 - y**2 / (2 * (self.sigma + self.d))
        return _step(inside) * np.maximum(inside, 0) ** (self.sigma / 2)


@dataclass(frozen=True)
class Sine(SpectralModel):
    """The process on the line with K(r) = sin(pi rho r) / (pi r): a random matrix's eigenvalues."""

    rho: float

    d = 1

    def __post_init__(self) -> None:
        object.__setattr__(self, "rho", intensity(self.rho))

    @property
    def top_eigenvalue(self) -> float:
        return 1.0

    def kernel(self, r: ArrayLike) -> Floats:
        return self.rho * np.sinc(self.rho * _checks.distances("r", r))

    def spectral_density(self, k: ArrayLike) -> Floats:
        return _step(1 - 2 * _checks.distances("k", k) / self.rho)


def _step(x: Floats) -> Floats:
    """1 above 0. At the jump it is 1/2, as a Fourier transform is, whatever the rounding."""
    return np.where(np.abs(x) < 1e-12, 0.5, x > 0)
