"""Where a GPU gets its proposals and their features, for each kind of basis."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from gpudpp._core import threads
from gpudpp._core.types import Bools, Floats, Ints
from gpudpp._engines.cuda.spectral_batch import Chosen
from gpudpp._engines.devices import kernels
from gpudpp._engines.devices.device import Device, DeviceArray, address
from gpudpp._engines.devices.kernels import WARP_SIZE
from gpudpp._engines.job import BasisJob
from gpudpp._engines.records import TYPES, Record, record
from gpudpp._engines.spectral.tables import Tables, tables_of
from gpudpp._native import uniforms
from gpudpp._spectra.basis import FiniteBasis, check_bound, squared_lengths
from gpudpp._spectra.disc import DiscBasis
from gpudpp._spectra.items import ItemBasis
from gpudpp._spectra.landmarks import LandmarkBasis
from gpudpp._spectra.mode_law import ModeLaw
from gpudpp._spectra.polar import PolarBasis


@dataclass(frozen=True)
class Round:
    """A round lists its active patterns, and how many proposals each has been offered."""

    record: Record
    patterns: Ints
    offered: Ints
    numbers: DeviceArray  # which the record points to

    @property
    def size(self) -> int:
        return int(self.record["size"])

    @property
    def left(self) -> int:
        return int(self.record["left"])

    @property
    def proposals(self) -> int:
        return int(self.record["proposals"])

    @property
    def rows(self) -> int:
        return len(self.patterns) * self.proposals


class Source(ABC):
    def __init__(self, job: BasisJob, device: Device) -> None:
        self.job, self.device, self.basis = job, device, job.law.basis
        self.kind = np.complex128 if self.basis.is_complex else np.float64

    @abstractmethod
    def bounds(self, chosen: Chosen) -> Floats:
        """Return each pattern's bound on its squared features, or 0 if marks are relative."""

    @abstractmethod
    def offer(self, chosen: Chosen, this: Round) -> tuple[DeviceArray, DeviceArray]:
        """Return a round's features, of shape (patterns, proposals, modes), and its marks."""

    @abstractmethod
    def check(self, chosen: Chosen, this: Round, beyond: DeviceArray) -> None:
        """Raise an error if a proposal has passed a bound that was only estimated."""

    @abstractmethod
    def points(self, chosen: Chosen, offsets: DeviceArray) -> DeviceArray:
        """Return the points of the proposals that were accepted."""


class Compiled(Source):
    """Makes proposals on the GPU, for waves and for Ginibre's eigenfunctions."""

    def __init__(self, job: BasisJob, device: Device, tables: Tables) -> None:
        super().__init__(job, device)
        self.tables, self.module = tables, module_for(job.law)
        self.arrays = {name: device.upload(array) for name, array in tables.arrays.items()}
        self.law = tables.law(job.key, lambda name: address(self.arrays[name]))

    def bounds(self, chosen: Chosen) -> Floats:
        return np.where(self.tables.in_disc, 0.0, chosen.choices["ceiling"])

    def offer(self, chosen: Chosen, this: Round) -> tuple[DeviceArray, DeviceArray]:
        device, records = self.device, (chosen.record, this.record)
        made, marks = device.empty(this.rows, TYPES["Proposal"]), device.empty(this.rows, float)
        device.launch(self.module, "make_proposals", this.rows, self.law, *records, made, marks)
        features = device.empty((len(this.patterns), this.proposals, this.size), self.kind)
        arguments = *records, made, features
        device.launch(self.module, "features_of_proposals", WARP_SIZE * this.rows, *arguments)
        return features, marks

    def check(self, chosen: Chosen, this: Round, beyond: DeviceArray) -> None:
        """The bound on waves is exact, and the disc needs none."""

    def points(self, chosen: Chosen, offsets: DeviceArray) -> DeviceArray:
        device, basis, workers = self.device, self.basis, self.job.workers
        points = device.empty((int(chosen.offsets[-1]), self.tables.outputs), np.float64)
        arguments = self.law, chosen.record, offsets, points
        device.launch(self.module, "write_points", WARP_SIZE * len(chosen.sizes), *arguments)
        if not isinstance(basis, DiscBasis):
            return points
        parts = np.array_split(device.download(points), workers)
        made = threads.in_order(lambda part, _: basis.point_from(*part.T), parts, workers)
        return device.upload(np.concatenate(list(made)))


