"""A finished study from its record, and the study of several such parts."""

import warnings
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from gpudpp._core.errors import InputError
from gpudpp._core.types import Floats, Ints
from gpudpp._files.results import record as records
from gpudpp._files.results.descriptions import revived
from gpudpp._files.results.record import Record
from gpudpp._models.setting import Setting
from gpudpp._runs.measuring import model_in
from gpudpp._statistics.count_law import law_in
from gpudpp._statistics.distribution import CountLaw
from gpudpp._statistics.estimator import Estimator
from gpudpp._statistics.study.measures import NamedMeasure, UsersMeasure
from gpudpp._statistics.study.results import PooledCurve, PooledValue, Study
from gpudpp._statistics.study.study_pairs import correction_in
from gpudpp._statistics.study.totals import StudyAccumulator, Totals
from gpudpp._statistics.summaries.functions import summary_class
from gpudpp._statistics.summaries.pair_summaries import Pcf
from gpudpp._statistics.summaries.summary import ESTIMATORS, Design

_UNLISTED_CHANCE = 1e-4  # of the counts that a record's table leaves out


def stored_study(record: Record, totals: Totals) -> Study:
    """Return the study with the record's own figures, whichever release's estimators gave them."""
    settings, info = record["settings"], records.info_of(record)
    window, periodic = revived(settings["window"]), settings["periodic"]
    pcf = None
    if (figures := record["pcf"]) is not None:
        pcf = _curve(figures, Pcf, settings["bandwidth"], np.ones(len(figures["r"])))
    statistics: dict[str, PooledCurve | PooledValue] = {}
    for name, asked in settings["statistics"].items():
        if asked["function"] is None:
            statistics[name] = _value(name, totals)
            continue
        figures, kind = record["statistics"][name], summary_class(asked["function"])
        if (measure := _measure(record, name)) is None:
            statistics[name] = _curve(figures, kind, None, np.nan * _array(figures["r"]))
        else:
            statistics[name] = _curve(
                figures, kind, measure.summary.smoothing, measure.summary.poisson()
            )
    model = model_in(info, window)
    law = None if model is None else _law(record, Setting(model, window, periodic))
    return Study(
        _histogram(totals), law, pcf, statistics, window, periodic, info, _settings=settings
    )


def pooled_study(record: Record, totals: Totals, source: str) -> Study:
    """Return the study of the totals of several parts. The record is the first part's.

    The sums may come from an earlier release. They are pooled only by a formula that turns the
    first part's sums into the figures that it stored.
    """
    first_totals = Totals.from_record(record["sums"])
    first = stored_study(record, first_totals)

    def pooled(name: str | None, stored: PooledCurve) -> PooledCurve:
        again = _figures(record, name, first_totals)
        if again is None or not np.allclose(again[0], stored.mean, 1e-9, 1e-12, equal_nan=True):
            raise InputError(
                f"{name or 'the pair correlation'} in {source} cannot be pooled, since this gpudpp "
                "lacks its estimator or its model's class: define the class, merge with the "
                "release that wrote the parts, or run them again."
            )
        mean, stderr = _figures(record, name, totals) or again
        return replace(stored, mean=mean, stderr=stderr)

    statistics = {
        name: pooled(name, stored) if isinstance(stored, PooledCurve) else _value(name, totals)
        for name, stored in first.statistics.items()
    }
    settings = record["settings"] | {"replicates": totals.pooled.patterns}
    return replace(
        first,
        count_histogram=_histogram(totals),
        pcf=first.pcf and pooled(None, first.pcf),
        statistics=statistics,
        info=records.info_of(record | {"settings": settings}),
        _settings=settings,
    )


def _figures(record: Record, name: str | None, totals: Totals) -> tuple[Floats, Floats] | None:
    """Return a statistic's mean and standard error, or the pair correlation's if it has no name."""
    settings, info = record["settings"], records.info_of(record)
    if name is not None:
        if (measure := _measure(record, name)) is None:
            return None
        curve = measure.pooled(totals.moments[name], totals.pooled.patterns, None)
        return curve.mean, curve.stderr
    if settings.get("estimators") == ESTIMATORS:  # On a torus these use the model's intensity.
        window, periodic = revived(settings["window"]), settings["periodic"]
        correction = correction_in(window, periodic)
        pairs = Estimator(window, correction, _array(settings["r"]), settings["bandwidth"])
        accumulator = StudyAccumulator(window, periodic, model_in(info, window), pairs, {})
        if (pcf := accumulator.result(totals, None, info, settings).pcf) is not None:
            return pcf.mean, pcf.stderr
    return totals.pooled.mean_and_stderr()


def _measure(record: Record, name: str) -> NamedMeasure | None:
    """Return today's form of a stored statistic at its stored distances, if there is one."""
    settings, r = record["settings"], _array(record["statistics"][name]["r"])
    asked = settings["statistics"][name]
    for options in (asked["options"], asked["options"] | {"r": r}):
        with suppress(InputError), warnings.catch_warnings(action="ignore"):
            design = Design(revived(settings["window"]), settings["periodic"], settings["rho"])
            measure = NamedMeasure.of(asked["function"], options, design)
            if measure.summary.r.shape == r.shape and np.allclose(measure.summary.r, r, 1e-9, 0):
                return measure
    return None


def _law(record: Record, setting: Setting) -> CountLaw:
    """Return the law in full if it is still the one that was stored, and else the stored table."""
    mean, variance = (record[name]["theory"] for name in ("count_mean", "count_variance"))
    with suppress(InputError):
        law = law_in(setting)
        if mean is None or np.allclose([law.mean(), law.var()], [mean, variance], 1e-7, 1e-9):
            return law
    table = record["counts"]
    error = max(record["errors"]["count_law"], _UNLISTED_CHANCE)
    return CountLaw(table["count"][0], _array(table["theory"]), mean, variance, error)


def _curve(figures: Record, kind: Any, bandwidth: float | None, poisson: Floats) -> PooledCurve:
    r, mean, stderr, theory = (_array(figures[name]) for name in ("r", "mean", "stderr", "theory"))
    names = kind.axis, kind.label
    return PooledCurve(r, mean, stderr, theory, bandwidth, _names=names, _poisson=poisson)


def _value(name: str, totals: Totals) -> PooledValue:
    return UsersMeasure(name, None).pooled(totals.moments[name], totals.pooled.patterns, None)


def _histogram(totals: Totals) -> Ints:
    patterns = totals.pooled.histogram
    histogram = np.zeros(max(patterns) + 1, np.int64)
    histogram[list(patterns)] = list(patterns.values())
    return histogram


def _array(values: list[float | None]) -> Floats:
    return np.array(values, np.float64)
