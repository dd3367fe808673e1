"""The dominating birth and death process, as a pure function of the key (Algorithms 1 and 2)."""

import math
from dataclasses import dataclass, fields, replace

import numpy as np

from gpudpp._core.types import Bools, Floats, Ints
from gpudpp._plan.plan import Plan
from gpudpp._stream.philox import LOW, fine_uniform, philox, uniform


@dataclass(frozen=True)
class Events:
    """Births and deaths of the dominating process. Those alive at time 0 have deaths above it."""

    location: Floats
    birth: Floats
    death: Floats
    mark: Floats

    @property
    def is_given(self) -> Bools:
        return np.isneginf(self.birth)

    def __getitem__(self, which: Bools | Ints | tuple[Ints, Ints]) -> "Events":
        return Events(*(getattr(self, field.name)[which] for field in fields(self)))


def dominating_events(
    plan: Plan, key: int, replicate: int, horizon: float, given: Floats | None = None
) -> Events:
    """Return the events that die after -horizon, by tile, by cell, and from the latest death back.

    Given points take the place of their cells' first ticks, and were never born.
    """
    cells = plan.canonical_order(np.arange(plan.cell_count))
    given = np.zeros((0, 4)) if given is None else given
    taken = (given[:, 0] == cells[:, None]).sum(axis=1)
    replicates = np.full_like(cells, replicate)
    ticks, _ = draw_ticks(key, replicates, cells, plan.cell_rate, horizon, taken)
    for row in np.flatnonzero(taken):
        ticks.location[row, : taken[row]] = (given[given[:, 0] == cells[row], 1:] + 0.5) / 2**32
        ticks.birth[row, : taken[row]] = -np.inf
    corners = np.column_stack(np.unravel_index(cells, tuple(plan.cells), order="F"))
    locations = (corners[:, None] + ticks.location[:, :, : plan.d]) * plan.cell_sides
    return replace(ticks, location=locations)[ticks.death > -horizon]


def draw_ticks(
    key: int, replicates: Ints, cells: Ints, rate: float, horizon: float, taken: Ints | int = 0
) -> tuple[Events, Floats]:
    """Return a row of ticks to past -horizon for each replicate and cell, and spare uniforms.

    A clock runs back from +1. A tick is a death, or above 0 a point alive at 0. Its location is
    three uniforms. The first that are `taken` need no time.
    """
    ticks = int(rate * (1 + horizon) + 3 * math.sqrt(rate * (1 + horizon))) + 4
    while True:
        index, replicate, cell = (
            array.astype(np.uint64)
            for array in np.broadcast_arrays(np.arange(ticks), replicates[:, None], cells[:, None])
        )
        rest = (cell & LOW, replicate & LOW, cell >> 32 | replicate >> 32 << 8)
        gap, life, x, y = philox(key, 2 * index, *rest)
        is_timed = np.arange(ticks) >= np.reshape(taken, (-1, 1))
        death = 1 + np.cumsum(np.log(uniform(gap)) * is_timed, axis=1) / rate
        if (death[:, -1] <= -horizon).all():
            break
        ticks += 4 + ticks // 2
    mark_high, mark_low, z, spare = philox(key, 2 * index + 1, *rest)
    location = uniform(np.stack([x, y, z], axis=-1))
    birth = np.minimum(death, 0) + np.log(uniform(life))
    return Events(location, birth, death, fine_uniform(mark_high, mark_low)), uniform(spare)
