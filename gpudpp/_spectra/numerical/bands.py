"""How fine a grid the waves of a stationary kernel need."""

import math

from gpudpp._models.base import SpectralModel


def band_of(model: SpectralModel, share: float) -> float:
    """Return the least frequency, within 2%, that has at most this share of the points above it."""
    unit, low, high = model.rho ** (1 / model.d), -256, 2048
    while high - low > 1:
        middle = (low + high) // 2
        is_enough = model.intensity_beyond(unit * 2 ** (middle / 32)) <= share * model.rho
        low, high = (low, middle) if is_enough else (middle, high)
    return float(unit * 2 ** (high / 32))


def terms_for(phase: float, tolerance: float) -> int:
    """Return how many Chebyshev terms give exp(i phase t) on [-1, 1] within the tolerance."""
    digits = 1 - math.log10(tolerance)
    return math.ceil(phase + 1.8 * math.cbrt(digits**2 * phase)) + 2
