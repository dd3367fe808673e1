"""Finding the model of a family that minimises a criterion."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from concurrent.futures import CancelledError
from copy import copy
from dataclasses import dataclass, replace
from functools import cache, lru_cache, partial, reduce
from typing import Any, cast

import numpy as np
from scipy.optimize import brentq

from gpudpp._core.types import Floats
from gpudpp._inference.fits.criteria import CONTRASTS, SUMS, Criterion, by_likelihood
from gpudpp._inference.fits.first_step import Intensity
from gpudpp._inference.fits.forms import PLAIN, RATIO_IN_A_STAGE, Form, ShapeScale, Stretched
from gpudpp._inference.fits.minimum import by_brent, by_newton, by_parabolas
from gpudpp._inference.trends.intensity import TrendProblem
from gpudpp._models.base import Isotropic, Model
from gpudpp._models.thinned import Thinned
from gpudpp._native import Stop
from gpudpp._patterns.patterns import Patterns
from gpudpp._statistics.torus import as_seen_in

# Repulsion is searched as alpha / alpha_max, down to this.
LEAST_REPULSION = 1e-3
_REPULSIONS = (LEAST_REPULSION, 0.2, 0.4, 0.6, 0.8, 1.0)
# The bound is that of the intensity's peak. The range may pass it so many times, by lowering that.
MOST_REPULSION = 4.0
_SHAPES = (0, 0.33, 0.67, 1)
# A stage that ends this far from its centre is followed by another. That one counts if it raises
# the log likelihood by what a standard error is worth, since few points often line up by chance.
_FAR_RATIO, _LEAST_GAIN = RATIO_IN_A_STAGE / 3, 0.5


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
    form: Form = PLAIN

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Load a pickle. Release 0.2.0 had a second name for the contrast of g."""
        vars(self).update(state, method=state["method"].replace("_smoothed", ""))

    @property
    def free(self) -> list[str]:
        """The names of what is estimated. A trend's coefficients take the place of rho."""
        names = [name for name in self.family.parameters() if name not in ("d", *self.fixed)]
        names = [name for name in self.form.names(names) if name not in self.fixed]
        return names if self.trend is None else self.trend.names + [n for n in names if n != "rho"]

    @property
    def shapes(self) -> list[str]:
        others = "d", "rho", self.family.repulsion, *self.fixed
        return [name for name in self.family.parameters() if name not in others]

    @property
    def scales(self) -> dict[str, ShapeScale]:
        """The scale of all that is searched for, but the range."""
        declared = self.family.parameters()
        found = {name: ShapeScale(*declared[name].fitted) for name in self.shapes}
        return found | {name: s for name, s in self.form.scales.items() if name not in self.fixed}

    def solve(
        self, groups: Sequence[Patterns], precision: float, stop: Stop | None = None
    ) -> tuple[list[Model], float]:
        """Return each window's best model, and the criterion. Only a refit has a `stop`."""
        search = Search(self, self.intensity(groups, stop is not None), precision, stop)
        return search.best(range(len(groups)), search.known, self.apart)

    def parameters(self, models: Sequence[Model], near: Model | None = None) -> dict[str, float]:
        """An angle is taken within a quarter turn of that of a model `near`."""
        values = [
            vars(model._core) | coefficients_of(model) | self.form.values(model, near)
            for model in models
        ]
        return numbered(self.free, values, self.apart)

    def intensity(self, groups: Sequence[Patterns], is_refit: bool) -> Intensity:
        held, labels = self.fixed.get("rho"), self.form.labels
        return Intensity(groups, self.trend, self.apart, held, is_refit, labels=labels)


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
        top = max((models[g]._core for g in windows), key=lambda base: base.rho)
        lowered = max(self.peaks[g] for g in windows) / top.rho if self.highest(windows) > 1 else 1
        return float((top.top_eigenvalue * lowered) ** (1 / top.d))

    def unsearched(self, g: int, values: Mapping[str, Any]) -> Model:
        """Return a window's model, if `values` has all its parameters but the intensity."""
        core = self.problem.family(rho=self.intensity.peaks[g], **self._of_family(values))
        return self.intensity.observed[g].model(
            self.problem.form.built(core, values, self.intensity)
        )

    def _of_family(self, values: Mapping[str, Any]) -> dict[str, Any]:
        return {name: x for name, x in values.items() if name not in self.problem.form.scales}

    def best(self, windows: range, values: dict[str, Any], apart: frozenset[str]) -> Solution:
        """Search the parameters that `values` lacks, with the shared ones in the outer loop."""
        family = self.problem.family
        if (
            isinstance(self.problem.form, Stretched)
            and not self.problem.form.scales.keys() <= values.keys()
        ):
            return self._best_stretch(windows, values, apart)
        searched = *self.problem.scales, family.repulsion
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
        name, scale = shared[0], self.problem.scales[shared[0]]

        @cache
        def at(t: float) -> Solution:
            return self.best(windows, values | {name: scale.value(t)}, apart)

        starts = self.problem.start
        start = scale.place(self.problem.form.read(starts[windows[0]], name)) if starts else None
        if self.problem.method != "likelihood":
            return at(by_brent(lambda t: at(t)[1], _SHAPES, 0.01)[0])
        places = _SHAPES if start is None else (start - 0.15, start, start + 0.15)
        return at(by_parabolas(lambda t: at(t)[1], places, 0, 1)[0])

    def _best_stretch(
        self, windows: range, values: dict[str, Any], apart: frozenset[str]
    ) -> Solution:
        """Climb from the best starts, and then on in stages while the ratio asks for more."""

        def climbed(form: Form, x: Floats, rounds: int = 8) -> Solution:
            stage = copy(self)
            stage.problem = replace(self.problem, form=form)
            return stage._best_in_turn(windows, values, apart, x, rounds)

        if (starts := self.problem.start) and not self.intensity.is_refit:
            form = Stretched().suited_to(starts[0])
            found = climbed(form, np.array([form.read(starts[0], name) for name in form.scales]))
        else:
            form, guesses = Stretched(), Stretched.guesses(self.intensity.groups)
            # A start that lies far below the best of them is not worth the climb.
            firsts = [climbed(form, x, 1)[1] if guesses[1:] else 0 for x in guesses]
            kept = (x for x, first in zip(guesses, firsts, strict=True) if first <= min(firsts) + 1)
            found = min((climbed(form, x) for x in kept), key=lambda solution: solution[1])
        while (reached := cast(Any, found[0][0].base)).ratio > _FAR_RATIO * form.ratio:
            form = Stretched(ratio=reached.ratio, angle=reached.angle)
            if (further := climbed(form, np.zeros(2)))[1] < found[1] - _LEAST_GAIN:
                found = further
        return found

    def _best_in_turn(
        self, windows: range, values: dict[str, Any], apart: frozenset[str], x: Floats, rounds: int
    ) -> Solution:
        """The form's coordinates hardly bear on the family's, so each set is searched in turn."""
        form, step = self.problem.form, min(0.35, 4 / math.sqrt(self.count + 1))
        ends = np.array([(scale.low, scale.high) for scale in form.scales.values()]).T

        def at(models: Sequence[Model], x: Floats) -> float:
            named = dict(zip(form.scales, x.tolist(), strict=True))
            bases = (form.built(model._core, named, self.intensity) for model in models)
            moved = [reduce(Thinned, m.thinnings, b) for m, b in zip(models, bases, strict=True)]
            return self.criterion(windows, moved)

        for _ in range(rounds):
            named = dict(zip(form.scales, x.tolist(), strict=True))
            models, least = self.best(windows, values | named, apart)
            if rounds == 1 or (x_next := by_newton(partial(at, models), x, step, ends)) is x:
                break
            x = x_next
        return models, least

    def _best_range(self, windows: range, values: Mapping[str, Any]) -> Solution:
        def at(share: float) -> float:
            return self.criterion(windows, self.models_at(windows, values, share))

        if self.problem.method != "likelihood":
            share, least = by_brent(at, _REPULSIONS, self.precision)
            return self.models_at(windows, values, share), least
        starts: Sequence[float] = _REPULSIONS
        if self.problem.start or (self.problem.form.scales and windows in self._shares):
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
            return self.problem.family.with_repulsion(share, rho=rho * math.exp(log_rho), **shapes)

        def excess(log_rho: float) -> float:
            return log_rho - math.log(max(_rhos(intensity, windows, with_rho(log_rho))) / rho)

        shapes, form = self._of_family(values), self.problem.form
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
        cores = (replace(top, rho=min(value, most)) for value in _rhos(intensity, windows, top))
        bases = (form.built(core, values, intensity) for core in cores)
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
