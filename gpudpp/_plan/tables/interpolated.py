"""The radial table of J for all of a family's models at once.

With lengths in units of (q / rho)^(1/d), J / rho on R^d depends only on the top eigenvalue q and
the shape nu, and smoothly. So its table is a Chebyshev series in q and in log nu.
"""

import threading
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from gpudpp._core.numerics import chebyshev
from gpudpp._core.types import Floats
from gpudpp._models.families.mixture import Mixture, decay
from gpudpp._plan.tables import radial, screening
from gpudpp._plan.tables.resolvent import resolvents

HIGHEST_TOP = 0.8
SHAPE_EDGES = (0.25, 1, 4, 16, 100)  # of the ranges of nu that share a series
_TOP_TERMS, _SHAPE_TERMS = 34, 20
_CLOSEST2, _FARTHEST2 = 2.0**-68, 1e6
_DROPPED = 3e-12  # a singular value

Shapes = tuple[float, ...]  # none, the one value of nu, or the ends of its range

_building = threading.Lock()


@dataclass(frozen=True, eq=False)
class Series:
    """A model's table is a sum of the rows of `tables`, with weights that are series."""

    shapes: Shapes
    shift: float
    weights: Floats  # (terms in nu, terms in q, tables)
    tables: Floats  # each has the radial rows, a row of zeros, and zeros for the reach
    error: float  # relative to rho

    @property
    def last_row(self) -> int:
        return (len(self.tables[0]) - len(screening.MARGINS)) // radial.TERMS - 1

    def tables_at(self, tops: Floats, shapes: Floats) -> Floats:
        by_top = chebvander(2 * tops / HIGHEST_TOP - 1, _TOP_TERMS - 1)
        if len(self.shapes) < 2:
            return np.asarray(by_top @ self.weights[0] @ self.tables)
        low, high = np.log(self.shapes)
        by_shape = chebvander((2 * np.log(shapes) - low - high) / (high - low), _SHAPE_TERMS - 1)
        both = (by_shape[:, :, None] * by_top[:, None]).reshape(len(tops), -1)
        return np.asarray(both @ self.weights.reshape(both.shape[1], -1) @ self.tables)


def series_for(family: Any, d: int, shapes: Shapes) -> Series:
    with _building:
        return _series(family, d, shapes)


@lru_cache(maxsize=32)
def _series(family: Any, d: int, shapes: Shapes) -> Series:
    (tops,) = chebyshev.nodes(np.array([0, HIGHEST_TOP]), _TOP_TERMS)
    nodes = np.exp(chebyshev.nodes(np.log(shapes), _SHAPE_TERMS)[0]) if shapes[1:] else shapes
    # The fit holds on a torus, and may be out on R^d by about one over its volume.
    sides, error = np.full(d, 1e15 ** (1 / d)), 0.0
    heights, widths = [], []
    for shape in [{"nu": nu} for nu in nodes] or [{}]:
        found = resolvents(family.with_repulsion(1, rho=1, d=d, **shape), sides, tops)
        heights.append(np.array([j.heights for j, _ in found]) / tops[:, None])
        widths.append(radial.widened(found[0][0], _CLOSEST2).scales)
        error = max(error, *(each / top for (_, each), top in zip(found, tops, strict=True)))

    ends = [Mixture(heights[i][-1], widths[i], d) for i in (0, -1)]
    both = Mixture(np.append(heights[0][-1], heights[-1][-1]), np.append(widths[0], widths[-1]), d)
    shift, edges = radial.row_edges(both, _FARTHEST2)
    r2 = chebyshev.nodes(edges, radial.TERMS).ravel()
    values = np.array([h @ decay(r2 / w[:, None]) for h, w in zip(heights, widths, strict=True)])

    series = chebyshev.values_to_series(_TOP_TERMS) @ values
    series = np.tensordot(chebyshev.values_to_series(len(series)), series, 1)
    right, singular, left = np.linalg.svd(series.reshape(-1, len(r2)).T, full_matrices=False)
    kept = singular > _DROPPED
    weights, tables = (left.T * singular)[:, kept], right.T[kept]
    rows = radial.as_rows(tables.reshape(len(tables), -1, radial.TERMS))
    weights = weights.reshape(*series.shape[:2], -1)

    # The last terms of each series, what the dropped tables held, and each row's end at the top q.
    met = np.abs(series[:, :, r2 > _CLOSEST2])
    error += 2 * met[:, -1].sum(axis=0).max() + 2 * met[1:][-1:].sum(axis=(0, 1)).max()
    error += np.abs(series - weights @ tables).sum(axis=(0, 1)).max()
    for i, j in zip((0, -1), ends, strict=True):
        at_ends = radial.as_rows(values[i, -1].reshape(-1, radial.TERMS)).sum(axis=1)
        error += np.abs(at_ends - j.at_squared(edges[1:])).max()
    spare = (0, 0), (0, radial.TERMS + len(screening.MARGINS))
    return Series(shapes, shift, weights, np.pad(rows.reshape(len(rows), -1), spare), float(error))
