"""Global envelope tests by extreme rank length (Myllymaki et al., 2017)."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from itertools import chain, combinations_with_replacement, islice
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpudpp._core import checks, threads
from gpudpp._core.errors import InputError
from gpudpp._core.marks import label_of
from gpudpp._core.notebook import Table, Tabular, briefly
from gpudpp._core.types import Floats
from gpudpp._inference.envelope_tests import nulls
from gpudpp._inference.envelope_tests.statistic import (
    Asked,
    Models,
    Named,
    Statistic,
    statistics_for,
)
from gpudpp._inference.fits.fitted import Fit, gathered
from gpudpp._inference.ranks import joint_extremeness
from gpudpp._inference.simulation import Groups, data_sets, data_sets_of_each, is_one_batch
from gpudpp._models.base import Model, as_model
from gpudpp._patterns import plots
from gpudpp._statistics.resident import checked_device
from gpudpp._statistics.study.measures import Statistics
from gpudpp._statistics.summaries.cross import CROSSED, Between, Types, types_in
from gpudpp._statistics.summaries.groups import Data, groups_of
from gpudpp._statistics.summaries.pair_summaries import BesagL
from gpudpp._stream.seeds import Rng, seed_for, seed_from

_CURVES = "r", "observed", "central", "lower", "upper"


@dataclass(frozen=True, eq=False, repr=False)
class Envelope(Tabular):
    """The test rejects at 1 - `level` when `observed` leaves the band from `lower` to `upper`.

    For several statistics the arrays hold one after another, and `parts` has each alone.
    """

    r: Floats
    observed: Floats
    central: Floats  # the mean of the simulations
    lower: Floats
    upper: Floats
    p_value: float
    level: float
    info: dict[str, Any]
    _names: tuple[str, str] = field(kw_only=True)
    _parts: tuple[tuple[str, "Envelope"], ...] = field(default=(), kw_only=True)

    @property
    def parts(self) -> "dict[str, Envelope]":
        """Each statistic's part of the joint band, with the joint p-value. It is empty for one."""
        return dict(self._parts)

    def plot(self, ax: "plots.Axes | Sequence[plots.Axes] | None" = None, **style: Any) -> Any:
        """Draw the observed curve in its band. L is shown less r, which magnifies it.

        Several statistics get a panel each, so they take and return a list of axes.
        """
        if self._parts:
            count = len(self._parts)
            rows = max(n for n in range(1, math.isqrt(count) + 1) if count % n == 0)
            across = count // rows
            given: Any = (
                plots.new_figure(5 * across, 4 * rows).subplots(rows, across) if ax is None else ax
            )
            axes = np.ravel(np.array(given, object))
            if len(axes) != count:
                raise InputError(
                    f"the test has {count} statistics: pass as many axes, or plot its parts."
                )
            return [
                part.plot(panel, **style)
                for (_, part), panel in zip(self._parts, axes, strict=True)
            ]
        (axis, label), is_l = self._names, self._names[1].startswith(BesagL.label)
        base, label = self.r * is_l, plots.less_r(label) if is_l else label
        band = self.lower - base, self.central - base, self.upper - base
        legend = f"{100 * self.level:g}% global envelope, p = {self.p_value:.2g}"
        single: Any = ax
        return plots.envelope(
            self.r, self.observed - base, band, (axis, label, legend), single, style
        )

    def _table(self) -> Table:
        owners = [name for name, part in self._parts for _ in part.r]
        return {name: getattr(self, name) for name in _CURVES} | (
            {"statistic": owners} if owners else {}
        )

    def __repr__(self) -> str:
        model = briefly(self.info["model"])
        return f"<Envelope: {self._names[1]} under {model}, p = {self.p_value:.3g}>"


