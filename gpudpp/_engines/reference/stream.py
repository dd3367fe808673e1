"""The dominating birth and death process, as a pure function of the key (Algorithms 1 and 2)."""

import math
from dataclasses import dataclass, fields, replace

import numpy as np

from gpudpp._core.types import Bools, Floats, Ints
from gpudpp._plan.plan import Plan
from gpudpp._stream.philox import LOW, fine_uniform, philox, uniform


@dataclass(frozen=True)
class Events:
    """Those alive at time 0 have deaths above it."""

    location: Floats
    birth: Floats
    death: Floats
    mark: Floats

    def __getitem__(self, which: Bools | Ints | tuple[Ints, Ints]) -> "Events":
        return Events(*(getattr(self, field.name)[which] for field in fields(self)))


def dominating_events(plan: Plan, key: int, replicate: int, horizon: float) -> Events:
    """The events that die after -horizon, by tile, by cell, and from the latest death back."""
    cells = plan.canonical_order(np.arange(plan.cell_count))
    ticks, _ = draw_ticks(key, np.full_like(cells, replicate), cells, plan.cell_rate, horizon)
    corners = np.column_stack(np.unravel_index(cells, tuple(plan.cells), order="F"))
    locations = (corners[:, None] + ticks.location[:, :, : plan.d]) * plan.cell_sides
    return replace(ticks, location=locations)[ticks.death > -horizon]


def draw_ticks(
    key: int, replicates: Ints, cells: Ints, rate: float, horizon: float
) -> tuple[Events, Floats]:
    """A row of ticks, to past -horizon, for each replicate and cell, and each tick's spare uniform.

    A clock runs back from +1. A tick is a death, or above 0 a point alive at 0. Its location is
    three uniforms.
    """
    ticks = int(rate * (1 + horizon) + 3 * math.sqrt(rate * (1 + horizon))) + 4
    while True:
        index, replicate, cell = (
            array.astype(np.uint64)
            for array in np.broadcast_arrays(np.arange(ticks), replicates[:, None], cells[:, None])
        )
        rest = (cell & LOW, replicate & LOW, cell >> 32 | replicate >> 32 << 8)
        gap, life, x, y = philox(key, 2 * index, *rest)
        death = 1 + np.cumsum(np.log(uniform(gap)), axis=1) / rate
        if (death[:, -1] <= -horizon).all():
            break
        ticks += 4 + ticks // 2
    mark_high, mark_low, z, spare = philox(key, 2 * index + 1, *rest)
    location, birth = (
        uniform(np.stack([x, y, z], axis=-1)),
        np.minimum(death, 0) + np.log(uniform(life)),
    )
    return Events(location, birth, death, fine_uniform(mark_high, mark_low)), uniform(spare)
