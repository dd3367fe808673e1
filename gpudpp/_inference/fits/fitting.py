"""Fitting a family to patterns."""

import itertools
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from gpudpp._core import checks
from gpudpp._core.errors import InputError
from gpudpp._inference.fits import fit_warnings
from gpudpp._inference.fits.criteria import METHODS, default_reach
from gpudpp._inference.fits.fitted import Fit as Fit
from gpudpp._inference.fits.forms import PLAIN, form_for
from gpudpp._inference.fits.maximum_likelihood import maximized
from gpudpp._inference.fits.search import Problem
from gpudpp._inference.trends.intensity import trend_problem
from gpudpp._models.base import Isotropic
from gpudpp._models.families.catalog import FAMILIES
from gpudpp._models.parameters import STANDARD
from gpudpp._patterns.patterns import Patterns
from gpudpp._patterns.twins import twins_in
from gpudpp._spaces.as_window import window_for
from gpudpp._statistics.edges import check_measurable
from gpudpp._statistics.summaries.groups import Data, groups_of

FALLBACK = "composite"  # where the likelihood is out of reach
FITTED = {
    name: family for name, family in FAMILIES.items() if family.repulsion or family.is_poisson
}


def fit(
    patterns: Data,
    family: type[Isotropic] | str,
    *,
    method: str = "likelihood",
    r_max: float | None = None,
    trend: str | None = None,
    covariates: Mapping[str, Any] | None = None,
    intensity: Any = None,
    shared: Sequence[str] | None = None,
    anisotropic: bool = False,
    multitype: bool = False,
    **fixed: float,
) -> Fit:
    """Fit a family to one pattern or several.

    The intensity is fitted first: with no trend, rho is the count over the volume. The other
    parameters are then searched for.

    Args:
        patterns: From `read`, `sample` or `Patterns.from_arrays`; or a list of such, in different
            windows. Several types need `multitype`, `Patterns.split` or `Patterns.unmarked`.
        family: Gaussian, Matern, Cauchy, Bessel, PowerExponential, Ginibre or Poisson, or its
            name; or a `Family` of your own.
        method: "likelihood"; minimum contrast by "contrast_k" or "contrast_pcf"; or the
            "composite" or "palm" likelihood of close pairs. Where the likelihood cannot be found
            within 0.1, "composite" takes its place, and the result's `method` says so.
        r_max: The contrasts run up to this distance, and pairs are close within half of it. By
            default it is a quarter of the window's shortest side, or of a plot's if it has several.
            In a window under four mean spacings wide it is longer, so as to hold the repulsion.
        trend: A formula for the logarithm of the intensity, in x, y, z and the covariates, such as
            "x * y + I(x^2) + log(depth) + C(soil)". It is parsed, and never run as Python.
        covariates: By their names, each a function from points (n, d) to numbers, a `Raster`, or
            an array of pixels that covers the window's bounding box, with x as its first axis.
            For a list of patterns, each may be a list with one for each window.
        intensity: One that is known up to a factor, or up to the trend, given as a covariate is.
        shared: For a list, the parameters that all its windows have in common; by default all.
            "rho" stands for the whole intensity, and a trend's coefficients may be named singly.
        anisotropic: Whether to fit `Anisotropic` in the plane, which adds "ratio" and "angle".
        multitype: Whether to fit `Multitype`, which has a rho for each type, and "cross".
        fixed: Parameters to hold, such as nu=5.
    """
    groups, chosen = [group.to_host() for group in groups_of(patterns)], _family(family)
    method = checks.choice("method", method, METHODS)
    for group in groups:
        check_measurable(group.window)
    declared, window = chosen.parameters(), groups[0].window
    d = fixed.pop("d", window.d if "d" in declared else chosen.d)
    window_for(STANDARD["d"].checked("d", d), window)
    varies = trend is not None or intensity is not None
    form = form_for(groups, chosen, anisotropic, multitype)
    form.check(method, varies, shared, fixed)
    _check_fixed(declared, {k: v for k, v in fixed.items() if k not in form.added}, varies)
    _check_data(groups, chosen, form.labels)
    shared = [shared] if isinstance(shared, str) else shared
    r_max = default_reach(groups) if r_max is None else checks.positive("r_max", r_max)
    of_trend = trend_problem(
        groups, trend, covariates, intensity, shared, reserved=[*declared, *form.added]
    )
    problem = Problem(chosen, method, fixed, r_max, of_trend, form=form)
    problem, maximum = replace(problem, apart=_apart(problem, shared, groups)), None
    if method == "likelihood" and (best := maximized(problem, groups)):
        problem, models, maximum = best
        if maximum[0] == -math.inf:
            raise InputError(
                f"the patterns have no likelihood under {models[0]}, or any other of its family: "
                "two points all but coincide. Remove one, or pass method='contrast_k'."
            )
    elif form is not PLAIN:
        raise InputError(
            f"the likelihood of these data is out of reach, and only it can fit {form.added[0]}: "
            "use a part of the window, or a smoother family."
        )
    else:
        problem = replace(problem, method=FALLBACK if method == "likelihood" else method)
        models = problem.solve(groups, 1e-6)[0]
    for model, group in zip(models, groups, strict=True):
        fit_warnings.warn_if_clustered(group, model)
    for model in models if problem.apart & set(problem.shapes) else models[:1]:
        fit_warnings.warn_of_shapes(model, problem)
    data = groups[0] if isinstance(patterns, Patterns) else groups
    first, *others = models
    return Fit(first, problem.method, data, _problem=problem, _others=(*others,), _maximum=maximum)


