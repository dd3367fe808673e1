"""The power exponential family."""

import math
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from gpudpp import _checks
from gpudpp._models.family import Family, dimension, intensity
from gpudpp._models.hankel import Hankel
from gpudpp._types import Floats


@dataclass(frozen=True)
class PowerExponential(Family):
    """The DPP whose spectral density is proportional to exp(-(alpha k)^nu)."""

    rho: float
    alpha: float
    nu: float
    d: int = 2

    def __post_init__(self) -> None:
        object.__setattr__(self, "nu", _checks.between("nu", self.nu, 0.5, 100))
        super().__post_init__()

    @staticmethod
    def alpha_max(rho: float, nu: float, d: int = 2) -> float:
        """The largest `alpha` at which the process exists."""
        nu, d = _checks.between("nu", nu, 0.5, 100), dimension(d)
        ratio = math.gamma(d / nu + 1) / math.gamma(d / 2 + 1)
        return math.sqrt(math.pi) * math.pow(ratio / intensity(rho), 1 / d)

    def _alpha_bound(self) -> float:
        return self.alpha_max(self.rho, self.nu, self.d)

    def _correlation(self, x: Floats) -> Floats:
        transform = _transform(self.nu, self.d)
        return np.where(x == 0, 1, transform(np.asarray(x)) / transform.rho)

    def _spectral_shape(self, y: Floats) -> Floats:
        return _shape(self.nu, y / (2 * np.pi))


def _shape(nu: float, k: Floats) -> Floats:
    return np.asarray(np.exp(-(np.minimum(k, 800 ** (1 / nu)) ** nu)))


@cache
def _transform(nu: float, d: int) -> Hankel:
    return Hankel(partial(_shape, nu), d)
