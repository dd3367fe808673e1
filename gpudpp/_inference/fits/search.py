"""Finding the model of a family that minimises a criterion."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from concurrent.futures import CancelledError
from copy import copy
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from typing import Any, cast

import numpy as np
from scipy.optimize import brentq

from gpudpp._core.types import Floats
from gpudpp._inference.fits.criteria import CONTRASTS, SUMS, Criterion, by_likelihood
from gpudpp._inference.fits.first_step import Intensity
from gpudpp._inference.fits.minimum import by_brent, by_parabolas
from gpudpp._inference.trends.intensity import TrendProblem
from gpudpp._models.base import Isotropic, Model
from gpudpp._native import Stop
from gpudpp._patterns.patterns import Patterns
from gpudpp._statistics.torus import as_seen_in

# Repulsion is searched as alpha / alpha_max, down to this.
LEAST_REPULSION = 1e-3
_REPULSIONS = (LEAST_REPULSION, 0.2, 0.4, 0.6, 0.8, 1.0)
# The bound is that of the intensity's peak. The range may pass it so many times, by lowering that.
MOST_REPULSION = 4.0
_SHAPES = (0, 0.33, 0.67, 1)


Solution = tuple[list[Model], float]  # a model for each window, and the criterion


@dataclass(frozen=True)
class Problem:
    """Everything that a fit depends on, apart from the data."""

    family: Any
    method: str
    fixed: Mapping[str, float]
    r_max: float
    trend: TrendProblem | None = None
    apart: frozenset[str] = frozenset()  # the parameters that the windows do not share
    level: int | None = 0  # of the likelihood's accuracy, or None for the edge correction
    start: tuple[Model, ...] = ()  # each window's model, near which the likelihood is searched

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Load a pickle. Release 0.2.0 had a second name for the contrast of g."""
        vars(self).update(state, method=state["method"].replace("_smoothed", ""))

    @property
    def free(self) -> list[str]:
        """The names of what is estimated. A trend's coefficients take the place of rho."""
        names = [name for name in self.family.parameters() if name not in ("d", *self.fixed)]
        return names if self.trend is None else self.trend.names + [n for n in names if n != "rho"]

    @property
    def shapes(self) -> list[str]:
        others = "d", "rho", self.family.repulsion, *self.fixed
        return [name for name in self.family.parameters() if name not in others]

    def solve(
        self, groups: Sequence[Patterns], precision: float, stop: Stop | None = None
    ) -> tuple[list[Model], float]:
        """Return each window's best model, and the criterion. Only a refit has a `stop`."""
        search = Search(self, self.intensity(groups, stop is not None), precision, stop)
        return search.best(range(len(groups)), search.known, self.apart)

    def parameters(self, models: Sequence[Model]) -> dict[str, float]:
        values = [vars(model.base) | coefficients_of(model) for model in models]
        return numbered(self.free, values, self.apart)

    def intensity(self, groups: Sequence[Patterns], is_refit: bool) -> Intensity:
        return Intensity(groups, self.trend, self.apart, self.fixed.get("rho"), is_refit)


def numbered(
    names: Iterable[str], by_window: Sequence[Mapping[str, float]], apart: Collection[str]
) -> dict[str, float]:
    """List the windows' values by name. One that they do not share is numbered, as in rho[0]."""
    return {
        f"{name}[{g}]" if name in apart else name: values[name]
        for name in names
        for g, values in enumerate(by_window if name in apart else by_window[:1])
    }


def coefficients_of(model: Model) -> dict[str, float]:
    """Return the coefficients of the logarithm of a fitted model's intensity."""
    if not model.thinnings:
        return {"Intercept": math.log(cast(Isotropic, model).rho)}
    (trend,) = model.thinnings
    return dict(zip(trend.terms.formula.names, trend.coefficients.tolist(), strict=True))


