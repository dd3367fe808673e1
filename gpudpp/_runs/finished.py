"""A finished study from its record, and the study of several such parts."""

import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from gpudpp._core.errors import InputError
from gpudpp._core.types import Floats
from gpudpp._files.results import record as records
from gpudpp._files.results.descriptions import Record, revived
from gpudpp._models.base import Model, is_isotropic
from gpudpp._runs.measuring import model_in
from gpudpp._spaces.box import Space
from gpudpp._statistics.count_law import known_law
from gpudpp._statistics.distribution import CountLaw
from gpudpp._statistics.study.measures import NamedMeasure, pooled_value
from gpudpp._statistics.study.results import PooledCurve, PooledValue, Study
from gpudpp._statistics.study.totals import Totals
from gpudpp._statistics.summaries.functions import summary_class
from gpudpp._statistics.summaries.pair_summaries import Pcf
from gpudpp._statistics.summaries.summary import Design, Summary
from gpudpp._statistics.torus import as_seen_in

Formula = Callable[[Totals], Any]  # of a curve's mean and standard error

_UNLISTED_CHANCE = 1e-4  # of the counts that a record's table leaves out


def study_of(record: Record, parts: Sequence[Totals], source: str) -> Study:
    """Return the study of these parts. The record is that of the first.

    One part has the figures that it stored, whichever release's estimators gave them. Several are
    pooled only by a formula that turns the first part's sums into those figures.
    """
    totals = sum(parts[1:], parts[0])
    settings = record["settings"] | {"replicates": totals.patterns}
    info = records.info_of(record | {"settings": settings})
    window, periodic = revived(settings["window"]), settings["periodic"]
    model = model_in(info, window)

    def figures(name: str, stored: Record, formulas: list[Formula]) -> tuple[Floats, ...]:
        r, mean, stderr, theory = (_array(stored[key]) for key in ("r", "mean", "stderr", "theory"))
        if len(parts) == 1:
            return r, mean, stderr, theory
        for formula in formulas:
            if np.allclose(formula(parts[0])[0], mean, 1e-9, 1e-12, equal_nan=True):
                return r, *formula(totals), theory
        raise InputError(
            f"{name} in {source} cannot be pooled, since this gpudpp lacks its estimator or its "
            "model's class: define the class, merge with the release that wrote the parts, or run "
            "them again."
        )

    pcf = None
    if (stored := record["pcf"]) is not None:
        scales = [np.where(np.isnan(_array(stored["mean"])), np.nan, 1.0)]
        if periodic and is_isotropic(model) and len(parts) > 1:  # A small torus has its own rho.
            scales.insert(0, scales[0] * (model.rho / as_seen_in(model, window, True).rho) ** 2)
        found = figures("the pair correlation", stored, [partial(_pcf, s) for s in scales])
        pcf = _curve(found, Pcf, settings["bandwidth"], np.ones(len(found[0])))

    statistics: dict[str, PooledCurve | PooledValue] = {}
    for name, asked in settings["statistics"].items():
        if asked["function"] is None:
            statistics[name] = pooled_value(totals.statistics[name])
            continue
        stored, kind = record["statistics"][name], summary_class(asked["function"])
        if summary := _summary(asked, settings, r := _array(stored["r"])):
            found = figures(name, stored, [partial(_pooled, summary, name)])
            statistics[name] = _curve(found, kind, summary.smoothing, summary.poisson())
        else:
            statistics[name] = _curve(figures(name, stored, []), kind, None, np.nan * r)
    law = (
        _law(record, model, window, periodic)
        if model and record["errors"].get("count_law", 0) is not None
        else None
    )
    histogram = totals.count_histogram()
    return Study(histogram, law, pcf, statistics, window, periodic, info, _settings=settings)


def _pcf(scales: Floats, totals: Totals) -> Floats:
    return np.asarray(scales * totals.pcf.mean_and_stderr())


def _pooled(summary: Summary, name: str, totals: Totals) -> tuple[Floats, Floats]:
    return summary.pooled(totals.statistics[name], totals.patterns)


def _summary(asked: Record, settings: Record, r: Floats) -> Summary | None:
    """Return today's form of a stored statistic at its stored distances, if there is one."""
    for options in (asked["options"], asked["options"] | {"r": r}):
        with suppress(InputError), warnings.catch_warnings(action="ignore"):
            design = Design(revived(settings["window"]), settings["periodic"], settings["rho"])
            summary = NamedMeasure.of(asked["function"], options, design).summary
            if summary.r.shape == r.shape and np.allclose(summary.r, r, 1e-9, 0):
                return summary
    return None


def _law(record: Record, model: Model, window: Space, periodic: bool) -> CountLaw:
    """Return the law in full if it is still the one that was stored, and else the stored table."""
    mean, variance = (record[name]["theory"] for name in ("count_mean", "count_variance"))
    with suppress(InputError):
        law = known_law(model, window, periodic)
        if law and (
            mean is None or np.allclose([law.mean(), law.var()], [mean, variance], 1e-7, 1e-9)
        ):
            return law
    table = record["counts"]
    error = max(record["errors"]["count_law"], _UNLISTED_CHANCE)
    return CountLaw(table["count"][0], _array(table["theory"]), mean, variance, error)


def _curve(found: Sequence[Floats], kind: Any, bandwidth: Any, poisson: Floats) -> PooledCurve:
    r, mean, stderr, theory = found
    names = kind.axis, kind.label
    return PooledCurve(r, mean, stderr, theory, bandwidth, _names=names, _poisson=poisson)


def _array(values: list[float | None]) -> Floats:
    return np.array(values, np.float64)
