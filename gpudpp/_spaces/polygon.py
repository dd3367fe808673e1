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
from gpudpp._core.numerics.quadrature import panels
from gpudpp._core.types import Bools, Floats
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

    @property
    def _parts(self) -> Any:
        return shapely.get_parts(self.geometry)

    def _rings(self) -> list[Floats]:
        """Return the corners of each ring, closed, and with the inside on their left."""
        return [shapely.get_coordinates(ring) for ring in shapely.get_rings(self._parts)]

    def _edges(self) -> Floats:
        """Return rows of (x, y, x, y), measured from the lower corner of the bounds."""
        rings = [ring - self.geometry.bounds[:2] for ring in self._rings()]
        edges = np.concatenate([np.hstack([ring[:-1], ring[1:]]) for ring in rings])
        return np.asarray(edges[(edges[:, :2] != edges[:, 2:]).any(axis=1)])

    @cached_property
    def _corners(self) -> int:
        return sum(len(ring) - 1 for ring in self._rings())

    @cached_property
    def _plots(self) -> Sequence[Space]:
        """Parts belong to one plot if their boxes, widened by an eighth of their width, meet."""
        low, high = np.hsplit(shapely.bounds(self._parts), 2)
        plots = _grouped(self._parts, (high - low).min(axis=1, keepdims=True) / 8 * (1 + 1e-6))
        return [self] if len(plots) == 1 else [Polygon(plot) for plot in plots]

    def _plots_apart(self, distance: float) -> list[Space]:
        """Group the parts until the boxes round any two groups are this far apart along an axis."""
        plots = self._parts
        while len(fewer := _grouped(plots, distance / 2)) < len(plots):
            plots = fewer
        order = np.lexsort(shapely.bounds(plots).T[:2])
        return [self] if len(plots) == 1 else [Polygon(plot) for plot in plots[order]]

    def _prepared(self) -> Any:
        """Threads cannot share a prepared geometry, so each call prepares a copy."""
        shapely.prepare(copy := shapely.from_wkb(self.geometry.wkb))
        return copy

    def _holds(self, points: Floats) -> Bools:
        return np.asarray(shapely.intersects_xy(self._prepared(), points[:, 0], points[:, 1]))

    def _touches(self, points: Floats, margin: float) -> Bools:
        near = self.bounds._touches(points, margin)
        outline = overlaps.compiled(self._edges().tobytes())
        near[near] = outline.boundary_distances(points[near] - self.bounds.lower) <= margin
        return near

    def _meets(self, low: Floats, high: Floats) -> Bools:
        return np.asarray(shapely.intersects(self._prepared(), shapely.box(*low.T, *high.T)))

    def _covers(self, low: Floats, high: Floats) -> Bools:
        return np.asarray(shapely.covers(self._prepared(), shapely.box(*low.T, *high.T)))

    def _quadrature(self, size: int) -> tuple[Floats, Floats]:
        # The triangles' rule is the more exact, but it has four nodes or more for each corner.
        rule = cubature.compact if self._corners > 8192 else cubature.by_triangles
        return rule(self.geometry, size)

    def _quadrature_within(self, size: int, most: int) -> tuple[Floats, Floats]:
        if self._corners < most / 4 and len((rule := self._quadrature(size))[0]) <= most:
            return rule
        return cubature.compact(self.geometry, size)

    def _edge(self, size: int) -> Floats:
        return shapely.get_coordinates(self.geometry.segmentize(math.sqrt(self.volume / size)))

    def _pair_integral(self, function: Callable[[Floats], Floats], edges: Floats) -> float:
        """Integrate function(|x - y|) over two points of it. Panels also end at `edges`."""
        diameter = float(np.linalg.norm(self.bounds.sides))
        ends = [*edges[edges < diameter], *diameter * np.geomspace(2.0**-50, 1, 801)]
        r, weights = panels(np.unique([0, *ends]), 8)
        masses = 2 * np.pi * r * function(r) * weights
        return float(self.volume * masses.sum()) - overlaps.lost_sum(self._edges(), r, masses)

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


def _grouped(shapes: Any, margins: Floats | float) -> Any:
    """Join the shapes whose boxes meet, once each is widened by its margin, into multipolygons."""
    low, high = np.hsplit(shapely.bounds(shapes), 2)
    boxes = np.asarray(shapely.box(*(low - margins).T, *(high + margins).T))
    pairs = shapely.STRtree(boxes).query(boxes)
    _, labels = connected_components(sparse.coo_array((np.ones(len(pairs.T)), tuple(pairs))))
    parts, owners = shapely.get_parts(shapes, return_index=True)
    order = np.argsort(labels[owners], kind="stable")
    return shapely.multipolygons(parts[order], indices=labels[owners][order])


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
