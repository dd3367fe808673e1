"""Fitting a log-linear intensity, by the equation that a Poisson likelihood gives.

That equation has mean 0 under any process with this intensity (Schoenberg, 2005).
"""

import ast
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import logsumexp

from gpudpp._core.errors import InputError
from gpudpp._core.types import Floats
from gpudpp._models.formula import Formula, parsed
from gpudpp._models.raster import Raster
from gpudpp._models.trend import Covariate, Terms, Trend
from gpudpp._patterns.patterns import Patterns
from gpudpp._spaces.round import Ball
from gpudpp._statistics.edges import probes

_MOST_STEPS = 60


@dataclass(frozen=True)
class _Rule:
    """One window's nodes. The columns there, times the roots of the weights, are `q @ r`."""

    q: Floats
    r: Floats
    roots: Floats
    log_known: Floats
    edge_columns: Floats
    edge_log_known: Floats


@dataclass(frozen=True)
class TrendProblem:
    """All that the fit of an intensity depends on but the points."""

    terms: Terms
    rules: tuple[_Rule, ...]

    @property
    def names(self) -> list[str]:
        return self.terms.formula.names

    def solve(
        self, groups: Sequence[Patterns], shared: Collection[str], is_simulated: bool
    ) -> list[Trend]:
        """One for each window, which is the same one if all the coefficients are shared.

        Simulated data may by chance leave a part empty. They then get an intensity near 0 there.
        """
        labels = [
            [name if name in shared else f"{name}[{g}]" for name in self.names]
            for g in range(len(groups))
        ]
        unknowns = list(dict.fromkeys(label for own in labels for label in own))
        picks = [np.equal.outer(own, unknowns).astype(np.float64) for own in map(np.array, labels)]
        # In these units the columns are orthonormal, however far the window is from the origin.
        stacked = np.vstack([rule.r @ pick for rule, pick in zip(self.rules, picks, strict=True)])
        triangle = np.linalg.qr(stacked).R
        if (lost := np.abs(triangle.diagonal()) <= 1e-12 * np.linalg.norm(stacked, axis=0)).any():
            raise InputError(
                f"in the window, the trend's {unknowns[lost.argmax()]} is constant or follows from "
                "its other terms: leave it out."
            )
        maps = [solve_triangular(triangle, pick.T, trans="T").T for pick in picks]
        columns = [self._at_data(own) for own in groups]
        sums = np.sum([z.sum(axis=0) @ own for z, own in zip(columns, maps, strict=True)], axis=0)
        found, is_finite = self._newton(
            groups, [rule.r @ own for rule, own in zip(self.rules, maps, strict=True)], sums
        )
        if not (is_finite or is_simulated):
            raise InputError(
                "the trend's coefficients have no finite estimate, since it can pick out a part of "
                "the window that has no points. Drop a term, or leave that part out."
            )

        each, peaks = [own @ found for own in maps], []
        for rule, own, z, patterns in zip(self.rules, each, columns, groups, strict=True):
            at_nodes = rule.q @ (rule.r @ own) / rule.roots
            at_data = z @ own + self.terms.log_known(patterns.points)
            logs = at_nodes + rule.log_known, rule.edge_columns @ own + rule.edge_log_known, at_data
            peaks.append(float(max(np.max(own, initial=-np.inf) for own in logs)))
        boxes = tuple(own.window.bounds for own in groups)
        if len(unknowns) == len(self.names):
            return [Trend(self.terms, each[0], max(peaks), boxes)] * len(groups)
        return [
            Trend(self.terms, own, peak, (box,))
            for own, peak, box in zip(each, peaks, boxes, strict=True)
        ]

    def _at_data(self, patterns: Patterns) -> Floats:
        columns = self.terms.columns(patterns.points)
        _check_finite(self.terms, columns, patterns.points)
        if (absent := ~np.isfinite(self.terms.log_known(patterns.points))).any():
            raise InputError(
                f"intensity is not positive at the point {patterns.points[absent][0].tolist()}: it "
                "must be wherever there is one."
            )
        return columns

    def _newton(
        self, groups: Sequence[Patterns], maps: list[Floats], sums: Floats
    ) -> tuple[Floats, bool]:
        """The unknowns, and whether they settled. `maps` take them to weights of each `q`."""
        parts = list(zip(self.rules, maps, map(len, groups), strict=True))
        total = max(sum(len(own.points) for own in groups), 1)

        def means(x: Floats) -> list[Floats]:
            with np.errstate(over="ignore"):
                return [
                    n * np.exp(rule.q @ (own @ x) / rule.roots + rule.log_known)
                    for rule, own, n in parts
                ]

        def value(x: Floats, rates: list[Floats]) -> float:
            return float(
                sums @ x
                - sum(rate @ rule.roots**2 for rate, rule in zip(rates, self.rules, strict=True))
            )

        exposure = logsumexp(
            [logsumexp(rule.log_known, b=n * rule.roots**2) for rule, _, n in parts]
        )
        x = (np.log(total) - exposure) * np.sum(
            [rule.roots @ rule.q @ own for rule, own, _ in parts], axis=0
        )
        rates = means(x)
        for _ in range(_MOST_STEPS):
            slope, curvature = sums.copy(), np.zeros((len(x), len(x)))
            for rate, (rule, own, _) in zip(rates, parts, strict=True):
                slope -= (rate * rule.roots) @ rule.q @ own
                curvature += own.T @ (rule.q.T * rate @ rule.q) @ own
            step = np.linalg.lstsq(curvature, slope, rcond=1e-15)[0]
            if slope @ step < 1e-15 * total:
                # Where the intensity is on its way to 0, the steps in its logarithm never shrink.
                moves = (np.abs(rule.q @ (own @ step) / rule.roots).max() for rule, own, _ in parts)
                return np.asarray(x + step), max(moves) < 0.1
            least = value(x, rates) - 1e-9 * total
            while not value(x + step, rates := means(x + step)) >= least:
                step /= 2
            x = x + step
        return x, False


