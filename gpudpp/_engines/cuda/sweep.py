"""Sweeps on a GPU, a thread to each chain in padded arrays: the driver of kernels/cuda/sweep.cu."""

import math
import time
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from gpudpp._core.errors import GpuError
from gpudpp._core.memory import in_units
from gpudpp._core.records import TYPES, record
from gpudpp._engines import costs
from gpudpp._engines.capacity import GPU_CHUNK, Capacity, usual_capacity
from gpudpp._engines.cuda.engine import MOST_NEIGHBOURS, GpuEngine, too_wide
from gpudpp._engines.device_batch import DeviceBatch
from gpudpp._engines.devices import kernels
from gpudpp._engines.devices.device import Device
from gpudpp._engines.devices.kernels import WARP_SIZE
from gpudpp._engines.devices.workspace import HEADROOM, Workspace
from gpudpp._engines.job import Job
from gpudpp._engines.packing import Packed, pack
from gpudpp._engines.protocol import CouplingEngine
from gpudpp._native import Stop

CHAIN_BYTES = TYPES["Chain"].itemsize
_MOST_CHAIN_BYTES = 2**32 // WARP_SIZE  # a warp's arrays have 32-bit offsets
SLOTS_PER_PROCESSOR = 512
ROUND = 256

# A display's watchdog ends a launch at 2 s. The work budget starts low, and follows the time.
FIRST_WORK_BUDGET, MOST_WORK_BUDGET = 2**13, 2**22
_LAUNCH_SECONDS = 0.05


class Lockstep(GpuEngine[Job], CouplingEngine):
    method = source = "sweep"

    def streams_for(self, job: Job) -> int:
        """Since finished chains hand their slots on, one batch fills the GPU."""
        return 1

    def check(self, job: Job) -> None:
        check_capacity(job, first_capacity(job), 2**63)

    def drawer(self, device: Device, job: Job, memory: int) -> "_Drawer":
        return _Drawer(device, job, memory)

    def guess(self, job: Job) -> tuple[float, float]:
        return costs.lockstep_seconds(job)


class _Drawer:
    def __init__(self, device: Device, job: Job, memory: int) -> None:
        self.device, self.job, self.packed = device, job, pack(job)
        # Most of the memory is for the chains, and the rest for their points.
        self.capacity, self.memory = first_capacity(job), int(0.75 * memory / HEADROOM)
        # A result could split the chains' memory if that were freed, and so keep it from reuse.
        self.workspace = Workspace(device)
        self.most_chains = int(memory / 4 / (32 * job.plan.d * job.points_per_chain + 80))

    def draw(self, chains: range, stop: Stop) -> DeviceBatch:
        job = replace(self.job, chains=chains)
        rows = pool_rows(job, len(chains))
        # After an error the workspace goes, so that a smaller batch can take a smaller one.
        workspace, self.workspace = self.workspace, Workspace(self.device)
        while True:
            run = BatchRun(workspace, job, self.packed, rows, stop)
            batch, self.capacity = run.finish(self.capacity, self.memory)
            if batch is not None:
                self.workspace = workspace
                return batch
            rows = run.rows_used


def first_capacity(job: Job) -> Capacity:
    """Return a capacity that just suits nearly every chain. The few others are replayed."""
    plan, capacity = job.plan, usual_capacity(job, GPU_CHUNK)
    if job.schur == "screened":
        capacity = replace(capacity, neighbours=min(capacity.neighbours, 256))
    # Every cell is visited, so all are made at the start, to a depth of 9.
    prefetch = math.ceil(9 * plan.cell_rate / GPU_CHUNK)
    spare = 2 + 30 * min(plan.crowding, 2) ** 3 * plan.cell_rate / GPU_CHUNK
    chunks = math.ceil((prefetch + spare) * plan.cell_count) + 12
    return replace(capacity, chunks=chunks, prefetch=prefetch)


def pool_rows(job: Job, chains: int) -> int:
    """Return room for a batch's points. Their number varies less than a Poisson count does."""
    mean = job.points_per_chain * chains
    return math.ceil(mean + 8 * math.sqrt(mean)) + 32


def bytes_per_chain(job: Job, capacity: Capacity) -> int:
    return int(capacity.layout(job)["bytes"]) + CHAIN_BYTES


