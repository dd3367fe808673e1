"""The compiled CPU engine: each thread takes ranges of replicates through kernels/."""

import threading
from collections.abc import Callable, Generator
from concurrent.futures import CancelledError
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from gpudpp import _native, _threads
from gpudpp._engines.job import Batch, History, Job
from gpudpp._engines.packing import OUTCOME, Packed, Standing, Status, pack
from gpudpp._engines.room import Room, chunk_record, first_room
from gpudpp._memory import available_bytes
from gpudpp._types import Floats

Result = TypeVar("Result")

# A few milliseconds of work between two looks at the stop flag.
FUEL = 2**20
_POINTS_PER_TASK = 50_000


class Workspace:
    """One thread's arrays. They grow when a chain overflows, and that chain is replayed."""

    def __init__(self, job: Job, packed: Packed, room: Room) -> None:
        self.job = job
        self.packed = packed
        self._allocate(room)

    def run(self, replicates: range, stop: _native.Stop) -> tuple[Floats, NDArray[np.void]]:
        """The places of all the patterns, and an OUTCOME for each."""
        outcomes = np.zeros(len(replicates), OUTCOME)
        places, done = [], 0
        while True:
            status, finished, part = _native.run_chains(
                self.packed.domain.tobytes(),
                self.packed.reals,
                self.packed.patches,
                self.layout.tobytes(),
                self.memory,
                self.job.method == "sweep",
                replicates.start + done,
                outcomes[done:].view(np.uint8),
                FUEL,
                _threads.INSTRUCTION_SET,
                stop,
            )
            places.append(part.reshape(-1, self.job.plan.d))
            done += finished
            if status == Status.FINISHED:
                return places[0] if len(places) == 1 else np.concatenate(places), outcomes
            if status == Status.RUNNING:
                raise CancelledError
            self._allocate(self.room.grown(self.job, status, replicates[done], _budget()))

    def _allocate(self, room: Room) -> None:
        self.room = room
        self.layout = room.layout(self.job)
        memory = np.empty(int(self.layout["bytes"]) + 64, np.uint8)
        self.memory = memory[-memory.ctypes.data % 64 :]


def batches(
    job: Job, digest: Callable[[Batch, _native.Stop], Result]
) -> Generator[Result, None, None]:
    """Yield `digest` of each batch of patterns, in order. It runs on the thread that drew them."""
    room = first_room(job, _budget())
    workers = max(1, min(job.workers, _budget() // int(room.layout(job)["bytes"])))
    packed = pack(job.plan, job.key, job.schur)
    own = threading.local()

    def work(replicates: range, stop: _native.Stop) -> Result:
        if not hasattr(own, "workspace"):
            own.workspace = Workspace(job, packed, room)
        return digest(Batch.of(replicates.start, *own.workspace.run(replicates, stop)), stop)

    # Repulsive models cost more per point, and the last tasks should keep every thread busy.
    ease = (1 - job.plan.model.top_eigenvalue) ** 2
    size = min(
        ease * _POINTS_PER_TASK / (5 + job.plan.mean_count), len(job.replicates) / workers / 4
    )
    return _threads.in_order(work, job.split(max(1, int(size))), workers)


def history(job: Job) -> History:
    """Sweep the job's one replicate, and read its events from the arrays."""
    workspace = Workspace(job, pack(job.plan, job.key, job.schur), first_room(job, _budget()))
    ((_, (outcome,)),) = _threads.in_order(workspace.run, [job.replicates], 1)
    chunks = np.frombuffer(workspace.memory.data, chunk_record(job.plan.d), int(outcome["chunks"]))
    chunks = chunks[np.argsort(chunks["label"])]
    in_run = chunks["death"] > -outcome["horizon"]
    return History(
        places=chunks["place"].transpose(0, 2, 1)[in_run],
        births=chunks["birth"][in_run],
        deaths=chunks["death"][in_run],
        in_upper=chunks["standing"][in_run] != Standing.OUT,
        in_lower=chunks["standing"][in_run] == Standing.IN,
        stopping_time=float(outcome["horizon"]),
        coalescence_time=float(outcome["coalescence_time"]),
    )


def _budget() -> int:
    return available_bytes() // 2
