"""A study's sums over its patterns. They are whole numbers, so no split of the work changes one."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudpp._core.errors import InputError
from gpudpp._core.types import Floats, Ints
from gpudpp._statistics.moments import UNIT_BITS, Moments

# Each pattern's estimate of g is rounded to this many binary places, so that a GPU can sum it.
FRACTION_BITS = 24
_LIMB_BITS = 20  # as in kernels/cuda/records.hpp
# From the unit of those estimates, and that of their squares, to the unit of `Moments`.
_SHIFTS = UNIT_BITS - FRACTION_BITS, UNIT_BITS - 2 * FRACTION_BITS


@dataclass(frozen=True)
class Totals:
    histogram: Counter[int]  # patterns by their count
    pcf: Moments
    statistics: dict[str, Moments] = field(default_factory=dict)
    kept: tuple[dict[str, Floats], ...] = ()  # users' values, batch by batch; no part of the record

    @staticmethod
    def of(counts: Ints, curves: Floats) -> "Totals":
        """Return the totals of patterns with these counts and these estimates of g."""
        sizes, patterns = np.unique(counts, return_counts=True)
        histogram = dict(zip(sizes.tolist(), patterns.tolist(), strict=True))
        scaled = np.rint(curves * 2.0**FRACTION_BITS)
        if scaled.max(initial=0) >= 2 ** (2 * _LIMB_BITS) or len(curves) >= 2**22:
            large = np.vectorize(int, otypes=[object])(scaled)
            return Totals._of_sums(histogram, large.sum(axis=0), (large**2).sum(axis=0))
        whole = scaled.astype(np.int64)
        high, low = whole >> _LIMB_BITS, whole & (2**_LIMB_BITS - 1)
        products = (np.einsum("pr,pr->r", a, b) for a, b in ((high, high), (high, low), (low, low)))
        return Totals.of_limbs(histogram, whole.sum(axis=0), *products)

    @staticmethod
    def of_limbs(histogram: Mapping[int, int], *parts: NDArray[Any]) -> "Totals":
        """Take the sums of the estimates, and of the three products of their high and low limbs."""
        sums, high_high, high_low, low_low = (part.astype(object) for part in parts)
        squares = (((high_high << _LIMB_BITS) + 2 * high_low) << _LIMB_BITS) + low_low
        return Totals._of_sums(histogram, sums, squares)

    @staticmethod
    def _of_sums(histogram: Mapping[int, int], sums: Any, squares: Any) -> "Totals":
        used = np.full(len(sums), sum(histogram.values()), object)
        pcf = Moments(used, sums[None] << _SHIFTS[0], squares[None, None] << _SHIFTS[1])
        return Totals(Counter(histogram), pcf)

    @staticmethod
    def from_record(record: Mapping[str, Any]) -> "Totals":
        sums, squares = (np.array(list(map(int, each)), object) for each in record["pcf"])
        pairs = Totals._of_sums(dict(record["histogram"]), sums, squares)
        statistics = {name: Moments.from_record(m) for name, m in record["statistics"].items()}
        return Totals(pairs.histogram, pairs.pcf, statistics)

    def as_record(self) -> dict[str, Any]:
        """Return the sums for JSON. Large integers are text, since many readers round them."""
        sums, squares = self.pcf.sums[0] >> _SHIFTS[0], self.pcf.products[0, 0] >> _SHIFTS[1]
        return {
            "histogram": sorted(map(list, self.histogram.items())),
            "pcf": [list(map(str, sums)), list(map(str, squares))],
            "statistics": {name: moments.as_record() for name, moments in self.statistics.items()},
        }

    @property
    def patterns(self) -> int:
        return self.histogram.total()

    def count_histogram(self) -> Ints:
        histogram = np.zeros(max(self.histogram) + 1, np.int64)
        histogram[list(self.histogram)] = list(self.histogram.values())
        return histogram

    def __add__(self, other: "Totals") -> "Totals":
        statistics = {}
        for name, moments in self.statistics.items():
            check_widths(name, len(moments.used), len(other.statistics[name].used))
            statistics[name] = moments + other.statistics[name]
        histogram = self.histogram + other.histogram
        return Totals(histogram, self.pcf + other.pcf, statistics, self.kept + other.kept)


def check_widths(name: str, *widths: int) -> None:
    """Refuse a user's statistic that does not give every pattern the same number of values."""
    if min(widths) != max(widths):
        raise InputError(
            f"{name} gave {min(widths)} and {max(widths)} values: return as many for every pattern."
        )
