"""Polygons with holes, and unions of them."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import shapely
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gpudpp._core import checks
from gpudpp._core.errors import InputError
from gpudpp._core.types import Bools, Floats, Ints
from gpudpp._spaces import cubature, overlaps
from gpudpp._spaces.box import Box, Space


class Polygon(Space):
    """The polygon with corners `shell`, less its `holes`, or any shapely polygon or multipolygon.

    Rings may run either way, and need not repeat their first corner. They may touch themselves
    and each other, but not cross.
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
        self.geometry = shapely.orient_polygons(_valid(shapely.force_2d(shell)))

    @property
    def d(self) -> int:
        return 2

    @property
    def volume(self) -> float:
        return float(self.geometry.area)

    @cached_property
    def bounds(self) -> Box:
        return Box(self.geometry.bounds[:2], self.geometry.bounds[2:])

    def _rings(self) -> list[Floats]:
        """Closed, and with the inside on their left."""
        rings = shapely.get_rings(shapely.get_parts(self.geometry))
        return [shapely.get_coordinates(ring) for ring in rings]

    def _edges(self) -> Floats:
        """Rows of (x, y, x, y), from the lower corner of the bounds."""
        rings = [ring - self.geometry.bounds[:2] for ring in self._rings()]
        edges = np.concatenate([np.hstack([ring[:-1], ring[1:]]) for ring in rings])
        return np.asarray(edges[(edges[:, :2] != edges[:, 2:]).any(axis=1)])

    @cached_property
    def _corners(self) -> int:
        return sum(len(ring) - 1 for ring in self._rings())

    @cached_property
    def _plots(self) -> Sequence[Space]:
        """Parts belong to one plot if their boxes, widened by an eighth of their width, meet."""
        parts = shapely.get_parts(self.geometry)
        low, high = np.hsplit(shapely.bounds(parts), 2)
        margin = (high - low).min(axis=1, keepdims=True) / 8 * (1 + 1e-6)
        boxes = shapely.box(*(low - margin).T, *(high + margin).T)
        pairs = shapely.STRtree(boxes).query(boxes)
        count, labels = connected_components(
            sparse.coo_array((np.ones(len(pairs.T)), tuple(pairs)))
        )
        if count == 1:
            return [self]
        return [Polygon(shapely.multipolygons(parts[labels == own])) for own in range(count)]

    def _prepared(self) -> Any:
        """Threads cannot share a prepared geometry, so each call prepares its own copy."""
        own = shapely.from_wkb(self.geometry.wkb)
        shapely.prepare(own)
        return own

    def _holds(self, points: Floats) -> Bools:
        return np.asarray(shapely.intersects_xy(self._prepared(), points[:, 0], points[:, 1]))

    def _touches(self, points: Floats, margin: float) -> Bools:
        near = self.bounds._touches(points, margin)
        outline = overlaps.compiled(self._edges().tobytes())
        near[near] = outline.boundary_distances(points[near] - self.bounds.lower) <= margin
        return near

    def _blocks(self, origin: Floats, step: Floats, end: Ints, bits: Ints) -> Ints:
        """Of a grid with `end` cells along each axis, the blocks of 2^bits that meet the polygon.

        They come as numbers along each axis, with x running fastest.
        """
        own, found = self._prepared(), np.zeros((1, 2), np.int64)
        for level in reversed(range(int(((end - 1) >> bits).max()).bit_length())):
            found = (2 * found[:, None] + np.indices((2, 2)).reshape(2, 4).T).reshape(-1, 2)
            found = found[(found << bits + level < end).all(axis=1)]
            low, high = (
                origin + step * ((found + n << bits + level) + (n - 0.5) / 50) for n in (0, 1)
            )
            found = found[shapely.intersects(own, shapely.box(*low.T, *high.T))]
        return np.asarray(found[np.lexsort(found.T)])

    def _quadrature(self, size: int) -> tuple[Floats, Floats]:
        # Seeded patterns depend on the triangles' rule wherever it has few enough nodes to serve.
        rule = cubature.compact if self._corners > 8192 else cubature.by_triangles
        return rule(self.geometry, size)

    def _quadrature_within(self, size: int, most: int) -> tuple[Floats, Floats]:
        if self._corners < most / 4 and len((rule := self._quadrature(size))[0]) <= most:
            return rule
        return cubature.compact(self.geometry, size)

    def _edge(self, size: int) -> Floats:
        return shapely.get_coordinates(self.geometry.segmentize(math.sqrt(self.volume / size)))

    def _pair_integral(self, function: Callable[[Floats], Floats]) -> float:
        """The integral of function(|x - y|) over two points of the polygon."""
        diameter = float(np.linalg.norm(self.bounds.sides))
        return overlaps.pair_integral(self._edges(), self.volume, diameter, function)

    def _farthest_points(self) -> Floats:
        return shapely.get_coordinates(self.geometry)

    def __getstate__(self) -> dict[str, Any]:
        origin = {"_is_projected": True} if self._is_projected else {}
        return {"geometry": self.geometry, "crs": self.crs} | origin

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Polygon) and self.geometry == other.geometry

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        return hash(self.geometry)

    def __repr__(self) -> str:
        rings = len(self._rings())
        return f"<Polygon: {self._corners:,} corners in {rings} ring(s), area {self.volume:.6g}>"


def _valid(shape: Any) -> Any:
    """Rings that only touch enclose their signed area, and rings that cross do not."""
    if shape.is_valid and not shape.is_empty:
        return shape
    if np.isfinite(shapely.get_coordinates(shape)).all():
        mended = shapely.make_valid(shape, method="structure", keep_collapsed=False)
        if mended.area > 0 and math.isclose(mended.area, shape.area, rel_tol=1e-9):
            return mended
    reason = "it is empty" if shape.is_empty else shapely.is_valid_reason(shape)
    raise InputError(
        f"the polygon is not valid ({reason}): list the corners of each ring in order, with no "
        "edges that cross, and keep the holes inside."
    )


def _ring(corners: ArrayLike) -> Floats:
    ring = checks.finite("the polygon", corners)
    if ring.ndim != 2 or ring.shape[1] != 2 or len(np.unique(ring, axis=0)) < 3:
        raise InputError(
            f"a ring has shape {ring.shape}: pass three or more distinct (x, y) corners."
        )
    return ring
