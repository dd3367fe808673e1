"""What a study measures in each batch, on the host or a GPU, and the result of its totals."""

from contextlib import closing
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import Any, cast

import numpy as np

from gpudpp._core import threads
from gpudpp._engines.batch import Batch
from gpudpp._engines.cuda import accumulate
from gpudpp._engines.device_batch import DeviceBatch
from gpudpp._models.base import Isotropic, Model
from gpudpp._native import Stop
from gpudpp._patterns.patterns import Patterns, offsets_of
from gpudpp._patterns.plots import with_unit
from gpudpp._spaces.box import Space
from gpudpp._statistics.count_law import known_law
from gpudpp._statistics.distribution import CountLaw
from gpudpp._statistics.estimator import Estimator
from gpudpp._statistics.resident import Resident
from gpudpp._statistics.study.measures import Measure, NamedMeasure, moments_of
from gpudpp._statistics.study.results import PooledCurve, Study
from gpudpp._statistics.study.totals import Totals
from gpudpp._statistics.summaries.pair_summaries import Pcf
from gpudpp._statistics.theory import smoothed
from gpudpp._statistics.torus import as_seen_in

_VALUES_AT_ONCE = 2**16
_STEPS_PER_LAUNCH = 8


@dataclass(frozen=True)
class StudyAccumulator:
    window: Space
    periodic: bool
    model: Model | None  # if the patterns have its law in that window
    pairs: Estimator | None  # of the pair correlation, if the model is stationary
    measures: dict[str, Measure]
    keeps: bool = False

    @property
    def rho(self) -> float:
        return 0.0 if self.pairs is None else cast(Isotropic, self.model).rho

    def count_law(self) -> CountLaw | None:
        return known_law(self.model, self.window, self.periodic)

    def totals(self, patterns: Patterns, stop: Stop, workers: int = 1) -> Totals:
        """Measure a few patterns at a time, since each has a row of every curve."""
        widths = [len(m.summary.r) for m in self.measures.values() if isinstance(m, NamedMeasure)]
        step = 1 + _VALUES_AT_ONCE // max([64, *widths, len(self.pairs.r) if self.pairs else 0])
        step *= _STEPS_PER_LAUNCH if isinstance(patterns, Resident) else 1

        def work(start: int, _: Stop) -> Totals:
            return self._totals(patterns[start : start + step], stop)

        starts = range(0, len(patterns), step)
        if workers == 1:
            return reduce(add, (work(start, stop) for start in starts))
        with closing(threads.in_order(work, starts, workers)) as parts:
            return reduce(add, parts)

    def result(self, totals: Totals, info: dict[str, Any], settings: dict[str, Any]) -> Study:
        pcf = None
        if (pairs := self.pairs) is not None:
            # The sums are scaled by the model's rho, and a small torus has another.
            seen = as_seen_in(cast(Isotropic, self.model), self.window, self.periodic)
            scales = np.where(pairs.is_shown, (self.rho / seen.rho) ** 2, np.nan)
            mean, stderr = scales * totals.pcf.mean_and_stderr()
            figures = pairs.r, mean, stderr, smoothed(seen.pcf, pairs), pairs.bandwidth
            pcf = PooledCurve(
                *figures,
                _names=with_unit((Pcf.axis, Pcf.label), self.window),
                _poisson=np.ones(len(mean)),
            )
        statistics = {
            name: measure.pooled(totals, name, self.model)
            for name, measure in self.measures.items()
        }
        found = totals.count_histogram(), self.count_law(), pcf, statistics
        return Study(*found, self.window, self.periodic, info, _settings=settings)

    def _totals(self, patterns: Patterns, stop: Stop) -> Totals:
        curves = np.zeros((len(patterns), 0))
        if self.pairs is not None:
            curves = self.pairs.of_patterns(patterns, np.full(len(patterns), self.rho**2), stop)
        statistics, values = {}, {}
        for name, measure in self.measures.items():
            if isinstance(measure, NamedMeasure):
                statistics[name] = measure.moments(patterns, self.model, stop)
            else:
                values[name] = measure.values(patterns, stop)
                statistics[name] = moments_of(values[name])
        kept = (values,) if self.keeps else ()
        return replace(Totals.of(patterns.counts, curves), statistics=statistics, kept=kept)


def accumulate_batch(
    batch: Batch, origin: tuple[float, ...], estimator: Estimator | None, rho: float, stop: Stop
) -> Totals:
    """Sum the counts and g of whole patterns, whose window's lower corner lies at `origin`."""
    if estimator is None:
        return Totals.of(batch.counts, np.zeros((len(batch.counts), 0)))
    squared = np.full(len(batch.counts), rho**2)
    locations = batch.locations - origin if any(origin) else batch.locations
    curves = estimator.curves(locations, offsets_of(batch.counts), squared, stop)
    return Totals.of(batch.counts, curves)


def accumulate_on_device(
    batch: DeviceBatch,
    origin: tuple[float, ...],
    estimator: Estimator | None,
    rho: float,
    stop: Stop,
) -> Totals:
    """Find the same integers as `accumulate_batch`, on the batch's GPU."""
    if (histogram := accumulate.histogram(batch)) is not None:
        if estimator is None:
            return Totals.of_limbs(histogram, *np.zeros((4, 0), np.int64))
        wanted = estimator.wanted(float(estimator.scales(np.array([rho**2]))[0]))
        wanted = replace(wanted, geometry=replace(wanted.geometry, origin=origin))
        if (sums := accumulate.pair_sums(batch, wanted, stop)) is not None:
            sums = sums[np.argsort(np.argsort(estimator.r, kind="stable"))]
            return Totals.of_limbs(histogram, *(sums[name] for name in sums.dtype.names or ()))
    # A count or a value is too large for the GPU's integers; Python's have no limit.
    return accumulate_batch(batch.on_host(), origin, estimator, rho, stop)