def envelope(
    patterns: Data,
    model: Model | Fit | str | Sequence[Model] | Mapping[Any, Any],
    *,
    statistic: Statistics = "l",
    between: Between = None,
    replicates: int | None = None,
    rng: Rng = None,
    r: ArrayLike | None = None,
    level: float = 0.95,
    outer: int | None = None,
    inner: int | None = None,
    workers: int | None = None,
    progress: bool | None = None,
    backend: str = "auto",
    device: int | None = None,
) -> Envelope:
    """Test whether the patterns' summary functions could have come from the model.

    Args:
        patterns: One or several, or a list of such in different windows. Their curves are pooled.
        model: A model, or one for each window, for the simple test. One that was fitted to these
            patterns passes that too easily, so a result of `fit` gets the two-stage test (Baddeley
            et al., 2017). For two types of points: "random_labelling"; "independence", by shifts
            round a box; or, for independence in any window, a dict with each type's model or fit.
        statistic: "l", "k", "pcf", "g", "f", "j", "structure_factor" or "number_variance"; a
            function from `Patterns` to `Curves`, such as a `functools.partial` of one of those; or
            a function that gives numbers, as in `study`. A list or a dict of several gives one
            test of them all. Under a fitted trend, "l", "k" and "pcf" allow for it.
        between: The two types, if the marks have more. Under `Multitype`, K, L, g and G are by
            default tested within and between all the types.
        replicates: Simulations in the simple test; 2,499 by default.
        rng: Whatever `numpy.random.default_rng` takes.
        r: Distances for a named statistic.
        level: The envelope's coverage.
        outer: Data sets that the two-stage test simulates and refits; 99 by default.
        inner: Simulations in the simple test of each, and of the data; 199 by default.
        workers: Threads; all usable cores by default.
        progress: Whether to show a bar. By default a long test shows one on a terminal.
        backend: With "cuda" the simulations are drawn on a GPU, and a named statistic measures
            them there. "auto" draws wherever is quicker. Each gives the same result.
        device: The GPU to use; CuPy's current one by default.
    """
    groups, seed = [group.to_host() for group in groups_of(patterns)], seed_from(rng)
    if not all(map(len, groups)):
        raise InputError("there is no pattern to test: pass at least one.")
    if isinstance(model, Fit):
        _check_fitted_to(model, groups)
        inner = next(n for n in (inner, replicates, 199) if n is not None)
        outer = 99 if outer is None else outer
        level, count, outer = checked_sizes(level, inner=inner, outer=outer)
    elif (outer, inner) != (None, None):
        raise InputError("outer= and inner= are for a result of fit: pass that, or replicates=.")
    else:
        level, count = checked_sizes(level, replicates=2499 if replicates is None else replicates)
    where: dict[str, Any] = {"backend": backend, "device": checked_device(backend, device)}
    where["workers"] = workers
    if isinstance(model, str):
        spelled = model.replace(" ", "_").replace("labeling", "labelling")
        model = checks.choice("model", spelled, nulls.HYPOTHESES)
    if types := _types(groups, model, between):
        groups = [group._only(group._are(*types)) for group in groups]
    asked = Asked(groups, r, types, model == "independence", workers, seed)
    statistics = statistics_for(statistic, asked)
    if labels := _labels_of(model):
        statistics = _by_types(statistics, asked, labels, between)
    needed = 80 * count * sum(len(each.r) for each in statistics.values())
    checks.fits_in_memory(
        f"ranking {count:,} curves", needed, "Pass fewer replicates or distances."
    )
    if (backend == "cuda" or device is not None) and not (types or labels):
        where["on_device"] = all(isinstance(each, Named) for each in statistics.values())

    models, batches = _null(model, groups, types, count, seed_for(seed, 1), where)
    curves = _curves(statistics, groups, batches, models)
    ranks = joint_extremeness(curves)
    p_value, critical = float(ranks[0]), 1 - level
    shown = (model.models if len(groups) > 1 else model.model) if isinstance(model, Fit) else model
    info = {"model": shown, "seed": seed, "replicates": count}
    if isinstance(model, Fit) and outer is not None:
        others = _second_stage(model, statistics, outer, count, seed, progress, where)
        info |= {"outer": outer, "simple_p_value": p_value}
        p_value = (1 + np.count_nonzero(others <= p_value)) / (outer + 1)
        # The largest simple p-value at which the adjusted one would reject.
        critical = sorted(others)[int((1 - level) * (outer + 1) + 1e-9) - 1] - 0.5 / (count + 1)

    parts = {}
    for (name, measure), rows in zip(statistics.items(), curves, strict=True):
        ranked, is_undefined = np.nan_to_num(rows), np.isnan(rows).all(axis=0)
        inside = ranked[ranks > critical + 1e-12]
        limits = ranked[1:].mean(axis=0), inside.min(axis=0), inside.max(axis=0)
        central, lower, upper = (np.where(is_undefined, np.nan, limit) for limit in limits)
        band = rows[0], central, lower, upper
        parts[name] = Envelope(measure.r, *band, float(p_value), level, info, _names=measure.names)
    return _joined(parts)


def checked_sizes(level: float, **sizes: int) -> list[Any]:
    """Return the level, then each number of simulations, which must be enough to reject at it."""
    level = checks.between("level", level, 0.5, 0.9999)
    fewest = math.ceil(1 / (1 - level) - 1.001)
    return [level, *(checks.whole(name, size, fewest, 10**7) for name, size in sizes.items())]


def _types(groups: Groups, model: object, between: Between) -> Types | None:
    if not isinstance(model, str | Mapping):
        if between is not None and not _labels_of(model):
            raise InputError(
                "between= is for a test of two types: pass 'independence', 'random_labelling' or "
                "a dict with a model for each type."
            )
        return None
    asked = list(model) if between is None and isinstance(model, Mapping) else between
    types = types_in(groups, asked)
    if types[0] == types[1]:
        raise InputError(f"between={between!r} names one type twice: name two.")
    nulls.check_windows(model, groups, types)
    return types


