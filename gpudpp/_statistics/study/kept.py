"""A statistic's value for every replicate, which may be more than memory holds."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from gpudpp._core.errors import InputError
from gpudpp._core.memory import available_bytes, in_units
from gpudpp._core.types import Floats, Ints

_DIGIT_BITS = 16
_SIGN = np.uint64(1 << 63)


@dataclass(frozen=True)
class Kept:
    shape: tuple[int, int]
    chunks: Callable[[], Iterator[Floats]]  # of its rows
    paths: tuple[str, ...] = ()  # the Parquet files that hold them, if they are not in memory

    @property
    def fits(self) -> bool:
        return not self.paths or 24 * self.shape[0] * self.shape[1] <= available_bytes()

    def whole(self) -> Floats:
        if not self.fits:
            raise InputError(
                f"these values take {in_units(8 * self.shape[0] * self.shape[1])}, which is too "
                f"much to load: read {', '.join(self.paths)} in parts, or use quantile or plot."
            )
        return np.concatenate(list(self.chunks()))

    def column(self, index: int) -> Iterator[Floats]:
        """Yield a column in chunks, without NaN."""
        return (
            values[~np.isnan(values)] for values in (chunk[:, index] for chunk in self.chunks())
        )

    def quantiles(self, shares: Floats, index: int) -> Floats:
        """Return the quantiles of one column, as `numpy.nanquantile` gives them."""
        if not (count := sum(map(len, self.column(index)))):
            return np.nan * shares
        if self.fits:
            return np.asarray(np.quantile(np.concatenate(list(self.column(index))), shares))
        ranks, beyond = np.divmod(shares * (count - 1), 1)
        both = np.minimum([ranks, ranks + 1], count - 1).astype(np.int64)
        low, high = self._ranked(both.ravel(), index).reshape(both.shape)
        return np.asarray(low + beyond * (high - low))

    def _ranked(self, ranks: Ints, index: int) -> Floats:
        """Each pass through the column finds the next digit of each value that is sought."""
        found = np.zeros(len(ranks), np.uint64)
        for shift in range(64 - _DIGIT_BITS, -1, -_DIGIT_BITS):
            counts = np.zeros((len(ranks), 2**_DIGIT_BITS), np.int64)
            for values in self.column(index):
                # These integers are in the order of the values.
                bits = values.view(np.uint64)
                digits = np.where(bits & _SIGN, ~bits, bits | _SIGN) >> shift
                for row, start in zip(counts, found, strict=True):
                    matching = digits[digits >> _DIGIT_BITS == start] % 2**_DIGIT_BITS
                    row += np.bincount(matching.astype(np.int64), minlength=len(row))
            is_below = counts.cumsum(axis=1) <= ranks[:, None]
            ranks = ranks - (counts * is_below).sum(axis=1)
            found = found << _DIGIT_BITS | is_below.sum(axis=1).astype(np.uint64)
        return np.where(found & _SIGN, found ^ _SIGN, ~found).view(np.float64)
