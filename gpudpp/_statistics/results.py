"""What a study finds, with the theory beside it."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from gpudpp import _plots
from gpudpp._spaces.box import Space
from gpudpp._statistics.distribution import CountLaw
from gpudpp._types import Floats, Ints

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Estimate:
    """A figure from the simulation, its standard error, and its value in theory."""

    value: float
    stderr: float
    theory: float


@dataclass(frozen=True, eq=False)
class PooledCurve:
    """The mean pair correlation. `theory` is its expectation: g, smoothed as the estimate is."""

    r: Floats
    mean: Floats
    stderr: Floats
    theory: Floats
    bandwidth: float

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        theory, names = {"theory, smoothed": self.theory}, ("distance r", "pair correlation g(r)")
        return _plots.curve(self.r, self.mean, self.stderr, theory, np.ones(len(self.r)), names, ax)


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """The size distribution and the pair correlation of many patterns."""

    count_histogram: Ints  # the number of patterns, indexed by their count
    count_law: CountLaw
    pcf: PooledCurve | None
    window: Space
    periodic: bool
    info: dict[str, Any]

    @property
    def replicates(self) -> int:
        return int(self.count_histogram.sum())

    @property
    def count_mean(self) -> Estimate:
        n, mean, second, _ = self._moments()
        return Estimate(
            mean, math.sqrt(second / (n - 1)) if n > 1 else math.nan, self.count_law.mean()
        )

    @property
    def count_variance(self) -> Estimate:
        n, _, second, fourth = self._moments()
        if n == 1:
            return Estimate(math.nan, math.nan, self.count_law.var())
        stderr = math.sqrt(max(0.0, fourth - second**2 * (n - 3) / (n - 1)) / n)
        return Estimate(second * n / (n - 1), stderr, self.count_law.var())

    def plot(self) -> "Figure":
        """Draw the size distribution and the pair correlation side by side."""
        panels = 1 if self.pcf is None else 2
        figure = _plots.new_figure(5 * panels, 4)
        self._plot_counts(figure.add_subplot(1, panels, 1))
        if self.pcf is not None:
            self.pcf.plot(figure.add_subplot(1, 2, 2))
        figure.suptitle(self._title())
        return figure

    def __repr__(self) -> str:
        return f"<Study: {self._title()}>"

    def _title(self) -> str:
        return f"{self.replicates:,} pattern{'s' * (self.replicates != 1)} of {self.info['model']}"

    def _count_table(self) -> tuple[Ints, Ints, Floats]:
        """The counts that were seen or are likely, the patterns with each, and their chance."""
        seen = np.flatnonzero(self.count_histogram)
        low, high = self.count_law.interval(1 - 1e-4)
        counts = np.arange(min(seen[0], int(low)), max(seen[-1], int(high)) + 1)
        patterns = np.zeros(len(counts), np.int64)
        patterns[seen - counts[0]] = self.count_histogram[seen]
        return counts, patterns, self.count_law.pmf(counts)

    def _plot_counts(self, ax: "Axes") -> "Axes":
        return _plots.counts(*self._count_table(), ax)

    def _moments(self) -> tuple[int, float, float, float]:
        """The number of patterns, their mean count, and its second and fourth central moments."""
        counts, n = np.flatnonzero(self.count_histogram), self.replicates
        shares = self.count_histogram[counts] / n
        mean = math.fsum(shares * counts)
        second, fourth = (math.fsum(shares * (counts - mean) ** power) for power in (2, 4))
        return n, mean, second, fourth
