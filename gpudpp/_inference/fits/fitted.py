"""The result of a fit, and its uncertainty."""

import math
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np
from scipy.special import ndtr, ndtri

from gpudpp._core import blas, checks, threads
from gpudpp._core.memory import available_bytes
from gpudpp._core.notebook import Table, Tabular, briefly
from gpudpp._core.progress import progress_bar
from gpudpp._core.types import Floats
from gpudpp._inference.fits.maximum_likelihood import evaluation_of
from gpudpp._inference.fits.search import LEAST_REPULSION, Problem, coefficients_of, numbered
from gpudpp._inference.fits.surface import Surface, Z
from gpudpp._inference.fits.uncertainty import covariance_of
from gpudpp._inference.likelihoods.density import MOST_DENSE
from gpudpp._inference.residuals import Residuals
from gpudpp._inference.simulation import Groups, data_sets, one_by_one
from gpudpp._models.base import Model, has_spectrum
from gpudpp._native import Stop
from gpudpp._patterns import plots
from gpudpp._patterns.patterns import Patterns, volume_of
from gpudpp._spaces.as_window import Window
from gpudpp._spectra.numerical.transform import Transform
from gpudpp._statistics.prediction import Prediction, predict
from gpudpp._statistics.summaries.groups import groups_of
from gpudpp._stream.seeds import Rng, seed_for, seed_from

Result = TypeVar("Result")

