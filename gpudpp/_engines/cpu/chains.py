"""The compiled CPU engine: each thread takes ranges of chains through kernels/."""

import threading
from collections.abc import Generator
from concurrent.futures import CancelledError
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import cast

import numpy as np
from numpy.typing import NDArray

from gpudpp._core import threads
from gpudpp._core.errors import CouplingError
from gpudpp._core.memory import available_bytes, in_units
from gpudpp._core.records import TYPES, Record
from gpudpp._core.types import Floats
from gpudpp._engines import costs
from gpudpp._engines.axis_packing import shared_tables
from gpudpp._engines.batch import Batch, History, times_in
from gpudpp._engines.capacity import (
    CPU_CHUNK,
    Capacity,
    check_fits,
    usual_capacity,
    visits_all_cells,
)
from gpudpp._engines.cpu.engine import HostEngine
from gpudpp._engines.job import Job
from gpudpp._engines.lanes import lanes_for
from gpudpp._engines.packing import Packed, State, Status, pack, set_wanted
from gpudpp._engines.protocol import CouplingEngine, Reducer, Result
from gpudpp._native import Stop, run_chains
from gpudpp._plan.axis.plan import AxisPlan
from gpudpp._plan.cell_grid import CellGrid
from gpudpp._plan.plan import Plan
from gpudpp._plan.torus_layout import MOST_NEIGHBOURS

# A few milliseconds of work between two looks at the stop flag.
WORK_BUDGET = 2**20
_POINTS_PER_TASK, _TASK_SECONDS = 100_000, 0.03
_MOST_PREFETCHED = 1024

_SCHEDULES = ("lazy", "sweep", "axis")  # kernels/coupling/advance.hpp
_RANK_BITS = 24  # kernels/coupling/arrays.hpp


@dataclass(frozen=True)
class Setup:
    """What a job's chains start from, whatever its seed and its replicates."""

    packed: Packed
    capacity: Capacity
    layout: Record
    chain_seconds: float
    points_per_chain: float

    @staticmethod
    def of(job: Job) -> "Setup":
        is_usual = job.tiling is job.plan.tiling and not job.is_general
        return usual_setup(job.plan, job.method, job.schur) if is_usual else _setup(job)


@lru_cache(maxsize=32)
def usual_setup(plan: CellGrid, method: str, schur: str) -> Setup:
    return _setup(Job(plan, method, schur))


def _setup(job: Job) -> Setup:
    capacity = first_capacity(job)
    seconds = costs.thread_seconds(job)
    return Setup(pack(job), capacity, capacity.layout(job), seconds, job.points_per_chain)


class Workspace:
    """One thread's arrays. They grow when a chain overflows, and that chain is replayed."""

    def __init__(self, job: Job, setup: Setup) -> None:
        self.job, self.packed = job, setup.packed.for_job(job)
        self.lanes = (
            job.variants.lanes if job.variants else lane_tables(job.plan, job.schur, job.is_general)
        )
        self._allocate(setup.capacity, setup.layout)

    def run(self, chains: range, stop: Stop) -> tuple[Floats, NDArray[np.void]]:
        """Return the chains' locations, and an Outcome for each. Listed tiles come singly."""
        packed, is_listed = self.packed, self.job.tiling.listed is not None
        if is_listed:
            set_wanted(packed.domain, self.job.extent_of(chains)[1])
        outcomes = np.zeros(len(chains), TYPES["Outcome"])
        locations, done = [], 0
        while True:
            replicate, tile = divmod(chains[done], self.job.per_pattern)
            status, finished, part = run_chains(
                packed.variants.view(np.uint8),
                packed.each,
                packed.reals,
                packed.patches,
                self.lanes,
                self.layout.tobytes(),
                self.memory,
                _SCHEDULES.index(self.job.method),
                replicate,
                0 if is_listed else tile,
                outcomes[done:].view(np.uint8),
                WORK_BUDGET,
                threads.INSTRUCTION_SET,
                stop,
            )
            locations.append(part.reshape(-1, self.job.plan.d))
            done += finished
            if status == Status.FINISHED:
                return locations[0] if len(locations) == 1 else np.concatenate(locations), outcomes
            if status == Status.RUNNING:
                raise CancelledError
            self._grow(chains[done], status)

    def batch(self, chains: range, stop: Stop) -> Batch:
        def drawn(some: range) -> Batch:
            locations, outcomes = self.run(some, stop)
            times = times_in(outcomes) if self.job.method == "sweep" else None
            return Batch(some.start, locations, outcomes["count"].astype(np.int64), times)

        if self.job.tiling.listed is None:
            return drawn(chains)
        return Batch.interleaved(list(map(drawn, self.job.by_tile(chains))), self.job.plan.d)

    def _grow(self, chain: int, status: int) -> None:
        job, had, memory = self.job, self.capacity, _memory_limit()
        capacity = had.grown(job, {chain: status}, MOST_NEIGHBOURS)
        if not capacity.fits(job, memory):
            model, replicate = job.owner(chain)
            raise CouplingError(
                f"replicate {replicate} of {model} outgrew {had.events:,} "
                f"events and {had.neighbours:,} neighbours, and more do not fit in "
                f"{in_units(memory)}. Nothing is returned, since leaving it out would bias the "
                "law. Use a smaller window or a lower alpha."
            )
        self._allocate(capacity, capacity.layout(job))

    def _allocate(self, capacity: Capacity, layout: Record) -> None:
        self.capacity, self.layout = capacity, layout
        memory = np.empty(int(self.layout["bytes"]) + 64, np.uint8)
        self.memory = memory[-memory.ctypes.data % 64 :]


