"""What each method of fitting minimises. Their defaults are spatstat's."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any, cast

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.spatial import KDTree

from gpudpp._core import threads
from gpudpp._core.errors import InputError
from gpudpp._core.numerics.quadrature import graded, panels
from gpudpp._core.types import Floats
from gpudpp._inference.likelihoods import choice
from gpudpp._inference.likelihoods.density import Density
from gpudpp._models.base import Isotropic, Model, sphere_area
from gpudpp._models.setting import Setting
from gpudpp._models.thinned import Thinned
from gpudpp._models.trends.trend import Trend
from gpudpp._native import Stop
from gpudpp._patterns.patterns import Patterns
from gpudpp._spaces.box import Space
from gpudpp._spaces.polygon import Polygon
from gpudpp._spaces.round import Ball
from gpudpp._statistics.edges import geometry, locations_of, longest_in_a_plot, scattered_probes
from gpudpp._statistics.estimator import Estimator
from gpudpp._statistics.summaries.curves import Curves, estimate_pooled
from gpudpp._statistics.summaries.groups import renormalized_together, summaries_for
from gpudpp._statistics.summaries.pair_summaries import Pcf, RipleyK
from gpudpp._statistics.summaries.summary import Design, Known
from gpudpp._statistics.theory import smoothed
from gpudpp._statistics.torus import as_seen_in

Criterion = Callable[[Isotropic], float]  # of the model before any thinning


@dataclass(frozen=True)
class Observed:
    """The patterns of one window, and the retention that was fitted to them."""

    patterns: Patterns
    trend: Trend | None

    def model(self, base: Model) -> Model:
        return base if self.trend is None else Thinned(base, self.trend)

    def law(self, base: Isotropic) -> Isotropic:
        """Return the model as this window shows it, which differs on a small torus."""
        return as_seen_in(base, self.patterns.window, self.patterns.periodic)


# Beyond this many, the distances of pairs are grouped, in bins 0.02% wide.
_MOST_DISTANCES = 2**16
_MOST_LISTED = 2000  # the points of a pattern whose pairs are listed, and not counted in bins
_BINS_PER_LOG, _LOGS_BINNED = 5000, 16


class OutOfReach(Exception):
    """A model's likelihood cannot be computed for these data."""


def by_likelihood(patterns: Patterns, level: int | None, total: int) -> Callable[[Model], float]:
    """Return the negative log likelihood, edge-corrected if `level` is None or out of reach."""
    count, share = int(patterns.counts.max(initial=0)), (len(patterns.points) + 1) / (total + 1)

    @cache  # by a model's parts, since a Thinned equals only itself
    def at(base: Model, thinnings: tuple[Trend, ...]) -> float:
        model = Thinned(base, *thinnings) if thinnings else base
        setting, data = choice.plainly(Setting(model, patterns.window, patterns.periodic), patterns)
        density: Density | None = choice.edge_corrected(setting, count) if level is None else None
        density = density or choice.density_for(setting, patterns.counts, level or 0, share)
        if (density := density or choice.edge_corrected(setting, count)) is None:
            raise OutOfReach
        return -math.fsum(density.evaluated(data)[0])

    return lambda model: at(model.base, model.thinnings)


def _pooled(kind: Any, data: Sequence[Observed], **options: Any) -> Curves:
    if any(observed.trend and observed.trend.vanishes for observed in data):
        raise InputError(
            "the intensity is 0 in part of the window, which a contrast cannot allow for: cut that "
            "part out of the window, or pass method='likelihood'."
        )
    groups = [part.patterns for part in data]
    is_polygon = any(isinstance(group.window, Polygon) for group in groups)
    correction = "periodic" if all(group.periodic for group in groups) else "isotropic"
    summaries = summaries_for(
        kind, groups, options | {"correction": None if is_polygon else correction}
    )
    known: Sequence[Known] = [None] * len(data)
    if trends := [part.trend for part in data if part.trend]:
        values = [math.exp(t.log_peak) * t(g.points) for t, g in zip(trends, groups, strict=True)]
        known = renormalized_together(groups, values, 0.5)  # as spatstat scales them
    return estimate_pooled(summaries, groups, known, 1)


