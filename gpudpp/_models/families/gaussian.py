"""The Gaussian family."""

import math
from dataclasses import dataclass

import numpy as np

from gpudpp._core.types import Floats
from gpudpp._models.families.family import MixtureFamily


@dataclass(frozen=True)
class Gaussian(MixtureFamily):
    """The DPP with kernel K(r) = rho * exp(-(r / alpha)^2)."""

    rho: float
    alpha: float
    d: int = 2

    @classmethod
    def alpha_max(cls, rho: float, d: int = 2) -> float:
        rho, d = cls._checked(rho=rho, d=d)
        return math.pow(rho, -1 / d) / math.sqrt(math.pi)

    def correlation(self, x: Floats) -> Floats:
        return np.exp(-(x**2))

    def spectral_shape(self, y: Floats) -> Floats:
        return np.exp(-(y**2) / 4)

    def scale_mixture(self) -> tuple[Floats, Floats]:
        return np.ones(1), np.ones(1)
