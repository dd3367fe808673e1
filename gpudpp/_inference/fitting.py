"""Fitting a family to patterns, and the uncertainty of the result."""

import math
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from gpudpp._core import blas, checks, threads
from gpudpp._core.errors import InputError
from gpudpp._core.memory import available_bytes
from gpudpp._core.progress import progress_bar
from gpudpp._inference import doubts, likelihood
from gpudpp._inference.criteria import METHODS as METHODS, criterion_for
from gpudpp._inference.near import MOST_DENSE
from gpudpp._inference.search import LEAST_REPULSION, Problem
from gpudpp._inference.simulation import data_sets
from gpudpp._inference.transform import Transform
from gpudpp._models.base import Isotropic, has_spectrum
from gpudpp._models.catalog import FAMILIES
from gpudpp._models.family import has_mixture
from gpudpp._native import Stop
from gpudpp._patterns.patterns import Patterns
from gpudpp._patterns.twins import twins_in
from gpudpp._spaces.given import window_for
from gpudpp._statistics.curves import on_host
from gpudpp._statistics.summary import Design
from gpudpp._stream.seeds import Rng, seed_for, seed_from

FITTED = {name: family for name, family in FAMILIES.items() if family.repulsion}

# Seeing none of 3 expected pairs has a chance of 5%.
_VISIBLE_PAIRS = 3


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A fitted `model`, with the `patterns` that it was fitted to."""

    model: Isotropic
    method: str
    patterns: Patterns
    _problem: Problem = field(kw_only=True)
    _criterion: float = field(kw_only=True)

    @property
    def parameters(self) -> dict[str, float]:
        """Those that were estimated."""
        return {name: getattr(self.model, name) for name in self._problem.free}

    @property
    def at_bound(self) -> bool:
        """Whether the model is the most repulsive of its family. The data may be more so."""
        return self._top >= 1 - 1e-12

    @property
    def at_poisson(self) -> bool:
        """Whether its repulsion is too weak to see: it removes under three pairs in all."""
        model, per_point = self.model, self._top
        if has_spectrum(model):
            per_point = Transform(model).beyond(0, 2) / model.rho
        removed = per_point / 2 * model.rho * self.patterns.window.volume * len(self.patterns)
        weakest = self._top <= max(LEAST_REPULSION**model.d, 1e-6) * 1.001
        return bool(not self.at_bound and (weakest or removed < _VISIBLE_PAIRS))

    @property
    def log_likelihood(self) -> float | None:
        """That of all the patterns, if it was maximised."""
        if self.method != "likelihood":
            return None
        return float(self._likelihoods.sum()) + len(self.patterns) * self.patterns.window.volume

    @property
    def likelihood_error(self) -> float | None:
        """Its error, plus its distance from the quicker form that the search used."""
        if self.method != "likelihood":
            return None
        gap = abs(float(self._likelihoods.sum()) + self._criterion)
        return self._likelihoods.error * len(self.patterns) + gap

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
        stream_version: int | None = None,
    ) -> dict[str, tuple[float, float]]:
        """Each parameter's bias-corrected percentile interval, from refits to simulated data."""
        level, replicates = checked_refits(level, replicates)
        models, seed = [], seed_for(seed_from(rng), 0)
        refits = self._refits(replicates, seed, stream_version, workers)
        with closing(refits), progress_bar(replicates, progress, "refits") as bar:
            for _, model in refits:
                models.append(model)
                bar.update()
        intervals = {}
        for name, value in self.parameters.items():
            again = np.array([getattr(model, name) for model in models])
            is_range, bias = name == self._problem.family.repulsion, 0.0
            # At the bound, the share of refits below the estimate says nothing of its bias.
            if is_range and not self.at_bound:
                bias = ndtri(np.clip(np.mean(again < value), 0.05, 0.95))
            shares = ndtr(2 * bias + ndtri(np.array([1 - level, 1 + level]) / 2))
            low, high = np.quantile(again, shares, method="weibull")
            if is_range and self.at_poisson:
                low = 0
            intervals[name] = float(min(low, value)), float(max(high, value))
        return intervals

    def __repr__(self) -> str:
        note = ", at the bound" if self.at_bound else ", at Poisson" if self.at_poisson else ""
        return f"<Fit: {self.model} by {self.method}{note}>"

    def _refits(
        self, count: int, seed: int, version: int | None, workers: int | None
    ) -> Generator[tuple[Patterns, Isotropic], None, None]:
        """Data sets that are drawn in batches, and fitted on all threads."""
        size, largest = len(self.patterns), min(int(self.patterns.counts.max()), MOST_DENSE)
        batches = data_sets(self.model, self.patterns, count, seed, workers, stream_version=version)
        each = (some[i : i + size] for some in batches for i in range(0, len(some), size))

        def refit(data: Patterns, stop: Stop) -> tuple[Patterns, Isotropic]:
            with blas.limited(1):
                return data, self._problem.solve(data, 2e-3 / math.sqrt(size), stop)[0]

        fitting = 1 + int(available_bytes() / (200 * largest**2 + 2**29))
        return threads.in_order(refit, each, min(threads.worker_count(workers), fitting))

    @property
    def _top(self) -> float:
        return float(getattr(self.model, "top_eigenvalue"))  # noqa: B009

    @cached_property
    def _likelihoods(self) -> likelihood.LogLikelihoods:
        return likelihood.less_volume(self.model, self.patterns)


