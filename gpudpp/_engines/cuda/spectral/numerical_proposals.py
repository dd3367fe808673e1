"""Proposals for eigenfunctions that were found numerically, by kernels/cuda/features.cu.

They are uniform in the bounds of the space, as those of waves are in a torus. So the kernels for
waves choose the modes, make the proposals and write the points, and only the features differ.
"""

import math
from abc import abstractmethod

import numpy as np

from gpudpp._core.records import Linked, record
from gpudpp._core.types import Floats
from gpudpp._engines.cuda.select import Selection
from gpudpp._engines.cuda.spectral.batch import Chosen
from gpudpp._engines.cuda.spectral.host_proposals import FromHost
from gpudpp._engines.cuda.spectral.proposals import OnDevice
from gpudpp._engines.cuda.spectral.sources import Round
from gpudpp._engines.devices import kernels
from gpudpp._engines.devices.device import Device, DeviceArray
from gpudpp._engines.devices.kernels import WARP_SIZE
from gpudpp._engines.job import BasisJob
from gpudpp._engines.spectral.tables import uniform_tables
from gpudpp._spectra.basis import FiniteBasis
from gpudpp._spectra.numerical.landmarks import LandmarkBasis
from gpudpp._spectra.numerical.polar import PolarBasis


class Numerical(OnDevice):
    basis: FiniteBasis
    has_closed_form = False

    def __init__(self, job: BasisJob, device: Device, space: Selection) -> None:
        super().__init__(job, device, uniform_tables(job.law))
        self.terms_module, self.on_host = kernels.module("features", job.d), FromHost(job, device)
        self.space, self._space_arrays = device.linked(space)
        self.squares, self.doubts = device.upload(self.basis.probed), device.zeros(1, np.uint64)

    def choose(self, chosen: Chosen, attempts: int) -> None:
        super().choose(chosen, attempts)
        factor = np.float64(self.basis.safety * self.basis.space._proposal_volume)
        arguments = chosen.record, np.int64(self.squares.shape[1]), self.squares, factor
        self._launch("find_ceilings", WARP_SIZE * len(chosen.replicates), *arguments)

    def bounds(self, chosen: Chosen) -> Floats:
        return self.on_host.bounds(chosen)

    def check(self, chosen: Chosen, pattern: int, number: int) -> None:
        self.on_host.check(chosen, pattern, number)

    def _features(
        self, chosen: Chosen, this: Round, made: DeviceArray, marks: DeviceArray
    ) -> DeviceArray:
        points = self.rows_for("points", this, self.job.d)
        arguments = np.int64(this.rows), self.space, made, points, marks, self.doubts
        self._launch("locate_proposals", this.rows, *arguments)
        return self._features_at(chosen, this, points)

    @abstractmethod
    def _features_at(self, chosen: Chosen, this: Round, points: DeviceArray) -> DeviceArray: ...

    def _combined(
        self, chosen: Chosen, this: Round, terms: DeviceArray, weights: DeviceArray
    ) -> DeviceArray:
        """Sum each proposal's terms, with the column of weights for each of its pattern's modes."""
        features = self.rows_for("features", this, this.size)
        return self.device.product(terms, self.gathered(chosen, this, weights), features)

    def _launch(self, name: str, threads: int, *arguments: object) -> None:
        self.device.launch(self.terms_module, name, threads, *arguments)


class OfLandmarks(Numerical):
    basis: LandmarkBasis

    def __init__(self, job: BasisJob, device: Device, space: Selection) -> None:
        super().__init__(job, device, space)
        table = self.basis.radial_table()
        kernel = Linked(record("Piecewise"), {"edges": table.edges, "series": table.series})
        self.kernel, self._kernel_arrays = device.linked(kernel, pieces=len(table.series))
        self.landmarks, self.turn = map(device.upload, (self.basis.landmarks, self.basis.turn))

    def _features_at(self, chosen: Chosen, this: Round, points: DeviceArray) -> DeviceArray:
        terms = self.rows_for("terms", this, columns := len(self.landmarks))
        arguments = self.kernel, np.int64(this.rows), np.int64(columns), points, self.landmarks
        self._launch("kernel_to_landmarks", this.rows * columns, *arguments, terms)
        return self._combined(chosen, this, terms, self.turn)


class OfPolar(Numerical):
    basis: PolarBasis

    def __init__(self, job: BasisJob, device: Device, space: Selection) -> None:
        super().__init__(job, device, space)
        self.series = device.upload(self.basis.series / math.sqrt(2))
        self.orders = device.upload(self.basis.orders)

    def _features_at(self, chosen: Chosen, this: Round, points: DeviceArray) -> DeviceArray:
        rows, columns = np.int64(this.rows), len(self.series)
        terms = self.rows_for("terms", this, columns)
        self._launch("to_polar", this.rows, rows, self.space, points)
        self._launch("chebyshev_terms", this.rows * columns, rows, np.int64(columns), points, terms)
        features = self._combined(chosen, this, terms, self.series)
        arguments = chosen.record, this.record, self.orders, points, features
        self._launch("times_angular", this.rows * this.size, *arguments)
        return features
