"""A summary function of each of many patterns, and of all of them pooled."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from gpudpp._core import threads
from gpudpp._core.errors import InputError
from gpudpp._core.memory import available_bytes, in_units
from gpudpp._core.types import Floats
from gpudpp._models.base import Model, is_isotropic
from gpudpp._native import Stop
from gpudpp._patterns import plots
from gpudpp._patterns.patterns import Patterns
from gpudpp._spaces.as_window import window_for
from gpudpp._spaces.box import Space
from gpudpp._statistics.resident import Resident
from gpudpp._statistics.summaries.distance_summaries import NearestG, RatioJ
from gpudpp._statistics.summaries.groups import groups_of
from gpudpp._statistics.summaries.pair_summaries import InfiniteEstimateError, Pcf, RipleyK
from gpudpp._statistics.summaries.scattering import StructureFactor
from gpudpp._statistics.summaries.summary import (
    Design,
    Intensity,
    Known,
    Summary,
    known_intensity,
    slopes_of,
)

_POINTS_PER_GROUP = 50_000
_VALUES_PER_GROUP = 2**17
_GROUPS_AT_ONCE = 8


@dataclass(frozen=True, eq=False, repr=False)
class Curves:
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

    def plot(self, ax: "plots.Axes | None" = None, *, model: Model | None = None) -> "plots.Axes":
        """Draw the mean with a band of two standard errors, and a model's curve."""
        theory = {} if model is None else self._theory(model)
        summary = self._summary
        return plots.curve(
            self.r, self.mean, self.stderr, theory, summary.poisson(), summary.names, ax
        )

    def _theory(self, model: Model) -> dict[str, Floats]:
        """The model's curves, weighted as the windows are where they depend on the window."""
        # With its intensity allowed for, thinning leaves the pair summaries as they were.
        base = model.base if isinstance(self._summary, Pcf | RipleyK) else model
        if not is_isotropic(base):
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
    """Each group has its own summary and intensity."""
    summary, count = max(summaries, key=lambda each: each.error), sum(map(len, groups))
    rows, sums, products, used = zip(
        *map(partial(_summed, workers), summaries, groups, known), strict=True
    )
    totals, seconds = zip(*map(_weighted, summaries, known, sums, products), strict=True)
    means = np.sum(totals, axis=0) / max(count, 1)
    mean, patterns = summary.values(list(np.sum(totals, axis=0))), np.sum(used, axis=0)
    if isinstance(summary, NearestG | RatioJ) and summary.correction == "km" and count > 1:
        each = list(zip(summaries, groups, strict=True))
        (merged,) = threads.in_order(summary.pooled_kaplan_meier, [each], 1)
        mean = np.where(patterns > 0, merged, np.nan)
    covariances = np.sum(seconds, axis=0) / max(count, 1) - means[:, None] * means
    stderr = summary.stderr(means, covariances, count, patterns)
    values = rows[0] if len(rows) == 1 else np.vstack(rows)
    shares = list(zip(summaries, np.array(totals)[:, len(sums[0]) - 1], strict=True))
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


def _weighted(
    summary: Summary, known: Known, sums: Floats, products: Floats
) -> tuple[Floats, Floats]:
    """What a group adds to the totals, and to first order the sums of its patterns' products."""
    weights = np.array(summary.weights(known))[:, None]
    sums, products = weights * sums, weights[:, None] * weights * products
    slopes = slopes_of(summary.of_group, sums)
    halfway = np.einsum("aer,abr->ebr", slopes, products)
    return np.array(summary.of_group(*sums)), np.einsum("ebr,bfr->efr", halfway, slopes)


def _summed(
    workers: int | None, summary: Summary, patterns: Patterns, known: Known
) -> tuple[Floats, Floats, Floats, Floats]:
    """Each pattern's curve; the sums of the parts, and of their products; and the patterns used."""
    width, count = len(summary.r), len(patterns)
    if (needed := 16 * count * width) > available_bytes():
        raise InputError(
            f"{count:,} curves at {width:,} distances need {in_units(needed)}, and this machine "
            f"has {in_units(available_bytes())}. Pass fewer, or use study."
        )
    patterns = patterns if summary.suits_device else patterns.to_host()
    values = np.empty((count, width))
    by_points = _POINTS_PER_GROUP * count // (len(patterns.points) + 10 * count + 1)
    size = 1 + min(by_points, _VALUES_PER_GROUP // width)

    def pooled(first: int, parts: list[Floats]) -> tuple[Floats, Floats, Floats]:
        summary.write_values(parts, values[first : first + size])
        sums = np.array([np.broadcast_to(part.sum(axis=0), width) for part in parts])
        products = np.empty((len(parts), len(parts), width))
        for a, b in zip(*np.triu_indices(len(parts)), strict=True):
            products[a, b] = products[b, a] = _inner(parts[a], parts[b])
        return sums, products, np.zeros(width) + np.count_nonzero(parts[-1], axis=0)

    def measure(rows: slice, stop: Stop) -> list[tuple[Floats, Floats, Floats]]:
        some, start = patterns[rows], patterns.offsets[min(rows.start, count)]
        own = known[start : start + len(some.points)] if isinstance(known, np.ndarray) else known
        try:
            parts = summary.parts(some, own, stop)
        except InfiniteEstimateError as error:
            raise InputError(f"pattern {rows.start + error.row} {error}") from None
        firsts = range(0, max(len(some), 1), size)
        return [pooled(rows.start + i, [part[i : i + size] for part in parts]) for i in firsts]

    def work(starts: range, stop: Stop) -> list[tuple[Floats, Floats, Floats]]:
        return [own for start in starts for own in measure(slice(start, start + step), stop)]

    # A GPU takes more at once. They are pooled in the same groups, which keeps the last bits.
    step = size * (_GROUPS_AT_ONCE if isinstance(patterns, Resident) else 1)
    starts, workers = range(0, max(count, 1), step), threads.worker_count(workers)
    each = int(np.clip(len(starts) / workers / 4, 1, _GROUPS_AT_ONCE))
    tasks = [starts[i : i + each] for i in range(0, len(starts), each)]
    with closing(threads.in_order(work, tasks, workers)) as done:
        results = chain.from_iterable(done)
        sums, products, used = next(results)
        for more in results:
            sums, products, used = sums + more[0], products + more[1], used + more[2]
    if known is None:
        values[patterns.counts < summary.fewest] = np.nan
    return values, sums, products, used


def _inner(a: Floats, b: Floats) -> Floats:
    """Over the patterns. NumPy is slow to spread a single column over many."""
    if b.shape[1] == 1:
        return np.asarray(np.einsum("pr,p->r", a, b[:, 0]))
    return np.asarray(np.einsum("p...,p...->...", a, b))