def _labels_of(model: Any) -> tuple[str, ...]:
    model = model.model if isinstance(model, Fit) else model
    first = model[0] if isinstance(model, list | tuple) and model else model
    return first.base.labels if isinstance(first, Model) else ()


def _by_types(
    statistics: Mapping[str, Statistic], asked: Asked, labels: Sequence[str], between: Between
) -> dict[str, Statistic]:
    """Take each statistic that can be between the two types, or else within and between all."""
    pairs = [between] if between is not None else combinations_with_replacement(labels, 2)
    each = [types_in(asked.like, pair) for pair in pairs]
    found: dict[str, Statistic] = {}
    for name, statistic in statistics.items():
        if isinstance(statistic, Named) and statistic.kind in CROSSED:
            for types in each:
                crossed = Named(statistic.kind, replace(asked, types=types))
                found[f"{name} between {types[0]} and {types[1]}"] = crossed
        else:
            found[name] = statistic
    return found


def _null(
    model: Any, groups: Groups, types: Types | None, count: int, seed: int, where: dict[str, Any]
) -> tuple[Models, Iterable[Groups]]:
    """Return the models in each window, and the simulated data sets."""
    if types is None:
        models = _for_each(model, groups)
        return models, data_sets(models, groups, count, seed, **where)
    if isinstance(model, str):
        return [None] * len(groups), nulls.rearranged(model, groups, types, count, seed)
    given = {label_of(label): each for label, each in model.items()}
    if missing := [label for label in types if label not in given]:
        raise InputError(f"the dict has no model for the type {missing[0]!r}: add one.")
    by_type = {label: _for_each(given[label], groups) for label in types}
    each = [{label: drawn[g] for label, drawn in by_type.items()} for g in range(len(groups))]
    return each, nulls.independent(by_type, groups, count, seed, **where)


def _for_each(model: object, groups: Groups) -> list[Model]:
    model = model.models if isinstance(model, Fit) else model
    models = model if isinstance(model, list | tuple) else [model]
    if len(models) not in (1, len(groups)):
        raise InputError(
            f"there are {len(models)} models for {len(groups)} window(s): pass one, or one each."
        )
    return list(map(as_model, models)) * (len(groups) // len(models))


def _curves(
    statistics: Mapping[str, Statistic], data: Groups, batches: Iterable[Groups], models: Models
) -> list[Floats]:
    """Return each statistic's curves: that of the data, and then those of the simulations."""
    batches = chain([data], batches)
    rows = [[each.rows(batch, models) for each in statistics.values()] for batch in batches]
    return [np.concatenate(column) for column in zip(*rows, strict=True)]


def _second_stage(
    fit: Fit,
    statistics: Mapping[str, Statistic],
    outer: int,
    count: int,
    seed: int,
    progress: bool | None,
    where: dict[str, Any],
) -> Floats:
    """Return the simple test's p-value for each data set that is simulated and refitted."""

    def p_value(test: tuple[Any, Iterable[Groups]], _: object) -> float:
        (data, models, _), batches = test
        return float(joint_extremeness(_curves(statistics, data, batches, models))[0])

    def tests() -> Iterator[tuple[Any, Iterable[Groups]]]:
        """Ever larger batches are drawn while the later refits, which hold the GIL, go on."""
        done = 0
        while some := list(islice(refits, max(4, done // 2))):
            seeds = [seed_for(seed, 3, done + i) for i in range(len(some))]
            models, done = [refit[1] for refit in some], done + len(some)
            simulated = data_sets_of_each(models, fit._groups, count, seeds, **where)
            yield from zip(some, simulated, strict=True)

    cores = threads.worker_count(where["workers"])
    ahead = outer if cores > 1 else 0
    refits = fit._map_simulated(fit._refit, outer, seed_for(seed, 2), cores, ahead)
    # One test is too small to share out. Users' functions stay on their own thread.
    is_shared = all(isinstance(each, Named) for each in statistics.values())
    if is_shared and cores > 1 and not where.get("on_device") and is_one_batch(fit._groups, count):
        values = threads.in_order(p_value, tests(), cores)
    else:
        values = (p_value(test, None) for test in tests())
    with closing(refits):
        return gathered(values, outer, progress, "refits and tests")


def _joined(parts: Mapping[str, Envelope]) -> Envelope:
    first, *others = each = list(parts.values())
    if not others:
        return first
    arrays: Any = {name: np.concatenate([getattr(part, name) for part in each]) for name in _CURVES}
    label = f"{', '.join(part._names[1] for part in each[:-1])} and {each[-1]._names[1]}"
    return replace(first, **arrays, _names=("", label), _parts=tuple(parts.items()))


def _check_fitted_to(fit: Fit, groups: Groups) -> None:
    if not fit._is_of(groups):
        raise InputError(
            "the model was fitted to other patterns, so the two-stage test does not apply: pass "
            "its .model for the simple test."
        )
