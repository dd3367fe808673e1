"""Proposals that kernels/cuda/spectral.cu makes, for waves and for Ginibre's eigenfunctions."""

import numpy as np

from gpudpp._core.records import TYPES
from gpudpp._core.types import Floats
from gpudpp._engines.cuda.spectral.batch import Chosen
from gpudpp._engines.cuda.spectral.sources import Round, Source
from gpudpp._engines.devices import kernels
from gpudpp._engines.devices.device import Device, DeviceArray
from gpudpp._engines.devices.kernels import WARP_SIZE
from gpudpp._engines.job import BasisJob
from gpudpp._engines.spectral.tables import Tables


class OnDevice(Source):
    """The GPU makes the proposals, and it can choose the modes."""

    has_closed_form = True  # so that a small pattern can be placed within one block

    def __init__(self, job: BasisJob, device: Device, tables: Tables) -> None:
        super().__init__(job, device)
        self.tables, self.module = tables, module_for(tables)
        self.law, self._law_arrays = device.linked(tables, key=job.key)

    @property
    def attempt_steps(self) -> float:
        """One thread's attempt at a pattern's modes takes about this many uniforms and moves."""
        rims, mean = self.tables.arrays.get("rims", np.zeros(0)), self.basis.mean
        far = min(rims["total"][-1], mean) if len(rims) else 0
        return float(self.law["listed_count"] + far * mean / 4)

    def choose(self, chosen: Chosen, attempts: int) -> None:
        """Make so many attempts at the modes of each pattern that has none yet."""
        arguments = self.law, chosen.record, np.int64(attempts)
        self.device.launch(self.module, "choose_modes", len(chosen.replicates), *arguments)

    def bounds(self, chosen: Chosen) -> Floats:
        return np.where(self.tables.in_disc, 0.0, chosen.choices["ceiling"])

    def offer(self, chosen: Chosen, this: Round) -> tuple[DeviceArray, DeviceArray]:
        made = self.rows_for("proposals", this, TYPES["Proposal"].itemsize // 8)
        marks = self.rows_for("marks", this, 1)
        arguments = self.law, chosen.record, this.record, made, marks
        self.device.launch(self.module, "make_proposals", this.rows, *arguments)
        return self._features(chosen, this, made, marks), marks

    def check(self, chosen: Chosen, pattern: int, number: int) -> None:
        """The bound on waves is exact but for rounding, and the disc needs none."""

    def points(self, chosen: Chosen, offsets: DeviceArray) -> DeviceArray:
        points = self.device.empty((int(chosen.offsets[-1]), self.job.d), np.float64)
        arguments = self.law, chosen.record, offsets, points
        self.device.launch(self.module, "write_points", WARP_SIZE * len(chosen.sizes), *arguments)
        return points

    def _features(
        self, chosen: Chosen, this: Round, made: DeviceArray, marks: DeviceArray
    ) -> DeviceArray:
        features = self.rows_for("features", this, this.size, self.kind)
        arguments = chosen.record, this.record, made, features
        self.device.launch(self.module, "features_of_proposals", WARP_SIZE * this.rows, *arguments)
        return features


class OfTabled(OnDevice):
    """The GPU makes the proposals by kernels/cuda/tabled.cu."""

    has_closed_form = False

    def __init__(self, job: BasisJob, device: Device, tables: Tables) -> None:
        super().__init__(job, device, tables)
        assert tables.tabled is not None
        self.tabled, self._tabled_arrays = device.linked(tables.tabled, key=job.key)
        self.tabled_module = kernels.module("tabled", 1, self.basis.is_complex)

    def bounds(self, chosen: Chosen) -> Floats:
        return np.where(self.tabled["is_relative"], 0.0, chosen.choices["ceiling"])

    def offer(self, chosen: Chosen, this: Round) -> tuple[DeviceArray, DeviceArray]:
        made = (
            self.rows_for("features", this, this.size, self.kind),
            self.rows_for("marks", this, 1),
        )
        arguments = self.tabled, chosen.record, this.record, *made
        self.device.launch(self.tabled_module, "offer_tabled", this.rows, *arguments)
        return made

    def points(self, chosen: Chosen, offsets: DeviceArray) -> DeviceArray:
        points = self.device.empty((int(chosen.offsets[-1]), self.job.d), np.float64)
        arguments = self.tabled, chosen.record, offsets, points
        threads = WARP_SIZE * len(chosen.sizes)
        self.device.launch(self.tabled_module, "write_tabled", threads, *arguments)
        return points


def module_for(tables: Tables) -> kernels.Module:
    return kernels.module("spectral", 1 if tables.tabled else tables.d, tables.in_disc)
