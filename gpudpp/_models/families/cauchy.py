"""The generalised Cauchy family."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import poch

from gpudpp._core.types import Floats
from gpudpp._models.families.family import MixtureFamily
from gpudpp._models.families.matern import whittle
from gpudpp._models.families.mixture import gamma_rule
from gpudpp._models.parameters import parameter


@dataclass(frozen=True)
class Cauchy(MixtureFamily):
    """The DPP with kernel K(r) = rho * (1 + (r / alpha)^2)^(-nu - d/2)."""

    rho: float
    alpha: float
    nu: float = parameter(0.05, 100, fitted=(0.5, 50))
    d: int = 2

    @classmethod
    def alpha_max(cls, rho: float, nu: float, d: int = 2) -> float:
        rho, nu, d = cls._checked(rho=rho, nu=nu, d=d)
        ratio = poch(nu, d / 2)
        return math.pow(ratio / rho, 1 / d) / math.sqrt(math.pi)

    def correlation(self, x: Floats) -> Floats:
        return np.exp(-(self.nu + self.d / 2) * np.log1p(x**2))

    def spectral_shape(self, y: Floats) -> Floats:
        return whittle(self.nu, y)

    def scale_mixture(self) -> tuple[Floats, Floats]:
        # The rule weighs the terms by mass, not height, which keeps the far tail.
        nodes, weights = gamma_rule(self.nu)
        return weights * nodes ** (self.d / 2) / poch(self.nu, self.d / 2), 1 / nodes
