"""The compiled CPU engine: each thread takes ranges of chains through kernels/."""

import threading
import time
from collections.abc import Generator
from concurrent.futures import CancelledError
from dataclasses import asdict, replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from gpudpp import _native, _threads
from gpudpp._engines import costs
from gpudpp._engines.job import Batch, History, Job, split
from gpudpp._engines.packing import Packed, Standing, Status, pack
from gpudpp._engines.protocol import CouplingEngine, Reducer, Result
from gpudpp._engines.records import TYPES, fill, record
from gpudpp._engines.room import CPU_CHUNK, Room, check_fits, usual_room, visits_all_cells
from gpudpp._memory import available_bytes
from gpudpp._plan.narrow import narrow_tables, radius_holding
from gpudpp._plan.plan import Plan
from gpudpp._plan.screening import MARGINS
from gpudpp._types import Floats

# A few milliseconds of work between two looks at the stop flag.
FUEL = 2**20
_POINTS_PER_TASK = 100_000
_MOST_PREFETCHED = 1024
# The mean neighbours in the narrow tier's widest search. Every lane waits for the one that has
# most, so the smaller serves if it can.
_LANE_NEIGHBOURS = (9, 20)
_WIDEST_SEARCH = (8, 4, 3)  # in cells, by dimension; see kernels/cpu/tile_cells.hpp
_RANK_BITS = 24  # kernels/arrays.hpp


class Workspace:
    """One thread's arrays. They grow when a chain overflows, and that chain is replayed."""

    def __init__(self, job: Job, packed: Packed, room: Room) -> None:
        self.job = job
        self.packed = packed
        self._allocate(room)

    def run(self, chains: range, stop: _native.Stop) -> tuple[Floats, NDArray[np.void]]:
        """The places of all the chains, and an Outcome for each."""
        outcomes = np.zeros(len(chains), TYPES["Outcome"])
        places, done = [], 0
        while True:
            replicate, tile = divmod(chains.start + done, self.job.per_pattern)
            status, finished, part = _native.run_chains(
                self.packed.domain.tobytes(),
                self.packed.reals,
                self.packed.patches,
                lane_tables(self.job.plan, self.job.schur),
                self.layout.tobytes(),
                self.memory,
                self.job.method == "sweep",
                replicate,
                tile,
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
            replicate = chains[done] // self.job.per_pattern
            self._allocate(self.room.grown(self.job, status, replicate, _budget()))

    def _allocate(self, room: Room) -> None:
        self.room = room
        self.layout = room.layout(self.job)
        memory = np.empty(int(self.layout["bytes"]) + 64, np.uint8)
        self.memory = memory[-memory.ctypes.data % 64 :]


class CpuChains(CouplingEngine):
    backend = "cpu"

    def __init__(self, method: str) -> None:
        super().__init__()
        self.method = method

    def check(self, job: Job) -> None:
        first_room(job)

    def seconds(self, job: Job) -> float:
        threads = max(1, min(job.workers, job.size))
        return self.meter.corrected(job, costs.thread_seconds(job) * job.size / threads)

    def batches(self, job: Job, reducer: Reducer[Result]) -> Generator[Result, None, None]:
        room = first_room(job)
        workers = max(1, min(job.workers, _budget() // int(room.layout(job)["bytes"])))
        packed, guess = pack(job), costs.thread_seconds(job)
        own = threading.local()

        def work(chains: range, stop: _native.Stop) -> Result:
            if not hasattr(own, "workspace"):
                own.workspace = Workspace(job, packed, room)
            start = time.perf_counter()
            drawn = own.workspace.run(chains, stop)
            self.meter.record(job, guess * len(chains), time.perf_counter() - start)
            return reducer.on_host(Batch.of(chains.start, *drawn), stop)

        # Repulsive models cost more per point, and the last tasks should keep every thread busy.
        ease = (1 - job.plan.model.top_eigenvalue) ** 2
        size = min(ease * _POINTS_PER_TASK / (5 + job.points_per_chain), job.size / workers / 4)
        return _threads.in_order(work, split(job.chains, max(1, int(size))), workers)


def history(job: Job) -> History:
    """Sweep the job's one replicate, and read its events from the arrays."""
    workspace = Workspace(job, pack(job), first_room(job))
    ((_, (outcome,)),) = _threads.in_order(workspace.run, [job.chains], 1)
    chunks = np.frombuffer(
        workspace.memory.data, TYPES[f"Chunk<{job.plan.d}>"], int(outcome["chunks"])
    )
    chunks = chunks[np.argsort(chunks["label"])]
    chunks = chunks[job.plan.canonical_order((chunks["label"] >> _RANK_BITS).astype(np.int64))]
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


@lru_cache(maxsize=32)
def lane_tables(plan: Plan, schur: str) -> bytes:
    """The narrow tier's, or nothing where it would settle too few decisions to pay."""
    reach2 = plan.reach(schur)

    def least_margin(radius: float) -> float:
        return float(MARGINS[reach2 <= radius**2].min(initial=1))

    cell = plan.cell_sides[plan.cells > 1].min(initial=np.inf)
    widest = 0.497 * (_WIDEST_SEARCH[plan.d - 1] - 1) * cell
    near, far = (min(radius_holding(plan, count), widest) for count in _LANE_NEIGHBOURS)
    radius = near if least_margin(near) < 0.02 else far
    if least_margin(radius) > 0.8:
        return b""
    tables = record("LaneTables")
    slop = plan.sketch.slop / plan.sketch.per_length
    narrow = asdict(narrow_tables(plan, schur, len(tables["reaches"]), radius, slop))
    fill(tables, cubics=narrow.pop("cubics"), reaches=narrow.pop("reaches"))
    fill(tables["scale"], **narrow)
    return tables.tobytes()


def first_room(job: Job) -> Room:
    room = usual_room(job, CPU_CHUNK)
    check_fits(job, room, _budget())
    # Chunks that are made together overlap in the processor, which gains while they fit its cache.
    small = job.plan.cell_count <= _MOST_PREFETCHED and visits_all_cells(job)
    return replace(room, prefetch=int(small))


def _budget() -> int:
    return available_bytes() // 2
