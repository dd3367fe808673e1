"""The Whittle-Matern family."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import kv, poch

from gpudpp._core.types import Floats
from gpudpp._models.families.family import MixtureFamily
from gpudpp._models.families.mixture import Mixture, gamma_rule
from gpudpp._models.parameters import parameter


@dataclass(frozen=True)
class Matern(MixtureFamily):
    """The DPP with kernel K(r) = rho * 2^(1-nu) x^nu K_nu(x) / Gamma(nu), x = r / alpha."""

    rho: float
    alpha: float
    nu: float = parameter(0.05, 100, fitted=(0.5, 50))
    d: int = 2

    @classmethod
    def alpha_max(cls, rho: float, nu: float, d: int = 2) -> float:
        rho, nu, d = cls._checked(rho=rho, nu=nu, d=d)
        ratio = poch(nu, d / 2)
        return math.pow(rho * ratio, -1 / d) / (2 * math.sqrt(math.pi))

    def correlation(self, x: Floats) -> Floats:
        return whittle(self.nu, x)

    def spectral_shape(self, y: Floats) -> Floats:
        return np.exp(-(self.nu + self.d / 2) * np.log1p(y**2))

    def scale_mixture(self) -> tuple[Floats, Floats]:
        nodes, weights = gamma_rule(self.nu)
        return weights, 4 * nodes


def whittle(nu: float, x: Floats) -> Floats:
    """Return 2^(1-nu) x^nu K_nu(x) / Gamma(nu), the mean of exp(-x^2 / 4T) for T ~ Gamma(nu)."""
    x = np.minimum(x, 1e3)
    with np.errstate(over="ignore", invalid="ignore"):
        values = np.array(2 / math.gamma(nu) * (x / 2) ** nu * kv(nu, x))
    # Near 0 one factor overflows as the other vanishes.
    lost = ~np.isfinite(values) | ((x / 2) ** nu < 1e-100)
    if lost.any():
        nodes, weights = gamma_rule(nu)
        near = np.asarray(x)[lost]
        values[lost] = np.where(near > 0, Mixture(weights, 4 * nodes, 1).at_squared(near**2), 1)
    return np.minimum(values, 1.0)
