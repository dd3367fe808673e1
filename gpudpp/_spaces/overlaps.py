"""A polygon's overlap with its shifted copies: kernels/cpu/statistics/lost_areas.hpp."""

from functools import lru_cache

import numpy as np

from gpudpp._core.types import Floats
from gpudpp._native import Window

# The relative error of a share in a table, going by its second differences.
TABLE_ERROR = 1e-3
_DIRECTIONS, _LENGTHS = 256, 128


@lru_cache(maxsize=8)
def compiled(edges: bytes) -> Window:
    """Compile the outline alone, for what needs no box or area."""
    return Window(2, 2, [1, 1, 1], 1, 0, np.frombuffer(edges).reshape(-1, 4).tolist())


def table(outline: Window, area: float, reach: float) -> tuple[Floats, float]:
    """Return shares of the area by direction and length, and the step in length.

    A share is NaN where interpolation beside it may be off by more than `TABLE_ERROR`.
    """
    step, angles = reach / _LENGTHS, np.linspace(0, np.pi, _DIRECTIONS + 1)[:-1]
    shares = 1 - _lost(outline, angles, step, _LENGTHS + 2) / area
    # Where the slope jumps, the error of a straight line is up to half the second difference.
    across = np.abs(np.roll(shares, 1, axis=0) - 2 * shares + np.roll(shares, -1, axis=0))
    along = np.pad(np.abs(np.diff(shares, 2)), ((0, 0), (1, 1)), "edge")
    shares[across + along >= 2 * TABLE_ERROR * shares] = np.nan
    return np.vstack([shares, shares[:1]]), step


def lost_sum(edges: Floats, r: Floats, masses: Floats) -> float:
    """Weigh by the masses the area that a shift by each rising r loses, in a random direction.

    The areas come from tables for ever smaller rings, down to those that hold little of the sum.
    """
    from scipy.interpolate import CubicSpline

    count, outline = 2048, compiled(edges.tobytes())
    directions = int(np.clip(2**19 // len(edges), 64, 2048))
    angles = np.pi / directions * np.arange(0.5, directions)
    sizes, total = np.cumsum(np.abs(masses)), 0.0
    end = int(np.searchsorted(sizes, (1 - 1e-14) * sizes[-1])) + 1
    while end:
        step, start = r[end - 1] / count, int(np.searchsorted(r, r[end - 1] / 8))
        start *= sizes[start] > 1e-3 * sizes[-1]
        lost = _lost(outline, angles, step, count + 1).mean(axis=0)
        total += masses[start:end] @ CubicSpline(step * np.arange(count + 1), lost)(r[start:end])
        end = start
    return float(total)


def _lost(outline: Window, angles: Floats, step: float, count: int) -> Floats:
    return np.reshape(outline.lost_by_shifts(angles, step, count), (len(angles), count))
