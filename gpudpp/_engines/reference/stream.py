"""The dominating birth and death process, as a pure function of the key (Algorithms 1 and 2)."""

from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from gpudpp._plan.plan import Plan
from gpudpp._types import Bools, Floats, Ints

Words = NDArray[np.integer]  # 32 random bits in each uint64
_LOW = 0xFFFFFFFF


@dataclass(frozen=True)
class Events:
    """Those alive at time 0 have deaths above it."""

    place: Floats
    birth: Floats
    death: Floats
    mark: Floats

    def __getitem__(self, which: Bools | Ints | tuple[Ints, Ints]) -> "Events":
        return Events(*(getattr(self, field.name)[which] for field in fields(self)))


def philox(key: int, a: Words, b: Words, c: Words, d: Words) -> tuple[Words, Words, Words, Words]:
    """Philox4x32-10 of Salmon, Moraes, Dror and Shaw (2011)."""
    key0, key1 = key & _LOW, key >> 32
    for _ in range(10):
        first, second = a * 0xD2511F53, c * 0xCD9E8D57
        a, b, c, d = (
            (second >> 32) ^ b ^ key0,
            second & _LOW,
            (first >> 32) ^ d ^ key1,
            first & _LOW,
        )
        key0, key1 = (key0 + 0x9E3779B9) & _LOW, (key1 + 0xBB67AE85) & _LOW
    return a, b, c, d


def dominating_events(plan: Plan, key: int, replicate: int, horizon: float) -> Events:
    """All events that die after -horizon, by cell and then from the latest death back."""
    ticks = int(plan.cell_rate * (1 + horizon)) + 8
    while True:
        events = _first_ticks(plan, key, replicate, ticks)
        if (events.death[:, -1] <= -horizon).all():
            return events[events.death > -horizon]
        ticks *= 2


def _first_ticks(plan: Plan, key: int, replicate: int, ticks: int) -> Events:
    """Each cell's clock runs back from +1. A tick is a death, or above 0 a point alive at 0."""
    cell, index = np.indices((plan.cell_count, ticks), dtype=np.uint64)
    rest = (cell & _LOW, np.full_like(cell, replicate & _LOW), cell >> 32 | replicate >> 32 << 8)
    gap, life, x, y = philox(key, 2 * index, *rest)
    mark_high, mark_low, z, _spare = philox(key, 2 * index + 1, *rest)

    death = 1 + np.cumsum(np.log(_uniform(gap)), axis=1) / plan.cell_rate
    corner = np.unravel_index(cell.astype(np.int64), tuple(plan.cells), order="F")
    within = [_uniform(word) for word in (x, y, z)[: plan.d]]
    return Events(
        place=(np.stack(corner, axis=-1) + np.stack(within, axis=-1)) * plan.cell_sides,
        birth=np.minimum(death, 0) + np.log(_uniform(life)),
        death=death,
        mark=((mark_high << 20 | mark_low >> 12) + 0.5) / 2**52,
    )


def _uniform(word: Words) -> Floats:
    return (word + 0.5) / 2**32
