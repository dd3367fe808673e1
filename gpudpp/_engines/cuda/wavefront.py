"""Lazy coupling on a GPU, in time or along an axis: the driver of kernels/cuda/wavefront.cu."""

from collections import Counter
from functools import cached_property
from typing import Any

import numpy as np

from gpudpp._core.records import TYPES, pointee, record
from gpudpp._engines import costs, job as jobs
from gpudpp._engines.batch import Batch
from gpudpp._engines.capacity import dense_neighbours
from gpudpp._engines.cuda import tiers
from gpudpp._engines.cuda.batch_cells import (
    MOST_CHUNKS,
    OF_NEIGHBOURS,
    OF_PIVOTS,
    BatchCapacity,
    Home,
)
from gpudpp._engines.cuda.batch_models import BatchModels, ModelList, OneModel
from gpudpp._engines.cuda.engine import MOST_NEIGHBOURS, GpuEngine, too_wide
from gpudpp._engines.device_batch import DeviceBatch
from gpudpp._engines.devices.device import Device, address
from gpudpp._engines.devices.kernels import BLOCK_SIZE
from gpudpp._engines.job import Job
from gpudpp._engines.protocol import CouplingEngine
from gpudpp._models.base import Model
from gpudpp._native import Stop
from gpudpp._plan.cell_blocks import Tiling

_ZEROED = ("outlying_keys", "outlying_chunks", "progress")

# All that this process has done, for benchmarks.
work: Counter[str] = Counter()


class Wavefront(GpuEngine[Job], CouplingEngine):
    def __init__(self, method: str, narrow_rows: int | None = None) -> None:
        """By default, each job gets the narrow tier that suits it."""
        super().__init__(method=method, source="axis" if method == "axis" else "wavefront")
        self.narrow_rows = narrow_rows

    def variants(self) -> list["Wavefront"]:
        return [Wavefront(self.method, rows) for rows in tiers.NARROW_NEIGHBOURS]

    def check(self, job: Job) -> None:
        if job.schur == "dense" and dense_neighbours(job.plan) > MOST_NEIGHBOURS:
            raise too_wide(job)
        if job.plan.along_axis and job.plan.neighbours_needed.max() > MOST_NEIGHBOURS:
            raise too_wide(job)

    def drawer(self, device: Device, job: Job, memory: int) -> "_Drawer":
        return _Drawer(self, device, job, memory)

    def guess(self, job: Job) -> tuple[float, float]:
        return costs.wavefront_seconds(job)


class _Drawer:
    def __init__(self, engine: Wavefront, device: Device, job: Job, memory: int) -> None:
        self.device, self.job, self.memory = device, job, memory
        self.module = engine.module(job)
        self.rows = engine.narrow_rows or tiers.narrow_rows(job)
        self.capacity = BatchCapacity.usual(job.plan)
        self.tiers = tiers.wide_tiers(device, job.plan)
        # The others are launched once they have had an attempt.
        self.in_use = {0, 1, 4, 5} & set(range(len(self.tiers)))
        self.tier_margins = tiers.tier_margins(job)

    @cached_property
    def models(self) -> OneModel | ModelList:
        if self.job.variants is None:
            return OneModel(self.device, self.job, self.rows)
        return ModelList(self.device, self.job, self.job.variants, self.rows)

    @property
    def most_chains(self) -> int:
        """A batch is sized as for patterns of one tile, whose rim takes the most memory."""
        plan, tiling, sample = self.job.plan, self.job.tiling, 256
        tile = Tiling(0 * tiling.first, tiling.largest, tiling.bits)
        home = Home.of(plan, plan.cells, tile, sample)
        # Several batches' points may be waiting to be fetched.
        size = self.capacity.bytes(home) / sample + 32 * plan.d * self.job.points_per_chain
        return int(
            min(
                tiers.batch_cells(self.device, self.job) * sample / home.cells,
                MOST_CHUNKS * sample / self.capacity.lengths(home)["chunks"],
                self.memory / (size + 16 * home.cells / sample),
            )
        )

    def draw(self, chains: range, stop: Stop) -> DeviceBatch:
        if self.job.tiling.listed is None:
            return self._block(chains, stop)
        parts = [self._block(tile, stop).on_host() for tile in self.job.by_tile(chains)]
        return DeviceBatch.uploaded(Batch.interleaved(parts, self.job.d), self.device)

    def _block(self, chains: range, stop: Stop) -> DeviceBatch:
        models = self.models.of(chains)
        while True:
            run = _Run(self, models, chains, stop)
            overflow = run.decide()
            if not overflow:
                return run.points()
            if overflow & OF_NEIGHBOURS:
                raise too_wide(self.job)
            if overflow & OF_PIVOTS:
                raise jobs.lost_pivot(*run.owner("last_lost"))
            del run
            self.capacity = self.capacity.grown(overflow)
            work["overflows"] += 1