def _contrast_k(data: Sequence[Observed], r_max: float) -> Criterion:
    r = _radii(data, r_max)
    return _contrast(data, _pooled(RipleyK, data, r=r).mean, lambda law: law.ripley_k(r))


def _contrast_pcf(data: Sequence[Observed], r_max: float) -> Criterion:
    """Contrast g with the model's, which is smoothed alike so that the fit is consistent."""
    curve = _pooled(Pcf, data, r=_radii(data, r_max)[1:], divisor="r", renormalize=False)
    estimator = cast(Pcf, curve._summary).estimator
    mass = smoothed(np.ones_like, estimator)
    return _contrast(data, curve.mean / mass, lambda law: smoothed(law.pcf, estimator) / mass)


def _contrast(
    data: Sequence[Observed], estimate: Floats, theory: Callable[[Isotropic], Floats]
) -> Criterion:
    """Return the mean squared difference of the square roots (Diggle and Gratton, 1984)."""
    is_known, counts = np.isfinite(estimate), [len(part.patterns.points) for part in data]
    roots, on_tori = np.sqrt(estimate[is_known]), any(part.patterns.periodic for part in data)

    def criterion(model: Isotropic) -> float:
        curves = [theory(part.law(model)) for part in data] if on_tori else [theory(model)]
        expected = np.average(curves, axis=0, weights=counts if on_tori else None)
        return float(np.mean((roots - np.sqrt(expected[is_known].clip(0))) ** 2))

    return criterion


def _radii(data: Sequence[Observed], r_max: float) -> Floats:
    """Return a contrast's radii, short of the longest distance, where edge weights blow up."""
    return np.linspace(0, min(r_max, 0.8 * min(_longest(part.patterns) for part in data)), 513)


def _longest(patterns: Patterns) -> float:
    return longest_in_a_plot(patterns.window, "periodic" if patterns.periodic else "isotropic")


def _composite(observed: Observed, r_max: float) -> Criterion:
    """Score the close pairs by their likelihood, as if they were independent (Guan, 2006)."""
    patterns, window = observed.patterns, observed.patterns.window
    pairs, (r, shells) = _Pairs(patterns, r_max / 2), _shells(window.d, r_max / 2)
    if not patterns.periodic:
        shells = shells * _window_shares(window, r_max / 2)
    if observed.trend is not None:
        centres = scattered_probes(window, 2**10)[0] + window.bounds.lower
        shells = shells * _retention_round(observed, centres, observed.trend(centres), r)

    def criterion(model: Isotropic) -> float:
        law = observed.law(model)
        return pairs.count * math.log(law.pcf(r) @ shells) - pairs.log_pcf(law)

    return criterion