# Seeing none of 3 expected pairs has a chance of 5%.
_VISIBLE_PAIRS = 3


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Tabular):
    """A fitted `model`, with the `patterns` that it was fitted to.

    With a trend the model is `Thinned`, and its `base` has the peak intensity. After a fit to a
    list, `models` has one for each window, and `model` is the first.
    """

    model: Any
    method: str
    patterns: Patterns | list[Patterns]
    _problem: Problem = field(kw_only=True)
    _others: tuple[Model, ...] = field(default=(), kw_only=True)
    _maximum: tuple[float, float] | None = field(default=None, kw_only=True)

    @property
    def models(self) -> list[Any]:
        """The fitted model of each window."""
        return [self.model, *self._others]

    @property
    def parameters(self) -> dict[str, float]:
        """The estimates by name. One that is not shared has its window's number, as in `rho[0]`."""
        return self._problem.parameters(self.models)

    @property
    def coefficients(self) -> dict[str, float]:
        """The coefficients of the logarithm of the intensity, from "Intercept" on."""
        apart = {"Intercept" if name == "rho" else name for name in self._problem.apart}
        by_window = list(map(coefficients_of, self.models))
        return numbered(by_window[0], by_window, apart)

    @property
    def stderr(self) -> dict[str, float]:
        """The standard error of each of the `parameters`, which allows for the repulsion.

        For the range, 1.96 of them reach the further end of the likelihood's 95% interval, also at
        the bound and at Poisson. A shape that the data do not settle has an infinite one, and so
        has the range.
        """
        return {name: math.sqrt(row[name]) for name, row in self.covariance.items()}

    @property
    def covariance(self) -> dict[str, dict[str, float]]:
        """The covariance of each two `parameters`, as in `covariance["rho"]["alpha"]`.

        It comes from the likelihood's curvature. The other methods have none, and take it from 199
        refits to simulated data.
        """
        names = list(self.parameters)
        rows = (dict(zip(names, row, strict=True)) for row in self._covariance.tolist())
        return dict(zip(names, rows, strict=True))

    @property
    def at_bound(self) -> bool:
        """Whether a model is the most repulsive of its family. The data may be more so."""
        return any(map(_is_at_bound, self.models))

    @property
    def at_poisson(self) -> bool:
        """Whether the repulsion is too weak to see, as it removes under three pairs in all."""
        return _is_at_poisson(self.models, self._groups)

    @property
    def log_likelihood(self) -> float | None:
        """The log likelihood of all the patterns, or None unless it was maximised."""
        if self._likelihood is None:
            return None
        return self._likelihood[0] + volume_of(self._groups) * (len(self.model.base.labels) or 1)

    @property
    def over_poisson(self) -> float | None:
        """`log_likelihood` less that of the best homogeneous Poisson process. It has no unit."""
        if self._likelihood is None:
            return None
        volume = volume_of(self._groups)
        counts = [sum(len(group.points) for group in self._groups)]
        if labels := self.model.base.labels:
            counts = [sum(int(g._are(label).sum()) for g in self._groups) for label in labels]
        return self._likelihood[0] - math.fsum(n * (math.log(n / volume) - 1) for n in counts)

    @property
    def likelihood_error(self) -> float | None:
        """The error of `log_likelihood`, which is under 0.1."""
        return None if self._likelihood is None else self._likelihood[1]

    @property
    def filled(self) -> dict[str, float]:
        """For each raster with gaps, the share of the windows that took the nearest value."""
        return {} if self._problem.trend is None else dict(self._problem.trend.filled)

    @property
    def trend_error(self) -> float:
        """How far the quadrature may have moved a coefficient, in Poisson standard errors."""
        return 0.0 if self._problem.trend is None else self._problem.trend.error

    @property
    def aic(self) -> float | None:
        """Akaike's criterion, if the likelihood was maximised. The lowest is the best."""
        value = self.log_likelihood
        return None if value is None else 2 * len(self.parameters) - 2 * value

    def interval(
        self,
        level: float = 0.95,
        *,
        replicates: int = 199,
        rng: Rng = 0,
        workers: int | None = None,
        progress: bool | None = None,
    ) -> dict[str, tuple[float, float]]:
        """Return each parameter's bias-corrected percentile interval, by refitting simulations.

        Those data repel as the model does, so a trend's coefficients allow for that.
        """
        level, replicates = checked_refits(level, replicates)
        refits, intervals = self._refits(replicates, rng, workers, progress), {}
        for (name, value), again in zip(self.parameters.items(), refits, strict=True):
            plain, _, index = name.removesuffix("]").partition("[")
            is_range, bias = plain == self._problem.family.repulsion, 0.0
            windows = slice(int(index), int(index) + 1) if is_range and index else slice(None)
            # At the bound, the share of refits below the estimate says nothing of its bias.
            if plain == "ratio" or (is_range and not any(map(_is_at_bound, self.models[windows]))):
                bias = ndtri(np.clip(np.mean(again < value), 0.05, 0.95))
            shares = ndtr(2 * bias + ndtri(np.array([1 - level, 1 + level]) / 2))
            low, high = np.quantile(again, shares, method="weibull")
            if is_range and _is_at_poisson(self.models[windows], self._groups[windows]):
                low = 0
            intervals[name] = float(min(low, value)), float(max(high, value))
        return intervals | self._problem.form.widened(self.parameters, intervals, refits, level)

    def residuals(self, kind: str = "pearson", *, window: int = 0) -> Residuals:
        """Set each point against its Papangelou intensity given the others.

        `kind` is "pearson", "raw" or "inverse". `window` picks one of a list.
        """
        window = checks.whole("window", window, 0, len(self.models) - 1)
        return Residuals(self.models[window], self._groups[window], kind)

    def predict(self, window: Window, *, tolerance: float | None = None) -> Prediction:
        """Return what the fit says of the rest of a window, given the one observed pattern."""
        return predict(self.model, cast(Patterns, self.patterns), window, tolerance=tolerance)

    def plot(
        self, ax: "plots.Axes | None" = None, *, window: int = 0, **style: Any
    ) -> "plots.Axes":
        """Draw the first pattern over the fitted intensity. `window` picks one of a list."""
        window = checks.whole("window", window, 0, len(self.models) - 1)
        model, patterns = self.models[window], self._groups[window]
        ax, box = patterns.plot(ax, **style), patterns.window.bounds
        if box.d < 3:
            chances = plots.pixels(lambda x: model.chances(x, box), patterns.window, 200)
            plots.field(model.base.rho * chances, patterns.window, "intensity", ax)
        return ax

    def _table(self) -> Table:
        """Standard errors that need refits are shown only once they have been asked for."""
        table = {"parameter": list(self.parameters), "estimate": list(self.parameters.values())}
        is_quick = self.method == "likelihood" or "_covariance" in vars(self)
        return table | ({"stderr": list(self.stderr.values())} if is_quick else {})

    def _heading(self) -> str:
        if self.over_poisson is None:
            return super()._heading()
        gain = f"log likelihood {self.over_poisson:.2f} over a homogeneous Poisson process's"
        return f"{super()._heading()}\n{gain}"

    def __repr__(self) -> str:
        note = ", at the bound" if self.at_bound else ", at Poisson" if self.at_poisson else ""
        note = "" if self.model.base.is_poisson else note
        models = " and ".join(dict.fromkeys(map(briefly, self.models[:4])))
        return f"<Fit: {models}{' ...' if self.models[4:] else ''} by {self.method}{note}>"

    @property
    def _groups(self) -> Groups:
        return groups_of(self.patterns)

    def _is_of(self, groups: Sequence[Patterns]) -> bool:
        return len(groups) == len(self._groups) and all(
            ours.window == theirs.window
            and np.array_equal(ours.offsets, theirs.offsets)
            and np.array_equal(ours.points, theirs.points)
            for ours, theirs in zip(self._groups, groups, strict=True)
        )

    def _refit(self, data: Groups, stop: Stop) -> tuple[Groups, list[Model], float]:
        return data, *self._refitted.solve(data, 2e-3 / math.sqrt(sum(map(len, data))), stop)

    def _map_simulated(
        self,
        work: Callable[[Groups, Stop], Result],
        count: int,
        seed: int,
        workers: int | None,
        ahead: int = 0,
    ) -> Generator[Result, None, None]:
        """Yield `work`'s result for each of `count` simulated data sets, using all threads."""
        groups, _ = self._groups, self._refitted  # which is found once, before the threads start
        largest = min(max(int(group.counts.max()) for group in groups), MOST_DENSE)
        batches = data_sets(self.models, groups, count, seed, workers)

        def on_one_thread(data: Groups, stop: Stop) -> Result:
            with blas.limited(1):
                return work(data, stop)

        affordable = 1 + int(available_bytes() / (200 * largest**2 + 2**29))
        workers = min(threads.worker_count(workers), affordable)
        return threads.in_order(on_one_thread, one_by_one(batches, groups), workers, ahead)

    @cached_property
    def _surface(self) -> Surface:
        return Surface(self._problem, self.models, self._groups)

    @cached_property
    def _covariance(self) -> Floats:
        if self.method == "likelihood" or not self._surface.coordinates:
            return covariance_of(self._surface)
        estimates, refits = self.parameters, self._refits(199, 0, None, None)
        covariance = np.atleast_2d(np.cov(refits))
        if self.at_bound or self.at_poisson:
            # Half of the refits stay at that end, which hides how far the others go.
            far = np.quantile(np.abs(refits.T - list(estimates.values())), 0.975, axis=0)
            scales = np.maximum(far / (Z * np.sqrt(covariance.diagonal()) + 1e-300), 1)
            is_range = [n.partition("[")[0] == self._problem.family.repulsion for n in estimates]
            covariance *= np.outer(*[np.where(is_range, scales, 1)] * 2)
        return covariance

    def _refits(self, count: int, rng: Rng, workers: int | None, progress: bool | None) -> Floats:
        """Return a row for each of the `parameters`, with its estimates from simulated data."""

        def estimates(data: Groups, stop: Stop) -> list[float]:
            return list(self._problem.parameters(self._refit(data, stop)[1], self.model).values())

        refits = self._map_simulated(estimates, count, seed_for(seed_from(rng), 0), workers)
        return gathered(refits, count, progress).T.copy()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_surface"}

    @cached_property
    def _refitted(self) -> Problem:
        return self._surface.for_refits() if self.method == "likelihood" else self._problem

    @cached_property
    def _likelihood(self) -> tuple[float, float] | None:
        """The log likelihood less the volume, and its error. A pickle of 0.2.0 may lack them."""
        if self.method != "likelihood" or self._maximum:
            return self._maximum
        evaluation = evaluation_of(self.models, self._groups)
        return None if evaluation is None else (math.fsum(evaluation.values), evaluation.error)