class FromHost(Source):
    """The host makes the proposals of a finite basis. In this class it evaluates them too, which
    serves a user's own functions."""

    basis: FiniteBasis

    def bounds(self, chosen: Chosen) -> Floats:
        volume = math.inf if self.basis.is_relative else self.basis.space._proposal_volume
        return np.asarray(chosen.choices["ceiling"] / volume)

    def offer(self, chosen: Chosen, this: Round) -> tuple[DeviceArray, DeviceArray]:
        points, inside, marks = self._proposed(chosen, this.patterns, this.offered, this.proposals)
        features = self._features(chosen, this, points, inside)
        return features, self.device.upload(np.where(inside, marks, np.inf))

    def check(self, chosen: Chosen, this: Round, beyond: DeviceArray) -> None:
        if (row := self.device.item(beyond, 0) - 1) < 0:
            return
        assert chosen.modes is not None
        (pattern,) = patterns = this.patterns[[part := row // this.proposals]]
        point = self._proposed(chosen, patterns, this.offered[[part]] + row % this.proposals, 1)[0]
        modes = chosen.modes[pattern, : chosen.sizes[pattern], 0].astype(np.int64)
        values = squared_lengths(self.basis.features(modes, point))
        check_bound(values, self.bounds(chosen)[pattern], point)

    def points(self, chosen: Chosen, offsets: DeviceArray) -> DeviceArray:
        placed = np.arange(chosen.capacity)
        patterns, places = np.nonzero((placed >= chosen.given) & (placed < chosen.sizes[:, None]))
        numbers = self.device.download(chosen.arrays["accepted"])[patterns, places]
        return self.device.upload(self._proposed(chosen, patterns, numbers.astype(np.int64), 1)[0])

    def _proposed(
        self, chosen: Chosen, patterns: Ints, first: Ints, count: int
    ) -> tuple[Floats, Bools, Floats]:
        """Make `count` proposals a pattern. Returns points, whether each is inside, and marks."""
        assert chosen.modes is not None
        owners = np.repeat(patterns, count)
        numbers = (first[:, None] + np.arange(count)).ravel() - chosen.given
        starts = chosen.choices["drawn"][owners] + 5 * np.maximum(numbers, 0).astype(np.uint64)
        replicates = (owners + chosen.replicates.start).astype(np.uint64)
        uniforms(self.job.key, replicates, starts, draws := np.empty((len(owners), 4)))
        picked = chosen.modes[owners, (draws[:, 2] * chosen.sizes[owners]).astype(np.int64), 0]
        points, inside = self.basis.sites(picked.astype(np.int64), draws)
        is_given = numbers < 0
        points[is_given] = self.job.law.given[numbers[is_given]]
        return points, inside | is_given, np.where(is_given, -1, draws[:, 3])

    def _features(self, chosen: Chosen, this: Round, points: Floats, inside: Bools) -> DeviceArray:
        """Evaluate the features. Those of a proposal that is outside are never read."""
        values = np.zeros((1 + inside.sum(), len(self.basis.eigenvalues)), self.kind)
        values[1:] = self.basis.functions(points[inside])
        rows = np.where(inside, np.cumsum(inside), 0)
        return self._gathered(chosen, this, self.device.upload(values), rows)

    def _gathered(
        self, chosen: Chosen, this: Round, matrix: DeviceArray, rows: Ints | None = None
    ) -> DeviceArray:
        """Take each pattern's modes from the matrix's columns, in these rows or in all."""
        device, each = self.device, len(matrix) if rows is None else this.proposals
        gathered = device.empty((len(this.patterns), each, this.size), self.kind)
        listed = device.upload(np.zeros(1, np.int64) if rows is None else rows)
        device.launch(
            kernels.module("blocks", 1, self.basis.is_complex),
            "gather_modes",
            WARP_SIZE * len(this.patterns) * each,
            *(chosen.record, this.record, np.int64(each), np.int64(rows is not None), listed),
            *(np.int64(matrix.shape[1]), matrix, gathered),
        )
        return gathered


class OfItems(FromHost):
    basis: ItemBasis

    def __init__(self, job: BasisJob, device: Device) -> None:
        super().__init__(job, device)
        self.vectors = device.upload(self.basis.vectors)

    def _features(self, chosen: Chosen, this: Round, points: Floats, inside: Bools) -> DeviceArray:
        return self._gathered(chosen, this, self.vectors, self.basis.space._index_of(points))


class OfLandmarks(FromHost):
    basis: LandmarkBasis

    def __init__(self, job: BasisJob, device: Device) -> None:
        super().__init__(job, device)
        table = self.basis.radial_table()
        arrays = self.basis.landmarks, self.basis.turn, table.edges, table.series
        self.landmarks, self.turn, self.edges, self.series = map(device.upload, arrays)
        self.kernel = record("Piecewise", edges=address(self.edges), series=address(self.series))
        self.kernel["pieces"] = len(table.series)

    def _features(self, chosen: Chosen, this: Round, points: Floats, inside: Bools) -> DeviceArray:
        device, columns = self.device, len(self.landmarks)
        values = device.empty((len(this.patterns), this.proposals, columns), np.float64)
        device.launch(
            kernels.module("features", self.job.d),
            "kernel_to_landmarks",
            this.rows * columns,
            *(self.kernel, np.int64(this.rows), np.int64(columns)),
            *(device.upload(points), self.landmarks, values),
        )
        return device.product(values, self._gathered(chosen, this, self.turn))


class OfPolar(FromHost):
    basis: PolarBasis

    def __init__(self, job: BasisJob, device: Device) -> None:
        super().__init__(job, device)
        self.series = device.upload(self.basis.series / math.sqrt(2))
        self.orders = device.upload(self.basis.orders)

    def _features(self, chosen: Chosen, this: Round, points: Floats, inside: Bools) -> DeviceArray:
        device, module, terms = self.device, kernels.module("features", 2), len(self.series)
        outward, around = map(device.upload, self.basis.primitives(points).T)
        values = device.empty((len(this.patterns), this.proposals, terms), np.float64)
        sizes = np.int64(this.rows), np.int64(terms)
        device.launch(module, "chebyshev_terms", this.rows * terms, *sizes, outward, values)
        features = device.product(values, self._gathered(chosen, this, self.series))
        arguments = chosen.record, this.record, self.orders, around, features
        device.launch(module, "times_angular", this.rows * this.size, *arguments)
        return features


def source_for(job: BasisJob, device: Device) -> Source:
    basis = job.law.basis
    if (tables := tables_of(job.law)) is not None:
        return Compiled(job, device, tables)
    if isinstance(basis, LandmarkBasis) and basis.radial is not None:
        return OfLandmarks(job, device)
    kinds: dict[type, type[FromHost]] = {ItemBasis: OfItems, PolarBasis: OfPolar}
    return kinds.get(type(basis), FromHost)(job, device)


def module_for(law: ModeLaw) -> kernels.Module:
    """Return the module that does most of the work for this law."""
    if (tables := tables_of(law)) is None:
        return kernels.module("blocks", 1, law.basis.is_complex)
    return kernels.module("spectral", 2 if tables.in_disc else tables.outputs, tables.in_disc)
