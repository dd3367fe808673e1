"""How long a chain's padded arrays are, and where each lies in its memory."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from gpudpp._engines.job import Job
from gpudpp._engines.packing import Status
from gpudpp._errors import CouplingError, InputError
from gpudpp._memory import gigabytes
from gpudpp._plan.limits import MOST_NEIGHBOURS

CHUNK_SIZE = 8
BUCKETS_PER_CHUNK = 4
_MOST_CHUNKS = 2**27  # events have 32-bit indices

_PER_EVENT = ("death", "birth", "x", "y", "z", "link", "standing")
_PER_CHUNK = ("cell", "rank", "older", "newer", "earliest_birth")
_PER_NEIGHBOUR = ("neighbour", "distance2", "projection")
_ARRAYS = (*_PER_EVENT, *_PER_CHUNK, "slot", "bucket", *_PER_NEIGHBOUR, "factor")
_INDICES = ("link", "rank", "older", "newer", "slot", "bucket", "neighbour")
ITEM = (
    dict.fromkeys(_ARRAYS, "f8") | dict.fromkeys(_INDICES, "i4") | {"standing": "u1", "cell": "i8"}
)

# kernels/arrays.hpp
LAYOUT = np.dtype(
    [(name, "i8") for name in (*_ARRAYS, "bytes")]
    + [(name, "i4") for name in ("chunks", "slots", "neighbours", "hashed", "prefetch")],
    align=True,
)


@dataclass(frozen=True)
class Room:
    chunks: int
    neighbours: int
    prefetch: int = 0

    def layout(self, job: Job) -> NDArray[np.void]:
        plan = job.plan
        hash_slots = 2 ** math.ceil(math.log2(2 * self.chunks))
        slots = min(plan.cell_count, hash_slots)
        lengths = (
            dict.fromkeys(_PER_EVENT, self.chunks * CHUNK_SIZE)
            | dict.fromkeys("xyz"[plan.d :], 0)
            | dict.fromkeys(_PER_CHUNK, self.chunks)
            | dict.fromkeys(_PER_NEIGHBOUR, self.neighbours)
            | {
                "slot": slots,
                "bucket": self.chunks * BUCKETS_PER_CHUNK if job.method == "sweep" else 0,
                "factor": self.neighbours * (self.neighbours + 1) // 2,
            }
        )
        layout = np.zeros((), LAYOUT)
        start = 0
        for name in _ARRAYS:
            layout[name] = start
            start += -(-lengths[name] * np.dtype(ITEM[name]).itemsize // 64) * 64
        layout["bytes"] = start
        layout["chunks"], layout["neighbours"] = self.chunks, self.neighbours
        layout["slots"], layout["hashed"] = slots, slots < plan.cell_count
        layout["prefetch"] = self.prefetch
        return layout

    def fits(self, job: Job, memory: int) -> bool:
        indexed = self.chunks <= _MOST_CHUNKS and self.neighbours <= MOST_NEIGHBOURS
        return indexed and int(self.layout(job)["bytes"]) <= memory

    def grown(self, job: Job, status: int, replicate: int, memory: int) -> "Room":
        """The room in which to replay a chain that stopped with this status."""
        if status == Status.STALLED:
            raise job.stalled(replicate)
        if status == Status.NEEDS_CHUNKS:
            room = replace(self, chunks=2 * self.chunks)
        else:
            room = replace(self, neighbours=2 * self.neighbours)
        if not room.fits(job, memory):
            raise CouplingError(
                f"replicate {replicate} of {job.plan.model} outgrew {self.chunks * CHUNK_SIZE:,} "
                f"events and {self.neighbours:,} neighbours, and more do not fit in "
                f"{gigabytes(memory)}. Nothing is returned, since leaving it out would bias the "
                "law. Use a smaller window or a lower alpha."
            )
        return room


def usual_room(job: Job) -> Room:
    """Room for nearly every chain of a moderately repulsive model."""
    plan = job.plan
    points = plan.bound * float(np.prod(plan.sides))
    if job.method == "sweep":
        cells, depth = plan.cell_count, 2 * math.log(2 + points) + 4
    else:
        cells, depth = math.prod(map(int, np.minimum(plan.window_cells + 2, plan.cells))), 6
    chunks = math.ceil(cells * (1 + depth * plan.cell_rate / CHUNK_SIZE)) + 16
    neighbours = math.ceil(points + 5 * math.sqrt(points)) + 8 if job.schur == "dense" else 32
    return Room(chunks, neighbours)


def first_room(job: Job, memory: int) -> Room:
    """The usual room, if the job is within this memory."""
    room = usual_room(job)
    if not room.fits(job, memory):
        lighter = [
            *["method='lazy'"] * (job.method == "sweep"),
            *["schur='screened'"] * (job.schur == "dense"),
            "a smaller window",
        ]
        raise InputError(
            f"one chain would hold about {room.chunks * CHUNK_SIZE:,} events and solve against "
            f"{room.neighbours:,} neighbours. The limits are {_MOST_CHUNKS * CHUNK_SIZE:,} and "
            f"{MOST_NEIGHBOURS:,}, within {gigabytes(memory)}. Use {', or '.join(lighter)}."
        )
    return room
