"""Polygons with holes, and unions of them."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import shapely
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from gpudpp._core import checks
from gpudpp._core.errors import InputError
from gpudpp._core.quadrature import interval, product
from gpudpp._core.types import Bools, Floats
from gpudpp._spaces.box import Box, Space


class Polygon(Space):
    """The polygon with corners `shell`, less its `holes`, or any shapely polygon or multipolygon.

    Rings may run either way, and need not repeat their first corner.
    """

    def __init__(self, shell: Any, holes: Iterable[ArrayLike] = ()) -> None:
        rings = [_ring(hole) for hole in holes]
        if not isinstance(shell, shapely.Geometry):
            shell = shapely.Polygon(_ring(shell), rings)
        elif rings or not isinstance(shell, shapely.Polygon | shapely.MultiPolygon):
            raise InputError(
                f"a shapely {type(shell).__name__}{' with separate holes' if rings else ''} is not "
                "a window: pass one polygon or multipolygon."
            )
        if not shell.is_valid or shell.is_empty:
            reason = "it is empty" if shell.is_empty else shapely.is_valid_reason(shell)
            raise InputError(
                f"the polygon is not valid ({reason}): list the corners of each ring in order, "
                "with no edges that cross, and keep the holes inside."
            )
        self.geometry = shapely.orient_polygons(shapely.force_2d(shell))

    @property
    def d(self) -> int:
        return 2

    @property
    def volume(self) -> float:
        return float(self.geometry.area)

    @property
    def bounds(self) -> Box:
        return Box(self.geometry.bounds[:2], self.geometry.bounds[2:])

    def _rings(self) -> list[Floats]:
        """Closed, and with the inside on their left."""
        rings = shapely.get_rings(shapely.get_parts(self.geometry))
        return [shapely.get_coordinates(ring) for ring in rings]

    def _holds(self, points: Floats) -> Bools:
        # Threads cannot share a prepared geometry, so each call prepares its own copy.
        own = shapely.from_wkb(self.geometry.wkb)
        shapely.prepare(own)
        return np.asarray(shapely.intersects_xy(own, points[:, 0], points[:, 1]))

    def _quadrature(self, size: int) -> tuple[Floats, Floats]:
        """Each triangle is a square with one side shrunk to the corner opposite its shortest."""
        triangles = shapely.get_coordinates(shapely.constrained_delaunay_triangles(self.geometry))
        step, nodes, weights = math.sqrt(3 * self.volume / size), [], []
        for corners in triangles.reshape(-1, 4, 2)[:, :3]:
            sides = np.linalg.norm(np.roll(corners, 1, 0) - np.roll(corners, -1, 0), axis=1)
            apex, left, right = np.roll(corners, -sides.argmin(), 0)
            (s, ws), (t, wt) = (
                interval(0, 1, 2 + int(n / step)) for n in (sides.max(), sides.min())
            )
            along, across = product([s, t]).T[:, :, None]
            nodes.append(apex + along * (left - apex + across * (right - left)))
            weights.append(
                np.outer(ws * s, wt).ravel() * abs(np.linalg.det([left - apex, right - apex]))
            )
        return np.concatenate(nodes), np.concatenate(weights)

    def _edge(self, size: int) -> Floats:
        return shapely.get_coordinates(self.geometry.segmentize(math.sqrt(self.volume / size)))

    def _pair_integral(self, function: Callable[[Floats], Floats]) -> float:
        """The integral of function(|x - y|) over two points of the polygon.

        With F the radial function whose Laplacian that is, Gauss's theorem, used twice, makes it
        minus the integral of F(|x - y|) dx . dy round the boundary.
        """
        r = np.linalg.norm(self.bounds.sides) * np.linspace(0, 1, 4001) ** 3
        inner = CubicSpline(r, function(r) * r).antiderivative()(r)
        potential = CubicSpline(r, inner / np.maximum(r, r[1])).antiderivative()
        rings = Polygon(self.geometry.segmentize(self.geometry.length / 600))._rings()
        starts, ends = (
            np.concatenate([ring[part] for ring in rings]) for part in (slice(-1), slice(1, None))
        )
        t, weights = interval(0, 1, 4)
        nodes = (starts + t[:, None, None] * (ends - starts)).reshape(-1, 2)
        steps = (weights[:, None, None] * (ends - starts)).reshape(-1, 2)
        total = 0.0
        for part in np.array_split(np.arange(len(nodes)), 1 + len(nodes) // 256):
            distances = np.linalg.norm(nodes[part, None] - nodes, axis=2)
            total -= float(np.sum(potential(distances) @ steps * steps[part]))
        return total

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Polygon) and self.geometry == other.geometry

    def __hash__(self) -> int:
        return hash(self.geometry)

    def __repr__(self) -> str:
        rings = self._rings()
        corners = sum(len(ring) - 1 for ring in rings)
        return f"<Polygon: {corners:,} corners in {len(rings)} ring(s), area {self.volume:.6g}>"


def _ring(corners: ArrayLike) -> Floats:
    ring = checks.finite("the polygon", corners)
    if ring.ndim != 2 or ring.shape[1] != 2 or len(np.unique(ring, axis=0)) < 3:
        raise InputError(
            f"a ring has shape {ring.shape}: pass three or more distinct (x, y) corners."
        )
    return ring
