"""The statistics that a study or a test is asked for: gpudpp's by name, and users' functions."""

import hashlib
import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpudpp._core import checks
from gpudpp._core.errors import InputError
from gpudpp._core.marks import label_of
from gpudpp._core.types import Floats
from gpudpp._models.base import Model
from gpudpp._models.functions import name_of
from gpudpp._native import Stop
from gpudpp._patterns.patterns import Patterns
from gpudpp._spectra.basis import draws_of
from gpudpp._statistics.moments import LARGEST, Moments
from gpudpp._statistics.resident import Resident
from gpudpp._statistics.study.results import PooledCurve, PooledValue
from gpudpp._statistics.study.totals import Totals, check_widths
from gpudpp._statistics.summaries.cross import crossed
from gpudpp._statistics.summaries.functions import name_of_statistic, summary_class
from gpudpp._statistics.summaries.groups import for_model, intensities_in
from gpudpp._statistics.summaries.on_sphere import summary_in
from gpudpp._statistics.summaries.pair_summaries import InfiniteEstimateError
from gpudpp._statistics.summaries.summary import Design, Summary
from gpudpp._stream.seeds import seed_for

Statistic = str | Callable[..., Any]
Statistics = Statistic | Sequence[Statistic] | Mapping[str, Statistic] | None


@dataclass(frozen=True)
class NamedMeasure:
    function: str
    options: dict[str, Any]
    summary: Summary

    @staticmethod
    def of(
        function: str, options: Mapping[str, Any], design: Design, base: Model | None = None
    ) -> "NamedMeasure":
        kind = summary_class(function)
        _, *known = inspect.signature(kind).parameters
        for option in options:
            checks.choice(f"an option of {function} in a study", option, [*known, "between"])
        if options.get("correction") == "km":
            raise InputError("a study pools sums, which correction='km' has not: use 'border'.")
        passed = {name: value for name, value in options.items() if name != "between"}
        passed, labels = for_model(kind, passed, base, design.window), base.labels if base else ()
        if (between := options.get("between")) is None:
            return NamedMeasure(function, dict(options), summary_in(kind, design, passed))
        if not labels or isinstance(between, str) or np.shape(between) != (2,):
            raise InputError("between= in a study names two types of a Multitype model.")
        first, second = (checks.choice("a type", label_of(each), labels) for each in between)
        return NamedMeasure(function, dict(options), crossed(kind, design, (first, second), passed))

    @property
    def suits_device(self) -> bool:
        return self.summary.suits_device

    def described(self) -> dict[str, Any]:
        return {"function": self.function, "options": self.options}

    def moments(self, patterns: Patterns, model: Model | None, stop: Stop) -> Moments:
        known = self.summary.stationary_part(model) and model
        (intensity,) = intensities_in(known, [patterns], self.summary.types)
        try:
            return Moments.of(self.summary.parts(patterns, intensity, stop))
        except InfiniteEstimateError as error:
            replicate = patterns.info["replicates"][error.row]
            raise InputError(f"replicate {replicate} {error}") from None

    def pooled(self, totals: Totals, name: str, model: Model | None) -> PooledCurve:
        summary, theory = self.summary, np.nan * self.summary.r
        # A window that is wrapped as if it were a torus has no theory.
        is_wrapped = self.options.get("correction") == "periodic" and not summary.design.periodic
        if not is_wrapped and (stationary := summary.stationary_part(model)):
            theory = next(iter(summary.theory(stationary).values()))
        mean, stderr = summary.pooled(totals.statistics[name], totals.patterns)
        figures = summary.r, mean, stderr, theory, summary.smoothing
        return PooledCurve(*figures, _names=summary.names, _poisson=summary.poisson())


@dataclass(frozen=True)
class batched:
    """Wrap a statistic for `study` that takes many patterns at once, as `Patterns`.

    It returns a number or a row for each. If they were drawn on a GPU, `points` and `offsets` are
    CuPy's arrays, and so may the result be. A parameter `rng` gets a list of their generators.
    """

    function: Callable[..., ArrayLike]

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(f"batched({self.function!r}) needs a function of Patterns: pass one.")

    def __call__(self, patterns: Patterns, **options: Any) -> ArrayLike:
        return self.function(patterns, **options)


