"""What a study measures in each batch, and the exact totals from which its result follows."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpudpp._models.base import Isotropic, Model
from gpudpp._models.thinned import Thinned, unthinned
from gpudpp._native import Stop
from gpudpp._patterns import Patterns
from gpudpp._spaces.box import Space
from gpudpp._statistics.distribution import CountLaw
from gpudpp._statistics.estimator import Estimator
from gpudpp._statistics.measures import Measure, NamedMeasure
from gpudpp._statistics.moments import Moments
from gpudpp._statistics.pair_summaries import Pcf, RipleyK
from gpudpp._statistics.results import PooledCurve, Study
from gpudpp._statistics.summary import Known, known_intensity, places_of
from gpudpp._statistics.tally import Tally
from gpudpp._statistics.theory import expected_pcf

_VALUES_AT_ONCE = 2**16


@dataclass(frozen=True)
class Totals:
    tally: Tally
    moments: dict[str, Moments]

    def as_record(self) -> dict[str, Any]:
        """Large integers are text, since many readers round them."""
        return {
            "histogram": sorted(map(list, self.tally.histogram.items())),
            "pcf": [list(map(str, each)) for each in (self.tally.sums, self.tally.squares)],
            "statistics": {name: moments.as_record() for name, moments in self.moments.items()},
        }

    @staticmethod
    def from_record(record: Mapping[str, Any]) -> "Totals":
        sums, squares = (np.array(list(map(int, each)), object) for each in record["pcf"])
        moments = {name: Moments.from_record(own) for name, own in record["statistics"].items()}
        return Totals(Tally(dict(record["histogram"]), sums, squares), moments)


@dataclass(frozen=True)
class Survey:
    window: Space
    periodic: bool
    model: Model | None  # if the patterns have its law in that window
    pairs: Estimator | None
    measures: dict[str, Measure]

    @property
    def rho(self) -> float:
        assert isinstance(self.model, Isotropic)
        return self.model.rho

    def totals(self, patterns: Patterns, stop: Stop) -> Totals:
        """A few patterns at a time, since each has a row of every curve."""
        widths = [len(m.summary.r) for m in self.measures.values() if isinstance(m, NamedMeasure)]
        step = 1 + _VALUES_AT_ONCE // max([64, *widths, len(self.pairs.r) if self.pairs else 0])
        total = None
        for start in range(0, len(patterns), step):
            total = self.added(total, self._totals(patterns[start : start + step], stop))
        assert total is not None
        return total

    def added(self, total: Totals | None, more: Totals) -> Totals:
        if total is None:
            return more
        for name, measure in self.measures.items():
            shapes = {total.moments[name].used.shape, more.moments[name].used.shape}
            if len(shapes) > 1 and not isinstance(measure, NamedMeasure):
                raise measure.changed(shapes)
        moments = {name: own + more.moments[name] for name, own in total.moments.items()}
        return Totals(total.tally + more.tally, moments)

    def result(
        self, totals: Totals, law: CountLaw | None, info: dict[str, Any], settings: dict[str, Any]
    ) -> Study:
        tally, curve = totals.tally, None
        histogram = np.zeros(max(tally.histogram) + 1, np.int64)
        histogram[list(tally.histogram)] = list(tally.histogram.values())
        if (pairs := self.pairs) is not None and isinstance(self.model, Isotropic):
            curve = PooledCurve(
                pairs.r,
                *tally.mean_and_stderr(),
                expected_pcf(self.model, pairs),
                pairs.bandwidth,
                _names=(Pcf.axis, Pcf.label),
                _poisson=np.ones(len(pairs.r)),
            )
        statistics = {
            name: measure.pooled(totals.moments[name], tally.patterns, self._theory_for(measure))
            for name, measure in self.measures.items()
        }
        return Study(
            histogram, law, curve, statistics, self.window, self.periodic, info, _settings=settings
        )

    def _totals(self, patterns: Patterns, stop: Stop) -> Totals:
        curves = np.zeros((len(patterns), 0))
        if self.pairs is not None:
            squared = np.full(len(patterns), self.rho**2)
            curves = self.pairs.curves(places_of(patterns), patterns.offsets, squared, stop)
        moments = {
            name: measure.moments(patterns, self._intensity(measure, patterns), stop)
            for name, measure in self.measures.items()
        }
        return Totals(Tally.of(patterns.counts, curves), moments)

    def _intensity(self, measure: Measure, patterns: Patterns) -> Known:
        return None if self._theory_for(measure) is None else known_intensity(self.model, patterns)

    def _theory_for(self, measure: Measure) -> Isotropic | None:
        model = self.model
        # With its intensity allowed for, thinning leaves the pair summaries as they were.
        if isinstance(model, Thinned) and isinstance(
            getattr(measure, "summary", None), Pcf | RipleyK
        ):
            model = unthinned(model)
        return model if isinstance(model, Isotropic) else None
