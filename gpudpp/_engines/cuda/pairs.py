"""Sums over the close pairs of each pattern of a batch, in a GPU's integers."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gpudpp._core.records import Linked, Record, fill, record
from gpudpp._core.types import Floats
from gpudpp._engines.cuda.bins import Binned, launches
from gpudpp._engines.device_batch import DeviceBatch
from gpudpp._engines.devices import kernels
from gpudpp._engines.devices.device import Device, DeviceArray, address
from gpudpp._engines.job import split
from gpudpp._native import Stop

VALUES_PER_LAUNCH = 2**25


@dataclass(frozen=True)
class Geometry(Linked):
    """A Window record, which measures locations from `origin`."""

    origin: tuple[float, ...]

    @property
    def sides(self) -> Floats:
        return np.asarray(self.fields["side"][: len(self.origin)])

    @property
    def terms(self) -> float:
        """An edge correction takes about this many terms."""
        outline = self.fields["outline"]
        return (
            30 + 10 * math.sqrt(outline["count"]) + len(self.arrays.get("outline.slab_edges", ()))
        )

    def binned(self, batch: DeviceBatch, reach: float) -> Binned:
        return Binned.of(batch, self.origin, self.sides, float(self.fields["volume"]), reach)

    def borders(self, device: Device, points: DeviceArray, stop: Stop) -> DeviceArray:
        """Return each point's distance from the boundary."""
        (window, _held), found = device.linked(self), device.empty(len(points), np.float64)
        module = kernels.module("summaries", len(self.origin))
        bins = record("Bins", origin=self.origin)
        for threads, rows in launches(device, range(len(points)), range(0), self.terms, stop):
            device.launch(module, "find_borders", threads, rows, bins, window, points, found)
        return found


@dataclass(frozen=True)
class PairSums:
    """Describes the sums over pairs that are wanted."""

    estimator: Record
    radii: Floats  # rising
    geometry: Geometry
    needs_borders: bool
    scales: Floats | float  # for each pattern, or for all
    weights: Floats | None = None  # for each point

    @property
    def is_plain(self) -> bool:
        """The pair correlation of a known intensity in a box has a quicker kernel."""
        is_uniform = self.weights is None and isinstance(self.scales, float)
        in_box = self.geometry.fields["shape"] == 0 and not self.needs_borders
        return bool(is_uniform and in_box and self.estimator["bandwidth"] > 0)


class PairRun:
    def __init__(self, batch: DeviceBatch, wanted: PairSums, stop: Stop) -> None:
        self.batch, self.wanted, self.stop, device = batch, wanted, stop, batch.device
        self.binned = wanted.geometry.binned(batch, math.sqrt(wanted.estimator["reach2"]))
        self.fields = record("Pairs", bins=self.binned.bins, estimator=wanted.estimator)
        self.arrays = {"radii": device.upload(wanted.radii), "beyond": device.zeros(1, np.uint64)}
        if isinstance(wanted.scales, float):
            self.fields["scale"] = wanted.scales
        else:
            self.arrays["scales"] = device.upload(wanted.scales)
        if wanted.weights is not None:
            self.arrays["weights"] = device.upload(wanted.weights)
        if self.binned.originals is not None:
            self.arrays["originals"] = self.binned.originals
        if wanted.needs_borders:
            self.arrays["borders"] = wanted.geometry.borders(device, self.binned.points, stop)
        fill(
            self.fields,
            **{name: address(array) for name, array in self.arrays.items() if len(array)},
        )

    @property
    def has_overflowed(self) -> bool:
        return bool(self.batch.device.item(self.arrays["beyond"], 0))

    def curves(self) -> Iterator[tuple[range, DeviceArray]]:
        """Yield runs of patterns, with their sums as kernels/cuda/summaries.cu leaves them."""
        batch, wanted, device = self.batch, self.wanted, self.batch.device
        width = len(wanted.radii) * (1 if wanted.estimator["bandwidth"] else 2)
        window, _held = (None, []) if wanted.is_plain else device.linked(wanted.geometry)
        module = kernels.module("accumulate" if window is None else "summaries", batch.d)
        name, records = ("add_pairs", []) if window is None else ("add_any_pairs", [window])
        arrays, end = (batch.offsets, self.binned.starts, self.binned.points), 0
        for some in split(range(batch.chains), max(1, VALUES_PER_LAUNCH // width)):
            is_last = some.stop == batch.chains
            first = end
            end = len(batch.points) if is_last else device.item(batch.offsets, some.stop)
            curves = device.zeros((len(some), width), np.uint64)
            for threads, rows in launches(
                device, range(first, end), some, self._terms(), self.stop
            ):
                device.launch(module, name, threads, rows, self.fields, *records, *arrays, curves)
            yield some, curves

    def _terms(self) -> float:
        """Return a bound on the mean number of tests and terms for a point."""
        wanted, radii = self.wanted, self.wanted.radii
        last = np.searchsorted(radii, radii + 2 * wanted.estimator["bandwidth"])
        each = (last - np.arange(len(radii))).max() + (
            0 if wanted.is_plain else wanted.geometry.terms
        )
        shares = np.minimum(2 * math.sqrt(wanted.estimator["reach2"]) / wanted.geometry.sides, 1)
        is_binned = self.binned.originals is not None
        return float(self.binned.tried * (1 + each * (0.5 if is_binned else shares.prod())) / 2)