def types_in(groups: Sequence[Patterns]) -> dict[str, int]:
    """Count the points of each type, the commonest first."""
    marks = (group.marks.tolist() for group in groups if group.marks is not None)
    return dict(Counter(itertools.chain.from_iterable(marks)).most_common())


def _family(family: object) -> Any:
    is_repulsive = isinstance(family, type) and getattr(family, "repulsion", None)
    if is_repulsive or any(family is fitted for fitted in FITTED.values()):
        return family
    name = family.lower().replace("_", "-") if isinstance(family, str) else family
    return FITTED[checks.choice("family", name, list(FITTED))]


def _check_fixed(declared: Mapping[str, Any], fixed: Mapping[str, float], varies: bool) -> None:
    for name in fixed:
        checks.choice("a fixed parameter", name, list(declared))
    if varies and "rho" in fixed:
        raise InputError("rho cannot be held with a trend or an intensity, which replace it.")
    if "alpha" in fixed and (loose := declared.keys() - {"d", *fixed, *["rho"][:varies]}):
        raise InputError(
            f"alpha can be held only with {' and '.join(sorted(loose))}: pass those too."
        )


def _check_data(groups: Sequence[Patterns], family: Any, types: Sequence[str]) -> None:
    labels = types_in(groups)
    if len(labels) > 1 and not types:
        raise InputError(
            f"the points are of {len(labels)} types, which need not repel each other as each does "
            "itself. Pass multitype=True, or fit each of patterns.split(), or patterns.unmarked() "
            "to take them as one."
        )
    if max(group.counts.max(initial=0) for group in groups) < 2:
        kind = f" of the type {next(iter(labels))!r}" if labels else ""
        raise InputError(
            f"no pattern of {groups[0]} has two points{kind}, so none shows any repulsion: pass "
            "more data."
        )
    for index, group in enumerate(groups):
        if not len(group):
            raise InputError(f"item {index} of the list holds no pattern: leave it out.")
        if not family.is_poisson:
            _refuse_twins(group)


def _apart(
    problem: Problem, shared: Sequence[str] | None, groups: Sequence[Patterns]
) -> frozenset[str]:
    if shared is None:
        return frozenset()
    of_intensity = ["rho"] if problem.trend is None else problem.trend.names
    choices, common = list(dict.fromkeys([*problem.free, *problem.fixed, "rho"])), set()
    for name in shared:
        checks.choice("a shared parameter", name, choices)
        common |= set(of_intensity if name == "rho" else [name])
    apart, repulsion = frozenset(problem.free) - common, problem.family.repulsion
    if repulsion in common and (loose := apart & set(problem.shapes)):
        raise InputError(
            f"{repulsion} can be shared only with {' and '.join(sorted(loose))}, which sets its "
            "meaning: share or hold that too."
        )
    for index, group in enumerate(groups):
        if len(group.points) < (2 if apart - set(of_intensity) else 1 if apart else 0):
            raise InputError(
                f"item {index} of the list has {len(group.points)} point(s), too few for a "
                f"{min(apart)} of its own: share that, or leave the item out."
            )
    return apart if len(groups) > 1 else frozenset()


def _refuse_twins(patterns: Patterns) -> None:
    owners = patterns._owners()
    if len(later := twins_in(patterns.points, owners)[0]):
        index, point = owners[later.min()], patterns.points[later.min()]
        raise InputError(
            f"pattern {index} has {(patterns[index] == point).all(axis=1).sum()} points at "
            f"{point.tolist()}, which no DPP allows. Read it with duplicates='merge' (--duplicates "
            "merge), or move them apart within their rounding."
        )
