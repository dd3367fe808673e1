"""Sums over a batch of whole patterns, made on its GPU by kernels/cuda/accumulate.cu."""

import math

import numpy as np

from gpudpp._core.records import TYPES, Record, record
from gpudpp._engines.cuda.pairs import PairRun, PairSums
from gpudpp._engines.device_batch import DeviceBatch
from gpudpp._engines.devices import kernels
from gpudpp._native import Stop

_PATTERNS_PER_THREAD = 64


def histogram_bins(mean_count: float) -> range:
    """Return the sizes to expect. A count varies less than a Poisson one does."""
    spread = math.ceil(10 * math.sqrt(mean_count)) + 32
    return range(max(0, int(mean_count) - spread), int(mean_count) + spread)


def histogram(batch: DeviceBatch) -> dict[int, int] | None:
    """Count the patterns of each size, or return None if a size lies outside the bins."""
    device, bins = batch.device, histogram_bins(len(batch.points) / batch.chains)
    seen = device.zeros(len(bins) + 1, np.uint64)
    sizes = np.int64(batch.chains), np.int64(bins.start), np.int64(len(bins))
    module = kernels.module("accumulate", min(batch.d, 3))
    device.launch(module, "count_sizes", batch.chains, *sizes, batch.offsets, seen)
    *counts, beyond = device.download(seen).tolist()
    return None if beyond else {size: n for size, n in zip(bins, counts, strict=True) if n}


def pair_sums(batch: DeviceBatch, wanted: PairSums, stop: Stop) -> Record | None:
    """Return the sums at each radius, or None if a value is too large for a GPU's integers."""
    device, module = batch.device, kernels.module("accumulate", batch.d)
    run, width = PairRun(batch, wanted, stop), len(wanted.radii)
    sums, beyond = device.zeros(width, TYPES["Sums"]), run.arrays["beyond"]
    for some, curves in run.curves():
        pooling = record("Pooling", patterns=len(some), radii=width, group=_PATTERNS_PER_THREAD)
        threads = width * math.ceil(len(some) / _PATTERNS_PER_THREAD)
        device.launch(module, "pool_curves", threads, pooling, curves, sums, beyond)
    return None if run.has_overflowed else device.download(sums, TYPES["Sums"])
