"""Scaling the odds of independent events, so that a certain number of them is expected."""

import numpy as np
from scipy.special import expit

from gpudpp._core.types import Floats


def tilt_to(
    count: float, log_odds: Floats, weights: Floats | float = 1.0, within: float = 0.25
) -> float:
    """Return what to add to the log odds, for the mean to come `within` so much of the count."""

    def excess(tilt: float) -> float:
        return float(np.sum(weights * expit(log_odds + tilt))) - count

    low, high = -1.0, 1.0
    while excess(low) > within:
        low *= 2
    while excess(high) < -within:
        high *= 2
    while abs(found := excess(middle := (low + high) / 2)) > within and high - low > 4e-6 * within:
        low, high = (middle, high) if found < 0 else (low, middle)
    return middle
