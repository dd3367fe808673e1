"""Global envelope tests by extreme rank length (Myllymaki et al., 2017)."""

import math
from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpudpp._core import checks
from gpudpp._core.errors import InputError
from gpudpp._core.memory import available_bytes, in_units
from gpudpp._core.progress import progress_bar
from gpudpp._core.types import Floats
from gpudpp._inference.fitting import Fit
from gpudpp._inference.simulation import data_sets, data_sets_of_each
from gpudpp._models.base import Model, as_model
from gpudpp._patterns import plots
from gpudpp._patterns.patterns import Patterns
from gpudpp._statistics.curves import Curves, estimate, on_host
from gpudpp._statistics.functions import name_of_statistic, summary_class
from gpudpp._statistics.pair_summaries import BesagL
from gpudpp._statistics.resident import checked_device, located
from gpudpp._statistics.summary import Design
from gpudpp._stream.seeds import Rng, seed_for, seed_from


@dataclass(frozen=True, eq=False, repr=False)
class Envelope:
    """The test rejects at 1 - `level` when `observed` leaves the band from `lower` to `upper`."""

    r: Floats
    observed: Floats
    central: Floats  # the mean of the simulations
    lower: Floats
    upper: Floats
    p_value: float
    level: float
    info: dict[str, Any]
    _names: tuple[str, str] = field(kw_only=True)

    def plot(self, ax: "plots.Axes | None" = None) -> "plots.Axes":
        """Draw the observed curve in its band. L is shown less r, which magnifies it."""
        base, (axis, label) = self.r * (self._names[1] == BesagL.label), self._names
        label += " \N{MINUS SIGN} r" if label == BesagL.label else ""
        band = self.lower - base, self.central - base, self.upper - base
        legend = f"{100 * self.level:g}% global envelope, p = {self.p_value:.2g}"
        return plots.envelope(self.r, self.observed - base, band, (axis, label, legend), ax)

    def __repr__(self) -> str:
        return f"<Envelope: {self._names[1]} under {self.info['model']}, p = {self.p_value:.3g}>"


def envelope(
    patterns: Patterns,
    model: Model | Fit,
    *,
    statistic: str | Callable[..., Curves] = "l",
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
    stream_version: int | None = None,
) -> Envelope:
    """Test whether the patterns' summary function could have come from the model.

    Args:
        patterns: One, or several, whose pooled curve is tested.
        model: A model, for the simple test. One that was fitted to these patterns passes that too
            easily, so a result of `fit` gets the two-stage test (Baddeley et al., 2017).
        statistic: "l", "k", "pcf", "g", "f", "j", "structure_factor" or "number_variance"; or
            a function from `Patterns` to `Curves`, such as a `functools.partial` of those.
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
        stream_version: As for `sample`.
    """
    patterns, seed = on_host(patterns), seed_from(rng)
    if not len(patterns):
        raise InputError("there is no pattern to test: pass at least one.")
    if isinstance(model, Fit):
        _check_fitted_to(model, patterns)
        inner = next(n for n in (inner, replicates, 199) if n is not None)
        level, count, outer = checked_sizes(
            level, inner=inner, outer=99 if outer is None else outer
        )
    elif (outer, inner) != (None, None):
        raise InputError("outer= and inner= are for a result of fit: pass that, or replicates=.")
    else:
        level, count = checked_sizes(level, replicates=2499 if replicates is None else replicates)
    tested = model.model if isinstance(model, Fit) else as_model(model)
    where: dict[str, Any] = {"backend": backend, "device": checked_device(backend, device)}
    where["stream_version"] = stream_version
    if backend == "cuda" or device is not None:
        where["on_device"] = name_of_statistic(statistic) is not None
    test = _Test(statistic, patterns, r, count, workers)

    curves = test.curves(
        patterns, data_sets(tested, patterns, count, seed_for(seed, 1), workers, **where)
    )
    ranks = extremeness(curves)
    p_value, critical = float(ranks[0]), 1 - level
    info = {"model": tested, "seed": seed, "replicates": count}
    if isinstance(model, Fit) and outer is not None:
        refits, others = [], []
        with progress_bar(2 * outer, progress, "refits and tests") as bar:
            with closing(model._refits(outer, seed_for(seed, 2), stream_version, workers)) as each:
                for refit in each:
                    refits.append(refit)
                    bar.update()
            seeds, models = [seed_for(seed, 3, i) for i in range(outer)], [own for _, own in refits]
            simulated = data_sets_of_each(models, patterns, count, seeds, workers, **where)
            for (data, _), batches in zip(refits, simulated, strict=True):
                others.append(extremeness(test.curves(data, batches))[0])
                bar.update()
        info |= {"outer": outer, "simple_p_value": p_value}
        p_value = (1 + np.count_nonzero(np.array(others) <= p_value)) / (outer + 1)
        # The largest simple p-value at which the adjusted one would reject.
        critical = sorted(others)[int((1 - level) * (outer + 1) + 1e-9) - 1] - 0.5 / (count + 1)
    inside = curves[ranks > critical + 1e-12]
    return Envelope(
        test.r,
        curves[0],
        curves[1:].mean(axis=0),
        inside.min(axis=0),
        inside.max(axis=0),
        float(p_value),
        level,
        info,
        _names=test.names,
    )


