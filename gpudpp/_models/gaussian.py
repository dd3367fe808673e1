"""The Gaussian family."""

import math
from dataclasses import dataclass

import numpy as np

from gpudpp._models.family import MixtureFamily, dimension, intensity
from gpudpp._types import Floats


@dataclass(frozen=True)
class Gaussian(MixtureFamily):
    """The DPP with kernel K(r) = rho * exp(-(r / alpha)^2)."""

    rho: float
    alpha: float
    d: int = 2

    @staticmethod
    def alpha_max(rho: float, d: int = 2) -> float:
        """The largest `alpha` at which the process exists."""
        return math.pow(intensity(rho), -1 / dimension(d)) / math.sqrt(math.pi)

    def _alpha_bound(self) -> float:
        return self.alpha_max(self.rho, self.d)

    def _correlation(self, x: Floats) -> Floats:
        return np.exp(-(x**2))

    def _spectral_shape(self, y: Floats) -> Floats:
        return np.exp(-(y**2) / 4)

    def _unit_mixture(self) -> tuple[Floats, Floats]:
        return np.ones(1), np.ones(1)