def gathered(
    refits: Generator[Any, None, None], count: int, progress: bool | None, unit: str = "refits"
) -> Floats:
    """Collect the figures of `count` refits, with a progress bar."""
    rows = []
    with closing(refits), progress_bar(count, progress, unit) as bar:
        for figures in refits:
            rows.append(figures)
            bar.update()
    return np.array(rows)


def checked_refits(level: float, replicates: int) -> tuple[float, int]:
    level = checks.between("level", level, 0.01, 0.9999)
    return level, checks.whole("replicates", replicates, math.ceil(2 / (1 - level) - 1.001), 10**7)


def _is_at_bound(model: Any) -> bool:
    return bool(model._core.top_eigenvalue >= 1 - 1e-12)


def _is_at_poisson(models: Sequence[Any], groups: Sequence[Patterns]) -> bool:
    removed, weakest = 0.0, True
    for model, patterns in zip(models, groups, strict=True):
        base, window = model._core, patterns.window
        per_point = (
            Transform(base).beyond(0, 2) / base.rho if has_spectrum(base) else base.top_eigenvalue
        )
        points = base.rho * window.volume * len(patterns)
        if model.thinnings:
            points = model.chances(patterns.points, window.bounds).sum()
        removed += per_point / 2 * points
        weakest &= base.top_eigenvalue <= max(LEAST_REPULSION**base.d, 1e-6) * 1.001
    return bool(not any(map(_is_at_bound, models)) and (weakest or removed < _VISIBLE_PAIRS))
