"""Weights that integrate polynomials exactly over the part of a window that lies in a box."""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np
import shapely
from numpy.polynomial.legendre import legint, legvander

from gpudpp._core.numerics.quadrature import gauss, panels
from gpudpp._core.types import Floats
from gpudpp._spaces.box import Box, Space
from gpudpp._spaces.polygon import Polygon
from gpudpp._spaces.round import Ball

_UNIT = np.array([0.0, 1.0])


def has_moments(window: Space) -> bool:
    return isinstance(window, Box | Polygon) or (isinstance(window, Ball) and window.d < 3)


def weights_within(window: Space, lower: Floats, sides: Floats, orders: Sequence[int]) -> Floats:
    """Weigh the box's Gauss nodes, so many along each axis, as shares of its volume.

    They are exact for every degree below those orders, and some are negative. The box lies within
    the window's bounds. Given a row of `lower` for each of several boxes, it returns one for each.
    """
    lowers = np.reshape(lower, (-1, window.d))
    if isinstance(window, Polygon):
        each = _of_polygon(window, lowers, sides, orders)
    elif isinstance(window, Ball) and window.d > 1:
        each = [(_of_disc if window.d == 2 else _of_ball)(window, x, sides, orders) for x in lowers]
    else:
        each = [np.eye(1, math.prod(orders))] * len(lowers)
    moments = np.reshape(each, (len(lowers), *orders))
    for order in orders:
        moments = np.tensordot(moments, _duals(order) * gauss(order)[1], (1, 0))
    return moments.reshape(*lower.shape[:-1], math.prod(orders))


def as_polynomial(
    raster: Floats, covered: Box, lower: Floats, sides: Floats, orders: Sequence[int]
) -> Floats:
    """Return the polynomial that has the raster's moments, at the box's Gauss nodes."""
    lows, highs = (covered.lower - lower) / sides, (covered.upper - lower) / sides
    for low, high, order in zip(lows, highs, orders, strict=True):
        edges = np.clip(np.linspace(low, high, len(raster) + 1), 0, 1)
        first, last = np.flatnonzero(np.diff(edges))[[0, -1]]
        to_nodes = from_pixels(edges[first : last + 2], order)
        raster = np.tensordot(raster[first : last + 1], to_nodes, (0, 0))
    return np.ravel(raster)


def from_pixels(edges: Floats, order: int) -> Floats:
    """Return the map from pixels in [0, 1] to the polynomial with their moments, at Gauss nodes."""
    return np.asarray(np.diff(_integrals(edges, order), axis=0) @ _duals(order))


@cache
def _duals(order: int) -> Floats:
    """Return the matrix that takes moments to values at the nodes."""
    return np.asarray((_values(gauss(order)[0], order) * (2 * np.arange(order) + 1)).T)


def _of_polygon(
    window: Polygon, lowers: Floats, sides: Floats, orders: Sequence[int]
) -> list[Floats]:
    """Integrate along the edges, by Green's theorem."""
    cut = shapely.intersection(window.geometry, shapely.box(*lowers.T, *(lowers + sides).T))
    parts, box_of_part = shapely.get_parts(shapely.orient_polygons(cut), return_index=True)
    rings, part_of_ring = shapely.get_rings(parts, return_index=True)
    corners, ring_of_corner = shapely.get_coordinates(rings, return_index=True)
    boxes = box_of_part[part_of_ring[ring_of_corner]]
    corners = (corners - lowers[boxes]) / sides
    (firsts,) = np.nonzero(np.diff(ring_of_corner) == 0)
    t, weights = gauss(sum(orders) // 2 + 1)
    moments = np.zeros((len(lowers), *orders))
    for edges in np.array_split(firsts, 1 + len(firsts) * len(t) * sum(orders) // 2**21):
        steps = corners[edges + 1] - corners[edges]
        x, y = np.moveaxis(corners[edges, None] + t[:, None] * steps[:, None], 2, 0)
        rising = _integrals(x, orders[0]) * np.outer(steps[:, 1], weights)[..., None]
        values = _values(y, orders[1])
        for box in np.unique(boxes[edges]):
            rows = slice(*np.searchsorted(boxes[edges], (box, box + 1)))
            moments[box] += rising[rows].reshape(-1, orders[0]).T @ values[rows].reshape(
                -1, orders[1]
            )
    return list(moments)


def _of_ball(ball: Ball, lower: Floats, sides: Floats, orders: Sequence[int]) -> Floats:
    """Sum thin columns, which shrink as the orders rise. These moments alone are not exact."""
    center, radii = (ball.center - lower) / sides, ball.radius / sides
    edges = [np.linspace(0, 1, 4 * order + 1) for order in orders[:2]]
    x, y = (((e[1:] + e[:-1]) / 2 - center[i]) / radii[i] for i, e in enumerate(edges))
    half = radii[2] * np.sqrt(np.maximum(1 - x[:, None] ** 2 - y**2, 0))
    low, high = (_integrals(np.clip(center[2] + z, 0, 1), orders[2]) for z in (-half, half))
    moments = high - low
    for along, order in zip(edges, orders, strict=False):
        moments = np.tensordot(moments, np.diff(_integrals(along, order), axis=0), (0, 0))
    return np.moveaxis(moments, 0, 2)


def _of_disc(disc: Ball, lower: Floats, sides: Floats, orders: Sequence[int]) -> Floats:
    """Integrate chord by chord, between the angles at which the circle meets the box."""
    center, radii = (disc.center - lower) / sides, disc.radius / sides
    low, high = np.arcsin(np.clip((_UNIT - center[1]) / radii[1], -1, 1))
    turns = np.arccos(np.minimum(np.abs(_UNIT - center[0]) / radii[0], 1))
    edges = np.unique(np.clip([-math.pi, 0, math.pi, *turns, *-turns], low, high))
    angles, weights = panels(edges, sum(orders) + 16)
    half = radii[0] * np.cos(angles)
    left, right = (_integrals(np.clip(center[0] + x, 0, 1), orders[0]) for x in (-half, half))
    rises = weights * radii[1] * np.cos(angles)
    heights = center[1] + radii[1] * np.sin(angles)
    return np.asarray((right - left).T * rises @ _values(heights, orders[1]))


def _values(x: Floats, order: int) -> Floats:
    """Return Legendre's polynomials on [0, 1]."""
    return np.asarray(legvander(2 * x - 1, order - 1))


def _integrals(x: Floats, order: int) -> Floats:
    return np.asarray(_values(x, order + 1) @ _antiderivatives(order))


@cache
def _antiderivatives(order: int) -> Floats:
    return np.asarray(legint(np.eye(order), lbnd=-1, scl=0.5))
