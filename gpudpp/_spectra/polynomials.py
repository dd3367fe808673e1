"""The tables from which kernels/spectral/polynomials.hpp draws each squared polynomial."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import roots_jacobi, xlogy

from gpudpp._core import checks
from gpudpp._core.numerics.quadrature import panels
from gpudpp._core.records import TYPES
from gpudpp._core.types import Floats
from gpudpp._models.ensembles.polynomial import PolynomialEnsemble
from gpudpp._models.ensembles.weights import Weight
from gpudpp._spectra.tabled import Tabled

_CELLS, _ORDER = 192, 24
# Steps between two roots of a polynomial of a higher degree. A square then peaks within 2% of its
# largest value on them, and a height is this much above that.
_STEPS, _SAFETY = 12, 1.1


def tabled_polynomials(model: PolynomialEnsemble) -> Tabled:
    count = int(model._degrees.max()) + 1
    axes = zip(*(_along(weight, count) for weight in model._weights), strict=True)
    arrays = dict(zip(("table", "edges", "heights", "totals"), map(np.array, axes), strict=True))
    weights = [(w.low_power, w.high_power, *w.exponent) for w in model._weights]
    arrays |= {"weights": np.array(weights, TYPES["Weight"]), "indices": 1.0 * model._degrees}
    return Tabled.of("polynomials", model.d, arrays, rows=count, columns=arrays["heights"].shape[2])


def eigenvalues_between(model: PolynomialEnsemble, lower: ArrayLike, upper: ArrayLike) -> Floats:
    """Return those of an ensemble's kernel in a box. Its inner products are products along axes."""
    factors = []
    for weight, degrees, *ends in zip(
        model._weights, model._degrees.T, np.ravel(lower), np.ravel(upper), strict=True
    ):
        nodes, weights = _rule(weight, count := int(degrees.max()) + 1, *ends)
        needed = 40 * max(count * nodes.size, model.n**2 * (model.d > 1))
        checks.fits_in_memory("this kernel's eigenvalues", needed, "Pass a shorter window.")
        rows = np.array(list(weight.functions(nodes, count))) * np.sqrt(weights)
        if model.d == 1 and len(nodes) < count:
            return np.clip(np.linalg.eigvalsh(rows.T @ rows), 0, 1)
        factors.append((rows @ rows.T)[np.ix_(degrees, degrees)])
    return np.clip(np.linalg.eigvalsh(math.prod(factors)), 0, 1)


def _rule(weight: Weight, count: int, low: float, high: float) -> tuple[Floats, Floats]:
    """Panels hold a few roots each. One at the weight's end takes Gauss's rule for its power."""
    low, high = max(low, weight.lower), min(high, weight.upper)
    if high - low <= 1e-13 * max(abs(low), abs(high)):
        return np.array([(weight.lower + weight.upper) / 2]), np.zeros(1)
    roots = _roots(weight, count)
    inner = np.concatenate([roots[:4], roots[4:-4:4], roots[-4:]])
    ends = [(weight.low_power, weight.lower, 1), (weight.high_power, weight.upper, -1)]
    for power, end, sign in ends:  # Panels widen by steps from a power that lies just outside them.
        gap = sign * ((low if sign > 0 else high) - end) or abs(roots[1 if sign > 0 else -2] - end)
        if power % 1:
            inner = np.append(inner, end + sign * gap * 3.0 ** np.arange(1, 40))
    edges = np.unique([low, *inner[(inner > low) & (inner < high)], high])
    nodes, weights = (each.reshape(-1, _ORDER) for each in panels(edges, _ORDER))
    for (power, end, sign), row in zip(ends, (0, -1), strict=True):
        if power % 1 and power < 40 and edges[row] == end:
            t, shares = roots_jacobi(_ORDER, 0, power)
            half = np.diff(edges)[row] / 2
            gaps = np.maximum(half * (1 + t), abs(end) * 2.0**-52)
            nodes[row] = end + sign * gaps
            weights[row] = half * shares * (half / np.abs(nodes[row] - end)) ** power
    return nodes.ravel(), weights.ravel()


@lru_cache(maxsize=16)
def _roots(weight: Weight, count: int) -> Floats:
    """Return the ends, and between them the roots of a polynomial far past so many degrees."""
    roots = weight.roots(count + 24 + int(12 * math.cbrt(count)))
    # They fix the points, so they are rounded until all machines agree on them.
    ends = np.where(roots - weight.lower < weight.upper - roots, weight.lower, weight.upper)
    return np.sort([weight.lower, *ends + np.float32(roots - ends), weight.upper])


@lru_cache(maxsize=16)
def _along(weight: Weight, count: int) -> tuple[Floats, Floats, Floats, Floats]:
    """Return the recurrence, the cells' edges, and each degree's heights and running masses."""
    roots, (means, spreads) = _roots(weight, count), weight.recurrence(count)
    order = len(roots) - 2
    firsts = (order + 1) * np.sin(np.linspace(0, np.pi / 2, _CELLS + 1)) ** 2
    firsts = np.unique([0, 1, *np.rint(firsts), order, order + 1]).astype(np.int64)

    shares = np.linspace(0, 1, _STEPS + 1)
    x = roots[:-1, None] + np.diff(roots)[:, None] * shares
    logs, widths = np.polyval(weight.exponent[::-1], x), np.diff(roots[firsts])
    for power, gaps, end in (
        (weight.low_power, x - weight.lower, 0),
        (weight.high_power, weight.upper - x, -1),
    ):
        terms = xlogy(power, np.maximum(gaps, 1e-300))
        if power < 0:
            terms[end], widths[end] = 0, widths[end] ** (1 + power) / (1 + power)
        logs += terms
    peaks = (np.abs(values).max(axis=1) for values in weight.functions(x, count, logs))
    heights = _SAFETY * np.array([np.maximum.reduceat(each, firsts[:-1]) for each in peaks]) ** 2
    totals = np.cumsum(np.pad(heights * widths, ((0, 0), (1, 0))), axis=1)
    table = np.column_stack([means, np.append(0, spreads[:-1]), 1 / spreads])
    return table, roots[firsts], heights, totals
