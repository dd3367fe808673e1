"""The Whittle-Matern family."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import kv, poch

from gpudpp._models.family import MixtureFamily, dimension, intensity, smoothness
from gpudpp._models.mixture import Mixture, gamma_rule
from gpudpp._types import Floats


@dataclass(frozen=True)
class Matern(MixtureFamily):
    """The DPP with kernel K(r) = rho * 2^(1-nu) x^nu K_nu(x) / Gamma(nu), x = r / alpha."""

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
        return math.pow(intensity(rho) * ratio, -1 / d) / (2 * math.sqrt(math.pi))

    def _alpha_bound(self) -> float:
        return self.alpha_max(self.rho, self.nu, self.d)

    def _correlation(self, x: Floats) -> Floats:
        return whittle(self.nu, x)

    def _spectral_shape(self, y: Floats) -> Floats:
        return np.exp(-(self.nu + self.d / 2) * np.log1p(y**2))

    def _unit_mixture(self) -> tuple[Floats, Floats]:
        nodes, weights = gamma_rule(self.nu)
        return weights, 4 * nodes


def whittle(nu: float, x: Floats) -> Floats:
    """2^(1-nu) x^nu K_nu(x) / Gamma(nu): the mean of exp(-x^2 / 4T) over T ~ Gamma(nu)."""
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
