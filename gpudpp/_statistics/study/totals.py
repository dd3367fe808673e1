"""What a study measures in each batch, and the exact totals from which its result follows."""

from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from gpudpp._core import threads
from gpudpp._core.types import Floats
from gpudpp._models.base import Isotropic, Model, is_isotropic
from gpudpp._native import Stop
from gpudpp._patterns.patterns import Patterns
from gpudpp._spaces.box import Space
from gpudpp._statistics.distribution import CountLaw
from gpudpp._statistics.estimator import Estimator
from gpudpp._statistics.resident import Resident
from gpudpp._statistics.study.accumulator import PairAccumulator
from gpudpp._statistics.study.measures import Measure, NamedMeasure
from gpudpp._statistics.study.moments import Moments
from gpudpp._statistics.study.results import PooledCurve, Study
from gpudpp._statistics.summaries.pair_summaries import Pcf, RipleyK
from gpudpp._statistics.summaries.summary import Known, known_intensity
from gpudpp._statistics.theory import smoothed
from gpudpp._statistics.torus import as_seen_in

_VALUES_AT_ONCE = 2**16
_STEPS_PER_LAUNCH = 8


@dataclass(frozen=True)
class Totals:
    pooled: PairAccumulator
    moments: dict[str, Moments]
    kept: tuple[dict[str, Floats], ...] = ()  # users' values, batch by batch; no part of the record

    def as_record(self) -> dict[str, Any]:
        """Large integers are text, since many readers round them."""
        return {
            "histogram": sorted(map(list, self.pooled.histogram.items())),
            "pcf": [list(map(str, each)) for each in (self.pooled.sums, self.pooled.squares)],
            "statistics": {name: moments.as_record() for name, moments in self.moments.items()},
        }

    @staticmethod
    def from_record(record: Mapping[str, Any]) -> "Totals":
        sums, squares = (np.array(list(map(int, each)), object) for each in record["pcf"])
        moments = {name: Moments.from_record(own) for name, own in record["statistics"].items()}
        return Totals(PairAccumulator(dict(record["histogram"]), sums, squares), moments)


@dataclass(frozen=True)
class StudyAccumulator:
    window: Space
    periodic: bool
    model: Model | None  # if the patterns have its law in that window
    pairs: Estimator | None
    measures: dict[str, Measure]
    keeps: bool = False

    @property
    def rho(self) -> float:
        assert is_isotropic(self.model)
        return self.model.rho

    def totals(self, patterns: Patterns, stop: Stop, workers: int = 1) -> Totals:
        """A few patterns at a time, since each has a row of every curve."""
        widths = [len(m.summary.r) for m in self.measures.values() if isinstance(m, NamedMeasure)]
        step = 1 + _VALUES_AT_ONCE // max([64, *widths, len(self.pairs.r) if self.pairs else 0])
        step *= _STEPS_PER_LAUNCH if isinstance(patterns, Resident) else 1

        def work(start: int, _: Stop) -> Totals:
            return self._totals(patterns[start : start + step], stop)

        starts = range(0, len(patterns), step)
        if workers == 1:
            return reduce(self.added, (work(start, stop) for start in starts))
        with closing(threads.in_order(work, starts, workers)) as parts:
            return reduce(self.added, parts)

    def added(self, total: Totals | None, more: Totals) -> Totals:
        if total is None:
            return more
        for name, measure in self.measures.items():
            shapes = {total.moments[name].used.shape, more.moments[name].used.shape}
            if len(shapes) > 1 and not isinstance(measure, NamedMeasure):
                raise measure.changed(shapes)
        moments = {name: own + more.moments[name] for name, own in total.moments.items()}
        return Totals(total.pooled + more.pooled, moments, total.kept + more.kept)

    def result(
        self, totals: Totals, law: CountLaw | None, info: dict[str, Any], settings: dict[str, Any]
    ) -> Study:
        pooled, curve = totals.pooled, None
        histogram = np.zeros(max(pooled.histogram) + 1, np.int64)
        histogram[list(pooled.histogram)] = list(pooled.histogram.values())
        if (pairs := self.pairs) is not None and is_isotropic(self.model):
            # The sums are scaled by the model's rho, and a small torus has another.
            seen = as_seen_in(self.model, self.window, self.periodic)
            scales = np.where(pairs.is_shown, (self.rho / seen.rho) ** 2, np.nan)
            mean, stderr = pooled.mean_and_stderr()
            curve = PooledCurve(
                pairs.r,
                mean * scales,
                stderr * scales,
                smoothed(seen.pcf, pairs),
                pairs.bandwidth,
                _names=(Pcf.axis, Pcf.label),
                _poisson=np.ones(len(pairs.r)),
            )
        statistics = {
            name: measure.pooled(totals.moments[name], pooled.patterns, self._theory_for(measure))
            for name, measure in self.measures.items()
        }
        return Study(
            histogram, law, curve, statistics, self.window, self.periodic, info, _settings=settings
        )

    def _totals(self, patterns: Patterns, stop: Stop) -> Totals:
        curves = np.zeros((len(patterns), 0))
        if self.pairs is not None:
            squared = np.full(len(patterns), self.rho**2)
            curves = self.pairs.of_patterns(patterns, squared, stop)
        moments, values = {}, {}
        for name, measure in self.measures.items():
            if isinstance(measure, NamedMeasure):
                moments[name] = measure.moments(patterns, self._intensity(measure, patterns), stop)
            else:
                values[name] = measure.values(patterns, stop)
                moments[name] = measure.moments(values[name])
        kept = (values,) if self.keeps else ()
        return Totals(PairAccumulator.of(patterns.counts, curves), moments, kept)

    def _intensity(self, measure: Measure, patterns: Patterns) -> Known:
        return None if self._model_for(measure) is None else known_intensity(self.model, patterns)

    def _theory_for(self, measure: Measure) -> Isotropic | None:
        """A window that is wrapped as if it were a torus has no theory."""
        options = measure.options if isinstance(measure, NamedMeasure) else {}
        is_wrapped = options.get("correction") == "periodic" and not self.periodic
        return None if is_wrapped else self._model_for(measure)

    def _model_for(self, measure: Measure) -> Isotropic | None:
        model = self.model
        # With its intensity allowed for, thinning leaves the pair summaries as they were.
        if model and isinstance(getattr(measure, "summary", None), Pcf | RipleyK):
            model = model.base
        return model if is_isotropic(model) else None
