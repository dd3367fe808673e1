"""What a study finds, with the theory beside it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpudpp._core import checks
from gpudpp._core.checks import counted
from gpudpp._core.errors import InputError
from gpudpp._core.notebook import Table, Tabular, briefly
from gpudpp._core.types import Floats, Ints
from gpudpp._patterns import plots
from gpudpp._spaces.box import Space
from gpudpp._statistics.distribution import CountLaw
from gpudpp._statistics.study.kept import Kept


@dataclass(frozen=True)
class Estimate:
    """A figure from the simulation, its standard error, and its value in theory."""

    value: float
    stderr: float
    theory: float


@dataclass(frozen=True, eq=False, repr=False)
class PooledCurve(Tabular):
    """A summary function of all the patterns. `theory` is its expectation, or NaN if unknown."""

    r: Floats
    mean: Floats
    stderr: Floats
    theory: Floats
    bandwidth: float | None
    _names: tuple[str, str] = field(kw_only=True, repr=False)
    _poisson: Floats = field(kw_only=True, repr=False)

    def plot(self, ax: "plots.Axes | None" = None, **style: Any) -> "plots.Axes":
        """Draw the mean with a band of two standard errors, and the theory."""
        label = "theory, smoothed" if self.bandwidth else "theory"
        theory = {label: self.theory} if np.isfinite(self.theory).any() else {}
        return plots.curve(
            self.r, self.mean, self.stderr, theory, self._poisson, self._names, ax, style
        )

    def _table(self) -> Table:
        return {name: getattr(self, name) for name in ("r", "mean", "stderr", "theory")}

    def __repr__(self) -> str:
        return f"<PooledCurve: {self._names[1]} at {len(self.r)} values up to {self.r.max():g}>"


@dataclass(frozen=True, eq=False, repr=False)
class PooledValue(Tabular):
    """The mean of a user's function over the `patterns` for which it was not NaN.

    Each field is a number if the function gave one, and otherwise an array.
    """

    mean: Any
    stderr: Any
    patterns: Any
    _kept: Kept | None = field(default=None, kw_only=True, repr=False)

    @cached_property
    def values(self) -> Floats:
        """After `keep=True`, what the function gave: a number or a row for each replicate."""
        values = self._checked_kept().whole()
        return values if np.ndim(self.mean) else values[:, 0]

    def quantile(self, p: ArrayLike) -> Any:
        """After `keep=True`, the quantiles of the values that are not NaN, for each column."""
        kept, shares = self._checked_kept(), checks.finite("p", p)
        if ((shares < 0) | (shares > 1)).any():
            raise InputError(f"p={p!r} is not a probability: pass numbers from 0 to 1.")
        found = np.stack([kept.quantiles(shares, i) for i in range(kept.shape[1])], axis=-1)
        return found if np.ndim(self.mean) else found[..., 0][()]

    def plot(
        self, ax: "plots.Axes | None" = None, *, column: int = 0, **style: Any
    ) -> "plots.Axes":
        """After `keep=True`, draw a histogram of the middle 99.8% of the values, or of a column."""
        kept = self._checked_kept()
        column = checks.whole("column", column, 0, kept.shape[1] - 1)
        low, high = np.nan_to_num(kept.quantiles(np.array([0.001, 0.999]), column))
        bins = int(np.clip(2 * kept.shape[0] ** (1 / 3), 5, 100))
        edges = np.histogram_bin_edges([low, high], bins)
        if high - low < 200 and all((chunk % 1 == 0).all() for chunk in kept.column(column)):
            edges = np.arange(np.floor(low), np.ceil(high) + 2) - 0.5
        counts = sum(np.histogram(chunk, edges)[0] for chunk in kept.column(column))
        density = counts / np.diff(edges) / max(np.ravel(self.patterns)[column], 1)
        return plots.histogram(edges, density, ("value", "density"), ax, style)

    def _table(self) -> Table:
        return {name: np.ravel(getattr(self, name)) for name in ("mean", "stderr", "patterns")}

    def __repr__(self) -> str:
        if np.ndim(self.mean):
            return f"<PooledValue: {len(self.mean):,} means>"
        return f"<PooledValue: {self.mean:.6g} \N{PLUS-MINUS SIGN} {self.stderr:.2g}>"

    def _checked_kept(self) -> Kept:
        if self._kept is None:
            raise InputError(
                "the study kept only this statistic's mean: run it with keep=True, and keep its "
                "values.parquet beside study.json."
            )
        return self._kept


@dataclass(frozen=True, eq=False, repr=False)
class Study(Tabular):
    """The size distribution, the pair correlation and other `statistics` of many patterns."""

    count_histogram: Ints  # the number of patterns, indexed by their count
    count_law: CountLaw | None  # unknown under conditions, and in some regions
    pcf: PooledCurve | None
    statistics: dict[str, PooledCurve | PooledValue]
    window: Space
    periodic: bool
    info: dict[str, Any]
    _settings: dict[str, Any] = field(kw_only=True)  # all that the figures depend on

    @property
    def model(self) -> Any:
        """The model that was drawn."""
        return self.info["model"]

    @property
    def replicates(self) -> int:
        return int(self.count_histogram.sum())

    @property
    def count_mean(self) -> Estimate:
        n, mean, second, _ = self._moments()
        theory = math.nan if self.count_law is None else self.count_law.mean()
        return Estimate(mean, math.sqrt(second / (n - 1)) if n > 1 else math.nan, theory)

    @property
    def count_variance(self) -> Estimate:
        n, _, second, fourth = self._moments()
        theory = math.nan if self.count_law is None else self.count_law.var()
        if n == 1:
            return Estimate(math.nan, math.nan, theory)
        stderr = math.sqrt(max(0.0, fourth - second**2 * (n - 3) / (n - 1)) / n)
        return Estimate(second * n / (n - 1), stderr, theory)

    def plot(self, ax: "plots.Axes | Sequence[plots.Axes] | None" = None, **style: Any) -> Any:
        """Draw the size distribution and each curve side by side, and return the new figure.

        Or pass `ax`, which is then returned. A single one gets the first curve, or the size
        distribution if there is none. Several get the panels in order, as far as they go.
        """
        curves = [c for c in (self.pcf, *self.statistics.values()) if isinstance(c, PooledCurve)]
        panels: list[Any] = [self._plot_counts, *(curve.plot for curve in curves)]
        if ax is not None:
            axes = np.ravel(np.array(ax, object))
            for draw, panel in zip(panels[len(axes) == 1 < len(panels) :], axes, strict=False):
                draw(panel, **style)
            return ax
        columns = min(3, len(panels))
        rows = 1 + len(curves) // columns
        figure = plots.new_figure(5 * columns, 4 * rows)
        for index, draw in enumerate(panels, 1):
            draw(figure.add_subplot(rows, columns, index), **style)
        figure.suptitle(self._title())
        return figure

    def __repr__(self) -> str:
        return f"<Study: {self._title()}>"

    def _title(self) -> str:
        return f"{counted(self.replicates, 'pattern')} of {briefly(self.model)}"

    def _count_table(self) -> tuple[Ints, Ints, Floats]:
        """Return each count that was seen or is likely, the patterns with it, and its chance."""
        seen = np.flatnonzero(self.count_histogram)
        law = self.count_law
        low, high = (seen[0], seen[-1]) if law is None else law.interval(1 - 1e-4)
        counts = np.arange(min(seen[0], int(low)), max(seen[-1], int(high)) + 1)
        patterns = np.zeros(len(counts), np.int64)
        patterns[seen - counts[0]] = self.count_histogram[seen]
        return counts, patterns, np.nan * counts if law is None else law.pmf(counts)

    def _table(self) -> Table:
        """A row for the count's mean and its variance, and for each number of the user's own."""
        rows = {"count mean": self.count_mean, "count variance": self.count_variance}
        for name, pooled in self.statistics.items():
            if isinstance(pooled, PooledValue) and not np.ndim(pooled.mean):
                rows[f"mean of {name}"] = Estimate(pooled.mean, pooled.stderr, math.nan)
        names = "value", "stderr", "theory"
        return {"figure": list(rows)} | {
            n: [getattr(row, n) for row in rows.values()] for n in names
        }

    def _plot_counts(self, ax: "plots.Axes", centred: bool = False, **style: Any) -> "plots.Axes":
        return plots.counts(*self._count_table(), ax, style)

    def _moments(self) -> tuple[int, float, float, float]:
        """Return the number of patterns, their mean count, and its central moments 2 and 4."""
        counts, n = np.flatnonzero(self.count_histogram), self.replicates
        shares = self.count_histogram[counts] / n
        mean = math.fsum(shares * counts)
        second, fourth = (math.fsum(shares * (counts - mean) ** power) for power in (2, 4))
        return n, mean, second, fourth
