"""The statistics of an envelope test, each of which gives a row for every data set."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpudpp._core import threads
from gpudpp._core.errors import InputError
from gpudpp._core.types import Floats
from gpudpp._inference.simulation import Groups, one_by_one
from gpudpp._models.base import Model
from gpudpp._models.functions import name_of
from gpudpp._models.trends.trend import has_trend
from gpudpp._native import Stop
from gpudpp._patterns.patterns import Patterns
from gpudpp._statistics.resident import located
from gpudpp._statistics.study.measures import UsersMeasure, batched, takes_rng
from gpudpp._statistics.summaries.cross import Types
from gpudpp._statistics.summaries.curves import Curves, estimate
from gpudpp._statistics.summaries.functions import name_of_statistic, summary_class
from gpudpp._statistics.summaries.groups import NotPatternsError, renormalized, summaries_for
from gpudpp._statistics.summaries.pair_summaries import InfiniteEstimateError, Pcf, RipleyK
from gpudpp._statistics.summaries.summary import Known, Summary
from gpudpp._stream.seeds import seed_for

Statistics = str | Callable[..., Any] | Sequence[Any] | Mapping[str, Any]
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
        """The patterns of one data set are pooled."""


class Named(Statistic):
    """Under a fitted trend, K, L and g are the inhomogeneous ones."""

    def __init__(self, name: str, asked: Asked) -> None:
        options = {"r": asked.r} | ({"correction": "periodic"} if asked.on_torus else {})
        self.summaries = summaries_for(
            summary_class(name), asked.like, options, asked.types, "exact"
        )
        self.asked, self.r, self.names = asked, self.summaries[0].r, self.summaries[0].names

    def rows(self, batch: Groups, models: Models) -> Floats:
        like, batch = self.asked.like, [located(own, "auto", None) for own in batch]
        known = list(map(self._intensity, batch, models))
        if len(like) == len(like[0]) == 1:
            return estimate(self.summaries[0], batch[0], known[0], self.asked.workers).values
        sums = map(self._sums, self.summaries, batch, known, map(len, like))
        each = [self.summaries[0].of_group(*totals) for totals in sums]
        return self.summaries[0].values(list(np.sum(each, axis=0)))

    def _intensity(self, patterns: Patterns, model: Any) -> Known:
        by_type = model if isinstance(model, Mapping) else {None: model} if model else {}
        if not (
            isinstance(self.summaries[0], Pcf | RipleyK) and any(map(has_trend, by_type.values()))
        ):
            return None
        patterns, values = patterns.to_host(), np.ones(len(patterns.points))
        for label, own in by_type.items():
            rows = np.ones(len(values), bool) if label is None else patterns._are(label)
            some = patterns._only(rows)
            values[rows] = renormalized(some, own.chances(some.points, some.window.bounds), 1)
        return values

    def _sums(self, summary: Summary, patterns: Patterns, known: Known, size: int) -> Floats:
        """Of each part, over each data set's patterns in one window."""
        patterns = patterns if summary.suits_device else patterns.to_host()
        step, weights = size * max(1, 256 // size), summary.weights(known)

        def work(start: int, stop: Stop) -> Floats:
            some, first = patterns[start : start + step], patterns.offsets[start]
            own = (
                known[first : first + len(some.points)] if isinstance(known, np.ndarray) else known
            )
            try:
                parts = np.broadcast_arrays(*summary.parts(some, own, stop))
            except InfiniteEstimateError as error:
                raise InputError(f"pattern {(start + error.row) % size} {error}") from None
            return np.array(
                [
                    w * x.reshape(-1, size, x.shape[1]).sum(axis=1)
                    for w, x in zip(weights, parts, strict=True)
                ]
            )

        starts = range(0, len(patterns), step)
        with closing(
            threads.in_order(work, starts, threads.worker_count(self.asked.workers))
        ) as done:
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
        inner = function.function if isinstance(function, batched) else function
        self.measure = UsersMeasure(
            name, function, seed_for(asked.seed, 4) if takes_rng(inner) else None
        )
        self.like, self.seen, self.r = asked.like, 0, np.zeros(0)
        self.r = np.arange(float(self.rows(asked.like, ()).shape[1]))
        self.names = "index", name.replace("$", r"\$")

    def rows(self, batch: Groups, models: Models) -> Floats:
        each = []
        for own, like in zip(batch, self.like, strict=True):
            own = own.to_host()[:]
            own.info["replicates"] = range(self.seen, self.seen + len(own))
            self.seen += len(own)
            values = self.measure.values(own, Stop())
            if len(self.r) not in (0, values.shape[1]):
                raise self.measure.changed({self.r.shape, values.shape[1:]})
            each.append(values.reshape(-1, len(like), values.shape[1]))
        values = np.concatenate(each, axis=1)
        return np.asarray(
            np.nansum(values, axis=1) / np.maximum((~np.isnan(values)).sum(axis=1), 1)
        )


def statistics_for(given: Statistics, asked: Asked) -> dict[str, Statistic]:
    if isinstance(given, Mapping):
        pairs: list[tuple[str | None, Any]] = [(str(name), own) for name, own in given.items()]
    else:
        pairs = [(None, own) for own in (given if isinstance(given, list | tuple) else [given])]
    if not pairs:
        raise InputError("the list of statistics is empty: name at least one.")
    found: dict[str, Statistic] = {}
    for name, own in pairs:
        ours = name_of_statistic(own)
        inner = (
            own.func
            if isinstance(own, partial)
            else own.function
            if isinstance(own, batched)
            else own
        )
        if (name := name or ours or name_of(inner)) in found:
            raise InputError(f"two statistics are called {name!r}: pass a dict that names each.")
        found[name] = Named(ours, asked) if ours else _users(name, own, asked)
    if asked.r is not None and not any(isinstance(own, Named) for own in found.values()):
        raise InputError("r= is for a named statistic: let your function choose its own.")
    return found


def _users(name: str, function: Callable[..., Any], asked: Asked) -> Statistic:
    """Which kind it is shows by what it takes: `Patterns`, or one pattern's points."""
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
