"""Sums over a batch of whole patterns, made on its GPU by kernels/cuda/accumulate.cu."""

import math
from concurrent.futures import CancelledError
from dataclasses import dataclass

import numpy as np

from gpudpp._core.types import Floats
from gpudpp._engines.device_batch import DeviceBatch
from gpudpp._engines.devices import kernels
from gpudpp._engines.devices.device import DeviceArray
from gpudpp._engines.records import TYPES, Record, record
from gpudpp._native import Stop

# Limits on one launch, which keep it short and its curves small.
TERMS_PER_LAUNCH = 2**29
VALUES_PER_LAUNCH = 2**25
LEAST_BINNED = 256  # points in a pattern; with fewer, every pair is tried
_PATTERNS_PER_THREAD = 64


@dataclass(frozen=True)
class PairSums:
    """What to sum. Coordinates are measured from `origin`."""

    estimator: Record
    radii: Floats  # rising
    scale: float
    origin: tuple[float, ...]


def histogram_bins(mean_count: float) -> range:
    """A count varies less than a Poisson one does."""
    spread = math.ceil(10 * math.sqrt(mean_count)) + 32
    return range(max(0, int(mean_count) - spread), int(mean_count) + spread)


def histogram(batch: DeviceBatch) -> dict[int, int] | None:
    """The patterns by their count, or None if one lies outside the bins."""
    device, bins = batch.device, histogram_bins(len(batch.points) / batch.chains)
    seen = device.zeros(len(bins) + 1, np.uint64)
    sizes = np.int64(batch.chains), np.int64(bins.start), np.int64(len(bins))
    module = kernels.module("accumulate", batch.d)
    device.launch(module, "count_sizes", batch.chains, *sizes, batch.offsets, seen)
    *counts, beyond = device.download(seen).tolist()
    return None if beyond else {size: n for size, n in zip(bins, counts, strict=True) if n}


def pair_sums(batch: DeviceBatch, wanted: PairSums, stop: Stop) -> Record | None:
    """Sums for each radius, or None if a value is too large for a GPU's integers."""
    device, module = batch.device, kernels.module("accumulate", batch.d)
    bins, terms = _bins_for(wanted, len(batch.points) / batch.chains)
    points, starts = _sorted(batch, bins)
    radii, width = device.upload(wanted.radii), len(wanted.radii)
    sums, beyond = device.zeros(width, TYPES["Sums"]), device.zeros(1, np.uint64)
    shared = bins, wanted.estimator, np.float64(wanted.scale), radii, batch.offsets, starts, points
    patterns_at_once = max(1, VALUES_PER_LAUNCH // width)
    rows_at_once, end_row = max(1, int(TERMS_PER_LAUNCH / terms)), 0
    for first in range(0, batch.chains, patterns_at_once):
        end = min(first + patterns_at_once, batch.chains)
        first_row = end_row
        end_row = len(points) if end == batch.chains else device.item(batch.offsets, end)
        curves = device.zeros((end - first, width), np.uint64)
        for row in range(first_row, end_row, rows_at_once):
            if row > first_row:
                device.wait()
            if stop.requested:
                raise CancelledError
            count = min(rows_at_once, end_row - row)
            rows = record(
                "Rows", first_row=row, end_row=row + count, first_owner=first, end_owner=end
            )
            device.launch(module, "add_pairs", count, rows, *shared, curves, beyond)
        pooling = record("Pooling", patterns=end - first, radii=width, group=_PATTERNS_PER_THREAD)
        threads = width * math.ceil((end - first) / _PATTERNS_PER_THREAD)
        device.launch(module, "pool_curves", threads, pooling, curves, sums, beyond)
    return None if device.item(beyond, 0) else device.download(sums, TYPES["Sums"])


def _bins_for(wanted: PairSums, mean_count: float) -> tuple[Record, float]:
    """A grid, and a bound on the mean number of tests and terms for a point."""
    estimator, d = wanted.estimator, len(wanted.origin)
    sides, reach = estimator["side"][:d], 1.001 * math.sqrt(estimator["reach2"])
    counts = np.ones(3, np.int64)
    while mean_count >= LEAST_BINNED:
        fit = np.floor(np.minimum(sides / reach, 1e6))
        counts[:d] = np.where(fit < 3, 1, fit)
        if counts.prod() <= mean_count:
            break
        reach *= 1.25
    tried = 1 + mean_count * np.prod(np.minimum(3 / counts, 1)) / 2
    near = mean_count * np.prod(np.minimum(2 * math.sqrt(estimator["reach2"]) / sides, 1)) / 2
    last = np.searchsorted(wanted.radii, wanted.radii + 2 * estimator["bandwidth"])
    bins = record("Bins", origin=wanted.origin, per_unit=counts[:d] / sides, counts=counts)
    return bins, float(tried + near * (last - np.arange(len(last))).max())


def _sorted(batch: DeviceBatch, bins: Record) -> tuple[DeviceArray, DeviceArray]:
    """The points by pattern and bin, and the row at which each bin starts."""
    device, rows, each = batch.device, len(batch.points), int(bins["counts"].prod())
    if each == 1:
        return batch.points, batch.offsets
    module = kernels.module("accumulate", batch.d)
    shared = record("Rows", end_row=rows, end_owner=batch.chains), bins, batch.offsets, batch.points
    counts, ranks = device.zeros(1 + each * batch.chains, np.int64), device.empty(rows, np.uint32)
    device.launch(module, "count_bins", rows, *shared, counts[1:], ranks)
    starts, points = device.running_total(counts), device.empty((rows, batch.d), np.float64)
    device.launch(module, "fill_bins", rows, *shared, starts, ranks, points)
    return points, starts
