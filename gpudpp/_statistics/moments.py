"""Sums over patterns of numbers and of their products, from which every pooled figure follows."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudpp._core.types import Floats

# Every double is a whole number of these units of 2^-1127.
UNIT_BITS = 1127
LARGEST = 1e140


@dataclass(frozen=True)
class Moments:
    """Sums for each column. Exact ones are Python's integers, which no grouping can change."""

    used: NDArray[Any]  # (columns,): the patterns whose last part is not 0
    sums: NDArray[Any]  # (parts, columns)
    products: NDArray[Any]  # (parts, parts, columns)

    @staticmethod
    def of(parts: Sequence[Floats], is_exact: bool = True) -> "Moments":
        """Sum over the rows of each part, which has one column or all.

        Sums in floating point are many times quicker, but their last bits depend on the grouping.
        """
        width, kind = max(part.shape[1] for part in parts), object if is_exact else np.float64
        sums = np.zeros((len(parts), width), kind)
        products = np.zeros((len(parts), len(parts), width), kind)
        for a, part in enumerate(parts):
            sums[a] = _exact_sum(part) if is_exact else part.sum(axis=0)
            for b, other in enumerate(parts[: a + 1]):
                inner = _exact_inner(part, other) if is_exact else _inner(other, part)
                products[a, b] = products[b, a] = inner
        used = np.broadcast_to(np.count_nonzero(parts[-1], axis=0), width).astype(kind)
        return Moments(used, sums, products)

    @property
    def _unit(self) -> int:
        return 1 << UNIT_BITS if self.sums.dtype == object else 1

    def __add__(self, other: "Moments") -> "Moments":
        return Moments(
            self.used + other.used, self.sums + other.sums, self.products + other.products
        )

    def means(self, patterns: NDArray[Any] | int) -> Floats:
        return np.asarray(self.sums / (patterns * self._unit), np.float64)

    def covariances(self, patterns: NDArray[Any] | int) -> Floats:
        spread = self.products * patterns * self._unit - self.sums[:, None] * self.sums
        return np.asarray(spread / (patterns * self._unit) ** 2, np.float64)

    def mean_and_stderr(self) -> tuple[Floats, Floats]:
        """Return the first part's mean over the patterns that were used, and its standard error."""
        used, counts = self.used.astype(np.int64), np.maximum(self.used, 1)
        variance = np.maximum(self.covariances(counts)[0, 0], 0)
        stderr = np.sqrt(variance / np.where(used > 1, used - 1, np.nan))
        return np.where(used > 0, self.means(counts)[0], np.nan), stderr

    def as_record(self) -> dict[str, Any]:
        """Return the sums as exact fractions, in text."""
        text = np.vectorize(lambda whole: str(Fraction(whole, 2**UNIT_BITS)), otypes=[object])
        sums, products = text(self.sums).tolist(), text(self.products).tolist()
        return {"used": self.used.tolist(), "sums": sums, "products": products}

    @staticmethod
    def from_record(record: dict[str, Any]) -> "Moments":
        def whole(text: str) -> int:
            above, _, below = text.partition("/")
            return (int(above) << UNIT_BITS) // int(below or 1)

        wholes = np.vectorize(whole, otypes=[object])
        sums, products = (wholes(np.array(record[name], object)) for name in ("sums", "products"))
        return Moments(np.array(record["used"], object), sums, products)


def _exact_sum(values: Floats) -> NDArray[Any]:
    """Take off the leading bits, on a grid so coarse that they sum exactly, until none are left."""
    total = np.zeros(values.shape[1], object)
    while (top := np.abs(values).max(axis=0, initial=0)).any():
        lift = np.ldexp(1.0, np.frexp(top)[1] + len(values).bit_length() + 1)
        leading = (values + lift) - lift
        values = values - leading
        fraction, exponent = np.frexp(leading.sum(axis=0))
        digits = (fraction * 2.0**53).astype(np.int64).astype(object)
        total += digits << (exponent + (UNIT_BITS - 53)).astype(object)
    return total


def _exact_inner(a: Floats, b: Floats) -> NDArray[Any]:
    """Sum the rounded products, and what rounding took from them (Dekker, 1971)."""
    (a_high, a_low), (b_high, b_low), rounded = _halves(a), _halves(b), a * b
    lost = a_high * b_high - rounded + a_high * b_low + a_low * b_high + a_low * b_low
    return np.asarray(_exact_sum(rounded) + _exact_sum(lost))


def _inner(a: Floats, b: Floats) -> Floats:
    if b.shape[1] == 1:  # NumPy is slow to spread a single column over many.
        return np.asarray(np.einsum("pr,p->r", a, b[:, 0]))
    return np.asarray(np.einsum("p...,p...->...", a, b))


def _halves(x: Floats) -> tuple[Floats, Floats]:
    lifted = x * (2.0**27 + 1)
    high = lifted - (lifted - x)
    return high, x - high
