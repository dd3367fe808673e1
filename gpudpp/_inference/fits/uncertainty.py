"""The covariance of a likelihood fit's parameters, without simulating.

The intensity solves an equation of its own, whose variance a DPP's pair correlation gives. The
other parameters then maximise the likelihood. Their error is that of its curvature, plus what the
error of the intensity passes on to them. The two parts are uncorrelated.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpudpp._core.numerics.quadrature import graded, panels
from gpudpp._core.types import Floats
from gpudpp._inference.fits.surface import Side, Surface, Z
from gpudpp._models.base import sphere_area
from gpudpp._models.multitype import Multitype
from gpudpp._patterns.patterns import Patterns
from gpudpp._statistics.count_law import count_law

_PAIRS = 2**18  # of locations, over which the intensity's variance is integrated
_SMALL = 1e-5


def covariance_of(surface: Surface) -> Floats:
    """Return the matrix, in the order of the fit's parameters."""

    def parameters(search: Any, places: Floats) -> Floats:
        found = surface.problem.parameters(surface.models(search, places), surface.problem.start[0])
        return np.array(list(found.values()))

    centre, count = surface.centre, len(surface.centre)
    fitted, spread = parameters(surface.search, centre), _spread(surface)
    jacobian = np.zeros((len(fitted), count))
    for i, sides in enumerate(surface.sides):
        # A range's slope is taken up to its interval's end, since that of beta is 0 at Poisson.
        ends = (-_SMALL, _SMALL) if surface.coordinates[i].scale else (0, _longer(sides))
        low, high = (centre + surface.along(i, step) for step in ends)
        rise = parameters(surface.search, high) - parameters(surface.search, low)
        jacobian[:, i] = rise / (high[i] - low[i])
    # The intensity keeps its own errors, even where the range holds its peak down.
    names = [name.partition("[")[0] for name in surface.problem.parameters(surface.problem.start)]
    is_intensity = ~np.isin(
        names, [*(c.name for c in surface.coordinates), *surface.problem.form.added]
    )
    is_held = any(coordinate.high > 1 for coordinate in surface.coordinates)
    weakest = np.array(
        [c.low if c.high > 1 else x for c, x in zip(surface.coordinates, centre, strict=True)]
    )
    jacobian[is_intensity & is_held] = 0
    fitted = np.where(is_intensity, parameters(surface.search, weakest), fitted)
    covariance = jacobian @ spread @ jacobian.T

    # Move the intensity along each of its independent errors, and follow the likelihood's peak.
    size, slopes = 0.5 if count else _SMALL, _slopes(surface, surface.search)
    is_inside = np.array([below.is_closed and above.is_closed for below, above in surface.sides])
    for shift in _intensity_errors(surface):
        search = surface.search.shifted(size * shift)
        steps = -(spread @ (_slopes(surface, search) - slopes)) * is_inside
        # rho is the exponential of its shift, whose slope a long step would overstate.
        slope = (parameters(surface.search.shifted(_SMALL * shift), weakest) - fitted) / _SMALL
        moved = np.where(is_intensity, fitted + size * slope, parameters(search, centre))
        change = (moved - fitted + jacobian @ steps) / size
        covariance += np.outer(change, change)

    for i, coordinate in enumerate(surface.coordinates):
        if coordinate.scale and not is_inside[i] and coordinate.name != "cross":
            ranges = [
                j
                for j, other in enumerate(surface.coordinates)
                if not other.scale and other.windows[0] in coordinate.windows
            ]
            (unsettled,) = np.nonzero(jacobian[:, [i, *ranges]].any(axis=1))
            covariance[unsettled, :] = covariance[:, unsettled] = math.nan
            covariance[unsettled, unsettled] = math.inf
    return np.asarray(covariance)


def _spread(surface: Surface) -> Floats:
    """Return the covariance of the coordinates, for an intensity that is known."""
    errors = np.array([abs(_longer(sides)) / Z for sides in surface.sides])
    steps = [surface.along(i, _longer(sides) / 2) for i, sides in enumerate(surface.sides)]
    precision = np.eye(len(steps))
    for (i, a), (j, b) in itertools.combinations(enumerate(steps), 2):
        if set(surface.coordinates[i].windows) & set(surface.coordinates[j].windows):
            mixed = (surface.fall(a + b) - surface.fall(a) - surface.fall(b)) / (a[i] * b[j])
            precision[i, j] = precision[j, i] = mixed * errors[i] * errors[j]
    # Far from a parabola, those figures need not fit together.
    values, vectors = np.linalg.eigh(precision)
    return np.asarray(vectors / np.maximum(values, 0.05) @ vectors.T * np.outer(errors, errors))


def _longer(sides: tuple[Side, Side]) -> float:
    """Return the step to the further end of the 95% interval, which may be far from symmetric."""
    return max((side.step for side in sides), key=abs)


def _slopes(surface: Surface, search: Any) -> Floats:
    slopes = np.zeros(len(surface.centre))
    for i, (below, above) in enumerate(surface.sides):
        low, high = (surface.fall(surface.along(i, s.step / 2), search) for s in (below, above))
        slopes[i] = 2 * (high - low) / (above.step - below.step)
    return slopes


