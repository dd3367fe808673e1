"""Which cells a batch of the wavefront makes at its start, and how long its arrays are."""

import math
from dataclasses import dataclass

import numpy as np

from gpudpp._core.types import Ints
from gpudpp._engines.capacity import doubled
from gpudpp._engines.records import pointee
from gpudpp._plan.cell_blocks import Tiling
from gpudpp._plan.plan import Plan

EVENTS_PER_CHUNK = 16
MOST_CHUNKS = 2**31 // EVENTS_PER_CHUNK - 1  # events have 32-bit numbers
# Overflow in kernels/cuda/records.hpp
_BITS, OF_NEIGHBOURS = {"chunks": 1, "queued": 2, "slots": 4}, 8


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
    def of(plan: Plan, cells: Ints, tiling: Tiling, patterns: int) -> "Home":
        """`cells` are those of the torus."""
        # A narrow search spans up to a cell each way, or two on a line.
        rim, wanted = 2 if plan.d == 1 else 1, tiling.end - tiling.first
        extent = np.minimum(wanted + 2 * rim, cells)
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

    @staticmethod
    def usual(plan: Plan) -> "BatchCapacity":
        """Return a capacity that suits nearly every batch. One that overflows is drawn again."""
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
            "wide": 4 * queued,
            "outlying_keys": slots,
            "outlying_chunks": slots,
            "progress": 1,
        }

    def bytes(self, home: Home) -> int:
        items = self.arrays(home).items()
        return sum(count * pointee("Wavefront", name).itemsize for name, count in items)

    def grown(self, overflow: int) -> "BatchCapacity":
        return doubled(self, [name for name, bit in _BITS.items() if overflow & bit] + ["spare"])