def checked_sizes(level: float, **sizes: int) -> list[Any]:
    """The level, then each number of simulations, which must be enough to reject at it."""
    level = checks.between("level", level, 0.5, 0.9999)
    fewest = math.ceil(1 / (1 - level) - 1.001)
    return [level, *(checks.whole(name, size, fewest, 10**7) for name, size in sizes.items())]


def extremeness(curves: Floats) -> Floats:
    """For each curve, the share of all that are at least as extreme.

    A curve's two-sided ranks at every r are sorted, and curves are compared as words are.
    """
    from scipy.stats import rankdata  # which would add a third to the time of importing gpudpp

    ranks = rankdata(curves, axis=0)
    words = np.sort(np.minimum(ranks, len(curves) + 1 - ranks), axis=1)
    order = np.lexsort(words.T[::-1])
    ends = np.flatnonzero(np.append((np.diff(words[order], axis=0) != 0).any(axis=1), True))
    shares = np.empty(len(curves))
    shares[order] = (ends[np.searchsorted(ends, np.arange(len(curves)))] + 1) / len(curves)
    return shares


class _Test:
    def __init__(
        self,
        statistic: str | Callable[..., Curves],
        patterns: Patterns,
        r: ArrayLike | None,
        count: int,
        workers: int | None,
    ) -> None:
        self.measure: Callable[[Patterns], Curves]
        if name := name_of_statistic(statistic):
            summary = summary_class(name)(replace(Design.of(patterns), rounding="exact"), r)
            self.measure = lambda some: estimate(summary, some, None, workers)
        elif callable(statistic) and r is None:
            self.measure = statistic
        else:
            raise InputError("r= is for a named statistic: let your function choose its own.")
        if not isinstance(first := self.measure(patterns), Curves):
            raise InputError(f"the statistic returned a {type(first).__name__}: return Curves.")
        self.r, self.names = first.r, first._summary.names
        if (needed := 48 * count * len(self.r)) > available_bytes():
            raise InputError(
                f"ranking {count:,} curves needs {in_units(needed)}, and this machine has "
                f"{in_units(available_bytes())}. Pass fewer replicates or distances."
            )

    def curves(self, data: Patterns, simulated: Iterable[Patterns]) -> Floats:
        """The data's, then the simulations'. A value that is undefined counts as 0 in all."""
        size, rows = len(data), []
        for batch in (located(each, "auto", None) for each in chain([data], simulated)):
            starts = range(0, len(batch), size)
            groups = [batch] if size == 1 else [batch[i : i + size] for i in starts]
            for curves in map(self.measure, groups):
                if not np.array_equal(curves.r, self.r):
                    raise InputError("the statistic's r changes with the patterns: fix it.")
                rows.append(curves.values if size == 1 else curves.mean[None])
        return np.nan_to_num(np.concatenate(rows), nan=0.0)


def _check_fitted_to(fit: Fit, patterns: Patterns) -> None:
    own = fit.patterns
    if own.window != patterns.window or not (
        np.array_equal(own.offsets, patterns.offsets)
        and np.array_equal(own.points, patterns.points)
    ):
        raise InputError(
            "the model was fitted to other patterns, so the two-stage test does not apply: pass "
            "its .model for the simple test."
        )
