"""How long a chain's padded arrays are, and where each lies in its memory."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from gpudpp._core.errors import LimitError
from gpudpp._core.memory import in_units
from gpudpp._core.records import TYPES, Record, record
from gpudpp._core.types import Ints
from gpudpp._engines.job import Job, lost_pivot, stalled
from gpudpp._engines.packing import Status
from gpudpp._native import gpu_chunk_bytes
from gpudpp._plan.cell_grid import CellGrid
from gpudpp._plan.tables.screening import MARGINS
from gpudpp._plan.torus_layout import MOST_NEIGHBOURS

AnyCapacity = TypeVar("AnyCapacity", bound=Any)
CPU_CHUNK, GPU_CHUNK = 16, 8
_OVERFLOWED: dict[int, str] = {Status.NEEDS_CHUNKS: "chunks", Status.NEEDS_NEIGHBOURS: "neighbours"}
_MOST_EVENTS = 2**30  # they have 32-bit indices
_SPARE_NEIGHBOURS = 16  # for list_bits in kernels/core/vectors.hpp


def chunk_bytes(d: int, size: int) -> int:
    return TYPES[f"Chunk<{d}>"].itemsize if size == CPU_CHUNK else gpu_chunk_bytes(d)


@dataclass(frozen=True)
class Capacity:
    chunks: int
    neighbours: int
    prefetch: int = 0
    chunk_size: int = CPU_CHUNK

    @property
    def events(self) -> int:
        return self.chunks * self.chunk_size

    def layout(self, job: Job) -> Record:
        plan = job.plan
        hash_slots = 2 ** math.ceil(math.log2(2 * self.chunks))
        cells = int(job.variants.cells.prod(axis=1).max()) if job.variants else plan.cell_count
        slots, entry = min(cells, hash_slots), 16 if job.is_complex else 8
        sizes = {
            "slot": 4 * slots,
            "bucket": 2 * self.events * (job.method == "sweep"),
            "neighbour": 4 * (self.neighbours + _SPARE_NEIGHBOURS * (self.chunk_size == CPU_CHUNK)),
            "distance2": 8 * self.neighbours,
            "projection": entry * self.neighbours,
            "factor": entry * self.neighbours * (self.neighbours + 1) // 2,
        }
        layout = record("Layout")
        start = self.chunks * chunk_bytes(plan.d, self.chunk_size)
        for name, size in sizes.items():
            layout[name] = start
            start += -(-size // 8) * 8
        layout["bytes"] = start
        layout["chunks"], layout["neighbours"] = self.chunks, self.neighbours
        layout["slots"], layout["hashed"] = slots, slots < cells
        layout["stride"][: plan.d - 1] = np.cumprod(_cells_reached(job) + 6 | 1)[:-1]
        layout["prefetch"] = self.prefetch
        return layout

    def fits(self, job: Job, memory: int) -> bool:
        indexed = self.events <= _MOST_EVENTS and self.neighbours <= MOST_NEIGHBOURS
        return indexed and int(self.layout(job)["bytes"]) <= memory

    def grown(self, job: Job, stopped: Mapping[int, int], most_neighbours: int) -> "Capacity":
        """Return the capacity in which to replay chains, given the status of each."""
        if stuck := [chain for chain, status in stopped.items() if status == Status.STALLED]:
            raise stalled(*job.owner(min(stuck)))
        if lost := [chain for chain, status in stopped.items() if status == Status.LOST_PIVOT]:
            raise lost_pivot(*job.owner(min(lost)))
        capacity = doubled(self, {_OVERFLOWED[status] for status in stopped.values()})
        # The limit itself gets a try.
        is_past = self.neighbours < most_neighbours < capacity.neighbours
        return replace(capacity, neighbours=most_neighbours) if is_past else capacity


def doubled(capacity: AnyCapacity, overflowed: Iterable[str]) -> AnyCapacity:
    """Double what overflowed. Engines then replay from the seed, so no pattern changes."""
    return replace(capacity, **{name: 2 * getattr(capacity, name) for name in overflowed})


def usual_capacity(job: Job, chunk_size: int) -> Capacity:
    """Return enough for nearly every chain, since a large one is dear to replay."""
    plan = job.plan
    points = plan.cell_rate * plan.cell_count
    depth = 0.3 if plan.along_axis else 6 + 30 * min(plan.crowding, 2) ** 2
    if job.method == "sweep":
        cells, depth = plan.cell_count, depth + 2 * math.log(2 + points) - 2
    else:
        cells = math.prod(map(int, _cells_reached(job)))
    chunks = math.ceil(cells * (1 + depth * plan.cell_rate / chunk_size)) + 16
    if job.schur == "dense":
        return Capacity(chunks, dense_neighbours(plan) + len(job.given), 0, chunk_size)
    wide = float(plan.neighbours_needed[np.searchsorted(MARGINS, 1e-4 / (1 + plan.mean_count))])
    return Capacity(chunks, min(math.ceil(wide + 2 * math.sqrt(wide)) + 4, 4096), 0, chunk_size)


def dense_neighbours(plan: CellGrid) -> int:
    """Return more events than are likely ever to be alive at once on the torus."""
    points = plan.cell_rate * plan.cell_count
    return math.ceil(points + 5 * math.sqrt(points)) + 8


def visits_all_cells(job: Job) -> bool:
    return job.method == "sweep" or bool((_cells_reached(job) == job.plan.cells).all())


def _cells_reached(job: Job) -> Ints:
    """Return the cells of a tile and those round it that its searches meet, along each axis."""
    rim = 2 + math.ceil(12 * min(job.plan.crowding, 1) / job.d**0.5) if job.plan.along_axis else 1
    return np.minimum(job.tiling.largest + 2 * rim, job.plan.cells)


def check_fits(job: Job, capacity: Capacity, memory: int) -> None:
    if not capacity.fits(job, memory):
        raise LimitError(
            f"one chain would hold about {capacity.events:,} events and solve against "
            f"{capacity.neighbours:,} neighbours. The limits are {_MOST_EVENTS:,} and "
            f"{MOST_NEIGHBOURS:,}, within {in_units(memory)}. Use a smaller window."
        )
