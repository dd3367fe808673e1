"""Finding the model of a family that minimises a criterion."""

import math
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass, replace
from functools import cache, lru_cache, partial
from typing import Any, cast

import numpy as np
from scipy.optimize import brentq

from gpudpp._core.types import Floats
from gpudpp._inference.criteria import CONTRASTS, SUMS, Criterion, Observed, by_likelihood
from gpudpp._inference.intensity import TrendProblem
from gpudpp._inference.minimum import by_brent, by_parabolas
from gpudpp._models.base import Isotropic, Model
from gpudpp._native import Stop
from gpudpp._patterns.patterns import Patterns
from gpudpp._statistics.summary import Design
from gpudpp._statistics.torus import as_seen_in

# Repulsion is searched as alpha / alpha_max, down to this.
LEAST_REPULSION = 1e-3
_REPULSIONS = (LEAST_REPULSION, 0.2, 0.4, 0.6, 0.8, 1.0)
_SHAPES = (0, 0.33, 0.67, 1)


Found = tuple[list[Isotropic], float]  # a model for each window, and the criterion


@dataclass(frozen=True)
class Problem:
    """All that a fit depends on but the data."""

    family: Any
    method: str
    fixed: Mapping[str, float]
    r_max: float
    trend: TrendProblem | None = None
    apart: frozenset[str] = frozenset()  # the parameters that each window has its own of
    level: int | None = 0  # of the likelihood's accuracy, or None for the edge correction
    start: tuple[Model, ...] = ()  # for each window, one near which the likelihood is searched

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Release 0.2.0 had a second name for the contrast of g."""
        vars(self).update(state, method=state["method"].replace("_smoothed", ""))

    @property
    def free(self) -> list[str]:
        """A trend's coefficients take the place of rho."""
        own = [name for name in self.family.parameters() if name not in ("d", *self.fixed)]
        return own if self.trend is None else self.trend.names + [n for n in own if n != "rho"]

    @property
    def shapes(self) -> list[str]:
        return [
            name
            for name in self.family.parameters()
            if name not in ("d", "rho", self.family.repulsion, *self.fixed)
        ]

    def solve(
        self, groups: Sequence[Patterns], precision: float, stop: Stop | None = None
    ) -> tuple[list[Model], float]:
        """The best model for each window, and the criterion. Only a refit has a `stop`."""
        observed, rhos = self.intensities(groups, stop is not None)
        search = Search(self, observed, rhos, precision, stop)
        bases, least = search.best(range(len(groups)), search.known, self.apart)
        return [own.model(base) for own, base in zip(observed, bases, strict=True)], least

    def parameters(self, models: Sequence[Model]) -> dict[str, float]:
        """One that is not shared has its window's number, as in rho[0]."""
        each = [
            {name: getattr(m.base, name) for name in self.family.parameters()} | coefficients_of(m)
            for m in models
        ]
        return {
            f"{name}[{g}]" if name in self.apart else name: own[name]
            for name in self.free
            for g, own in enumerate(each if name in self.apart else each[:1])
        }

    def intensities(
        self, groups: Sequence[Patterns], is_refit: bool, shift: Floats | float = 0.0
    ) -> tuple[list[Observed], list[float]]:
        """With no trend, rho is the count over the volume.

        A `shift` is added to the trend's unknowns, or else to the logarithm of each rho.
        """
        if self.trend is not None:
            trends = self.trend.solve(groups, set(self.trend.names) - self.apart, is_refit, shift)
            return list(map(Observed, groups, trends)), [math.exp(own.log_peak) for own in trends]
        if "rho" in self.apart:
            rhos = [Design.of(own).rho for own in groups]
        else:
            rhos = [self.fixed.get("rho", Design.of_each(groups)[0].rho)] * len(groups)
        return [Observed(group, None) for group in groups], np.multiply(
            rhos, np.exp(shift)
        ).tolist()


def coefficients_of(model: Model) -> dict[str, float]:
    """Those of the logarithm of a fitted model's intensity."""
    if not model.thinnings:
        return {"Intercept": math.log(cast(Isotropic, model).rho)}
    (trend,) = model.thinnings
    return dict(zip(trend.terms.formula.names, trend.coefficients.tolist(), strict=True))


def share_of(model: Any) -> float:
    """Return the model's range as a share of its family's largest."""
    return float(getattr(model, "top_eigenvalue", 0) ** (1 / model.d))


