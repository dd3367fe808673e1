"""A summary function of each of many patterns, and of all of them pooled."""

from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial, reduce
from itertools import chain
from operator import add
from typing import Any, TypeVar

import numpy as np

from gpudpp._core import checks, threads
from gpudpp._core.errors import InputError
from gpudpp._core.notebook import Table, Tabular
from gpudpp._core.types import Floats
from gpudpp._models.base import Model
from gpudpp._native import Stop
from gpudpp._patterns import plots
from gpudpp._patterns.patterns import Patterns
from gpudpp._spaces.as_window import window_for
from gpudpp._spaces.box import Space
from gpudpp._statistics.moments import Moments
from gpudpp._statistics.resident import Resident
from gpudpp._statistics.summaries.distance_summaries import NearestG, RatioJ
from gpudpp._statistics.summaries.groups import groups_of
from gpudpp._statistics.summaries.pair_summaries import InfiniteEstimateError
from gpudpp._statistics.summaries.scattering import StructureFactor
from gpudpp._statistics.summaries.summary import (
    Design,
    Intensity,
    Known,
    Summary,
    known_intensity,
    slopes_of,
)

Reduced = TypeVar("Reduced")

_POINTS_PER_GROUP = 50_000
_VALUES_PER_GROUP = 2**17
_GROUPS_AT_ONCE = 8


