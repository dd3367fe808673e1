"""What is known of a kernel's eigenvalues in a window, and how well that fixes the count's law."""

import math
from dataclasses import dataclass, replace

import numpy as np

from gpudpp._core.types import Floats

_TINY = 1e-150

Equal = tuple[int, float]  # a number of eigenvalues, and their value


@dataclass(frozen=True)
class Spectrum:
    leading: Floats  # each is at most the eigenvalue of the same rank
    trace: float
    trace_of_square: float
    error: float = 0.0  # in a probability, from quadrature

    def beside(self, other: "Spectrum") -> "Spectrum":
        """Return it with the error of a probability that its traces' gap to the other's shows."""
        spread = 1 + max(0.0, self.trace - self.trace_of_square)
        squares = abs(self.trace_of_square - other.trace_of_square) / math.sqrt(spread)
        return replace(
            self, error=self.error + 2 * (abs(self.trace - other.trace) + squares) / spread
        )

    def stand_ins(self, largest: float) -> tuple[list[Equal], float]:
        """Return groups of equal eigenvalues for the rest, and the error of a probability.

        They have the sum of the rest and, as nearly as whole numbers of them allow, its sum of
        squares. No eigenvalue is over `largest`.
        """
        leading = np.minimum(self.leading, 1.0)
        rest = max(0.0, self.trace - math.fsum(leading))
        squares = max(0.0, self.trace_of_square - math.fsum(leading**2))
        top = min(largest, 1.0, leading.max() + rest)
        groups = _near_top(rest, squares, top) if 2 * squares > top * (rest + top) else []
        if not groups:
            trials = max(1, math.ceil(rest), round(rest**2 / max(squares, 1e-15 * rest, _TINY)))
            groups = [(trials, rest / trials)]
        return groups, _error_bound(self, top, squares, groups) + self.error


def _near_top(total: float, squares: float, top: float) -> list[Equal]:
    """Put some at the top and the others round half of it, where a projection's edge has them."""
    full = min(math.floor((2 * squares / top - total) / top), math.floor(total / top))
    total = max(0.0, total - full * top)
    squares = max(squares - full * top**2, 1e-15 * total, _TINY)
    trials = max(2, math.ceil(total / top), math.ceil(total**2 / squares))
    # Two of them move apart, to make up the sum of squares.
    apart = math.sqrt(max(0.0, squares - total**2 / trials) / 2)
    apart = min(apart, (chance := total / trials), top - chance)
    return [(full, top), (trials - 2, chance), (1, chance - apart), (1, chance + apart)]


def _error_bound(spectrum: Spectrum, top: float, rest_squares: float, groups: list[Equal]) -> float:
    """Bound the error of any probability, through the characteristic function.

    With w = exp(i t) - 1, its logarithm is the sum of log(1 + lambda w). The stand-ins match the
    term in w, nearly match that in w^2, and the remainders on both sides are bounded. In powers of
    t each remainder is also at most lambda (1 - lambda) tan(t / 2)^3 4 / 3, which is less near 1.
    """
    trials, chances = np.array(groups).T
    unmatched = abs(rest_squares - trials @ chances**2)
    variance = max(spectrum.trace - spectrum.trace_of_square - unmatched, 0.0)
    step = min(np.pi, 20 / math.sqrt(variance + _TINY)) / 2000
    t = step * np.arange(0.5, 2000)
    w, worst = 2 * np.sin(t / 2), min(0.5, max(top, *chances))
    smallest_factor = np.sqrt(np.maximum(1 - worst * (1 - worst) * w**2, 1e-30))
    cubic = top * rest_squares / 2 + trials @ chances**3 / 3
    in_w = unmatched * w**2 / 2 + cubic * w**3 / smallest_factor
    in_t = unmatched * t**2 / 2 + (variance + 2 * unmatched) * 8 / 3 * np.tan(t / 2) ** 3
    gap = np.minimum(2, np.minimum(in_w, in_t))
    return float(np.sum(gap * np.exp(-variance * w**2 / 2)) * step / np.pi) + 1e-13
