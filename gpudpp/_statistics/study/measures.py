"""The statistics that a study is asked for: gpudpp's by name, and users' functions."""

import hashlib
import inspect
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass
from functools import partial
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpudpp._core import checks
from gpudpp._core.errors import InputError
from gpudpp._core.types import Floats
from gpudpp._models.base import Isotropic
from gpudpp._models.functions import name_of
from gpudpp._native import Stop
from gpudpp._patterns.patterns import Patterns
from gpudpp._spectra.basis import draws_of
from gpudpp._statistics.resident import Resident
from gpudpp._statistics.study.moments import LARGEST, Moments
from gpudpp._statistics.study.results import PooledCurve, PooledValue
from gpudpp._statistics.summaries.functions import name_of_statistic, summary_class
from gpudpp._statistics.summaries.pair_summaries import InfiniteEstimateError
from gpudpp._statistics.summaries.summary import Design, Known, Summary
from gpudpp._stream.seeds import seed_for

Statistic = str | Callable[..., Any]
Statistics = Statistic | Sequence[Statistic] | Mapping[str, Statistic] | None


@dataclass(frozen=True)
class NamedMeasure:
    function: str
    options: dict[str, Any]
    summary: Summary

    @staticmethod
    def of(function: str, options: Mapping[str, Any], design: Design) -> "NamedMeasure":
        kind = summary_class(function)
        for option in options:
            checks.choice(
                f"an option of {function} in a study",
                option,
                list(inspect.signature(kind).parameters)[1:],
            )
        if options.get("correction") == "km":
            raise InputError("a study pools sums, which correction='km' has not: use 'border'.")
        return NamedMeasure(function, dict(options), kind(design, **options))

    @property
    def suits_device(self) -> bool:
        return self.summary.suits_device

    def described(self) -> dict[str, Any]:
        return {"function": self.function, "options": self.options}

    def moments(self, patterns: Patterns, intensity: Known, stop: Stop) -> Moments:
        try:
            parts = self.summary.parts(patterns, intensity, stop)
        except InfiniteEstimateError as error:
            raise InputError(
                f"replicate {patterns.info['replicates'][error.row]} {error}"
            ) from None
        return Moments.of(parts)

    def pooled(self, moments: Moments, patterns: int, model: Isotropic | None) -> PooledCurve:
        summary, means = self.summary, moments.means(patterns)
        used = moments.used.astype(np.float64)
        stderr = summary.stderr(means, moments.covariances(patterns), patterns, used)
        theory = np.nan * summary.r if model is None else next(iter(summary.theory(model).values()))
        return PooledCurve(
            summary.r,
            summary.values(list(means * patterns)),
            stderr,
            theory,
            summary.smoothing,
            _names=summary.names,
            _poisson=summary.poisson(),
        )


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
    function: Callable[..., ArrayLike] | None  # none when read from a file
    key: int | None = None  # of its generators, if it takes any

    @property
    def suits_device(self) -> bool:
        return isinstance(self.function, batched)

    def described(self) -> dict[str, Any]:
        return {"function": None}

    def values(self, patterns: Patterns, stop: Stop) -> Floats:
        """A row for each pattern."""
        values = self._of_all(patterns) if self.suits_device else self._of_each(patterns, stop)
        if not (usable := ~(np.abs(values) > LARGEST)).all():
            row, column = np.argwhere(~usable)[0]
            raise InputError(
                f"{self.name} gave {values[row, column]} for replicate "
                f"{patterns.info['replicates'][row]}: return sizes up to {LARGEST:g}, or NaN to "
                "leave a pattern out."
            )
        return values

    def moments(self, values: Floats) -> Moments:
        defined = ~np.isnan(values)
        return Moments.of([np.where(defined, values, 0), defined.astype(np.float64)])

    def pooled(self, moments: Moments, patterns: int, model: Isotropic | None) -> PooledValue:
        used = moments.used.astype(np.int64)
        counts = np.maximum(used, 1).astype(object)
        mean = np.where(used > 0, moments.means(counts)[0], np.nan)
        variance = np.maximum(moments.covariances(counts)[0, 0], 0)
        stderr = np.sqrt(variance / np.where(used > 1, used - 1, np.nan))
        return PooledValue(*(each[0] if len(used) == 1 else each for each in (mean, stderr, used)))

    def changed(self, shapes: set[tuple[int, ...]]) -> InputError:
        sizes = " and ".join(str(shape[0]) for shape in sorted(shapes)[:2])
        return InputError(f"{self.name} gave {sizes} values: return as many for every pattern.")

    def _generator(self, replicate: int) -> np.random.Generator:
        return draws_of(self.key or 0, replicate)

    def _of_each(self, patterns: Patterns, stop: Stop) -> Floats:
        assert self.function is not None
        rows: list[Floats] = []
        for replicate, points in zip(patterns.info["replicates"], patterns, strict=True):
            if stop.requested:
                raise CancelledError
            more = {} if self.key is None else {"rng": self._generator(replicate)}
            rows.append(self._checked(self.function(points.copy(), **more), replicate))
        if len(shapes := {row.shape for row in rows}) > 1:
            raise self.changed(shapes)
        return np.array(rows)

    def _of_all(self, patterns: Patterns) -> Floats:
        function, rest = (
            cast(batched, self.function),
            (patterns.window, patterns.periodic, patterns.info),
        )
        replicates = patterns.info["replicates"]
        more = {} if self.key is None else {"rng": list(map(self._generator, replicates))}

        def called(copy: Callable[[Any], Any], upload: Callable[[Any], Any]) -> NDArray[Any]:
            result: Any = function(
                Patterns(copy(patterns.points), upload(patterns.offsets), *rest), **more
            )
            return np.asarray(
                result.get() if hasattr(type(result), "__cuda_array_interface__") else result
            )

        if isinstance(patterns, Resident):
            gpu = patterns.device
            array = gpu.call(lambda: called(lambda points: points.copy(), gpu.upload))
        else:
            array = called(np.copy, np.copy)
        if (
            array.dtype.kind not in "biuf"
            or array.ndim not in (1, 2)
            or len(array) != len(patterns)
            or not array.size
        ):
            raise InputError(
                f"{self.name} gave {array.dtype} values of shape {array.shape} for "
                f"{len(patterns):,} patterns: return a real number or a row of them for each."
            )
        return array.astype(np.float64).reshape(len(array), -1)

    def _checked(self, result: Any, replicate: int) -> Floats:
        array = np.asarray(result)
        if array.dtype.kind not in "biuf" or array.ndim > 1 or not array.size:
            raise InputError(
                f"{self.name} gave {repr(result)[:60]} for replicate {replicate}: return a real "
                "number, or a flat array of them."
            )
        return array.astype(np.float64).reshape(-1)


