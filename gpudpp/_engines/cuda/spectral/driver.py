"""The spectral sampler on a GPU: the driver of kernels/cuda/spectral.cu."""

import math
from dataclasses import replace

import numpy as np

from gpudpp._core import threads
from gpudpp._core.errors import GpuError
from gpudpp._core.memory import in_units
from gpudpp._core.records import record
from gpudpp._core.types import Ints
from gpudpp._engines import costs
from gpudpp._engines.cuda.engine import GpuEngine
from gpudpp._engines.cuda.select import Selection
from gpudpp._engines.cuda.spectral import blocks, proposals
from gpudpp._engines.cuda.spectral.batch import TEAM_SIZE, Chosen
from gpudpp._engines.cuda.spectral.host_proposals import FromHost
from gpudpp._engines.cuda.spectral.numerical_proposals import OfLandmarks, OfPolar
from gpudpp._engines.cuda.spectral.proposals import OfTabled, OnDevice
from gpudpp._engines.cuda.spectral.sources import Source
from gpudpp._engines.device_batch import DeviceBatch
from gpudpp._engines.devices import kernels
from gpudpp._engines.devices.device import Device
from gpudpp._engines.job import BasisJob, split
from gpudpp._engines.protocol import SpectralEngine
from gpudpp._engines.spectral.choosing import Choices, choose
from gpudpp._engines.spectral.tables import tables_of
from gpudpp._native import Stop
from gpudpp._spectra.numerical.landmarks import LandmarkBasis
from gpudpp._spectra.numerical.polar import PolarBasis

# Limits that keep a launch short on the slowest GPU: multiply-adds for each processor, and one
# thread's uniforms.
WORK_PER_LAUNCH = 2**29
UNIFORMS_PER_LAUNCH = 2**16