class CpuChains(HostEngine[Job], CouplingEngine):
    def __init__(self, method: str) -> None:
        super().__init__(method=method)

    def check(self, job: Job) -> None:
        Setup.of(job)

    def chain_seconds(self, job: Job) -> float:
        return Setup.of(job).chain_seconds

    def batches(self, job: Job, reducer: Reducer[Result]) -> Generator[Result, None, None]:
        setup, local = Setup.of(job), threading.local()

        def draw(chains: range, stop: Stop) -> Batch:
            if not hasattr(local, "workspace"):
                local.workspace = Workspace(job, setup)
            return cast(Workspace, local.workspace).batch(chains, stop)

        workers = max(1, min(job.workers, _memory_limit() // int(setup.layout["bytes"])))
        # Repulsive models cost more per point, and the last tasks should keep every thread busy.
        size = min(_POINTS_PER_TASK / (5 + setup.points_per_chain), job.size / workers / 4)
        size = min(size, _TASK_SECONDS / setup.chain_seconds)
        # In a list, one costly model must not hold up the threads that have cheap ones.
        return self.dealt(
            job, reducer, draw, size, workers, ahead=32 * workers * bool(job.variants)
        )


def history(job: Job) -> History:
    """Sweep the job's one replicate, and read its events from the arrays."""
    workspace = Workspace(job, Setup.of(job))
    ((_, (outcome,)),) = threads.in_order(workspace.run, [job.chains], 1)
    chunks = np.frombuffer(
        workspace.memory.data, TYPES[f"Chunk<{job.plan.d}>"], int(outcome["chunks"])
    )
    chunks = chunks[np.argsort(chunks["label"])]
    chunks = chunks[job.plan.canonical_order((chunks["label"] >> _RANK_BITS).astype(np.int64))]
    in_run = chunks["death"] > -outcome["horizon"]
    return History(
        locations=chunks["location"].transpose(0, 2, 1)[in_run],
        births=chunks["birth"][in_run],
        deaths=chunks["death"][in_run],
        in_upper=chunks["state"][in_run] != State.OUT,
        in_lower=chunks["state"][in_run] == State.IN,
        stopping_time=float(outcome["horizon"]),
        coalescence_time=float(outcome["coalescence_time"]),
    )


@lru_cache(maxsize=32)
def lane_tables(plan: CellGrid, schur: str, has_given: bool = False) -> bytes:
    if isinstance(plan, AxisPlan):
        return shared_tables(plan.tables, has_given).lanes(plan.layout)
    assert isinstance(plan, Plan)
    return lanes_for(plan.j_table(schur))


def first_capacity(job: Job) -> Capacity:
    capacity = usual_capacity(job, CPU_CHUNK)
    check_fits(job, capacity, _memory_limit())
    # Chunks that are made together overlap in the processor, which gains while they fit its cache.
    small = job.plan.cell_count <= _MOST_PREFETCHED and visits_all_cells(job)
    return replace(capacity, prefetch=int(small))


def _memory_limit() -> int:
    return available_bytes() // 2