@dataclass(frozen=True)
class UsersMeasure:
    name: str
    function: Callable[..., Any]
    key: int | None  # of its generators, if it takes any

    @staticmethod
    def of(name: str, function: Callable[..., Any], key: int) -> "UsersMeasure":
        """The function gets generators from `key` if it has a parameter rng that is still open."""
        inner = function.function if isinstance(function, batched) else function
        try:
            _, *others = inspect.signature(inner).parameters.values()
        except (TypeError, ValueError):  # as for some of NumPy's
            others = []
        defaults = [parameter.default for parameter in others if parameter.name == "rng"]
        is_open = any(each is None or each is inspect.Parameter.empty for each in defaults)
        return UsersMeasure(name, function, key if is_open else None)

    @property
    def suits_device(self) -> bool:
        return isinstance(self.function, batched)

    def described(self) -> dict[str, Any]:
        return {"function": None}

    def values(self, patterns: Patterns, stop: Stop) -> Floats:
        """Return a row of the function's values for each pattern."""
        values = self._of_all(patterns) if self.suits_device else self._of_each(patterns, stop)
        if (is_too_large := np.abs(values) > LARGEST).any():
            row, column = np.argwhere(is_too_large)[0]
            raise InputError(
                f"{self.name} gave {values[row, column]} for replicate "
                f"{patterns.info['replicates'][row]}: return sizes up to {LARGEST:g}, or NaN to "
                "leave a pattern out."
            )
        return values

    def pooled(self, totals: Totals, name: str, model: Model | None) -> PooledValue:
        return pooled_value(totals.statistics[name])

    def _of_each(self, patterns: Patterns, stop: Stop) -> Floats:
        rows: list[Floats] = []
        for replicate, points in zip(patterns.info["replicates"], patterns, strict=True):
            stop.check()
            more = {} if self.key is None else {"rng": draws_of(self.key, replicate)}
            array = np.asarray(result := self.function(points.copy(), **more))
            if array.dtype.kind not in "biuf" or array.ndim > 1 or not array.size:
                raise InputError(
                    f"{self.name} gave {repr(result)[:60]} for replicate {replicate}: return a "
                    "real number, or a flat array of them."
                )
            rows.append(array.astype(np.float64).reshape(-1))
        check_widths(self.name, *map(len, rows))
        return np.array(rows)

    def _of_all(self, patterns: Patterns) -> Floats:
        rest = patterns.window, patterns.periodic, patterns.info, None, patterns.marks
        more = {}
        if self.key is not None:
            more["rng"] = [draws_of(self.key, index) for index in patterns.info["replicates"]]

        def called(upload: Callable[[Any], Any]) -> NDArray[Any]:
            copy = Patterns(patterns.points.copy(), upload(patterns.offsets), *rest)
            result = self.function(copy, **more)
            is_on_gpu = hasattr(type(result), "__cuda_array_interface__")
            return np.asarray(result.get() if is_on_gpu else result)

        if isinstance(patterns, Resident):
            array = patterns.device.call(partial(called, patterns.device.upload))
        else:
            array = called(np.copy)
        has_rows = array.ndim in (1, 2) and len(array) == len(patterns) and array.size > 0
        if array.dtype.kind not in "biuf" or not has_rows:
            raise InputError(
                f"{self.name} gave {array.dtype} values of shape {array.shape} for "
                f"{len(patterns):,} patterns: return a real number or a row of them for each."
            )
        return array.astype(np.float64).reshape(len(array), -1)


Measure = NamedMeasure | UsersMeasure


def moments_of(values: Floats) -> Moments:
    """Return the sums of a user's values, without those that are NaN."""
    is_defined = ~np.isnan(values)
    return Moments.of([np.where(is_defined, values, 0), is_defined.astype(np.float64)])


def pooled_value(moments: Moments) -> PooledValue:
    figures = *moments.mean_and_stderr(), moments.used.astype(np.int64)
    return PooledValue(*(each[0] if len(each) == 1 else each for each in figures))


def by_name(statistics: Statistics, built_in: Callable[[Any], str | None]) -> dict[str, Any]:
    """Return the statistics under their results' names. `built_in` gives those of gpudpp's."""
    pairs: list[tuple[str | None, Any]]
    if isinstance(statistics, Mapping):
        pairs = [(str(name), statistic) for name, statistic in statistics.items()]
    elif isinstance(statistics, list | tuple):
        pairs = [(None, statistic) for statistic in statistics]
    else:
        pairs = [] if statistics is None else [(None, statistics)]

    found = {}
    for name, statistic in pairs:
        function = statistic.function if isinstance(statistic, batched) else _split(statistic)[0]
        if (name := name or built_in(statistic) or name_of(function)) in found:
            raise InputError(f"two statistics are called {name!r}: pass a dict that names each.")
        found[name] = statistic
    return found


def users_functions(statistics: Statistics) -> dict[str, object]:
    """Return those of a study's statistics that are not gpudpp's, by name."""
    return {name: f for name, f in by_name(statistics, _built_in).items() if not _built_in(f)}


def measures_for(
    statistics: Statistics, design: Callable[[], Design], seed: int, base: Model | None = None
) -> dict[str, Measure]:
    """`design` is called only if a statistic needs it, since some spaces have none."""
    measures: dict[str, Measure] = {}
    for name, statistic in by_name(statistics, _built_in).items():
        if function := _built_in(statistic):
            measures[name] = NamedMeasure.of(function, _split(statistic)[1], design(), base)
        else:
            # Its name picks the stream, so that the other statistics and their order do not matter.
            digest = hashlib.sha256(name.encode(errors="backslashreplace")).digest()
            key = seed_for(seed, 4, int.from_bytes(digest[:16]))
            measures[name] = UsersMeasure.of(name, statistic, key)
    return measures


def _split(statistic: Statistic) -> tuple[Statistic, dict[str, Any]]:
    """Return the function and the options of a `partial`."""
    if isinstance(statistic, partial) and not statistic.args:
        return statistic.func, statistic.keywords
    return statistic, {}


def _built_in(statistic: Statistic) -> str | None:
    return name_of_statistic(_split(statistic)[0])
