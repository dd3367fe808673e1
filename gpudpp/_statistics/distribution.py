"""A tabulated distribution on the whole numbers, with the methods of a frozen one of SciPy's."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpudpp._core import checks
from gpudpp._core.notebook import Table, Tabular
from gpudpp._core.types import Floats
from gpudpp._patterns import plots
from gpudpp._stream.seeds import Rng, generator_from


class CountLaw(Tabular):
    """The law of a pattern's size. `error` bounds the absolute error of each value of `pmf`.

    As in SciPy, each method gives a number for a number and an array for an array.
    """

    def __init__(self, start: int, pmf: Floats, mean: float, variance: float, error: float) -> None:
        # The tables have one entry to spare at each end, for all counts beyond them.
        self._before = start - 1
        self._pmf = np.pad(pmf, 1)
        self._cdf = np.minimum(np.cumsum(self._pmf), 1.0)
        self._cdf[-2:] = 1
        self._sf = np.minimum(np.append(np.cumsum(self._pmf[:0:-1])[::-1], 0), 1.0)
        self._sf[0] = 1
        self._mean, self._variance = mean, variance
        self.error = error

    def pmf(self, k: ArrayLike) -> Any:
        """P(N = k)."""
        return self._lookup(self._pmf, k) * (np.floor(k) == k)

    def logpmf(self, k: ArrayLike) -> Any:
        """log P(N = k)."""
        with np.errstate(divide="ignore"):
            return np.log(self.pmf(k))

    def cdf(self, k: ArrayLike) -> Any:
        """P(N <= k)."""
        return self._lookup(self._cdf, k)

    def sf(self, k: ArrayLike) -> Any:
        """P(N > k)."""
        return self._lookup(self._sf, k)

    def ppf(self, q: ArrayLike) -> Any:
        """The smallest k with P(N <= k) >= q."""
        q = np.asarray(q, dtype=np.float64)
        k = self._before + np.searchsorted(self._cdf, q)
        return np.where((q >= 0) & (q <= 1), k, np.nan)[()]

    def interval(self, confidence: ArrayLike) -> tuple[Any, Any]:
        """The counts that cut off equal tails round this much probability."""
        tail = (1 - np.asarray(confidence, dtype=np.float64)) / 2
        return self.ppf(tail), self.ppf(1 - tail)

    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: Rng = None) -> Any:
        """Random counts, with no patterns drawn."""
        if size is not None:
            size = tuple(checks.whole("size", n, 0, 2**40) for n in np.ravel(size).tolist())
        uniforms = generator_from(random_state, "random_state").random(size)
        return self.ppf(1 - uniforms).astype(np.int64)

    def mean(self) -> float:
        """The expected count."""
        return self._mean

    def var(self) -> float:
        """The variance of the count."""
        return self._variance

    def std(self) -> float:
        """Its standard deviation."""
        return math.sqrt(self._variance)

    def median(self) -> float:
        """The smallest k with P(N <= k) >= 1/2."""
        return float(self.ppf(0.5))

    def plot(self, ax: "plots.Axes | None" = None, **style: Any) -> "plots.Axes":
        """Draw the probabilities of all but the rarest counts."""
        table = self._table()
        return plots.law(table["count"], table["probability"], ax, style)

    def _table(self) -> Table:
        low, high = self.interval(1 - 1e-4)
        counts = np.arange(int(low), int(high) + 1)
        return {"count": counts, "probability": self.pmf(counts)}

    def __repr__(self) -> str:
        return f"<CountLaw: mean {self._mean:.6g}, variance {self._variance:.6g}>"

    def _lookup(self, table: Floats, k: ArrayLike) -> Any:
        k = np.asarray(k, dtype=np.float64)
        index = np.clip(np.floor(np.nan_to_num(k)) - self._before, 0, len(table) - 1)
        return np.where(np.isnan(k), np.nan, table[index.astype(np.int64)])[()]
