"""Exact sums of floating-point numbers and of their products, which no grouping can change."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudpp._core.types import Floats

# Every double is a whole number of these units of 2^-1127.
_UNIT_BITS = 1127
LARGEST = 1e140


@dataclass(frozen=True)
class Moments:
    """Sums over patterns for each column, as Python's integers."""

    used: NDArray[Any]  # (columns,): the patterns whose last part is not 0
    sums: NDArray[Any]  # (parts, columns)
    products: NDArray[Any]  # (parts, parts, columns)

    @staticmethod
    def of(parts: Sequence[Floats]) -> "Moments":
        """Each part has a row for each pattern, and one column or all."""
        width = max(part.shape[1] for part in parts)
        sums, products = (
            np.zeros((len(parts), width), object),
            np.zeros((len(parts), len(parts), width), object),
        )
        for a, part in enumerate(parts):
            sums[a] = _exact_sum(part)
            for b in range(a + 1):
                products[a, b] = products[b, a] = sum(map(_exact_sum, _product(part, parts[b])))
        used = np.broadcast_to(np.count_nonzero(parts[-1], axis=0), width).astype(object)
        return Moments(used, sums, products)

    def __add__(self, other: "Moments") -> "Moments":
        return Moments(
            self.used + other.used, self.sums + other.sums, self.products + other.products
        )

    def means(self, patterns: NDArray[Any] | int) -> Floats:
        return np.asarray(self.sums / (patterns * 2**_UNIT_BITS), np.float64)

    def covariances(self, patterns: NDArray[Any] | int) -> Floats:
        spread = self.products * patterns * 2**_UNIT_BITS - self.sums[:, None] * self.sums
        return np.asarray(spread / (patterns * 2**_UNIT_BITS) ** 2, np.float64)

    def as_record(self) -> dict[str, Any]:
        """The sums as exact fractions, in text."""
        text = np.vectorize(lambda whole: str(Fraction(whole, 2**_UNIT_BITS)), otypes=[object])
        sums, products = text(self.sums).tolist(), text(self.products).tolist()
        return {"used": self.used.tolist(), "sums": sums, "products": products}

    @staticmethod
    def from_record(record: dict[str, Any]) -> "Moments":
        def whole(text: str) -> int:
            above, _, below = text.partition("/")
            return (int(above) << _UNIT_BITS) // int(below or 1)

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
        total += digits << (exponent + (_UNIT_BITS - 53)).astype(object)
    return total


def _product(a: Floats, b: Floats) -> tuple[Floats, Floats]:
    """The rounded product, and what rounding took from it (Dekker, 1971)."""
    (a_high, a_low), (b_high, b_low), rounded = _halves(a), _halves(b), a * b
    return rounded, a_high * b_high - rounded + a_high * b_low + a_low * b_high + a_low * b_low


def _halves(x: Floats) -> tuple[Floats, Floats]:
    lifted = x * (2.0**27 + 1)
    high = lifted - (lifted - x)
    return high, x - high
