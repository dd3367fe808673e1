"""Fitting a trend: setting up its quadrature in each window, and checking that."""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gpudpp._core.errors import InputError
from gpudpp._core.types import Floats
from gpudpp._inference.trends.covariates import systems_differ, terms_of_each
from gpudpp._inference.trends.designs import basis_at_data, designs_of, empty_class, finite_basis
from gpudpp._inference.trends.poisson_equation import (
    Design,
    Unknowns,
    has_estimate,
    solved,
    unknowns_for,
)
from gpudpp._models.trends.covariate import MOST_NODES
from gpudpp._models.trends.formula import Formula, parsed
from gpudpp._models.trends.trend import Terms, Trend
from gpudpp._patterns.patterns import Patterns

_Rule = Design  # its name in the pickles of release 0.2.0

# The quadrature is refined until it moves the coefficients by under so many standard errors. If the
# finest still moves them by over the second figure, the fit is refused.
_ERROR_SOUGHT, _ERROR_ALLOWED = 0.03, 0.25
_FEWEST_NODES, _USUAL_NODES = 2**10, 2**16


@dataclass(frozen=True)
class TrendProblem:
    """Everything that the fit of an intensity depends on, apart from the points.

    `filled` has the share of the windows that each raster with gaps has no value in. `error` is
    how far the quadrature moves the coefficients, in the standard errors of a Poisson process.
    """

    of_windows: tuple[Terms, ...]
    rules: tuple[Design, ...]
    filled: Mapping[str, float]
    error: float = math.nan
    _unknowns: dict[frozenset[str], Unknowns] = field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        """The names of the coefficients. All the windows have the same formula."""
        return self.of_windows[0].formula.names

    def unknowns(self, shared: Collection[str]) -> Unknowns:
        """Return what is solved for, if the windows have these coefficients in common."""
        if (key := frozenset(shared)) not in self._unknowns:
            self._unknowns[key] = unknowns_for(self.of_windows, self.rules, key)
        return self._unknowns[key]

    def solve(
        self,
        groups: Sequence[Patterns],
        shared: Collection[str],
        is_simulated: bool,
        shift: Floats | float = 0.0,
    ) -> list[Trend]:
        """Fit a trend for each window. If they share all their coefficients, they share a peak.

        Simulated data may by chance leave a part empty. They then get an intensity near 0 there.
        `shift` is added to the unknowns once they are found.
        """
        unknowns = self.unknowns(shared)
        x, is_settled, at_data = self._solved(groups, shared, is_simulated)
        if not (is_settled or is_simulated):
            raise InputError(
                "the trend's coefficients do not settle, since the points crowd into a sliver of "
                "the window or of a covariate's range: drop a term, or pass a smaller window."
            )
        x = x + shift
        all_weights, peaks = [to_weights @ x for to_weights in unknowns.maps], []
        for rule, weights, (basis, log_known) in zip(self.rules, all_weights, at_data, strict=True):
            peaks.append(float(np.max(basis @ weights + log_known, initial=rule.peak(weights)[0])))

        # Windows with the same coefficients, covariates and system have one function between them.
        is_common, alike = len(unknowns.labels) == len(self.names), defaultdict(list)
        for g, (terms, patterns) in enumerate(zip(self.of_windows, groups, strict=True)):
            sources = (id(covariate.source) for covariate in terms.sources)
            alike[(patterns.window.crs, *sources) if is_common else (g,)].append(g)
        trends, coefficients = {}, unknowns.to_coefficients @ x
        for members in alike.values():
            windows = frozenset(groups[g].window for g in members)
            boxes = tuple(groups[g].window.bounds for g in members)
            for g in members:
                trends[g] = Trend(
                    self.of_windows[g],
                    coefficients[unknowns.picks[g]],
                    max(peaks) if is_common else peaks[g],
                    boxes,
                    windows,
                    groups[g].window.crs,
                    all_weights[g],
                    bool(np.sum(self.rules[g].roots ** 2) < (1 - 1e-4) * groups[g].window.volume),
                )
        return [trends[g] for g in range(len(groups))]

    def _solved(
        self, groups: Sequence[Patterns], shared: Collection[str], is_simulated: bool
    ) -> tuple[Floats, bool, list[tuple[Floats, Floats]]]:
        """Return the unknowns, whether they settled, and each window's columns at its points."""
        at_data = [
            basis_at_data(terms, patterns.points, is_simulated)
            for terms, patterns in zip(self.of_windows, groups, strict=True)
        ]
        maps, bases = self.unknowns(shared).maps, [basis for basis, _ in at_data]
        if not (is_simulated or has_estimate(self.rules, maps, bases)):
            cause = empty_class(self.of_windows, groups, shared) or (
                "it can pick out a part of the window that has no points. Drop a term"
            )
            raise InputError(
                f"the trend's coefficients have no finite estimate, since {cause}, or leave that "
                "part out by an intensity= that is 0 there and 1 elsewhere."
            )
        return *solved(self.rules, maps, list(map(len, groups)), bases), at_data

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Load a pickle. Release 0.2.0 had one set of terms for all the windows."""
        if "terms" in state:
            state = vars(TrendProblem((state["terms"],) * len(state["rules"]), state["rules"], {}))
        vars(self).update(state)


def trend_problem(
    groups: Sequence[Patterns],
    trend: object,
    covariates: Mapping[str, Any] | None,
    intensity: Any,
    shared: Sequence[str] | None = None,
    reserved: Collection[str] = (),
) -> TrendProblem | None:
    """Set up the fit that `fit`'s arguments ask for. `reserved` are the family's parameters."""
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
    if taken := set(formula.names[1:]) & {"Intercept", *reserved} - {"d"}:
        raise InputError(f"a covariate is called {taken.pop()!r}, which is a parameter: rename it.")
    all_terms = terms_of_each(groups, formula, given, intensity)
    common = ["rho"] if shared is None else list(shared)
    shares_intercept = bool({"rho", "Intercept"} & set(common))
    if all_terms[0].uses_coordinates and shares_intercept and systems_differ(groups):
        raise InputError(
            "the windows are in different coordinate systems, so the trend's coordinates mean "
            "something else in each. Read them all with one project=, such as the first one's "
            "window.crs, or give each its own intercept with shared=."
        )

    volume = sum(patterns.window.volume for patterns in groups)
    size = max(_USUAL_NODES, min(8 * sum(len(patterns.points) for patterns in groups), 2**20))
    size = 0 if all_terms[0].is_polynomial or all_terms[0].is_of_rasters else size
    while True:
        sizes = [max(_FEWEST_NODES, int(size * g.window.volume / volume)) for g in groups]
        terms, rules, filled, inexact = designs_of(all_terms, groups, sizes)
        problem = TrendProblem(terms, rules, filled, 0.0)
        if not inexact:
            return problem
        names = problem.names if "rho" in common else set(problem.names) & set(common)
        error = _error(problem, groups, names, {g: sizes[g] for g in inexact})
        if error <= _ERROR_SOUGHT or size >= MOST_NODES:
            break
        size = min(max(_USUAL_NODES, 4 * sum(len(rule.q) for rule in rules), 4 * size), MOST_NODES)
    if not error <= _ERROR_ALLOWED:
        raise InputError(
            f"the trend varies too finely to be integrated on {MOST_NODES:,} nodes, which leave "
            f"its coefficients {error:.2g} standard errors off. Pass the covariates as rasters of "
            "fewer pixels in one coordinate system, leave out any term that has a pole, or cut "
            "the window to where the points are."
        )
    return replace(problem, error=error)


def _error(
    problem: TrendProblem,
    groups: Sequence[Patterns],
    shared: Collection[str],
    sizes: Mapping[int, int],
) -> float:
    """Measure how far other nodes in some windows would move the estimate, in standard errors."""
    maps, (x, is_settled, _) = problem.unknowns(shared).maps, problem._solved(groups, shared, False)
    if not is_settled:
        return math.inf
    change, information = np.zeros(len(x)), np.zeros((len(x), len(x)))
    for g, (terms, patterns) in enumerate(zip(problem.of_windows, groups, strict=True)):
        means, products = problem.rules[g].moments(maps[g], x)
        information += len(patterns) * products
        if g in sizes:
            nodes, weights, _ = terms.rule(patterns.window, int(0.6 * sizes[g]), phase=0.13)
            basis, log_known, kept = finite_basis(terms, nodes)
            with np.errstate(over="ignore", invalid="ignore"):
                rates = weights[kept] * np.exp(basis @ (maps[g] @ x) + log_known)
                change += len(patterns) * (rates @ basis @ maps[g] - means)
    if not np.isfinite(change).all():
        return math.inf
    return math.sqrt(abs(change @ np.linalg.lstsq(information, change, rcond=1e-15)[0]))
