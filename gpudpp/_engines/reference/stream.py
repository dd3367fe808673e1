"""The dominating birth and death process, as a pure function of the key (Algorithms 1 and 2)."""

import math
from dataclasses import dataclass, fields, replace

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
    """The events that die after -horizon, by tile, by cell, and from the latest death back."""
    cells = plan.canonical_order(np.arange(plan.cell_count))
    ticks, _ = draw_ticks(key, np.full_like(cells, replicate), cells, plan.cell_rate, horizon)
    corners = np.column_stack(np.unravel_index(cells, tuple(plan.cells), order="F"))
    places = (corners[:, None] + ticks.place[:, :, : plan.d]) * plan.cell_sides
    return replace(ticks, place=places)[ticks.death > -horizon]


def draw_ticks(
    key: int, replicates: Ints, cells: Ints, rate: float, horizon: float
) -> tuple[Events, Floats]:
    """A row of ticks, to past -horizon, for each replicate and cell, and each tick's spare uniform.

    A clock runs back from +1. A tick is a death, or above 0 a point alive at 0. Its place is three
    uniforms.
    """
    ticks = int(rate * (1 + horizon) + 3 * math.sqrt(rate * (1 + horizon))) + 4
    while True:
        index, replicate, cell = (
            array.astype(np.uint64)
            for array in np.broadcast_arrays(np.arange(ticks), replicates[:, None], cells[:, None])
        )
        rest = (cell & _LOW, replicate & _LOW, cell >> 32 | replicate >> 32 << 8)
        gap, life, x, y = philox(key, 2 * index, *rest)
        death = 1 + np.cumsum(np.log(_uniform(gap)), axis=1) / rate
        if (death[:, -1] <= -horizon).all():
            break
        ticks += 4 + ticks // 2
    mark_high, mark_low, z, spare = philox(key, 2 * index + 1, *rest)
    place, birth = (
        _uniform(np.stack([x, y, z], axis=-1)),
        np.minimum(death, 0) + np.log(_uniform(life)),
    )
    return Events(place, birth, death, fine_uniform(mark_high, mark_low)), _uniform(spare)


def fine_uniform(high: Words, low: Words) -> Floats:
    return ((high << 20 | low >> 12) + 0.5) / 2**52


def _uniform(word: Words) -> Floats:
    return (word + 0.5) / 2**32