@dataclass(frozen=True)
class ShapeScale:
    """The scale on which a shape is searched: its logarithm, after a shift if it can be 0."""

    low: float
    high: float

    def value(self, place: float) -> float:
        """Return the shape at a place from 0 to 1."""
        if not 0 < place < 1:
            return self.low if place <= 0 else self.high
        return (self.low + self._shift) * math.exp(place * self._span) - self._shift

    def place(self, value: float) -> float:
        return math.log((value + self._shift) / (self.low + self._shift)) / self._span

    @property
    def _shift(self) -> float:
        return 0 if self.low > 0 else 1 - self.low

    @property
    def _span(self) -> float:
        return math.log((self.high + self._shift) / (self.low + self._shift))


class Search:
    """The search for a fit. It measures a range as a share of the largest that is allowed."""

    def __init__(
        self, problem: Problem, intensity: Intensity, precision: float, stop: Stop | None
    ) -> None:
        self.problem, self.intensity = problem, intensity
        self.precision, self.stop = precision, stop
        self.peaks, groups = intensity.peaks, intensity.groups
        self.known = {name: value for name, value in problem.fixed.items() if name != "rho"}
        if "d" in problem.family.parameters():
            self.known["d"] = groups[0].window.d
        self.count = sum(len(group.points) for group in groups)
        self._likelihoods = [by_likelihood(group, problem.level, self.count) for group in groups]
        self._others: dict[range, list[tuple[float, Criterion]]] = {}
        self._held_down: dict[tuple[range, float], Intensity] = {}
        self._shares: dict[range, float] = {}  # at which a likelihood was last greatest

    def shifted(self, shift: Floats) -> "Search":
        """Return the search for another intensity, in which a share means the same range."""
        other = copy(self)
        other.intensity, other._held_down = replace(self.intensity, shift=shift), {}
        return other

    def highest(self, windows: range) -> float:
        """Return the greatest share. A peak that is high by chance must not cap the range."""
        is_free = self.problem.method == "likelihood" and self.intensity.may_be_held_down(windows)
        return MOST_REPULSION if is_free else 1.0

    def share_of(self, windows: range, models: Sequence[Any]) -> float:
        top = max((models[g].base for g in windows), key=lambda base: base.rho)
        lowered = max(self.peaks[g] for g in windows) / top.rho if self.highest(windows) > 1 else 1
        return float((top.top_eigenvalue * lowered) ** (1 / top.d))

    def unsearched(self, g: int, values: Mapping[str, Any]) -> Model:
        """Return a window's model, if `values` has all its parameters but the intensity."""
        base = self.problem.family(rho=self.intensity.peaks[g], **values)
        return self.intensity.observed[g].model(base)

    def best(self, windows: range, values: dict[str, Any], apart: frozenset[str]) -> Solution:
        """Search the parameters that `values` lacks, with the shared ones in the outer loop."""
        family = self.problem.family
        searched = *self.problem.shapes, family.repulsion
        left = [name for name in searched if name and name not in values]
        shared = [name for name in left if name not in apart]
        if left and not shared:
            parts = [self.best(range(g, g + 1), values, frozenset()) for g in windows]
            return [models[0] for models, _ in parts], math.fsum(least for _, least in parts)
        if not left:
            models = [self.unsearched(g, values) for g in windows]
            return models, self.criterion(windows, models)
        if shared[0] == family.repulsion:
            return self._best_range(windows, values)
        name, scale = shared[0], ShapeScale(*family.parameters()[shared[0]].fitted)

        @cache
        def at(t: float) -> Solution:
            return self.best(windows, values | {name: scale.value(t)}, apart)

        starts = self.problem.start
        start = scale.place(getattr(starts[windows[0]].base, name)) if starts else None
        if self.problem.method != "likelihood":
            return at(by_brent(lambda t: at(t)[1], _SHAPES, 0.01)[0])
        places = _SHAPES if start is None else (start - 0.15, start, start + 0.15)
        return at(by_parabolas(lambda t: at(t)[1], places, 0, 1)[0])

    def _best_range(self, windows: range, values: Mapping[str, Any]) -> Solution:
        def at(share: float) -> float:
            return self.criterion(windows, self.models_at(windows, values, share))

        if self.problem.method != "likelihood":
            share, least = by_brent(at, _REPULSIONS, self.precision)
            return self.models_at(windows, values, share), least
        starts: Sequence[float] = _REPULSIONS
        if self.problem.start:
            start = self._shares.get(windows) or self.share_of(windows, self.problem.start)
            step = min(0.15, 1.5 / math.sqrt(self.count + 1))
            starts = start - step, start, start + step
        share, least = by_parabolas(at, starts, LEAST_REPULSION, self.highest(windows))
        self._shares[windows] = share
        # Two points that nearly coincide ask for a range that is shorter still.
        while 1e-10 < share <= LEAST_REPULSION and (lower := at(share / 10)) < least - 0.01:
            share, least = share / 10, lower
        return self.models_at(windows, values, share), least

    def models_at(self, windows: range, values: Mapping[str, Any], share: float) -> list[Model]:
        """Return these windows' models, whose range is a share of the largest that all allow.

        A kernel that reaches round a torus changes its intensity, and rho allows for that.
        """

        def with_rho(log_rho: float) -> Any:
            return self.problem.family.with_repulsion(share, rho=rho * math.exp(log_rho), **values)

        def excess(log_rho: float) -> float:
            return log_rho - math.log(max(_rhos(intensity, windows, with_rho(log_rho))) / rho)

        intensity, log_rho, d = self.intensity, 0.0, self.intensity.groups[0].window.d
        rho = max(intensity.peaks[g] for g in windows)
        if self.highest(windows) > 1:
            cap = max(self.peaks[g] for g in windows) / share**d
            if rho > cap * (1 + 1e-12):
                if (windows, cap) not in self._held_down:
                    self._held_down[windows, cap] = intensity.held_down(windows, cap)
                intensity = self._held_down[windows, cap]
                rho = cap = max(intensity.peaks[g] for g in windows)
            share = min((rho / cap) ** (1 / d), 1)
        if (first := excess(0)) and first * excess(far := math.copysign(3, -first)) < 0:
            log_rho = brentq(excess, 0, far, xtol=1e-9)
        top = with_rho(log_rho)
        most = max(top.rho, top.rho / top.top_eigenvalue * (1 - 1e-15))
        bases = (replace(top, rho=min(value, most)) for value in _rhos(intensity, windows, top))
        return [intensity.observed[g].model(base) for g, base in zip(windows, bases, strict=True)]

    def criterion(self, windows: range, models: Sequence[Any]) -> float:
        if self.stop is not None and self.stop.requested:
            raise CancelledError
        if self.problem.method == "likelihood":
            return math.fsum(self._likelihoods[g](m) for g, m in zip(windows, models, strict=True))
        terms = zip(self._criteria(windows), models, strict=True)
        return math.fsum(weight * criterion(model.base) for (weight, criterion), model in terms)

    def _criteria(self, windows: range) -> list[tuple[float, Criterion]]:
        """Return each window's weight and criterion. They share a contrast by their points."""
        if windows not in self._others:
            method, r_max = self.problem.method, self.problem.r_max
            observed = [self.intensity.observed[g] for g in windows]
            if method in SUMS:
                self._others[windows] = [(1, SUMS[method](part, r_max)) for part in observed]
            else:
                pooled = lru_cache(1)(CONTRASTS[method](observed, r_max))
                counts = [len(part.patterns.points) for part in observed]
                self._others[windows] = [(count / max(self.count, 1), pooled) for count in counts]
        return self._others[windows]


def _rhos(intensity: Intensity, windows: range, model: Isotropic) -> list[float]:
    """Return the rho at which a model of this range has each window's intensity."""
    groups, peaks = [intensity.groups[g] for g in windows], [intensity.peaks[g] for g in windows]
    is_common = len(intensity.shared) == len(intensity.names)
    if intensity.held or (is_common and len(windows) < len(intensity.groups)):
        return peaks
    factors = [as_seen_in(model, data.window, data.periodic).rho / model.rho for data in groups]
    if is_common and len(set(factors)) > 1:
        volumes = [len(group) * group.window.volume for group in groups]
        factors = [float(np.average(factors, weights=volumes))] * len(groups)
    return [peak / factor for peak, factor in zip(peaks, factors, strict=True)]