def _intensity_errors(surface: Surface) -> list[Floats]:
    """Return shifts of the intensity whose outer products add up to its covariance."""
    problem, search, groups = surface.problem, surface.search, surface.groups
    if "rho" in problem.fixed:
        return []
    models = problem.start
    if isinstance(models[0], Multitype):
        return list(np.linalg.cholesky(_of_types(models[0], groups)).T)
    if problem.trend is None:
        maps = np.eye(len(groups)) if "rho" in problem.apart else np.ones((len(groups), 1))
        to_basis = list(maps[:, None])
    else:
        to_basis = problem.trend.unknowns(search.intensity.shared).maps
    information = variance = np.zeros((to_basis[0].shape[1],) * 2)
    for observed, model, matrix in zip(search.intensity.observed, models, to_basis, strict=True):
        of_poisson, of_model = _moments(observed, model, max(_PAIRS // len(groups), 2**12))
        information = information + matrix.T @ of_poisson @ matrix
        variance = variance + matrix.T @ of_model @ matrix
    inverse = np.linalg.inv(information)
    return list(np.linalg.cholesky(inverse @ variance @ inverse + 1e-12 * inverse).T)


def _of_types(model: Multitype, groups: Sequence[Patterns]) -> Floats:
    """Return the covariance of the logarithms of the types' counts."""
    windows = [group.window for group in groups]
    sizes = np.array(list(map(len, groups)))
    squares = sizes @ [model._core._square_in(window) for window in windows]
    means = model._rhos * (sizes @ [window.volume for window in windows])
    return np.asarray((np.diag(means) - model._shares**2 * squares) / np.outer(means, means))


def _moments(observed: Any, model: Any, count: int) -> tuple[Floats, Floats]:
    """Return the variance of the sum of the trend's basis over the points: under Poisson, and here.

    With z the basis and p the retention, repulsion takes off the integral of z(x) z(y) p(x) p(y)
    |K(x, y)|^2. That is written as a sum of squares, and integrated over `count` pairs.
    """
    patterns, trend, law = observed.patterns, observed.trend, observed.law(model._core)
    window, box, rng = patterns.window, patterns.window.bounds, np.random.default_rng(0)

    def basis(points: Floats) -> Floats:
        return np.ones((len(points), 1)) if trend is None else trend.basis(points)

    nodes, weights = window._quadrature(2**14) if trend is None else trend.quadrature(window, 2**14)
    rates = len(patterns) * law.rho * weights * model.chances(nodes, box)
    nodes, rates = nodes[rates > 0], rates[rates > 0]
    at_nodes = basis(nodes)
    of_poisson = at_nodes.T * rates @ at_nodes
    if model.base.is_poisson:
        return of_poisson, of_poisson

    picks = np.searchsorted(np.cumsum(rates), (np.arange(count) + 0.5) / count * rates.sum())
    x, z = nodes[picks], at_nodes[picks]
    steps, mass = _steps(model._core, count, rng)
    steps = steps @ np.transpose(model.base.stretch) if model.base.is_wrapper else steps
    y = box.lower + (x + steps - box.lower) % box.sides if patterns.periodic else x + steps
    if patterns.periodic and trend is None:
        mass = 1 - count_law(model, window, True).var() / (law.rho * window.volume)
    kept, (inside,) = np.zeros(count), np.nonzero(window.contains(y))
    kept[inside] = mass * model.chances(y[inside], box)
    (inside,) = np.nonzero(kept)
    gaps = z[inside] - basis(y[inside])
    squares = z.T * (1 - kept) @ z + gaps.T * kept[inside] @ gaps / 2
    # The pairs give the ratio to the Poisson variance. A class that they miss keeps that variance.
    prior = 1e-7 * of_poisson * count / rates.sum()
    to_exact = of_poisson @ np.linalg.pinv(z.T @ z + prior, hermitian=True)
    return of_poisson, to_exact @ (squares + prior) @ to_exact.T * count / rates.sum()


def _steps(model: Any, count: int, rng: np.random.Generator) -> tuple[Floats, float]:
    """Return steps whose density is in proportion to |K|^2, and the integral of |K|^2 / rho."""
    d, unit = model.d, (model.top_eigenvalue / model.rho) ** (1 / model.d)
    edges = unit * np.concatenate([graded(10)[:-4], np.arange(1, 64) / 8, np.arange(16, 800) / 2])
    r, weights = panels(edges, 6)
    shells = sphere_area(d) * r ** (d - 1) * weights * model.kernel(r) ** 2 / model.rho
    within = np.append(0, np.cumsum(shells.reshape(-1, 6).sum(axis=1)))
    lengths = np.interp(within[-1] * (rng.permutation(count) + 0.5) / count, within, edges**d)
    directions = rng.normal(size=(count, d))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    return lengths[:, None] ** (1 / d) * directions, min(float(within[-1]), 1.0)
