"""A trend's columns at each window's nodes and points, and what can be wrong with them."""

import itertools
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from gpudpp._core import checks
from gpudpp._core.errors import InputError
from gpudpp._core.types import Bools, Floats
from gpudpp._inference.trends.covariates import check_codes, filled_share
from gpudpp._inference.trends.poisson_equation import Design
from gpudpp._models.trends.centring import centred
from gpudpp._models.trends.covariate import Rule
from gpudpp._models.trends.expressions import Values
from gpudpp._models.trends.r_syntax import names_in
from gpudpp._models.trends.trend import Terms
from gpudpp._patterns.patterns import Patterns
from gpudpp._spaces.box import Space


def designs_of(
    all_terms: Sequence[Terms], groups: Sequence[Patterns], sizes: Sequence[int]
) -> tuple[tuple[Terms, ...], tuple[Design, ...], dict[str, float], list[int]]:
    """Lay nodes in each window, and find the categories' levels on them.

    Returns each window's finished terms and its design, the share of all the windows that was
    filled in for each raster, and the numbers of the windows whose quadrature is not exact.
    """
    samples, weights, inexact = [], [], []
    filled: dict[str, float] = {}
    volume = sum(patterns.window.volume for patterns in groups)
    for g, (terms, patterns, size) in enumerate(zip(all_terms, groups, sizes, strict=True)):
        rule = terms.rule(patterns.window, size)
        values, of_nodes = terms.values(rule.nodes), rule.weights
        for name, share in _gaps(terms, patterns.window, rule, values).items():
            filled[name] = filled.get(name, 0) + share * patterns.window.volume / volume
        if terms.is_of_rasters:
            values, of_nodes = _merged(values, of_nodes, terms)
        _check_sources(terms, values)
        if not (kept := _is_possible(terms, values)[1]).any():
            raise InputError("intensity is 0 all over a window: leave that window out.")
        samples.append(_rows(values, kept))
        weights.append(of_nodes[kept])
        inexact += [] if rule.follows_pixels and terms.is_of_rasters else [g]
    for name in all_terms[0].covariates:
        if len({values[name].dtype.kind for values in samples}) > 1:
            raise InputError(
                f"the covariate {name!r} is not of one kind in all the windows: make it so."
            )
    formula = all_terms[0].formula.with_levels(samples)
    work = f"the trend's {len(formula.terms)} columns on the rasters' pixels"
    needed = 32 * len(formula.terms) * sum(map(len, weights))
    checks.fits_in_memory(work, needed, "Pass fewer terms, or coarser rasters.")
    finished = tuple(
        replace(terms, formula=formula, centring=centred(formula, values))
        for terms, values in zip(all_terms, samples, strict=True)
    )
    windows = [patterns.window for patterns in groups]
    return finished, tuple(map(_design, finished, samples, weights, windows)), filled, inexact


def finite_basis(terms: Terms, nodes: Floats) -> tuple[Floats, Floats, Bools]:
    """Return the basis and the known part at the nodes where the intensity is not 0, and those."""
    log_known, kept = _is_possible(terms, values := terms.values(nodes))
    return _checked_basis(terms, _rows(values, kept)), log_known[kept], kept


def basis_at_data(terms: Terms, points: Floats, is_simulated: bool) -> tuple[Floats, Floats]:
    """Return the basis and the known part at the points of a pattern."""
    if not len(points):
        return np.zeros((0, len(terms.formula.terms))), np.zeros(0)
    log_known = terms.log_known(values := terms.values(points))
    if (absent := ~np.isfinite(log_known)).any():
        raise InputError(
            f"{_known_in_words(terms)} is not positive at the point {points[absent][0].tolist()}: "
            "it must be wherever there is one."
        )
    basis = _checked_basis(terms, values)
    for category in () if is_simulated else terms.formula.categories:
        classes = category.factor.at(values)
        if (unseen := ~np.isin(classes, list(category.levels))).any():
            raise InputError(
                f"{category.factor.name} is {classes[unseen][0]} at the point "
                f"{points[unseen][0].tolist()}, but over no area of the window that can be "
                "measured: merge that class with another, or move the point off the edge."
            )
    return basis, log_known


def empty_class(terms: Sequence[Terms], groups: Sequence[Patterns], shared: Collection[str]) -> str:
    """Name a class, or a crossing of classes, that has a coefficient and no points, if any has."""
    formula = terms[0].formula
    categories = {category.factor.key: category for category in formula.categories}
    windows = range(len(groups))
    at_data = {g: terms[g].values(groups[g].points) for g in windows if len(groups[g].points)}
    for name, term in zip(formula.names, formula.terms, strict=True):
        crossed = [categories[factor.key] for factor in term if factor.level is not None]
        for among in [windows] if name in shared else [[g] for g in windows]:
            seen = {
                levels
                for g in at_data.keys() & among
                for levels in zip(*(c.factor.at(at_data[g]).tolist() for c in crossed), strict=True)
            }
            for levels in itertools.product(*(c.levels for c in crossed)) if crossed else ():
                if levels not in seen:
                    labels = (c.levels[level] for c, level in zip(crossed, levels, strict=True))
                    where = f" in window {among[0]}" if len(among) < len(groups) else ""
                    return f"{':'.join(labels)} has no points{where}. Merge it with another class"
    return ""


