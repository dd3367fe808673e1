"""The power exponential family."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import gammaln

from gpudpp._core.types import Floats
from gpudpp._models.base import Model
from gpudpp._models.families.family import Family, MixtureFamily
from gpudpp._models.families.mixture import stable_rule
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

    def correlation(self, x: Floats) -> Floats:
        start, terms = _tail(self.nu, self.d)
        x, values = np.asarray(x), np.empty(np.shape(x))
        values[x < start] = super().correlation(x[x < start])
        ratios = start / x[x >= start]
        values[x >= start] = ratios**self.d * np.polyval(terms[::-1], ratios**self.nu)
        return values

    def as_mixture(self) -> Model | None:
        # Just below 2, the mixing law is too narrow a spike to be found quickly.
        is_mixture = self._has_our_spectrum and (self.nu <= 1.98 or self.nu == 2)
        return _Mixed(self.rho, self.alpha, self.nu, self.d) if is_mixture else None


@dataclass(frozen=True, repr=False)
class _Mixed(MixtureFamily, PowerExponential):
    """The family for nu <= 2, where exp(-k^nu) is the mean of exp(-S k^2) over a stable S."""

    def scale_mixture(self) -> tuple[Floats, Floats]:
        nodes, weights = stable_rule(self.nu / 2)
        heights = weights / nodes ** (self.d / 2)
        return heights / heights.sum(), nodes / np.pi**2

    def __repr__(self) -> str:
        return repr(PowerExponential(self.rho, self.alpha, self.nu, self.d))


@lru_cache(maxsize=128)
def _tail(nu: float, d: int) -> tuple[float, Floats]:
    """Return where a series in x^-nu starts to give the correlation, and its terms there.

    It transforms the powers of k^nu one by one, and spares quadrature ever more waves.
    """
    n = np.arange(1, 61)
    a = n * nu
    # The logarithms of the terms' sizes at x = 1 / pi, less their factor sin(pi a / 2).
    sizes = gammaln((d + a) / 2) + gammaln(1 + a / 2) - gammaln(n + 1) - math.log(math.pi)
    sizes += gammaln(d / 2 + 1) - gammaln(d / nu + 1)
    starts = np.exp((sizes + 37) / (a + d)) / np.pi  # where each is under 1e-16
    last, start = int(starts.argmin()), max(float(starts.min()), 0.03)
    if nu > 2:
        # There is a damped oscillation too, which no power shows.
        damping = (nu - 1) * math.sin(math.pi / (2 * nu - 2))
        start = max(start, nu / (2 * math.pi) * (37 / damping) ** (1 - 1 / nu))
    signs = -((-1.0) ** n) * np.sin(np.pi * a / 2)
    terms = signs * np.exp(sizes - (a + d) * math.log(np.pi * start))
    return start, np.append(0, terms[: last + 1])
