"""Which cells a batch of the wavefront makes at its start, and how long its arrays are."""

import math
from dataclasses import dataclass

import numpy as np

from gpudpp._core.records import pointee
from gpudpp._core.types import Ints
from gpudpp._engines.capacity import doubled
from gpudpp._plan.cell_blocks import Tiling
from gpudpp._plan.cell_grid import CellGrid

EVENTS_PER_CHUNK = 16
MOST_CHUNKS = 2**31 // EVENTS_PER_CHUNK - 1  # events have 32-bit numbers
# Overflow in kernels/cuda/records.hpp
_BITS, OF_NEIGHBOURS, OF_PIVOTS = {"chunks": 1, "queued": 2, "slots": 4}, 8, 16
# Along an axis, by dimension: the cells of a rim, beyond the first, for each unit of crowding.
RIM_BY_CROWDING = (12, 5, 4)


@dataclass(frozen=True)
class Home:
    """The cells that a batch makes at its start: those that are wanted, and a rim round them.

    Along an axis they may span the whole torus. For a list, the arrays have a row for each model.
    """

    origin: Ints
    extent: Ints
    rim: Ints
    patterns: int
    each: int  # the most cells of one pattern
    wanted: int  # the most of those that are wanted
    outlying: int  # about how many other cells a pattern's searches may reach

    @staticmethod
    def of(plan: CellGrid, cells: Ints, tiling: Tiling, patterns: int) -> "Home":
        """`cells` are those of the torus."""
        # A narrow search spans up to a cell each way, or two on a line.
        rim = 2 if plan.d == 1 else 1
        after, wanted = np.full(plan.d, rim), tiling.end - tiling.first
        if plan.along_axis:
            after[:] = rim = rim + round(RIM_BY_CROWDING[plan.d - 1] * min(plan.crowding, 1))
            after[-1] = 0
        extent = np.minimum(rim + wanted + after, cells)
        origin = np.where(extent == cells, 0, tiling.first - rim)
        reached = np.minimum(extent + 2 * math.ceil(1 + 4 * min(plan.crowding, 2)), cells)
        sizes = extent.prod(axis=-1), wanted.prod(axis=-1)
        most = (int(np.max(size)) for size in (*sizes, reached.prod(axis=-1) - sizes[0]))
        return Home(origin % cells, extent, tiling.first - origin, patterns, *most)

    @property
    def cells(self) -> int:
        return self.each * self.patterns


@dataclass(frozen=True)
class BatchCapacity:
    """A batch has so many chunks and queue entries a cell, and so many slots an outlying cell."""

    chunks: float
    queued: float
    slots: float = 4
    spare: int = 256  # of each, which a small batch needs
    wide_tiers: int = 4

    @staticmethod
    def usual(plan: CellGrid) -> "BatchCapacity":
        """Return a capacity that suits nearly every batch. One that overflows is drawn again."""
        if plan.along_axis:
            return BatchCapacity(1.1, plan.cell_rate, wide_tiers=7)
        crowding, rate = min(plan.crowding, 3), max(1, plan.cell_rate / 3)
        return BatchCapacity(rate * (1.9 + 5 * crowding**2), rate * (4 + 2 * crowding**2))

    def lengths(self, home: Home) -> dict[str, int]:
        """Return the capacities that a Wavefront record holds."""
        outlying = home.outlying * home.patterns
        cells = home.cells + outlying / 4
        return {
            "chunks": max(home.cells, math.ceil(self.chunks * cells) + self.spare),
            "queued": math.ceil(self.queued * cells) + self.spare,
            "slots": 2 ** math.ceil(math.log2(self.slots * outlying + self.spare)),
        }

    def arrays(self, home: Home) -> dict[str, int]:
        """Return the length of each array that a Wavefront record points to."""
        chunks, queued, slots = self.lengths(home).values()
        return {
            "events": chunks * EVENTS_PER_CHUNK,
            "states": chunks * EVENTS_PER_CHUNK,
            "links": chunks,
            "labels": chunks,
            "ready": queued,
            "shallow": queued,
            "waiting": 2 * queued,
            "wide": self.wide_tiers * queued,
            "outlying_keys": slots,
            "outlying_chunks": slots,
            "progress": 1,
        }

    def bytes(self, home: Home) -> int:
        items = self.arrays(home).items()
        return sum(count * pointee("Wavefront", name).itemsize for name, count in items)

    def grown(self, overflow: int) -> "BatchCapacity":
        return doubled(self, [name for name, bit in _BITS.items() if overflow & bit] + ["spare"])
