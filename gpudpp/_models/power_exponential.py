"""The power exponential family."""

import math
from dataclasses import dataclass

import numpy as np

from gpudpp._core.types import Floats
from gpudpp._models.family import Family
from gpudpp._models.parameters import parameter


@dataclass(frozen=True)
class PowerExponential(Family):
    """The DPP whose spectral density is proportional to exp(-(alpha k)^nu)."""

    rho: float
    alpha: float
    nu: float = parameter(0.5, 100, fitted=(0.5, 50))
    d: int = 2

    @classmethod
    def alpha_max(cls, rho: float, nu: float, d: int = 2) -> float:
        rho, nu, d = cls._checked(rho=rho, nu=nu, d=d)
        ratio = math.gamma(d / nu + 1) / math.gamma(d / 2 + 1)
        return math.sqrt(math.pi) * math.pow(ratio / rho, 1 / d)

    def spectral_shape(self, y: Floats) -> Floats:
        return np.asarray(np.exp(-(np.minimum(y / (2 * np.pi), 800 ** (1 / self.nu)) ** self.nu)))
