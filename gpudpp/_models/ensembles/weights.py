"""The classical weights on an interval, and their orthonormal polynomials."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal
from scipy.special import betaln, xlogy

from gpudpp._core.types import Floats

FAMILIES = ("hermite", "laguerre", "jacobi")  # kernels/spectral/records.hpp


@dataclass(frozen=True)
class Weight:
    """(x - lower)^low_power (upper - x)^high_power, times exp(-x) or exp(-x^2 / 2), normalised."""

    family: str
    lower: float
    upper: float
    low_power: float = 0.0
    high_power: float = 0.0

    @property
    def exponent(self) -> tuple[float, float, float]:
        """The coefficients of 1, x and x^2 in its logarithm."""
        b, a = self.low_power + 1, self.high_power + 1
        if self.family == "jacobi":
            return -float(betaln(a, b)) - (a + b - 1) * math.log(2), 0, 0
        is_hermite = self.family == "hermite"
        return (-math.log(2 * math.pi) / 2, 0, -0.5) if is_hermite else (-math.lgamma(b), -1, 0)

    def log_density(self, x: Floats) -> Floats:
        """Return its logarithm. At an end where it is infinite, that of the nearest number."""
        logs = np.polyval(self.exponent[::-1], x)
        for power, end, sign in (
            (self.low_power, self.lower, 1),
            (self.high_power, self.upper, -1),
        ):
            if self.family == "jacobi" or (self.family, sign) == ("laguerre", 1):
                gaps, least = sign * (x - end), max(1e-300, abs(end) * 2.0**-54) * (power < 0)
                logs = np.where(gaps < 0, -np.inf, logs + xlogy(power, np.maximum(gaps, least)))
        return np.asarray(logs)

    def recurrence(self, count: int) -> tuple[Floats, Floats]:
        """Return the diagonal of Jacobi's matrix of this order, and the entry below each of it."""
        k, b, a = np.arange(float(count)), self.low_power, self.high_power
        if self.family == "hermite":
            return 0 * k, np.sqrt(k + 1)
        if self.family == "laguerre":
            return 2 * k + b + 1, np.sqrt((k + 1) * (k + 1 + b))
        # The canonical moments keep clear of 0 / 0, which the textbook's form meets at k = 0.
        total = 2 * k + a + b + 2
        odd, even = (k + b + 1) / total, (k + 1) / (total + 1)
        first, second = odd * np.append(1, 1 - even[:-1]), even * (k + a + 1) / total
        return 2 * (first + np.append(0, second[:-1])) - 1, 2 * np.sqrt(first * second)

    def roots(self, degree: int) -> Floats:
        """Return those of one polynomial, rising."""
        means, spreads = self.recurrence(degree)
        return np.clip(eigvalsh_tridiagonal(means, spreads[:-1]), self.lower, self.upper)

    def functions(self, x: Floats, count: int, logs: Floats | None = None) -> Iterator[Floats]:
        """Yield each orthonormal polynomial at x, times the root of the weight or of exp(logs)."""
        scales = (self.log_density(x) if logs is None else logs) / 2
        value, before, below = np.ones(x.shape), np.zeros(x.shape), 0.0
        for degree, (mean, above) in enumerate(zip(*self.recurrence(count), strict=True)):
            if degree % 8 == 0:  # The polynomials alone would overflow, and the weight vanish.
                sizes = np.maximum(np.abs(value), np.abs(before))
                value, before, scales = value / sizes, before / sizes, scales + np.log(sizes)
                factors = np.exp(scales) * (scales > -300)
            yield value * factors
            value, before, below = ((x - mean) * value - below * before) / above, value, above
