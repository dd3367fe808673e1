"""The statistics of an envelope test, each of which gives a row for every data set."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpudpp._core.errors import InputError
from gpudpp._core.types import Floats
from gpudpp._inference.simulation import Groups, one_by_one
from gpudpp._models.base import Model
from gpudpp._models.trends.trend import has_trend
from gpudpp._native import Stop
from gpudpp._patterns.patterns import Patterns
from gpudpp._statistics.resident import located
from gpudpp._statistics.study.measures import Statistics, UsersMeasure, batched, by_name
from gpudpp._statistics.study.totals import check_widths
from gpudpp._statistics.summaries.cross import Types
from gpudpp._statistics.summaries.curves import Curves, estimate, reduced_parts
from gpudpp._statistics.summaries.functions import name_of_statistic, summary_class
from gpudpp._statistics.summaries.groups import NotPatternsError, renormalized, summaries_for
from gpudpp._statistics.summaries.summary import Known, Summary
from gpudpp._stream.seeds import seed_for

# For each window, its model; or that of each type.
Models = Sequence[Model | Mapping[str, Model] | None]


@dataclass(frozen=True)
class Asked:
    """What the statistics of one test have in common."""

    like: Groups
    r: ArrayLike | None
    types: Types | None
    on_torus: bool  # whether every correction is to be periodic
    workers: int | None
    seed: int


class Statistic(ABC):
    r: Floats
    names: tuple[str, str]

    @abstractmethod
    def rows(self, batch: Groups, models: Models) -> Floats:
        """Return a row for each data set in the batch, whose patterns are pooled."""


class Named(Statistic):
    """Under a fitted trend, K, L and g are the inhomogeneous ones."""

    def __init__(self, kind: Callable[..., Summary], asked: Asked) -> None:
        options = {"r": asked.r} | ({"correction": "periodic"} if asked.on_torus else {})
        self.kind = kind
        self.summaries = summaries_for(kind, asked.like, options, asked.types, "exact")
        self.asked, self.r, self.names = asked, self.summaries[0].r, self.summaries[0].names

    def rows(self, batch: Groups, models: Models) -> Floats:
        like, batch = self.asked.like, [located(group, "auto", None) for group in batch]
        known = list(map(self._intensity, batch, models))
        if len(like) == len(like[0]) == 1:
            return estimate(self.summaries[0], batch[0], known[0], self.asked.workers).values
        sums = map(self._sums, self.summaries, batch, known, map(len, like))
        each = [self.summaries[0].of_group(*totals) for totals in sums]
        return self.summaries[0].values(list(np.sum(each, axis=0)))

    def _intensity(self, patterns: Patterns, model: Any) -> Known:
        by_type = model if isinstance(model, Mapping) else {None: model} if model else {}
        if not (self.summaries[0].allows_for_thinning and any(map(has_trend, by_type.values()))):
            return None
        patterns, values = patterns.to_host(), np.ones(len(patterns.points))
        for label, trended in by_type.items():
            rows = np.ones(len(values), bool) if label is None else patterns._are(label)
            some = patterns._only(rows)
            values[rows] = renormalized(some, trended.chances(some.points, some.window.bounds), 1)
        return values

    def _sums(self, summary: Summary, patterns: Patterns, known: Known, size: int) -> Floats:
        """Return the sum of each part over each data set's `size` patterns in one window."""
        step, weights = size * max(1, 256 // size), np.array(summary.weights(known))

        def summed(_: int, parts: list[Floats]) -> Floats:
            whole = np.array(np.broadcast_arrays(*parts))
            sums = whole.reshape(len(parts), -1, size, whole.shape[2]).sum(axis=2)
            return np.asarray(weights[:, None, None] * sums)

        done = reduced_parts(summary, patterns, known, step, summed, self.asked.workers, size)
        return np.concatenate(list(done), axis=1)


class OfPatterns(Statistic):
    """A user's function that gives `Curves`."""

    def __init__(self, function: Callable[..., Curves], first: Curves, like: Groups) -> None:
        self.function, self.like, self.r, self.names = function, like, first.r, first._summary.names

    def rows(self, batch: Groups, models: Models) -> Floats:
        like, rows = self.like, []
        is_single = len(like) == len(like[0]) == 1
        for data in [batch] if is_single else one_by_one([batch], like):
            curves = self.function(data if len(data) > 1 else data[0])
            if not np.array_equal(curves.r, self.r):
                raise InputError("the statistic's r changes with the patterns: fix it.")
            rows.append(curves.values if is_single else curves.mean[None])
        return np.concatenate(rows)


class OfPoints(Statistic):
    """A user's function that gives numbers, as in a study. A data set has their mean."""

    def __init__(self, name: str, function: Callable[..., Any], asked: Asked) -> None:
        self.measure = UsersMeasure.of(name, function, seed_for(asked.seed, 4))
        self.like, self.seen, self.r = asked.like, 0, np.zeros(0)
        self.r = np.arange(float(self.rows(asked.like, ()).shape[1]))
        self.names = "index", name.replace("$", r"\$")

    def rows(self, batch: Groups, models: Models) -> Floats:
        each = []
        for group, like in zip(batch, self.like, strict=True):
            group = group.to_host()[:]
            group.info["replicates"] = range(self.seen, self.seen + len(group))
            self.seen += len(group)
            values = self.measure.values(group, Stop())
            check_widths(self.measure.name, len(self.r) or values.shape[1], values.shape[1])
            each.append(values.reshape(-1, len(like), values.shape[1]))
        values = np.concatenate(each, axis=1)
        defined = np.maximum((~np.isnan(values)).sum(axis=1), 1)
        return np.asarray(np.nansum(values, axis=1) / defined)


def statistics_for(given: Statistics, asked: Asked) -> dict[str, Statistic]:
    found: dict[str, Statistic] = {}
    for name, statistic in by_name(given, name_of_statistic).items():
        built_in = name_of_statistic(statistic)
        kind = summary_class(built_in) if built_in else None
        found[name] = Named(kind, asked) if kind else _users(name, statistic, asked)
    if not found:
        raise InputError("the list of statistics is empty: name at least one.")
    if asked.r is not None and not any(isinstance(each, Named) for each in found.values()):
        raise InputError("r= is for a named statistic: let your function choose its own.")
    return found


def _users(name: str, function: Callable[..., Any], asked: Asked) -> Statistic:
    """Tell the kind of a user's function by what it takes: `Patterns`, or one pattern's points."""
    if isinstance(function, batched):
        return OfPoints(name, function, asked)
    try:
        first = function(asked.like if len(asked.like) > 1 else asked.like[0])
    except Exception as error:
        first = error
    if isinstance(first, Curves):
        return OfPatterns(function, first, asked.like)
    try:
        return OfPoints(name, function, asked)
    except (NotPatternsError, AttributeError) as error:
        if isinstance(first, Exception):
            raise first from error
    return OfPoints(name, batched(function), asked)
