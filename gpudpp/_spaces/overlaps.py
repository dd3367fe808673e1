"""A polygon's overlap with its shifted copies: kernels/cpu/statistics/lost_areas.hpp."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.integrate import simpson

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


def pair_integral(
    edges: Floats, area: float, diameter: float, function: Callable[[Floats], Floats]
) -> float:
    """Integrate function(|x - y|) over two points of the polygon, in ever smaller rings."""
    count, outline = 2048, compiled(edges.tobytes())
    directions = int(np.clip(2**19 // len(edges), 64, 2048))
    angles = np.pi / directions * np.arange(0.5, directions)
    grids = diameter / 8.0 ** np.arange(16)[:, None] * np.linspace(0, 1, count + 1)
    integrands = [2 * np.pi * r * function(r) for r in grids]
    sizes = [np.abs(f[count // 8 :]).sum() * r[1] for r, f in zip(grids, integrands, strict=True)]
    total = 0.0
    for level, (r, integrand) in enumerate(zip(grids, integrands, strict=True)):
        if sizes[level] > 1e-12 * sum(sizes) or level > np.argmax(sizes):
            is_last = sum(sizes[level + 1 :]) <= 1e-3 * sum(sizes)
            shared = area - _lost(outline, angles, r[1], count + 1).mean(axis=0)
            total += simpson((integrand * shared)[0 if is_last else count // 8 :], dx=r[1])
            if is_last:
                break
    return float(total)


def _lost(outline: Window, angles: Floats, step: float, count: int) -> Floats:
    return np.reshape(outline.lost_by_shifts(angles, step, count), (len(angles), count))
