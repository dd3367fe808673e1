"""A window as its source gives it, before it is known whether its longitudes wrap round."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from gpudpp._core.errors import InputError
from gpudpp._core.types import Floats
from gpudpp._spaces.box import Box, Space
from gpudpp._spaces.polygon import Polygon


@dataclass(frozen=True)
class Outline:
    """A window as it was read: a space, shapely polygons to be joined, or a box's corners."""

    shape: Space | list[Any] | tuple[float, ...]
    name: str
    crs: Any = None  # as declared, or `maps.UNCLEAR`
    in_degrees: bool = False  # going by the columns' names
    is_ours: bool = False  # whether gpudpp has read or saved it before

    @staticmethod
    def of_space(space: Space, name: str, is_saved: bool = False) -> "Outline":
        return Outline(space, name, space.crs, is_ours=is_saved or space.crs is not None)

    @staticmethod
    def of_corners(corners: list[float], name: str) -> "Outline":
        """Make a box. One whose west side is far east of its east side must be in degrees."""
        return Outline(tuple(corners), name, in_degrees=_wraps(corners, 360) and corners[2] < -90)

    @staticmethod
    def of_shapes(shapes: Any, name: str, crs: Any, in_degrees: bool = False) -> "Outline":
        """Take the polygons among the shapes, and pass over any points and lines."""
        parts = shapely.get_parts(shapely.get_parts(np.array(shapes, object)))
        if not (areas := [part for part in parts if isinstance(part, shapely.Polygon) and part]):
            raise InputError(f"{name} holds no polygon: pass the outline of the observed area.")
        return Outline(areas, name, crs, in_degrees)

    @property
    def corners(self) -> Floats:
        """Three or more points that span the window."""
        if isinstance(self.shape, list):
            return shapely.get_coordinates(self.shape)
        if isinstance(self.shape, tuple):
            return np.reshape(self.shape, (2, -1))[[0, 1, 1]]
        return np.array([self.shape.bounds.lower, *[self.shape.bounds.upper] * 2])

    def space(self, turn: float | None) -> Space:
        """Return the window. In a system whose longitudes repeat after `turn`, it is unbroken."""
        if isinstance(self.shape, Space):
            return self.shape
        if isinstance(self.shape, tuple):
            lower, upper = np.array(self.shape).reshape(2, -1)
            if turn and _wraps(self.shape, turn):
                upper[0] += turn
            return Box(lower, upper)
        parts = _side_by_side(self.shape, turn) if turn else self.shape
        areas = [Polygon(part).geometry for part in parts]
        polygon = Polygon(areas[0] if len(areas) == 1 else shapely.union_all(areas))
        return polygon.bounds if polygon.geometry.equals(polygon.geometry.envelope) else polygon


def unbroken(ring: Floats, turn: float) -> Floats:
    """Make the edges that jump most of a turn go the short way, unless the ring is left open."""
    steps = np.diff(ring[:, 0], append=ring[0, 0])
    jumps = np.sign(steps) * ((0.75 * turn < np.abs(steps)) & (np.abs(steps) < turn))
    if jumps.sum() or not jumps.any():
        return ring
    return np.column_stack([ring[:, 0] - turn * (np.cumsum(jumps) - jumps), ring[:, 1]])


def _wraps(corners: Any, turn: float) -> bool:
    if len(corners) != 4:
        return False
    west, south, east, north = np.divide(corners, turn)
    return bool(0 < east + 1 - west <= 0.25 and east >= -0.5 and -0.25 <= south < north <= 0.25)


def _side_by_side(polygons: list[Any], turn: float) -> list[Any]:
    """Move each ring by whole turns to lie by the first, which joins parts cut at the date line."""
    first = shapely.get_coordinates(polygons[0].exterior)
    middle = _middle(unbroken(first, turn))

    def moved(ring: Any) -> Floats:
        corners = unbroken(shapely.get_coordinates(ring), turn)
        return np.asarray(corners - [turn * np.round((_middle(corners) - middle) / turn), 0])

    return [
        shapely.Polygon(moved(polygon.exterior), [moved(hole) for hole in polygon.interiors])
        for polygon in polygons
    ]


def _middle(ring: Floats) -> float:
    return float(ring[:, 0].min() + ring[:, 0].max()) / 2
