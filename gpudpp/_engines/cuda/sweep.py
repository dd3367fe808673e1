"""Sweeps on a GPU, a thread to each chain in padded arrays: the driver of kernels/cuda/sweep.cu."""

import math
import time
from concurrent.futures import CancelledError
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from gpudpp._engines import costs
from gpudpp._engines.cuda import kernels
from gpudpp._engines.cuda.batch import DeviceBatch
from gpudpp._engines.cuda.device import Device
from gpudpp._engines.cuda.engine import MOST_NEIGHBOURS, GpuEngine, too_wide
from gpudpp._engines.cuda.kernels import WARP_SIZE
from gpudpp._engines.job import Job, stalled
from gpudpp._engines.packing import Packed, Status, pack
from gpudpp._engines.records import TYPES, record
from gpudpp._engines.room import GPU_CHUNK, Room, usual_room
from gpudpp._errors import GpuError
from gpudpp._memory import in_units
from gpudpp._native import Stop

CHAIN_BYTES = TYPES["Chain"].itemsize
_MOST_CHAIN_BYTES = 2**32 // WARP_SIZE  # a warp's arrays have 32-bit offsets
SLOTS_PER_PROCESSOR = 512
ROUND = 256

# A display's watchdog ends a launch at 2 s. Fuel starts low, and follows the time that it took.
FIRST_FUEL, MOST_FUEL = 2**13, 2**22
_LAUNCH_SECONDS = 0.05


class Lockstep(GpuEngine):
    method = source = "sweep"
    streams = 1  # since finished chains hand their slots on, one batch fills the GPU

    def check(self, job: Job) -> None:
        check_room(job, first_room(job), 2**63)

    def drawer(self, device: Device, job: Job, memory: int) -> "_Drawer":
        return _Drawer(device, job, memory)

    def guess(self, job: Job) -> tuple[float, float]:
        return costs.lockstep_seconds(job)


class _Drawer:
    def __init__(self, device: Device, job: Job, memory: int) -> None:
        self.device, self.job, self.packed = device, job, pack(job)
        # Most of the memory is for the chains, and the rest for their points.
        self.room, self.memory = first_room(job), memory * 3 // 4
        self.most_chains = int(memory / 4 / (32 * job.plan.d * job.points_per_chain + 80))

    def draw(self, chains: range, stop: Stop) -> DeviceBatch:
        job = replace(self.job, chains=chains)
        rows = pool_rows(job, len(chains))
        while True:
            run = BatchRun(self.device, job, self.packed, rows, stop)
            batch, self.room = run.finish(self.room, self.memory)
            if batch is not None:
                return batch
            rows = run.rows_used


def first_room(job: Job) -> Room:
    """Room for nearly every chain, and no more: the few others are replayed."""
    plan, room = job.plan, usual_room(job, GPU_CHUNK)
    if job.schur == "screened":
        room = replace(room, neighbours=min(room.neighbours, 256))
    # Every cell is visited, so all are made at the start, to a depth of 9.
    prefetch = math.ceil(9 * plan.cell_rate / GPU_CHUNK)
    spare = 2 + 30 * min(plan.crowding, 2) ** 3 * plan.cell_rate / GPU_CHUNK
    chunks = math.ceil((prefetch + spare) * plan.cell_count) + 12
    return replace(room, chunks=chunks, prefetch=prefetch)


def pool_rows(job: Job, chains: int) -> int:
    """Room for a batch's points. Their number varies less than a Poisson count does."""
    mean = job.points_per_chain * chains
    return math.ceil(mean + 8 * math.sqrt(mean)) + 32


def bytes_per_chain(job: Job, room: Room) -> int:
    return int(room.layout(job)["bytes"]) + CHAIN_BYTES