def fit(
    patterns: Patterns,
    family: type[Isotropic] | str,
    *,
    method: str = "likelihood",
    r_max: float | None = None,
    **fixed: float,
) -> Fit:
    """Fit a family to one pattern, or to several in one window.

    rho is the count over the volume, and the other parameters are searched for.

    Args:
        patterns: From `read`, `sample` or `Patterns.from_arrays`.
        family: Gaussian, Matern, Cauchy, Bessel, PowerExponential or Ginibre, or its name; or a
            `Family` of your own.
        method: "likelihood"; minimum contrast by "contrast_k" or "contrast_pcf"; or the
            "composite" or "palm" likelihood of close pairs.
        r_max: The contrasts run up to this distance, and pairs are close within half of it. By
            default it is a quarter of the window's shortest side, or of a plot's if it has several.
        fixed: Parameters to hold, such as nu=5.
    """
    patterns, chosen = on_host(patterns), _family(family)
    method, design = checks.choice("method", method, METHODS), Design.of(patterns)
    declared = chosen.parameters()
    window_for(int(fixed.pop("d", design.window.d if "d" in declared else chosen.d)), design.window)
    for name in fixed:
        checks.choice("a fixed parameter", name, list(declared))
    if "alpha" in fixed and (loose := declared.keys() - {"d", *fixed}):
        raise InputError(
            f"alpha can be held only with {' and '.join(sorted(loose))}: pass those too."
        )
    if patterns.counts.max(initial=0) < 2:
        raise InputError(
            f"no pattern of {patterns} has two points, so none shows any repulsion: pass more data."
        )
    if not method.startswith("contrast"):
        _refuse_twins(patterns)
    r_max = design.pair_range if r_max is None else checks.positive("r_max", r_max)
    # Each of its likelihoods takes seconds, and its standard error is several times this.
    is_large = method == "likelihood" and patterns.counts.max() > MOST_DENSE
    problem = Problem(chosen, criterion_for(method, patterns), fixed, r_max)
    model, criterion = problem.solve(patterns, 5e-4 if is_large else 1e-6)
    if criterion == math.inf:
        raise InputError(
            f"the patterns have no likelihood under {model}, or any other of its family: two "
            "points all but coincide. Remove one, or pass method='contrast_k'."
        )
    if method == "likelihood" and has_spectrum(model) and not has_mixture(model):
        doubts.warn_if_rough(model, patterns)
    doubts.warn_if_clustered(patterns)
    doubts.warn_of_shapes(model, problem)
    return Fit(model, method, patterns, _problem=problem, _criterion=criterion)


def checked_refits(level: float, replicates: int) -> tuple[float, int]:
    level = checks.between("level", level, 0.01, 0.9999)
    return level, checks.whole("replicates", replicates, math.ceil(2 / (1 - level) - 1.001), 10**7)


def _family(family: object) -> Any:
    if isinstance(family, type) and getattr(family, "repulsion", None):
        return family
    name = family.lower().replace("_", "-") if isinstance(family, str) else family
    return FITTED[checks.choice("family", name, list(FITTED))]


def _refuse_twins(patterns: Patterns) -> None:
    owners = np.repeat(np.arange(len(patterns)), patterns.counts)
    if len(later := twins_in(patterns.points, owners)[0]):
        index, point = owners[later.min()], patterns.points[later.min()]
        raise InputError(
            f"pattern {index} has {(patterns[index] == point).all(axis=1).sum()} points at "
            f"{point.tolist()}, which no DPP allows. Read it with duplicates='merge' (--duplicates "
            "merge), move them apart within their rounding, or pass method='contrast_k'."
        )
