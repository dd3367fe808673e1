"""Rules for integrating smooth functions over a polygon."""

import heapq
import math
from functools import lru_cache

import numpy as np
import shapely
from numpy.polynomial.legendre import legvander
from scipy.optimize import nnls

from gpudpp._core.numerics.quadrature import interval, product
from gpudpp._core.types import Floats, Ints

Shape = shapely.Polygon | shapely.MultiPolygon

_DEGREE = 6
_POWERS = np.array([(i, j) for i in range(_DEGREE + 1) for j in range(_DEGREE + 1 - i)]).T


def by_triangles(shape: Shape, size: int) -> tuple[Floats, Floats]:
    """Each triangle is a square with one side shrunk to the corner opposite its shortest.

    It takes four nodes or more, however small it is.
    """
    triangles = shapely.get_coordinates(shapely.constrained_delaunay_triangles(shape))
    corners = triangles.reshape(-1, 4, 2)[:, :3]
    sides = np.linalg.norm(np.roll(corners, 1, 1) - np.roll(corners, -1, 1), axis=2)
    order = (sides.argmin(axis=1) + np.arange(3)[:, None]) % 3
    apex, left, right = corners[np.arange(len(corners)), order]
    areas = np.abs(np.linalg.det(np.stack([left - apex, right - apex], axis=1)))
    lengths = np.column_stack([sides.max(axis=1), sides.min(axis=1)])
    counts = 2 + (lengths / math.sqrt(3 * shape.area / size)).astype(np.int64)
    owners, nodes, weights = [], [], []
    for kind in np.unique(counts, axis=0):
        rows = np.flatnonzero((counts == kind).all(axis=1))
        (s, ws), (t, wt) = (interval(0, 1, int(count)) for count in kind)
        along, across = product([s, t]).T[:, :, None]
        a, b, c = apex[rows, None], left[rows, None], right[rows, None]
        owners.append(np.repeat(rows, len(along)))
        nodes.append((a + along * (b - a + across * (c - b))).reshape(-1, 2))
        weights.append(np.outer(areas[rows], np.outer(ws * s, wt)).ravel())
    by_triangle = np.argsort(np.concatenate(owners), kind="stable")
    return np.concatenate(nodes)[by_triangle], np.concatenate(weights)[by_triangle]


@lru_cache(maxsize=16)
def compact(shape: Shape, size: int) -> tuple[Floats, Floats]:
    """Return a rule of about `size` nodes, whatever the corners.

    A fine rule is cut into patches. In each, a few of its nodes with new positive weights
    integrate polynomials as it does (Tchakaloff's theorem).
    """
    nodes, weights = _fine_rule(shape)

    def patch(rows: Ints) -> tuple[float, int, Ints]:
        return -float(np.ptp(nodes[rows], axis=0).max()), int(rows[0]), rows

    patches = [patch(np.arange(len(nodes)))]
    while len(patches) < size / len(_POWERS.T) and patches[0][0] < 0:
        rows = heapq.heappop(patches)[2]
        along = nodes[rows, np.ptp(nodes[rows], axis=0).argmax()]
        lower = along < (along.min() + along.max()) / 2
        for half in (rows[lower], rows[~lower]):
            heapq.heappush(patches, patch(half))
    new = np.zeros(len(nodes))
    for _, _, rows in patches:
        shifted = nodes[rows] - nodes[rows].min(axis=0)
        extent = np.maximum(shifted.max(axis=0), 1e-300)
        x, y = legvander(2 * shifted.T / extent[:, None] - 1, _DEGREE)
        values, total = (x[:, _POWERS[0]] * y[:, _POWERS[1]]).T, weights[rows].sum()
        new[rows] = total * nnls(values, values @ weights[rows] / total, maxiter=10_000)[0]
    return nodes[new > 0], new[new > 0]


@lru_cache(maxsize=2)
def _fine_rule(shape: Shape) -> tuple[Floats, Floats]:
    nodes, weights = by_triangles(shape, 2**12)
    return nodes[weights > 0], weights[weights > 0]