class GpuSpectral(GpuEngine[BasisJob], SpectralEngine):
    source = "spectral"

    def __init__(self, most_in_block: int = TEAM_SIZE) -> None:
        super().__init__()
        self.most_in_block = most_in_block

    def module(self, job: BasisJob) -> kernels.Module:
        if (tables := tables_of(job.laws[0])) is None:
            return kernels.module("blocks", 1, job.laws[0].basis.is_complex)
        return proposals.module_for(tables)

    def check(self, job: BasisJob) -> None:
        for part in job.parts:
            needed = blocks.bytes_each(part.law.basis, part.law.basis.mean)
            for device in job.devices:
                if needed > (memory := device.call(device.free_bytes) // 2):
                    raise GpuError(
                        f"the spectral sampler would draw {part.law.basis.mean:,.0f} points at "
                        f"once in {in_units(needed)}, and may use {in_units(memory)} of GPU "
                        f"{device.index}. Use a smaller window."
                    )

    def streams_for(self, job: BasisJob) -> int:
        """A pattern that is very large gets the whole memory."""
        return 1 if max(law.basis.mean for law in job.laws) > 2000 else super().streams_for(job)

    def drawer(self, device: Device, job: BasisJob, memory: int) -> "_Drawer":
        return _Drawer([_Part(self, device, part, memory) for part in job.parts], device, job)

    def guess(self, job: BasisJob) -> tuple[float, float]:
        return costs.gpu_spectral_seconds(job)


class _Drawer:
    def __init__(self, parts: list["_Part"], device: Device, job: BasisJob) -> None:
        self.parts, self.device, self.job = parts, device, job

    @property
    def most_chains(self) -> int:
        """A quarter of the memory is for the modes and the points, which may wait to be fetched."""
        each = sum(part.capacity * (28 + 32 * self.job.d) + 64 for part in self.parts)
        return self.parts[0].memory // 4 // each

    def draw(self, chains: range, stop: Stop) -> DeviceBatch:
        if len(self.parts) == 1:
            return self.parts[0].draw(chains, stop)
        batch = self.job.joined([part.draw(chains, stop).on_host() for part in self.parts])
        return DeviceBatch.uploaded(batch, self.device)


class _Part:
    """Draws the patterns of one basis. A window of far plots has a basis for each."""

    def __init__(self, engine: GpuSpectral, device: Device, job: BasisJob, memory: int) -> None:
        self.device, self.job, self.memory = device, job, memory
        self.most_in_block = engine.most_in_block
        self.capacity = usual_capacity(job.law.basis.mean)
        self.source: Source | None = None

    def draw(self, chains: range, stop: Stop) -> DeviceBatch:
        # After an error the source goes, and its arrays with it.
        source, self.source = self.source or source_for(self.job, self.device), None
        chosen, largest = self._chosen(chains, source, stop), 0
        if isinstance(source, OnDevice) and source.has_closed_form:
            largest = self._place_small(chosen, source, stop)
        large = np.flatnonzero(chosen.sizes > largest)
        blocks.place(chosen, source, large, self.memory * 3 // 4, stop)
        self.source, offsets = source, self.device.upload(chosen.offsets)
        return DeviceBatch(self.device, chains.start, source.points(chosen, offsets), offsets)

    def _chosen(self, chains: range, source: Source, stop: Stop) -> Chosen:
        job, device = self.job, self.device
        if isinstance(source, OnDevice) and source.tables.chooses and not len(job.law.given):
            attempts = int(UNIFORMS_PER_LAUNCH // max(1, source.attempt_steps))
            if attempts:
                return self._chosen_here(chains, source, attempts, stop)
        tasks = split(chains, math.ceil(len(chains) / job.workers))

        def work(some: range, _: Stop) -> Choices:
            return choose(job.law, job.key, some, stop)

        parts = list(threads.in_order(work, tasks, job.workers))
        return Chosen.uploaded(device, chains, len(job.law.given), parts)

    def _chosen_here(self, chains: range, source: OnDevice, attempts: int, stop: Stop) -> Chosen:
        chosen = Chosen.blank(self.device, chains, self.capacity)
        while True:
            stop.check()
            source.choose(chosen, attempts)
            chosen = replace(chosen, choices=chosen.downloaded_choices())
            if chosen.sizes.max() > self.capacity:
                self.capacity *= 2
                chosen = Chosen.blank(self.device, chains, self.capacity)
            elif chosen.sizes.min() >= 0:
                return chosen

    def _place_small(self, chosen: Chosen, source: OnDevice, stop: Stop) -> int:
        """Place the patterns that fit a block, and return the size up to which they do."""
        device, sizes = self.device, np.arange(self.most_in_block + 1)
        in_disc = source.tables.in_disc
        needs = shared_bytes(sizes, 3 if in_disc else self.job.d, in_disc)
        fitting = int(sizes[needs <= device.most_shared_bytes].max(initial=0))
        # Sizes go apart by how many of their blocks fit on a processor, which keeps 1 kB for each.
        rooms = [(device.most_shared_bytes + 1024) // blocks - 1024 for blocks in (4, 3, 2, 1)]
        above, largest = 0, int(chosen.sizes.max())
        for most in (min(largest, int(sizes[needs <= room].max(initial=0))) for room in rooms):
            if not ((chosen.sizes > above) & (chosen.sizes <= most)).any():
                continue
            work = (3 * most**3 + 200 * most**2) * (4 if in_disc else 1)
            step = device.processors * max(1, WORK_PER_LAUNCH // work)
            for some in split(range(len(chosen.sizes)), step):
                stop.check()
                arguments = source.law, chosen.record
                device.launch(
                    source.module,
                    "place_in_block",
                    TEAM_SIZE * len(some),
                    *arguments,
                    record("Sizes", first=some.start, above=above, most=most),
                    block=TEAM_SIZE,
                    shared_bytes=int(needs[most]),
                )
            above = most
        return fitting


def source_for(job: BasisJob, device: Device) -> Source:
    basis = job.law.basis
    if (tables := tables_of(job.law)) is not None:
        return (OfTabled if tables.tabled else OnDevice)(job, device, tables)
    is_radial = isinstance(basis, LandmarkBasis) and basis.radial is not None
    if is_radial or isinstance(basis, PolarBasis):
        space = Selection.of(basis.space, None, job.model, job.key, 1)
        if space is not None:
            return (OfLandmarks if is_radial else OfPolar)(job, device, space)
    return FromHost(job, device)


def usual_capacity(mean: float) -> int:
    """Return room for nearly every pattern's modes. They vary less than a Poisson count does."""
    return math.ceil(mean + 6 * math.sqrt(mean)) + 8


def shared_bytes(sizes: Ints, axes: int, is_complex: bool) -> Ints:
    """Return the shared memory that `place_in_block` needs for patterns of these sizes."""
    numbers = sizes + 9 * TEAM_SIZE + sizes * (sizes | 1) + 8
    return 8 * ((sizes + TEAM_SIZE) * axes + 2 + numbers * (1 + is_complex))