def _palm(observed: Observed, r_max: float) -> Criterion:
    """Score each point's close neighbours as if they were Poisson (Tanaka et al., 2008)."""
    patterns = observed.patterns
    pairs, (r, shells) = _Pairs(patterns, r_max / 2), _shells(patterns.window.d, r_max / 2)
    shells = shells * (
        len(patterns.points)
        if patterns.periodic
        else geometry(patterns.window).sphere_shares(locations_of(patterns), r)
    )
    centres = patterns.points[:: 1 + len(patterns.points) // 2**13]
    if observed.trend is not None and len(centres):
        shells = shells * _retention_round(observed, centres, np.ones(len(centres)), r)

    def criterion(model: Isotropic) -> float:
        law = observed.law(model)
        return float(law.rho * law.pcf(r) @ shells) - 2 * pairs.log_pcf(law)

    return criterion


def _retention_round(observed: Observed, centres: Floats, weights: Floats, r: Floats) -> Floats:
    """Return the weighted mean retention at each distance from the centres, within the window."""
    assert observed.trend is not None
    window, knots, means = observed.patterns.window, np.linspace(0, r.max(), 6), []
    directions = Ball([0] * window.d, 1)._edge(4)
    weights, box = np.repeat(weights, len(directions)), window.bounds
    for radius in knots:
        points = (centres[:, None] + radius * directions).reshape(-1, window.d)
        if observed.patterns.periodic:
            points = box.lower + (points - box.lower) % box.sides
        inside = window.contains(points)
        means.append(observed.trend(points[inside]) @ weights[inside] / max(inside.sum(), 1))
    return np.asarray(CubicSpline(knots, means)(r))


# A contrast pools the windows' curves. The other criteria are sums over the windows.
CONTRASTS = {"contrast_k": _contrast_k, "contrast_pcf": _contrast_pcf}
SUMS = {"composite": _composite, "palm": _palm}
METHODS = ("likelihood", *CONTRASTS, *SUMS)


def default_reach(groups: Sequence[Patterns]) -> float:
    """Return spatstat's `r_max`, unless the window is too narrow for that to hold the repulsion."""
    designs = Design.of_each(groups)
    usual, spacing = min(design.pair_range for design in designs), designs[0].spacing
    return usual if usual >= spacing else min(3 * spacing, 2 * min(map(_longest, groups)))


class _Pairs:
    def __init__(self, patterns: Patterns, reach: float) -> None:
        exact, waiting = [np.zeros(0)], 0
        # Bins are named by their middles. The first takes all that is shorter still.
        top = math.ceil(_BINS_PER_LOG * math.log(reach))
        logs = np.arange(top - _BINS_PER_LOG * _LOGS_BINNED, top + 1)
        edges = np.minimum(np.exp((logs + 0.5) / _BINS_PER_LOG), reach)
        binned = np.zeros(len(edges))
        for index, points in enumerate(patterns):
            if len(points) > _MOST_LISTED:
                binned += np.diff(_pairs_within(patterns[index : index + 1], edges), prepend=0)
                continue
            exact.append(_distances(points, patterns, reach))
            if (waiting := waiting + len(exact[-1])) > _MOST_DISTANCES:
                bins = np.searchsorted(edges[:-1], np.concatenate(exact))
                binned += np.bincount(bins, minlength=len(edges))
                exact, waiting = [np.zeros(0)], 0
        self.distances = np.concatenate([*exact, np.exp(logs[binned > 0] / _BINS_PER_LOG)])
        self.weights = np.append(np.ones(waiting), binned[binned > 0])
        self.count = float(self.weights.sum())

    def log_pcf(self, model: Isotropic) -> float:
        return float(np.log(np.maximum(model.pcf(self.distances), 1e-300)) @ self.weights)


def _distances(points: Floats, like: Patterns, reach: float) -> Floats:
    sides, locations = like.window.bounds.sides, points - like.window.bounds.lower
    tree = KDTree(locations % sides % sides, boxsize=sides) if like.periodic else KDTree(locations)
    i, j = tree.query_pairs(reach + like.window._slack, output_type="ndarray").T
    apart = np.abs(locations[i] - locations[j])
    apart = np.minimum(apart, sides - apart) if like.periodic else apart
    return np.asarray(np.linalg.norm(apart, axis=1))


def _pairs_within(pattern: Patterns, r: Floats) -> Floats:
    """Count the pairs within each distance r, without holding them in memory."""
    estimator = Estimator(pattern.window, "periodic" if pattern.periodic else "none", r, 0.0)
    unit = np.array([2 / pattern.window.volume])  # the squared intensity at which a pair adds 1

    def count(locations: Floats, stop: Stop) -> Floats:
        return estimator.curves(locations, pattern.offsets, unit, stop)

    (counts,) = threads.in_order(count, [locations_of(pattern)], 1)
    return np.asarray(np.rint(counts[0]))


def _shells(d: int, reach: float) -> tuple[Floats, Floats]:
    r, weights = panels(reach * np.union1d(graded(14), np.linspace(0, 1, 17)), order=4)
    return r, sphere_area(d) * r ** (d - 1) * weights


@lru_cache(maxsize=8)
def _window_shares(window: Space, reach: float) -> Floats:
    """Return, at each shell's radius, the mean share of a sphere that lies in the window."""
    locations, _ = scattered_probes(window, 2**15)
    return geometry(window).sphere_shares(locations, _shells(window.d, reach)[0]) / len(locations)