class _Run:
    """Draws one block of chains in arrays of a fixed capacity."""

    def __init__(self, drawer: _Drawer, models: BatchModels, chains: range, stop: Stop) -> None:
        self.drawer, self.device, self.chains, self.stop = drawer, drawer.device, chains, stop
        self.home = home = models.home
        lengths = drawer.capacity.lengths(home)
        if max(lengths["chunks"], lengths["queued"] // 16) > MOST_CHUNKS:
            raise MemoryError(f"{len(chains):,} chains have more events than a GPU can number.")
        self.arrays = {
            name: (self.device.zeros if name in _ZEROED else self.device.empty)(
                count, pointee("Wavefront", name)
            )
            for name, count in drawer.capacity.arrays(home).items()
        }
        self.w = record(
            "Wavefront",
            **models.fields,
            patterns=home.patterns,
            home_cells=home.each,
            wanted_cells=home.wanted,
            chains=len(chains),
            tier_margins=drawer.tier_margins,
            guessed_share=tiers.GUESSED_SHARE,
            horizon=min(tiers.first_horizon(drawer.job.plan), drawer.job.last_horizon),
            **lengths,
            **{name: address(array) for name, array in self.arrays.items()},
        )
        self.threads = min(4 * home.cells, tiers.BLOCKS * BLOCK_SIZE * self.device.processors)
        self.counts = self.device.zeros(1 + home.patterns * home.wanted, np.int64)

    def decide(self) -> int:
        """Settle every wanted event, and count the points. Returns what overflowed, if anything."""
        self._launch("make_cells")
        while not (overflow := self._empty_queues()):
            self._launch("count_points", self.counts)
            progress = self._progress()
            if not progress["last_open"]:
                self._log(progress)
                break
            self.w["horizon"] *= 2
            if self.w["horizon"] > self.drawer.job.last_horizon:
                raise jobs.stalled(*self.owner("last_open"))
            self._launch("reopen")
        return overflow

    def owner(self, field: str) -> tuple[Model, int]:
        """Return the model and the replicate of the pattern that this field of Progress names."""
        job, pattern = self.drawer.job, int(self._progress()[field]) - 1
        return job.owner(self.chains.start + pattern * job.per_pattern)

    def points(self) -> DeviceBatch:
        device, starts = self.device, self.device.running_total(self.counts)
        rows = device.item(starts, len(starts) - 1)
        points = device.empty((rows, self.drawer.job.plan.d), np.float64)
        offsets = device.empty(len(self.chains) + 1, np.int64)
        self._launch("write_points", starts, offsets, points)
        work["points"] += rows
        return DeviceBatch(device, self.chains.start, points, offsets)

    def _empty_queues(self) -> int:
        """Run rounds until no wanted event is left. Guesses that are left stay in the queues."""
        drawer, w, waiting_widest = self.drawer, self.w, 0
        numbers, exact = drawer.in_use, len(tiers.WIDE_ROWS)
        w["guesses"] = w["is_tail"] = False
        unseen = tiers.ROUNDS_UNSEEN
        while True:
            self.stop.check()
            often = {number for number in numbers if not drawer.tiers[number].is_seldom}
            for left in reversed(range(unseen)):
                self._round(often if left else numbers, waiting_widest)
            progress = self._progress()
            if progress["rounds"] >= tiers.FIRST_ROUNDS:
                unseen = tiers.LATER_ROUNDS_UNSEEN
            queues = progress["queues"][w["turn"]]
            listed = queues["wanted"] if w["guesses"] else queues["ready"] + queues["waiting"]
            waiting = set(np.flatnonzero(queues["wide"]).tolist())
            if progress["overflow"] or not (listed or waiting):
                return int(progress["overflow"])
            drawer.in_use |= waiting
            waiting_widest = max(waiting_widest, int(queues["wide"][exact - 1]))
            attempts = (queues["ready"] + queues["wide"].sum()) / self.device.processors
            w["guesses"] |= attempts < tiers.GUESSING_ATTEMPTS
            w["is_tail"] = attempts < tiers.TAIL_ATTEMPTS
            of_tail = set(range(tiers.TAIL_TIER, len(drawer.tiers), exact))
            numbers = waiting | of_tail if w["is_tail"] else drawer.in_use

    def _round(self, numbers: set[int], waiting_widest: int) -> None:
        """Run a round that serves the wide tiers with these numbers."""
        drawer, device, w = self.drawer, self.device, self.w
        self._launch(f"decide_narrow_{drawer.rows}")
        # Those in float32 come first, since they pass attempts on to the others.
        for number in sorted(numbers, key=lambda n: (n < len(tiers.WIDE_ROWS), n)):
            tier = drawer.tiers[number]
            blocks, shared, memory = tier.blocks, 8 * tier.doubles, []
            if tier.kernel == "decide_widest":
                blocks = min(blocks, waiting_widest, max(1, drawer.memory // 32 // tier.doubles))
                shared, memory = 0, [device.empty(blocks * tier.doubles, np.float64)]
            grid, arguments = (tier.kernel, tier.threads * blocks), (w, tier.record, *memory)
            device.launch(drawer.module, *grid, *arguments, block=tier.threads, shared_bytes=shared)
        self._launch("end_round")
        w["turn"] ^= 1

    def _launch(self, kernel: str, *arguments: Any) -> None:
        self.device.launch(self.drawer.module, kernel, self.threads, self.w, *arguments)

    def _progress(self) -> np.void:
        progress: np.void = self.device.download(self.arrays["progress"], TYPES["Progress"])[0]
        return progress

    def _log(self, progress: np.void) -> None:
        names = ("narrow", *(tier.name for tier in self.drawer.tiers))
        work.update(
            dict(zip(names, progress["attempts"].tolist(), strict=False)),
            batches=1,
            rounds=int(progress["rounds"]),
            cells=self.home.cells,
            chunks=self.home.cells + int(progress["extra_chunks"]),
        )
