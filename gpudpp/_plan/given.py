"""Given points as events of a coupling. kernels/coupling/given.hpp reads this layout.

A point is moved to the nearest location that an event can have, by at most 2^-33 of a cell's side.
"""

import numpy as np

from gpudpp._core.types import Floats
from gpudpp._plan.cell_grid import CellGrid
from gpudpp._spaces.box import Space
from gpudpp._spaces.outlines import outline_of
from gpudpp._spaces.polygon import Polygon

MOST_GIVEN = 2000


def given_rows(plan: CellGrid, points: Floats) -> Floats:
    """Return each point's cell and its three words, in order of the cells."""
    along = (points - plan.window.lower) / plan.cell_sides
    cells = np.clip(np.floor(along).astype(np.int64), 0, plan.cells - 1)
    rows = np.zeros((len(points), 4))
    rows[:, 0] = np.ravel_multi_index(tuple(cells.T), tuple(plan.cells), order="F")
    rows[:, 1 : 1 + plan.d] = np.clip(np.floor((along - cells) * 2.0**32), 0, 2.0**32 - 1)
    # So that the order in which they were passed changes no pattern.
    return rows[np.lexsort(rows.T[::-1])]


def barred_rows(plan: CellGrid, seen: Space | None) -> Floats:
    """Return the edges of a part in which nothing is born, but for those that run along x."""
    rows = [np.zeros((0, 4))]
    for ring in Polygon(outline_of(seen))._rings() if seen else ():
        (x, y), (to_x, to_y) = (ring[:-1] - plan.window.lower).T, (ring[1:] - plan.window.lower).T
        rises = np.where(y == to_y, np.inf, to_y - y)
        rows.append(np.column_stack([x, y, to_y, (to_x - x) / rises])[y != to_y])
    return np.vstack(rows)
