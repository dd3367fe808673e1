"""Rules for integrating smooth functions over a polygon."""

import heapq
import math
from functools import lru_cache

import numpy as np
import shapely
from numpy.polynomial.legendre import legvander
from scipy.optimize import nnls

from gpudpp._core.quadrature import interval, product
from gpudpp._core.types import Floats, Ints

Shape = shapely.Polygon | shapely.MultiPolygon

_DEGREE = 6
_POWERS = np.array([(i, j) for i in range(_DEGREE + 1) for j in range(_DEGREE + 1 - i)]).T


def by_triangles(shape: Shape, size: int) -> tuple[Floats, Floats]:
    """Each triangle is a square with one side shrunk to the corner opposite its shortest.

    It takes four nodes or more, however small it is.
    """
    triangles = shapely.get_coordinates(shapely.constrained_delaunay_triangles(shape))
    step, nodes, weights = math.sqrt(3 * shape.area / size), [], []
    for corners in triangles.reshape(-1, 4, 2)[:, :3]:
        sides = np.linalg.norm(np.roll(corners, 1, 0) - np.roll(corners, -1, 0), axis=1)
        apex, left, right = np.roll(corners, -sides.argmin(), 0)
        (s, ws), (t, wt) = (interval(0, 1, 2 + int(n / step)) for n in (sides.max(), sides.min()))
        along, across = product([s, t]).T[:, :, None]
        nodes.append(apex + along * (left - apex + across * (right - left)))
        weights.append(
            np.outer(ws * s, wt).ravel() * abs(np.linalg.det([left - apex, right - apex]))
        )
    return np.concatenate(nodes), np.concatenate(weights)


@lru_cache(maxsize=16)
def compact(shape: Shape, size: int) -> tuple[Floats, Floats]:
    """About `size` nodes, whatever the corners.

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
        own = nodes[rows] - nodes[rows].min(axis=0)
        x, y = legvander(2 * own.T / np.maximum(own.max(axis=0), 1e-300)[:, None] - 1, _DEGREE)
        values, total = (x[:, _POWERS[0]] * y[:, _POWERS[1]]).T, weights[rows].sum()
        new[rows] = total * nnls(values, values @ weights[rows] / total, maxiter=10_000)[0]
    return nodes[new > 0], new[new > 0]


@lru_cache(maxsize=2)
def _fine_rule(shape: Shape) -> tuple[Floats, Floats]:
    nodes, weights = by_triangles(shape, 2**12)
    return nodes[weights > 0], weights[weights > 0]
