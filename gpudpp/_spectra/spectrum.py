"""What is known of a kernel's eigenvalues in a window, and how well that fixes the count's law."""

import math
from dataclasses import dataclass, replace

import numpy as np

from gpudpp._core.types import Floats

_TINY = 1e-150


@dataclass(frozen=True)
class Spectrum:
    leading: Floats  # each is at most the eigenvalue of the same rank
    trace: float
    trace_of_square: float
    error: float = 0.0  # in a probability, from quadrature

    def beside(self, other: "Spectrum") -> "Spectrum":
        """Return it with the error of a probability that its traces' gap to the other's shows."""
        gap = abs(self.trace - other.trace) + abs(self.trace_of_square - other.trace_of_square)
        variance = max(0.0, self.trace - self.trace_of_square)
        return replace(self, error=self.error + 2 * gap / (1 + variance))

    def stand_ins(self, largest: float) -> tuple[int, float, float]:
        """Return the number and value of equal eigenvalues for the rest, and a probability's error.

        They have the sum of the rest and, as nearly as a whole number of them allows, its sum of
        squares. No eigenvalue is over `largest`.
        """
        leading = np.minimum(self.leading, 1.0)
        rest = max(0.0, self.trace - math.fsum(leading))
        squares = max(0.0, self.trace_of_square - math.fsum(leading**2))
        trials = max(1, math.ceil(rest), round(rest**2 / max(squares, 1e-15 * rest, _TINY)))
        chance, top = rest / trials, min(largest, leading.max() + rest)
        return trials, chance, _error_bound(self, top, squares, trials, chance) + self.error


def _error_bound(
    spectrum: Spectrum, top: float, rest_squares: float, trials: int, chance: float
) -> float:
    """Bound the error of any probability, through the characteristic function.

    With w = exp(i t) - 1, its logarithm is the sum of log(1 + lambda w). The stand-ins match the
    term in w, nearly match that in w^2, and the remainders on both sides are bounded.
    """
    unmatched = abs(rest_squares - trials * chance**2)
    variance = max(spectrum.trace - spectrum.trace_of_square - unmatched, 0.0)
    step = min(np.pi, 20 / math.sqrt(variance + _TINY)) / 2000
    w = 2 * np.sin(step * np.arange(0.5, 2000) / 2)
    worst = min(0.5, max(top, chance))
    smallest_factor = np.sqrt(np.maximum(1 - worst * (1 - worst) * w**2, 1e-30))
    cubic = top * rest_squares / 2 + trials * chance**3 / 3
    gap = np.minimum(2, unmatched * w**2 / 2 + cubic * w**3 / smallest_factor)
    return float(np.sum(gap * np.exp(-variance * w**2 / 2)) * step / np.pi) + 1e-13
