"""The generalised Cauchy family."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import poch

from gpudpp._models.family import MixtureFamily, dimension, intensity, smoothness
from gpudpp._models.matern import whittle
from gpudpp._models.mixture import gamma_rule
from gpudpp._types import Floats


@dataclass(frozen=True)
class Cauchy(MixtureFamily):
    """The DPP with kernel K(r) = rho * (1 + (r / alpha)^2)^(-nu - d/2)."""

    rho: float
    alpha: float
    nu: float
    d: int = 2

    def __post_init__(self) -> None:
        object.__setattr__(self, "nu", smoothness(self.nu))
        super().__post_init__()

    @staticmethod
    def alpha_max(rho: float, nu: float, d: int = 2) -> float:
        """The largest `alpha` at which the process exists."""
        d = dimension(d)
        ratio = poch(smoothness(nu), d / 2)
        return math.pow(ratio / intensity(rho), 1 / d) / math.sqrt(math.pi)

    def _alpha_bound(self) -> float:
        return self.alpha_max(self.rho, self.nu, self.d)

    def _correlation(self, x: Floats) -> Floats:
        return np.exp(-(self.nu + self.d / 2) * np.log1p(x**2))

    def _spectral_shape(self, y: Floats) -> Floats:
        return whittle(self.nu, y)

    def _unit_mixture(self) -> tuple[Floats, Floats]:
        # The rule weighs the terms by mass, not height, which keeps the far tail.
        nodes, weights = gamma_rule(self.nu)
        return weights * nodes ** (self.d / 2) / poch(self.nu, self.d / 2), 1 / nodes
