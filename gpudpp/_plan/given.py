"""Given points as events of a coupling. kernels/coupling/given.hpp reads this layout.

A point is moved to the nearest location that an event can have, by at most 2^-33 of a cell's side.
"""

import numpy as np

from gpudpp._core.types import Floats
from gpudpp._plan.cell_grid import CellGrid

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
