"""The waves that fit a torus of any dimension."""

import numpy as np

from gpudpp._core.types import Floats


def waves_within(sides: Floats, radius: float, most: float = np.inf) -> Floats | None:
    """Return the whole waves along each side for frequencies up to `radius`, unless too many."""
    waves, squares = np.zeros((1, 0)), np.zeros(1)
    for side in sides:
        halves = np.floor(side * np.sqrt(np.maximum(radius**2 - squares, 0))).astype(np.int64)
        if (counts := 2 * halves + 1).sum() > most:
            return None
        rows = np.repeat(np.arange(len(waves)), counts)
        along = np.arange(len(rows)) - (np.cumsum(counts) - halves - 1)[rows]
        waves, squares = np.column_stack([waves[rows], along]), squares[rows] + (along / side) ** 2
    return waves


def lowest_waves(sides: Floats, count: int) -> Floats:
    """Return at least so many, by rising frequency. After 0, each is followed by its opposite."""
    radius = 0.51 / sides.max()
    while (waves := waves_within(sides, radius)) is None or len(waves) < count:
        radius *= 1.07
    # They come in lexical order, so the second half has one of each pair.
    ahead = waves[len(waves) // 2 + 1 :]
    ahead = ahead[np.argsort(((ahead / sides) ** 2).sum(axis=1), kind="stable")]
    return np.vstack([0 * sides, np.stack([ahead, 0 - ahead], axis=1).reshape(-1, len(sides))])