@dataclass(frozen=True, eq=False, repr=False)
class Curves(Tabular):
    """A summary function of each pattern (`values`, patterns by `r`), pooled in `mean`."""

    r: Floats
    values: Floats
    mean: Floats
    stderr: Floats
    _summary: Summary = field(kw_only=True)
    _window: Space = field(kw_only=True)
    _shares: Sequence[tuple[Summary, Floats]] = field(kw_only=True)  # each window's, in `mean`
    _has_intensity: bool = field(default=True, kw_only=True)

    @property
    def bandwidth(self) -> float | None:
        """The kernel's half-width, for the functions that smooth."""
        return self._summary.smoothing

    @property
    def error(self) -> float:
        """The relative error of the computation, which is 0 where it is exact."""
        return self._summary.error

    @property
    def floor(self) -> float | None:
        """For the structure factor in a box, about the least that its edge lets a process show."""
        return self._summary.floor

    def plot(
        self, ax: "plots.Axes | None" = None, *, model: Model | None = None, **style: Any
    ) -> "plots.Axes":
        """Draw the mean with a band of two standard errors, and a model's curve.

        `centred=True` shows L less r. Other `style` goes to Matplotlib's `plot`.
        """
        theory = {} if model is None else self._theory(model)
        summary = self._summary
        figures = self.r, self.mean, self.stderr, theory, summary.poisson()
        names = plots.with_unit(summary.names, self._window)
        return plots.curve(*figures, names, ax, style, self.floor)

    def _table(self) -> Table:
        figures = {name: getattr(self, name) for name in ("r", "mean", "stderr")}
        return figures | {"poisson": self._summary.poisson()}

    def _theory(self, model: Model) -> dict[str, Floats]:
        """Return the model's curves, weighted as the windows are where they depend on those."""
        if (base := self._summary.stationary_part(model)) is None:
            raise InputError(f"{model!r} has no {self._summary.label}: leave it out.")
        window_for(base.d, self._window)
        has_torus = any(summary.design.periodic for summary, _ in self._shares)
        depends_on_window = has_torus or isinstance(self._summary, StructureFactor)
        theories = [
            summary.theory(base) if self._has_intensity else summary.theory_without_intensity(base)
            for summary, _ in self._shares[: None if depends_on_window else 1]
        ]
        if len(theories) == 1:
            return theories[0]
        weights = np.array([weight for _, weight in self._shares])

        def pooled(label: str) -> Floats:
            curves = np.array([theory.get(label, theory["theory"]) for theory in theories])
            with np.errstate(invalid="ignore"):
                return np.asarray(np.where(weights, weights * curves, 0).sum(0) / weights.sum(0))

        return {label: pooled(label) for label in max(theories, key=len)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Older pickles lack `_shares`, and some of their summaries a design."""
        summary = state["_summary"]
        if not hasattr(summary, "design"):
            is_torus = hasattr(summary, "estimator") and summary.estimator.periodic
            summary.design = Design(state["_window"], is_torus, 1.0)
        vars(self).update({"_shares": [(summary, np.ones(1))]} | state)

    def __repr__(self) -> str:
        return f"<Curves: {len(self.values):,} at {len(self.r)} distances up to {self.r.max():g}>"


def on_host(patterns: object) -> Patterns:
    first, *others = groups_of(patterns)
    if others:
        raise InputError(
            "this call takes the patterns of one window: pass each of the list in turn."
        )
    return first.to_host()


def estimate(
    summary: Summary, patterns: Patterns, intensity: Intensity = None, workers: int | None = None
) -> Curves:
    return estimate_pooled([summary], [patterns], [known_intensity(intensity, patterns)], workers)


def estimate_pooled(
    summaries: Sequence[Summary],
    groups: Sequence[Patterns],
    known: Sequence[Known],
    workers: int | None,
) -> Curves:
    """Pool the groups, each of which has its own summary and intensity."""
    summary, count = max(summaries, key=lambda each: each.error), sum(map(len, groups))
    rows, sums = zip(*map(partial(_summed, workers), summaries, groups, known), strict=True)
    weighted = list(map(_weighted, summaries, known, sums))
    mean, stderr = summary.pooled(moments := reduce(add, weighted), count)
    if isinstance(summary, NearestG | RatioJ) and summary.correction == "km" and count > 1:
        each = list(zip(summaries, groups, strict=True))
        (merged,) = threads.in_order(summary.pooled_kaplan_meier, [each], 1)
        mean = np.where(moments.used > 0, merged, np.nan)
    values = rows[0] if len(rows) == 1 else np.vstack(rows)
    weights = [group.sums[len(sums[0].sums) - 1] for group in weighted]
    shares = list(zip(summaries, weights, strict=True))
    return Curves(
        summary.r,
        values,
        mean,
        stderr,
        _summary=summary,
        _window=groups[0].window,
        _shares=shares,
        _has_intensity=known[0] is not None,
    )


def reduced_parts(
    summary: Summary,
    patterns: Patterns,
    known: Known,
    size: int,
    reduced: Callable[[int, list[Floats]], Reduced],
    workers: int | None,
    per_data_set: int | None = None,
) -> Generator[Reduced, None, None]:
    """Yield what `reduced` makes of the first row and the parts of each `size` patterns, in order.

    An error counts the patterns within their data set.
    """
    patterns = patterns if summary.suits_device else patterns.to_host()

    def measure(start: int, stop: Stop) -> list[Reduced]:
        some, first = patterns[start : start + step], patterns.offsets[start]
        values = known[first : first + len(some.points)] if isinstance(known, np.ndarray) else known
        try:
            parts = summary.parts(some, values, stop)
        except InfiniteEstimateError as error:
            row = (start + error.row) % (per_data_set or len(patterns))
            raise InputError(f"pattern {row} {error}") from None
        rows = range(0, max(len(some), 1), size)
        return [reduced(start + i, [part[i : i + size] for part in parts]) for i in rows]

    def work(starts: range, stop: Stop) -> list[Reduced]:
        return [result for start in starts for result in measure(start, stop)]

    # A GPU takes more at once. They are reduced in the same groups, which keeps the last bits.
    step = size * (_GROUPS_AT_ONCE if isinstance(patterns, Resident) else 1)
    starts, workers = range(0, max(len(patterns), 1), step), threads.worker_count(workers)
    each = int(np.clip(len(starts) / workers / 4, 1, _GROUPS_AT_ONCE))
    tasks = [starts[i : i + each] for i in range(0, len(starts), each)]
    with closing(threads.in_order(work, tasks, workers)) as done:
        yield from chain.from_iterable(done)


def _weighted(summary: Summary, known: Known, moments: Moments) -> Moments:
    """Return what a group adds to the sums of all groups, and to first order to their products."""
    weights = np.array(summary.weights(known))[:, None]
    sums, products = weights * moments.sums, weights[:, None] * weights * moments.products
    slopes = slopes_of(summary.of_group, sums)
    products = np.einsum("ebr,bfr->efr", np.einsum("aer,abr->ebr", slopes, products), slopes)
    return Moments(moments.used, np.array(summary.of_group(*sums)), products)


def _summed(
    workers: int | None, summary: Summary, patterns: Patterns, known: Known
) -> tuple[Floats, Moments]:
    """Return each pattern's curve, and the sums of their parts."""
    width, count = len(summary.r), len(patterns)
    work = f"{count:,} curves at {width:,} distances"
    checks.fits_in_memory(work, 16 * count * width, "Pass fewer, or use study.")
    values = np.empty((count, width))
    # The groups depend on the patterns alone, and so do the last bits of their rounded sums.
    by_points = _POINTS_PER_GROUP * count // (len(patterns.points) + 10 * count + 1)
    size = 1 + min(by_points, _VALUES_PER_GROUP // width)

    def summed(first: int, parts: list[Floats]) -> Moments:
        summary.write_values(parts, values[first : first + size])
        return Moments.of(parts, is_exact=False)

    with closing(reduced_parts(summary, patterns, known, size, summed, workers)) as groups:
        moments = reduce(add, groups)
    if known is None:
        values[patterns.counts < summary.fewest] = np.nan
    return values, moments
