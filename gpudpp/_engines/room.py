"""How long a chain's padded arrays are, and where each lies in its memory."""

import math
from dataclasses import dataclass, replace

import numpy as np

from gpudpp import _native
from gpudpp._engines.job import Job, stalled
from gpudpp._engines.packing import Status
from gpudpp._engines.records import TYPES, Record, record
from gpudpp._errors import CouplingError, InputError
from gpudpp._memory import in_units
from gpudpp._plan.plan import Plan
from gpudpp._plan.screening import MARGINS
from gpudpp._plan.version_1 import MOST_NEIGHBOURS
from gpudpp._types import Ints

CPU_CHUNK, GPU_CHUNK = 16, 8
_MOST_EVENTS = 2**30  # they have 32-bit indices
_SPARE_NEIGHBOURS = 16  # for list_bits in kernels/vectors.hpp


def chunk_bytes(d: int, size: int) -> int:
    return TYPES[f"Chunk<{d}>"].itemsize if size == CPU_CHUNK else _native.gpu_chunk_bytes(d)


@dataclass(frozen=True)
class Room:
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
        slots = min(plan.cell_count, hash_slots)
        sizes = {
            "slot": 4 * slots,
            "bucket": 2 * self.events * (job.method == "sweep"),
            "neighbour": 4 * (self.neighbours + _SPARE_NEIGHBOURS * (self.chunk_size == CPU_CHUNK)),
            "distance2": 8 * self.neighbours,
            "projection": 8 * self.neighbours,
            "factor": 4 * self.neighbours * (self.neighbours + 1),
        }
        layout = record("Layout")
        start = self.chunks * chunk_bytes(plan.d, self.chunk_size)
        for name, size in sizes.items():
            layout[name] = start
            start += -(-size // 8) * 8
        layout["bytes"] = start
        layout["chunks"], layout["neighbours"] = self.chunks, self.neighbours
        layout["slots"], layout["hashed"] = slots, slots < plan.cell_count
        layout["stride"][: plan.d - 1] = np.cumprod(_cells_reached(job) + 6 | 1)[:-1]
        layout["prefetch"] = self.prefetch
        return layout

    def fits(self, job: Job, memory: int) -> bool:
        indexed = self.events <= _MOST_EVENTS and self.neighbours <= MOST_NEIGHBOURS
        return indexed and int(self.layout(job)["bytes"]) <= memory

    def grown(self, job: Job, status: int, replicate: int, memory: int) -> "Room":
        """The room in which to replay a chain that stopped with this status."""
        if status == Status.STALLED:
            raise stalled(job.plan.model, replicate)
        if status == Status.NEEDS_CHUNKS:
            room = replace(self, chunks=2 * self.chunks)
        else:
            room = replace(self, neighbours=2 * self.neighbours)
        if not room.fits(job, memory):
            raise CouplingError(
                f"replicate {replicate} of {job.plan.model} outgrew {self.events:,} "
                f"events and {self.neighbours:,} neighbours, and more do not fit in "
                f"{in_units(memory)}. Nothing is returned, since leaving it out would bias the "
                "law. Use a smaller window or a lower alpha."
            )
        return room


def usual_room(job: Job, chunk_size: int) -> Room:
    """Room for nearly every chain, since a large one is dear to replay."""
    plan = job.plan
    points = plan.cell_rate * plan.cell_count
    depth = 6 + 30 * min(plan.crowding, 2) ** 2
    if job.method == "sweep":
        cells, depth = plan.cell_count, depth + 2 * math.log(2 + points) - 2
    else:
        cells = math.prod(map(int, _cells_reached(job)))
    chunks = math.ceil(cells * (1 + depth * plan.cell_rate / chunk_size)) + 16
    if job.schur == "dense":
        return Room(chunks, dense_neighbours(plan), 0, chunk_size)
    wide = float(plan.neighbours_needed[np.searchsorted(MARGINS, 1e-4 / (1 + plan.mean_count))])
    return Room(chunks, min(math.ceil(wide + 2 * math.sqrt(wide)) + 4, 4096), 0, chunk_size)


def dense_neighbours(plan: Plan) -> int:
    """More events than are likely ever to be alive at once on the torus."""
    points = plan.cell_rate * plan.cell_count
    return math.ceil(points + 5 * math.sqrt(points)) + 8


def visits_all_cells(job: Job) -> bool:
    return job.method == "sweep" or bool((_cells_reached(job) == job.plan.cells).all())


def _cells_reached(job: Job) -> Ints:
    """Along each axis, those of a tile and the ones that touch it."""
    return np.minimum(job.tiling.largest + 2, job.plan.cells)


def check_fits(job: Job, room: Room, memory: int) -> None:
    if not room.fits(job, memory):
        lighter = [
            *["method='lazy'"] * (job.method == "sweep"),
            *["schur='screened'"] * (job.schur == "dense"),
            "a smaller window",
        ]
        raise InputError(
            f"one chain would hold about {room.events:,} events and solve against "
            f"{room.neighbours:,} neighbours. The limits are {_MOST_EVENTS:,} and "
            f"{MOST_NEIGHBOURS:,}, within {in_units(memory)}. Use {', or '.join(lighter)}."
        )