def check_capacity(job: Job, capacity: Capacity, memory: int) -> None:
    if capacity.neighbours > MOST_NEIGHBOURS:
        raise too_wide(job)
    if not capacity.fits(job, _MOST_CHAIN_BYTES):
        raise GpuError(
            f"a chain of {job.plan.model} in this window needs over {_MOST_CHAIN_BYTES >> 20} MiB, "
            "which is the limit on a GPU. Use backend='cpu', or a smaller window."
        )
    if not capacity.fits(job, memory // WARP_SIZE - CHAIN_BYTES):
        raise MemoryError(
            f"a warp of chains needs {in_units(WARP_SIZE * bytes_per_chain(job, capacity))} on the "
            f"GPU, and {in_units(memory)} is at hand. Use backend='cpu', or a smaller window."
        )


class BatchRun:
    """Holds the arrays that a batch's results go to, and makes the passes that fill them."""

    def __init__(
        self, workspace: Workspace, job: Job, packed: Packed, rows: int, stop: Stop
    ) -> None:
        self.workspace, self.job, self.stop = workspace, job, stop
        self.device = device = workspace.device
        self.module = kernels.module("sweep", *job.kernel_kind)
        self.domain, size = packed.domain.copy(), len(job.chains)
        self.tables = [device.upload(table) for table in (packed.reals, packed.patches)]
        self.outcomes = device.empty(size, TYPES["Outcome"])
        self.counts = device.zeros(1 + size, np.int64)  # a 0 first, for the offsets to start from
        self.starts = device.empty(size, np.int64)
        self.pool = device.empty((rows, job.plan.d), np.float64)
        self.rows, self.rows_used = rows, 0

    def finish(self, capacity: Capacity, memory: int) -> tuple[DeviceBatch | None, Capacity]:
        """Run every chain, replaying those that overflow with a larger capacity.

        Returns the batch, or None if its pool was too small, and what most chains needed.
        """
        todo, usual = np.arange(len(self.job.chains), dtype=np.int32), capacity
        while len(failures := self._run(todo, capacity, memory)):
            stopped = {self.job.chains[each["index"]]: int(each["status"]) for each in failures}
            capacity = capacity.grown(self.job, stopped, MOST_NEIGHBOURS)
            if len(failures) > len(self.job.chains) / 8:
                usual = capacity
            todo = np.sort(failures["index"])
        if self.rows_used > self.rows:
            return None, usual
        device, size = self.device, len(self.job.chains)
        offsets = device.running_total(self.counts)
        points = device.empty((self.rows_used, self.job.plan.d), np.float64)
        arguments = np.int64(size), offsets, self.starts, self.pool, points
        device.launch(self.module, "order_patterns", WARP_SIZE * size, *arguments)
        return DeviceBatch(device, self.job.chains.start, points, offsets, self.outcomes), usual

    def _run(self, todo: NDArray[np.int32], capacity: Capacity, memory: int) -> NDArray[np.void]:
        """Take these chains as far as this capacity allows. Returns those that did not finish."""
        device, job, layout = self.device, self.job, capacity.layout(self.job)
        check_capacity(job, capacity, memory)
        most_warps = memory // (WARP_SIZE * bytes_per_chain(job, capacity))
        slots = min(len(todo), device.processors * SLOTS_PER_PROCESSOR, most_warps * WARP_SIZE)
        whole_warps = -(-slots // WARP_SIZE) * WARP_SIZE
        counters = device.upload(record("Counters", pool_rows=self.rows_used))
        failures = device.empty(len(todo), TYPES["Failure"])
        arrays = (
            *self.tables,
            self.workspace.array("chains", (whole_warps * int(layout["bytes"]),), np.uint8),
            device.zeros(slots * CHAIN_BYTES, np.uint8),
            device.upload(todo),
            counters,
            failures,
            self.outcomes,
            self.counts[1:],
            self.starts,
            self.pool,
        )
        launch = record(
            "Launch",
            replicate=job.chains.start,
            tickets=len(todo),
            slots=slots,
            pool_rows=self.rows,
            work_budget=FIRST_WORK_BUDGET,
            round=ROUND,
        )
        while True:
            self.stop.check()
            start = time.perf_counter()
            device.launch(
                self.module, "advance_chains", slots, self.domain, layout, launch, *arrays
            )
            (state,) = device.download(counters, TYPES["Counters"])
            if state["settled"] == len(todo):
                self.rows_used = int(state["pool_rows"])
                return device.download(failures[: int(state["failed"])], TYPES["Failure"])
            launch["work_budget"] = next_work_budget(
                int(launch["work_budget"]), time.perf_counter() - start
            )


def next_work_budget(work_budget: int, seconds: float) -> int:
    factor = min(2.0, _LAUNCH_SECONDS / max(seconds, 1e-9))
    return min(max(round(work_budget * factor), 64), MOST_WORK_BUDGET)