@dataclass(frozen=True)
class ShapeScale:
    """A shape is searched in its logarithm, after a shift if it can be 0."""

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
    def __init__(
        self,
        problem: Problem,
        observed: list[Observed],
        rhos: list[float],
        precision: float,
        stop: Stop | None,
    ) -> None:
        self.problem, self.observed, self.rhos = problem, observed, rhos
        self.precision, self.stop = precision, stop
        self.criteria: dict[range, list[Criterion]] = {}
        # For each window, the share of the bound at which a likelihood was last greatest.
        self.shares = [share_of(model.base) for model in problem.start]
        self.known = {name: value for name, value in problem.fixed.items() if name != "rho"}
        if "d" in problem.family.parameters():
            self.known["d"] = observed[0].patterns.window.d
        self.count = sum(len(each.patterns.points) for each in observed)

    def best(self, windows: range, values: dict[str, Any], apart: frozenset[str]) -> Found:
        """Given these values. What the windows share is searched outside what they do not."""
        family = self.problem.family
        left = [
            name for name in (*self.problem.shapes, family.repulsion) if name and name not in values
        ]
        shared = [name for name in left if name not in apart]
        if left and not shared:
            each = [self.best(windows[g : g + 1], values, frozenset()) for g in range(len(windows))]
            return [models[0] for models, _ in each], math.fsum(least for _, least in each)
        if not left:
            models = [family(rho=self.rhos[g], **values) for g in windows]
            return models, self.criterion(windows, models)
        if shared[0] == family.repulsion:

            def at_share(t: float) -> float:
                return self.criterion(windows, self.models_at(windows, values, t))

            start = max(self.shares[g] for g in windows) if self.shares else None
            step = min(0.15, 1.5 / math.sqrt(self.count + 1))
            share, least = self._minimum(at_share, _REPULSIONS, start, step)
            for g in windows if self.shares else ():
                self.shares[g] = share
            return self.models_at(windows, values, share), least

        name, scale = shared[0], ShapeScale(*family.parameters()[shared[0]].fitted)

        @cache
        def at(t: float) -> Found:
            return self.best(windows, values | {name: scale.value(t)}, apart)

        starts = self.problem.start
        start = scale.place(getattr(starts[windows[0]].base, name)) if starts else None
        return at(self._minimum(lambda t: at(t)[1], _SHAPES, start, 0.15)[0])

    def _minimum(
        self,
        function: Callable[[float], float],
        grid: Sequence[float],
        start: float | None,
        step: float,
    ) -> tuple[float, float]:
        if self.problem.method != "likelihood":
            return by_brent(function, grid, 0.01 if grid is _SHAPES else self.precision)
        starts = grid if start is None else (start - step, start, start + step)
        return by_parabolas(function, starts, grid[0], grid[-1])

    def models_at(self, windows: range, values: Mapping[str, Any], share: float) -> list[Isotropic]:
        """Return these windows' models, whose range is a share of the largest that all allow.

        A kernel that reaches round a torus changes its intensity, and rho allows for that.
        """

        def with_rho(log_rho: float) -> Any:
            return self.problem.family.with_repulsion(share, rho=rho * math.exp(log_rho), **values)

        def excess(log_rho: float) -> float:
            return log_rho - math.log(max(self._rhos(windows, with_rho(log_rho))) / rho)

        rho, log_rho = max(self.rhos[g] for g in windows), 0.0
        if (first := excess(0)) and first * excess(far := math.copysign(3, -first)) < 0:
            log_rho = brentq(excess, 0, far, xtol=1e-9)
        top = with_rho(log_rho)
        most = max(top.rho, top.rho / top.top_eigenvalue * (1 - 1e-15))
        return [replace(top, rho=min(r, most)) for r in self._rhos(windows, top)]

    def criterion(self, windows: range, models: Sequence[Isotropic]) -> float:
        if self.stop is not None and self.stop.requested:
            raise CancelledError
        return math.fsum(of(m) for of, m in zip(self._criteria(windows), models, strict=True))

    def _rhos(self, windows: range, model: Isotropic) -> list[float]:
        """Return the rho at which a model of this range has each window's intensity."""
        problem, groups = self.problem, [self.observed[g].patterns for g in windows]
        is_common = not problem.apart & {"rho", *(problem.trend.names if problem.trend else ())}
        if "rho" in problem.fixed or (is_common and len(windows) < len(self.observed)):
            return [self.rhos[g] for g in windows]
        factors = [as_seen_in(model, each.window, each.periodic).rho / model.rho for each in groups]
        if is_common and len(set(factors)) > 1:
            volumes = [len(each) * each.window.volume for each in groups]
            factors = [float(np.average(factors, weights=volumes))] * len(groups)
        return [self.rhos[g] / factor for g, factor in zip(windows, factors, strict=True)]

    def _criteria(self, windows: range) -> list[Criterion]:
        """One for each window. Each has its share of a pooled contrast, by its points."""
        if windows not in self.criteria:
            method, r_max = self.problem.method, self.problem.r_max
            each = [self.observed[g] for g in windows]
            if method == "likelihood":
                level = self.problem.level
                self.criteria[windows] = [by_likelihood(one, level, self.count) for one in each]
            elif method in SUMS:
                self.criteria[windows] = [SUMS[method](own, r_max) for own in each]
            else:
                pooled = lru_cache(1)(CONTRASTS[method](each, r_max))
                total = max(sum(len(own.patterns.points) for own in self.observed), 1)
                shares = [len(own.patterns.points) / total for own in each]
                self.criteria[windows] = [partial(_weighted, pooled, share) for share in shares]
        return self.criteria[windows]


def _weighted(criterion: Criterion, weight: float, model: Isotropic) -> float:
    return weight * criterion(model)
