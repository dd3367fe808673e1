"""Sums over patterns in whole numbers, so that no split of the work changes their last bit."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudpp._core.types import Floats, Ints
from gpudpp._engines.cuda import accumulate
from gpudpp._engines.device_batch import DeviceBatch
from gpudpp._engines.job import Batch
from gpudpp._native import Stop
from gpudpp._patterns.patterns import offsets_of
from gpudpp._statistics.estimator import Estimator

# Each pattern's estimate of g is rounded to this many binary places.
FRACTION_BITS = 24
_LIMB_BITS = 20  # as in kernels/cuda/records.hpp


@dataclass(frozen=True)
class PairAccumulator:
    histogram: dict[int, int]  # patterns by their count
    sums: NDArray[Any]  # of Python integers, one for each r
    squares: NDArray[Any]

    @staticmethod
    def of(counts: Ints, curves: Floats) -> "PairAccumulator":
        sizes, patterns = np.unique(counts, return_counts=True)
        histogram = dict(zip(sizes.tolist(), patterns.tolist(), strict=True))
        scaled = np.rint(curves * 2.0**FRACTION_BITS)
        if scaled.max(initial=0) >= 2 ** (2 * _LIMB_BITS) or len(curves) >= 2**22:
            large = np.vectorize(int, otypes=[object])(scaled)
            return PairAccumulator(histogram, large.sum(axis=0), (large**2).sum(axis=0))
        whole = scaled.astype(np.int64)
        high, low = whole >> _LIMB_BITS, whole & (2**_LIMB_BITS - 1)
        products = (
            np.einsum("pr,pr->r", *pair) for pair in ((high, high), (high, low), (low, low))
        )
        return PairAccumulator.of_limbs(histogram, whole.sum(axis=0), *products)

    @staticmethod
    def of_limbs(histogram: dict[int, int], *parts: NDArray[Any]) -> "PairAccumulator":
        """From the sums of the values, and of the three products of their high and low limbs."""
        sums, high_high, high_low, low_low = (part.astype(object) for part in parts)
        squares = (((high_high << _LIMB_BITS) + 2 * high_low) << _LIMB_BITS) + low_low
        return PairAccumulator(histogram, sums, squares)

    @property
    def patterns(self) -> int:
        return sum(self.histogram.values())

    def __add__(self, other: "PairAccumulator") -> "PairAccumulator":
        histogram = dict(Counter(self.histogram) + Counter(other.histogram))
        return PairAccumulator(histogram, self.sums + other.sums, self.squares + other.squares)

    def mean_and_stderr(self) -> tuple[Floats, Floats]:
        n, unit = self.patterns, 2.0**-FRACTION_BITS
        mean = (self.sums / n).astype(np.float64) * unit
        if n == 1:
            return mean, np.full(len(mean), np.nan)
        variance = (n * self.squares - self.sums**2) / (n * n * (n - 1))
        return mean, np.sqrt(variance.astype(np.float64)) * unit


def accumulate_batch(
    batch: Batch, origin: tuple[float, ...], estimator: Estimator | None, rho: float, stop: Stop
) -> PairAccumulator:
    """Of whole patterns, among whose locations the window's lower corner is at `origin`."""
    if estimator is None:
        return PairAccumulator.of(batch.counts, np.zeros((len(batch.counts), 0)))
    squared = np.full(len(batch.counts), rho**2)
    locations = batch.locations - origin if any(origin) else batch.locations
    curves = estimator.curves(locations, offsets_of(batch.counts), squared, stop)
    return PairAccumulator.of(batch.counts, curves)


def accumulate_on_device(
    batch: DeviceBatch,
    origin: tuple[float, ...],
    estimator: Estimator | None,
    rho: float,
    stop: Stop,
) -> PairAccumulator:
    """The same integers as `accumulate_batch` gives."""
    histogram = accumulate.histogram(batch)
    if histogram is not None and estimator is None:
        return PairAccumulator(histogram, *np.zeros((2, 0), object))
    if histogram is not None and estimator is not None:
        wanted = estimator.wanted(float(estimator.scales(np.array([rho**2]))[0]))
        wanted = replace(wanted, geometry=replace(wanted.geometry, origin=origin))
        if (sums := accumulate.pair_sums(batch, wanted, stop)) is not None:
            sums = sums[np.argsort(np.argsort(estimator.r, kind="stable"))]
            return PairAccumulator.of_limbs(
                histogram, *(sums[name] for name in sums.dtype.names or ())
            )
    # A count or a value is too large for the GPU's integers; Python's have no limit.
    return accumulate_batch(batch.on_host(), origin, estimator, rho, stop)