Measure = NamedMeasure | UsersMeasure


def named(statistics: Statistics) -> dict[str, Statistic]:
    """Return the statistics by the names that their results have."""
    pairs: list[tuple[str | None, Any]]
    if isinstance(statistics, Mapping):
        pairs = [(str(name), statistic) for name, statistic in statistics.items()]
    elif isinstance(statistics, list | tuple):
        pairs = [(None, statistic) for statistic in statistics]
    else:
        pairs = [] if statistics is None else [(None, statistics)]

    found: dict[str, Statistic] = {}
    for name, statistic in pairs:
        function = statistic.function if isinstance(statistic, batched) else _split(statistic)[0]
        name = name or _built_in(statistic) or name_of(function)
        if name in found:
            raise InputError(f"two statistics are called {name!r}: pass a dict that names each.")
        found[name] = statistic
    return found


def users_functions(statistics: Statistics) -> dict[str, object]:
    """Return those of the statistics that are not gpudpp's, by name."""
    return {name: each for name, each in named(statistics).items() if not _built_in(each)}


def measures_for(
    statistics: Statistics, design: Callable[[], Design], seed: int
) -> dict[str, Measure]:
    """`design` is called only if a statistic needs it, since some spaces have none."""
    measures: dict[str, Measure] = {}
    for name, statistic in cast(dict[str, Any], named(statistics)).items():
        if function := _built_in(statistic):
            measures[name] = NamedMeasure.of(function, _split(statistic)[1], design())
        elif takes_rng(statistic.function if isinstance(statistic, batched) else statistic):
            # Its name picks the stream, so that the other statistics and their order do not matter.
            digest = hashlib.sha256(name.encode(errors="backslashreplace")).digest()
            key = seed_for(seed, 4, int.from_bytes(digest[:16]))
            measures[name] = UsersMeasure(name, statistic, key)
        else:
            measures[name] = UsersMeasure(name, statistic)
    return measures


def _split(statistic: Statistic) -> tuple[Statistic, dict[str, Any]]:
    """Return the function and the options of a `partial`."""
    if isinstance(statistic, partial) and not statistic.args:
        return statistic.func, statistic.keywords
    return statistic, {}


def _built_in(statistic: Statistic) -> str | None:
    return name_of_statistic(_split(statistic)[0])


def takes_rng(function: Callable[..., Any]) -> bool:
    """One that the user has already bound is left as it is."""
    try:
        _, *others = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):  # as for some of NumPy's
        return False
    return any(p.name == "rng" and (p.default is p.empty or p.default is None) for p in others)