def trend_problem(
    groups: Sequence[Patterns], trend: object, covariates: Mapping[str, Any] | None, intensity: Any
) -> TrendProblem | None:
    if covariates is not None and not isinstance(covariates, Mapping):
        raise InputError("covariates is not a dict: pass one such as {'slope': raster}.")
    given, axes = dict(covariates or {}), list("xyz"[: groups[0].window.d])
    if given and trend is None:
        raise InputError(
            f"covariates need a trend that names them, as in trend={next(iter(given))!r}."
        )
    if trend is None and intensity is None:
        return None
    if taken := given.keys() & set(axes):
        raise InputError(
            f"a covariate is called {taken.pop()!r}, which is a coordinate: rename it."
        )
    formula = Formula("1", ((),)) if trend is None else parsed(trend, [*axes, *given])
    used = {
        name: _covariate(f"the covariate {name!r}", given[name], groups)
        for name in formula.variables
        if name in given
    }
    known = None if intensity is None else _covariate("intensity", intensity, groups)
    terms = Terms(formula, used, known)

    volume, rules = sum(own.window.volume for own in groups), []
    count = int(np.clip(8 * sum(len(own.points) for own in groups), 2**16, 2**21))
    is_smooth = not (used or known) and all(
        isinstance(f.expression, ast.Name) for term in formula.terms for f in term
    )
    for window in (own.window for own in groups):
        if is_smooth:
            nodes, weights = window._quadrature_within(2**10, 2**14)
        elif isinstance(window, Ball):
            nodes, weights = window._quadrature(max(2**10, int(count * window.volume / volume)))
        else:
            nodes = (
                probes(window, max(2**10, int(count * window.volume / volume)), 2)[0]
                + window.bounds.lower
            )
            weights = np.full(len(nodes), window.volume / len(nodes))
        rules.append((nodes[weights > 0], weights[weights > 0], window._edge(len(nodes))))
    everywhere = np.vstack(
        [x for nodes, _, edge in rules for x in (nodes, edge)] + [own.points for own in groups]
    )
    for covariate in [*used.values(), *([known] if known else [])]:
        covariate.check_covers(everywhere)
    terms = replace(
        terms, formula=formula.with_levels(terms.values(np.vstack([own[0] for own in rules])))
    )
    return TrendProblem(terms, tuple(_rule(terms, *own) for own in rules))


def _rule(terms: Terms, nodes: Floats, weights: Floats, edge: Floats) -> _Rule:
    _check_finite(terms, columns := terms.columns(nodes), nodes)
    if (bad := ~((log_known := terms.log_known(nodes)) < np.inf)).any():
        raise InputError(
            f"intensity is negative or not finite at {nodes[bad][0].tolist()}: correct it."
        )
    at_edge, known_at_edge = terms.columns(edge), terms.log_known(edge)
    is_sound = np.isfinite(at_edge).all(axis=1) & (known_at_edge < np.inf)
    q, r = np.linalg.qr(np.sqrt(weights)[:, None] * columns)
    return _Rule(q, r, np.sqrt(weights), log_known, at_edge[is_sound], known_at_edge[is_sound])


def _covariate(name: str, source: Any, groups: Sequence[Patterns]) -> Covariate:
    window = groups[0].window
    if not callable(source):
        if any(own.window.bounds != window.bounds for own in groups):
            raise InputError(
                f"{name} is a plain array, which would cover each window's own box: pass "
                "Raster(values, box), or a function."
            )
        source = Raster(source, window.bounds)
    if not isinstance(source, Raster):
        return Covariate(name, source)
    if source.box.d != window.d:
        raise InputError(f"{name} has d={source.box.d}, and the window d={window.d}: match them.")
    if source.crs is None or (crs := groups[0].info.get("crs")) is None:
        return Covariate(name, source)
    from pyproj import Transformer

    return Covariate(name, source, Transformer.from_crs(crs, source.crs, always_xy=True))


def _check_finite(terms: Terms, columns: Floats, points: Floats) -> None:
    if not np.isfinite(columns).all():
        row, column = np.argwhere(~np.isfinite(columns))[0]
        raise InputError(
            f"the trend's {terms.formula.names[column]} is {columns[row, column]} at "
            f"{points[row].tolist()}: it must be finite all over the window."
        )
