"""The cells of a regular grid that meet a window."""

import math

import numpy as np
from numpy.typing import ArrayLike

from gpudpp._core.types import Bools, Floats, Ints
from gpudpp._spaces.box import Space


def cells_meeting(
    window: Space,
    origin: ArrayLike,
    sides: ArrayLike,
    counts: ArrayLike,
    margin: Floats | float = 0.0,
    most: float = math.inf,
) -> tuple[Ints, Bools]:
    """Return their numbers along each axis, with x running fastest, and whether each is all inside.

    The grid is halved repeatedly, so a window that fills little of it is cheap. The outline may be
    off by the `margin`. Once over `most` blocks of cells meet the window, those are returned.
    """
    corner, step, ends = np.asarray(origin), np.asarray(sides), np.asarray(counts)
    halves = np.indices([2] * window.d).reshape(window.d, -1).T
    cells, is_inside = np.zeros((1, window.d), np.int64), np.zeros(1, bool)
    for level in reversed(range(int(ends.max()).bit_length())):
        cells = (cells[:, None] + (halves << level)).reshape(-1, window.d)
        is_met = np.asarray((cells < ends).all(axis=1))
        is_inside = np.repeat(is_inside, len(halves))
        (unsure,) = np.nonzero(is_met & ~is_inside)
        low = corner + step * cells[unsure]
        high = corner + step * np.minimum(cells[unsure] + 2**level, ends)
        is_met[unsure] = window._meets(low - margin, high + margin)
        is_inside[unsure] = window._covers(low + margin, high - margin)
        cells, is_inside = cells[is_met], is_inside[is_met]
        if len(cells) > most:
            break
    order = np.lexsort(cells.T)
    return cells[order], is_inside[order]