def check_room(job: Job, room: Room, memory: int) -> None:
    if room.neighbours > MOST_NEIGHBOURS:
        raise too_wide(job)
    if not room.fits(job, _MOST_CHAIN_BYTES):
        raise GpuError(
            f"a chain of {job.plan.model} in this window needs over {_MOST_CHAIN_BYTES >> 20} MiB, "
            "which is the limit on a GPU. Use backend='cpu', or a smaller window."
        )
    if not room.fits(job, memory // WARP_SIZE - CHAIN_BYTES):
        raise MemoryError(
            f"a warp of chains needs {in_units(WARP_SIZE * bytes_per_chain(job, room))} on the "
            f"GPU, and {in_units(memory)} is at hand. Use backend='cpu', or a smaller window."
        )


class BatchRun:
    """The arrays that a batch's results go to, and the passes that fill them."""

    def __init__(self, device: Device, job: Job, packed: Packed, rows: int, stop: Stop) -> None:
        self.device, self.job, self.stop = device, job, stop
        self.module = kernels.module("sweep", job.plan.d)
        self.domain, size = packed.domain, len(job.chains)
        self.tables = device.upload(packed.reals), device.upload(packed.patches)
        self.outcomes = device.empty(size, TYPES["Outcome"])
        self.counts = device.zeros(1 + size, np.int64)  # a 0 first, for the offsets to start from
        self.starts = device.empty(size, np.int64)
        self.pool = device.empty((rows, job.plan.d), np.float64)
        self.rows, self.rows_used = rows, 0

    def finish(self, room: Room, memory: int) -> tuple[DeviceBatch | None, Room]:
        """Run every chain, replaying in more room those that overflow.

        Returns the batch, or None if its pool was too small, and the room that most chains needed.
        """
        todo, usual = np.arange(len(self.job.chains), dtype=np.int32), room
        while len(failures := self._run(todo, room, memory)):
            room = self._grown(room, failures)
            if len(failures) > len(self.job.chains) / 8:
                usual = room
            todo = np.sort(failures["index"])
        if self.rows_used > self.rows:
            return None, usual
        device, size = self.device, len(self.job.chains)
        offsets = device.running_total(self.counts)
        points = device.empty((self.rows_used, self.job.plan.d), np.float64)
        arguments = np.int64(size), offsets, self.starts, self.pool, points
        device.launch(self.module, "order_patterns", WARP_SIZE * size, *arguments)
        return DeviceBatch(device, self.job.chains.start, points, offsets, self.outcomes), usual

    def _grown(self, room: Room, failures: NDArray[np.void]) -> Room:
        stuck = failures["index"][failures["status"] == Status.STALLED]
        if len(stuck):
            raise stalled(self.job.plan.model, self.job.chains[stuck.min()])
        if (failures["status"] == Status.NEEDS_CHUNKS).any():
            room = replace(room, chunks=2 * room.chunks)
        if (failures["status"] == Status.NEEDS_NEIGHBOURS).any():
            at_limit = room.neighbours == MOST_NEIGHBOURS
            wider = 2 * room.neighbours
            room = replace(room, neighbours=wider if at_limit else min(wider, MOST_NEIGHBOURS))
        return room

    def _run(self, todo: NDArray[np.int32], room: Room, memory: int) -> NDArray[np.void]:
        """Take these chains as far as they go in this room. Returns those that did not finish."""
        device, job, layout = self.device, self.job, room.layout(self.job)
        check_room(job, room, memory)
        most_warps = memory // (WARP_SIZE * bytes_per_chain(job, room))
        slots = min(len(todo), device.processors * SLOTS_PER_PROCESSOR, most_warps * WARP_SIZE)
        counters = device.upload(record("Counters", pool_rows=self.rows_used))
        failures = device.empty(len(todo), TYPES["Failure"])
        arrays = (
            *self.tables,
            device.empty(-(-slots // WARP_SIZE) * WARP_SIZE * int(layout["bytes"]), np.uint8),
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
            fuel=FIRST_FUEL,
            round=ROUND,
        )
        while not self.stop.requested:
            start = time.perf_counter()
            device.launch(
                self.module, "advance_chains", slots, self.domain, layout, launch, *arrays
            )
            (state,) = device.download(counters, TYPES["Counters"])
            if state["settled"] == len(todo):
                self.rows_used = int(state["pool_rows"])
                return device.download(failures[: int(state["failed"])], TYPES["Failure"])
            launch["fuel"] = next_fuel(int(launch["fuel"]), time.perf_counter() - start)
        raise CancelledError


def next_fuel(fuel: int, seconds: float) -> int:
    factor = min(2.0, _LAUNCH_SECONDS / max(seconds, 1e-9))
    return min(max(round(fuel * factor), 64), MOST_FUEL)
