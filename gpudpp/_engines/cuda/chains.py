"""Running one batch of chains on one card, in short launches."""

import math
import time
from concurrent.futures import CancelledError
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from gpudpp._engines.cuda import kernels
from gpudpp._engines.cuda.batch import DeviceBatch
from gpudpp._engines.cuda.card import Card
from gpudpp._engines.cuda.kernels import WARP_SIZE
from gpudpp._engines.cuda.records import CHAIN_BYTES, COUNTERS, FAILURE, LAUNCH, filled
from gpudpp._engines.job import Job, stalled
from gpudpp._engines.packing import OUTCOME, Packed, Status
from gpudpp._engines.room import Room
from gpudpp._errors import GpuError
from gpudpp._memory import in_units
from gpudpp._native import Stop

# A launch cannot pause within a row of the Cholesky factor, so rows must stay short.
MOST_NEIGHBOURS = 1024
_MOST_CHAIN_BYTES = 2**32 // WARP_SIZE  # a warp's arrays have 32-bit offsets
SLOTS_PER_PROCESSOR = 512
ROUND = 256

# A display's watchdog ends a launch at 2 s. Fuel starts low, and follows the time that it took.
FIRST_FUEL, MOST_FUEL = 2**13, 2**22
_LAUNCH_SECONDS = 0.05


def pool_rows(job: Job, chains: int) -> int:
    """Room for a batch's points. Their number varies less than a Poisson count does."""
    mean = job.points_per_chain * chains
    return math.ceil(mean + 8 * math.sqrt(mean)) + 32


def bytes_per_chain(job: Job, room: Room) -> int:
    return int(room.layout(job)["bytes"]) + CHAIN_BYTES


def check_room(job: Job, room: Room, memory: int) -> None:
    if room.neighbours > MOST_NEIGHBOURS:
        raise GpuError(
            f"a decision of {job.plan.model} needs over {MOST_NEIGHBOURS:,} neighbours, which is "
            "the limit on a GPU. Use backend='cpu'."
        )
    if not room.fits(job, _MOST_CHAIN_BYTES):
        raise GpuError(
            f"a chain of {job.plan.model} in this window needs over {_MOST_CHAIN_BYTES >> 20} MiB, "
            "which is the limit on a GPU. Use backend='cpu', or a smaller window."
        )
    if not room.fits(job, memory // WARP_SIZE - CHAIN_BYTES):
        raise MemoryError(
            f"a warp of chains needs {in_units(WARP_SIZE * bytes_per_chain(job, room))} on the "
            f"card, and {in_units(memory)} is at hand. Use backend='cpu', or a smaller window."
        )


class BatchRun:
    """The arrays that a batch's results go to, and the passes that fill them."""

    def __init__(self, card: Card, job: Job, packed: Packed, rows: int, stop: Stop) -> None:
        self.card, self.job, self.stop = card, job, stop
        self.domain, size = packed.domain, len(job.chains)
        self.tables = card.upload(packed.reals), card.upload(packed.patches)
        self.outcomes = card.empty(size, OUTCOME)
        self.counts = card.zeros(1 + size, np.int64)  # a 0 first, for the offsets to start from
        self.starts = card.empty(size, np.int64)
        self.pool = card.empty((rows, job.plan.d), np.float64)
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
        batch = DeviceBatch(
            card=self.card,
            d=self.job.plan.d,
            first=self.job.chains.start,
            patterns=len(self.job.chains),
            rows=self.rows_used,
            pool=self.pool,
            starts=self.starts,
            offsets=self.card.running_total(self.counts),
            outcomes=self.outcomes,
        )
        return batch, usual

    def _grown(self, room: Room, failures: NDArray[np.void]) -> Room:
        stuck = failures["index"][failures["status"] == Status.STALLED]
        if len(stuck):
            raise stalled(self.job.plan.model, self.job.chains[stuck.min()] // self.job.per_pattern)
        if (failures["status"] == Status.NEEDS_CHUNKS).any():
            room = replace(room, chunks=2 * room.chunks)
        if (failures["status"] == Status.NEEDS_NEIGHBOURS).any():
            at_limit = room.neighbours == MOST_NEIGHBOURS
            wider = 2 * room.neighbours
            room = replace(room, neighbours=wider if at_limit else min(wider, MOST_NEIGHBOURS))
        return room

    def _run(self, todo: NDArray[np.int32], room: Room, memory: int) -> NDArray[np.void]:
        """Take these chains as far as they go in this room. Returns those that did not finish."""
        card, job, layout = self.card, self.job, room.layout(self.job)
        check_room(job, room, memory)
        most_warps = memory // (WARP_SIZE * bytes_per_chain(job, room))
        slots = min(len(todo), card.processors * SLOTS_PER_PROCESSOR, most_warps * WARP_SIZE)
        counters = card.upload(np.array([0, 0, 0, self.rows_used], np.int64))
        failures = card.empty(len(todo), FAILURE)
        arrays = (
            *self.tables,
            card.empty(-(-slots // WARP_SIZE) * WARP_SIZE * int(layout["bytes"]), np.uint8),
            card.zeros(slots * CHAIN_BYTES, np.uint8),
            card.upload(todo),
            counters,
            failures,
            self.outcomes,
            self.counts[1:],
            self.starts,
            self.pool,
        )
        launch = filled(
            LAUNCH,
            replicate=job.chains.start // job.per_pattern,
            tile=job.chains.start % job.per_pattern,
            tickets=len(todo),
            slots=slots,
            pool_rows=self.rows,
            fuel=FIRST_FUEL,
            round=ROUND,
        )
        module = kernels.chains(job.plan.d, job.method)
        while not self.stop.requested:
            start = time.perf_counter()
            card.launch(module, "advance_chains", slots, self.domain, layout, launch, *arrays)
            (state,) = card.download(counters, COUNTERS)
            if state["settled"] == len(todo):
                self.rows_used = int(state["pool_rows"])
                return card.download(failures[: int(state["failed"])], FAILURE)
            launch["fuel"] = next_fuel(int(launch["fuel"]), time.perf_counter() - start)
        raise CancelledError


def next_fuel(fuel: int, seconds: float) -> int:
    factor = min(2.0, _LAUNCH_SECONDS / max(seconds, 1e-9))
    return min(max(round(fuel * factor), 64), MOST_FUEL)
