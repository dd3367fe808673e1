"""The tables of the narrow tier on a CPU."""

import numpy as np

from gpudpp._core.records import TYPES, fill
from gpudpp._core.types import Floats
from gpudpp._plan.tables.narrow import JTable, narrow_tables, radius_holding
from gpudpp._plan.tables.prefilter import steps_round
from gpudpp._plan.tables.screening import MARGINS

# The mean neighbours in the widest search. Every lane waits for the one that has most, so the
# smaller serves if it can.
_NEIGHBOURS = (9, 20)
_WIDEST_SEARCH = (8, 4, 3)  # in cells, by dimension; see kernels/cpu/coupling/tile_cells.hpp


def lanes_for(plan: JTable) -> bytes:
    """A record for each model, with no search where the tier would settle too little to pay."""

    def least_margin(radius: Floats) -> Floats:
        too_small = (plan.reach2 > radius[..., None] ** 2).sum(axis=-1)
        return np.asarray(np.append(MARGINS, 1)[too_small])

    cell = (plan.sides / plan.cells).min(axis=-1, where=plan.cells > 1, initial=np.inf)
    widest = 0.497 * (_WIDEST_SEARCH[plan.d - 1] - 1) * cell
    near, far = (np.minimum(radius_holding(plan, count), widest) for count in _NEIGHBOURS)
    radius = np.where(least_margin(near) < 0.02, near, far)
    if not (pays := least_margin(radius) <= 0.8).any():
        return b""
    tables, steps = np.zeros(radius.shape, TYPES["LaneTables"]), steps_round(plan.sides, plan.cells)
    size, slop = tables["reaches"].shape[-1], steps["slop"] / steps["per_length"]
    narrow = dict(vars(narrow_tables(plan, size, radius, slop)))
    fill(tables, cubics=narrow.pop("cubics"), reaches=narrow.pop("reaches"))
    narrow |= {"usual2": narrow["widest2"], "widest2": narrow["widest2"] * pays}
    fill(tables["scale"], **narrow)
    return tables.tobytes()