def _gaps(terms: Terms, window: Space, rule: Rule, values: Values) -> dict[str, float]:
    """Return the share of the window that each raster lacks, where the intensity is not 0."""
    shares, nodes, weights = {}, rule.nodes, rule.weights
    if terms.known:
        shares["intensity"] = filled_share(terms.known, window, nodes, weights)
        nodes, weights = nodes[values[""] != 0], weights[values[""] != 0]
    for name, covariate in terms.covariates.items():
        shares[name] = filled_share(covariate, window, nodes, weights)
    return {name: share for name, share in shares.items() if share}


def _merged(values: Values, weights: Floats, terms: Terms) -> tuple[Values, Floats]:
    """Keep one node for all the pixels that have the same values."""
    kinds = np.zeros(len(weights), np.int64)
    for name in [*terms.covariates, *([""] if terms.known else [])]:
        distinct, numbers = np.unique(values[name], return_inverse=True)
        if len(distinct) > len(weights) / 2:
            return values, weights
        kinds = np.unique(kinds * len(distinct) + numbers, return_inverse=True)[1]
    rows = np.zeros(kinds.max() + 1, np.int64)
    rows[kinds] = np.arange(len(kinds))
    totals = np.asarray(np.bincount(kinds, weights), np.float64)
    return {name: column[rows] for name, column in values.items()}, totals


def _check_sources(terms: Terms, values: Values) -> None:
    """Refuse a class's name, or a code for "no value", where it would be used as a number."""
    as_numbers = [f.expression for f in terms.formula.factors if not f.is_category]
    for name in terms.covariates.keys() & set(itertools.chain(*map(names_in, as_numbers))):
        check_codes(terms.covariates[name], values[name])
    if terms.known:
        if values[""].dtype.kind == "U":
            raise InputError("intensity holds the names of classes: pass numbers.")
        check_codes(terms.known, values[""])
    for offset in terms.formula.offsets:
        if offset.at(values).dtype.kind == "U":
            raise InputError(f"the trend's {offset.name} holds the names of classes: use numbers.")


def _is_possible(terms: Terms, values: Values) -> tuple[Floats, Bools]:
    """Return the known part of the log intensity, and where it leaves the intensity above 0."""
    if (bad := ~((log_known := terms.log_known(values)) < np.inf)).any():
        raise InputError(
            f"{_known_in_words(terms)} is negative or not finite at "
            f"{_place(terms, values, int(bad.argmax()))}: correct it."
        )
    return log_known, log_known > -np.inf


def _design(terms: Terms, values: Values, weights: Floats, window: Space) -> Design:
    # Too few nodes for the columns leave rows of zeros, and so a term that is named as redundant.
    q, r = np.linalg.qr(np.sqrt(weights)[:, None] * _checked_basis(terms, values))
    missing = r.shape[1] - r.shape[0]
    q = np.asfortranarray(np.pad(q, [(0, 0), (0, missing)]) if missing else q)
    r = np.pad(r, [(0, missing), (0, 0)])
    at_edge, known_at_edge = np.zeros((0, len(r))), np.zeros(0)
    if not terms.is_of_rasters:
        # The edge may touch pixels that lie outside the window, so its points move just inside.
        edge = window._edge(min(len(weights), 2**16))
        if any(source.raster for source in terms.sources):
            edge = edge + 1e-5 * (window.bounds.lower + window.bounds.sides / 2 - edge)
            edge = edge[window.contains(edge)]
        if len(edge):
            on_edge = terms.values(edge)
            at_edge, known_at_edge = terms.basis(on_edge), terms.log_known(on_edge)
    is_sound = np.isfinite(at_edge).all(axis=1) & (known_at_edge < np.inf)
    log_known = terms.log_known(values)
    return Design(q, r, np.sqrt(weights), log_known, at_edge[is_sound], known_at_edge[is_sound])


def _checked_basis(terms: Terms, values: Values) -> Floats:
    if not np.isfinite(basis := terms.basis(values)).all():
        columns = terms.formula.columns(values, len(basis))
        row, column = np.argwhere(~np.isfinite(basis if np.isfinite(columns).all() else columns))[0]
        raise InputError(
            f"the trend's {terms.formula.names[column]} is {columns[row, column]} at "
            f"{_place(terms, values, row)}: it must be finite all over the window."
        )
    return basis


def _rows(values: Values, kept: Bools) -> Values:
    return values if kept.all() else {name: column[kept] for name, column in values.items()}


def _place(terms: Terms, values: Values, row: int) -> list[float]:
    axes = [axis for axis in "xyz" if axis in values and axis not in terms.covariates]
    return [float(values[axis][row]) for axis in axes]


def _known_in_words(terms: Terms) -> str:
    offsets = (f"exp({offset.name})" for offset in terms.formula.offsets)
    return " times ".join([*(["intensity"] if terms.known else []), *offsets])
