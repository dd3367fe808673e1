"""Coordinate systems: telling degrees, and converting points and windows, through pyproj."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from gpudpp._core import checks
from gpudpp._core.errors import InputError
from gpudpp._core.types import Floats
from gpudpp._spaces.box import Box, Space
from gpudpp._spaces.outlines import outline_of
from gpudpp._spaces.polygon import Polygon
from gpudpp._spaces.round import Ball
from gpudpp._spaces.systems import GPS, are_same, system_of, transformed, transformer_for, unit_size

UNCLEAR = object()  # in place of a declared system, for what may be degrees or lengths
IF_LENGTHS = "If they are plain lengths, pass crs='local' (--crs local)."

_PIECES = 1024  # of an outline, whose straight edges a projection bends


@dataclass(frozen=True)
class System:
    """The coordinate system of some points or of a window, as far as it is known."""

    crs: Any = None  # pyproj's, if one is declared
    seems_degrees: bool = False

    @staticmethod
    def of(stated: object, declared: object, seems_degrees: bool) -> "System":
        """Take the system that the user stated, else the source's, else go by appearances."""
        if is_word(stated, "local"):
            return System()
        if stated is not None:
            return System(parsed("crs", stated))
        if declared is None or declared is UNCLEAR:
            return System(None, seems_degrees)
        return System(parsed("the declared system", declared))

    @property
    def in_degrees(self) -> bool:
        return self.seems_degrees if self.crs is None else bool(self.crs.is_geographic)

    @property
    def is_on_earth(self) -> bool:
        """Whether the coordinates can be converted to another system."""
        return self.in_degrees or bool(self.crs and self.crs.is_projected)

    @property
    def turn(self) -> float | None:
        """The longitudes in a whole turn, such as 360, or None for lengths."""
        return round(2 * math.pi / unit_size(crs_of(self).srs), 9) if self.in_degrees else None


def crs_of(system: System) -> Any:
    """Return pyproj's system. Degrees with no declared system are taken for those of GPS."""
    return system.crs or system_of(GPS)


def one_system(declared: Iterable[str], source: str) -> str | None:
    """Return the system that the features of a file declare, if any does."""
    if len(names := list(dict.fromkeys(declared))) > 1:
        raise InputError(
            f"{source} mixes the coordinate systems {names[0][:40]} and {names[1][:40]}: "
            "export it in one."
        )
    return names[0] if names else None


def is_word(value: object, word: str) -> bool:
    return isinstance(value, str) and value == word


def parsed(name: str, value: object) -> Any:
    import pyproj

    value = checks.int_if_whole(value)
    try:
        return system_of(value) if isinstance(value, str) else pyproj.CRS.from_user_input(value)
    except pyproj.exceptions.CRSError:
        option, word = ("project", "auto") if name == "project" else ("crs", "local")
        raise InputError(
            f"{name}{'=' if name == option else ' '}{str(value)[:60]!r} is not a coordinate "
            f"system: give {option}= a code such as 'EPSG:27700', WKT, or {word!r}."
        ) from None


def look_like_degrees(points: Floats) -> bool:
    """Tell whether points could be degrees, in a patch that is tiny for its distance from 0."""
    if points.shape[1] != 2 or len(points) < 3:
        return False
    low, high = np.array([(axis.min(), axis.max()) for axis in points.T]).T
    farthest = np.maximum(-low, high)
    return bool((high - low).max() < 0.5 and 5 < farthest.max() <= 180 and farthest.min() < 90)


def customary_system(locations: Floats, are_points: bool = False) -> Any:
    """Return the system of GeoJSON that names none, or None if it holds plain lengths.

    The standard says degrees. But lengths are common too, and start or centre at 0, which points
    miss by a few gaps. What comes only roughly near to that is `UNCLEAR`.
    """
    locations = locations[np.isfinite(locations).all(axis=1), :2]
    if not len(locations) or (np.abs(locations) > (180, 90)[: locations.shape[1]]).any():
        return None
    low, high = locations.min(axis=0), locations.max(axis=0)
    span = (high - low).max()
    start = low.max() if (low >= 0).all() else np.inf
    off_centre = np.abs(low + high).max() if span <= 180 else np.inf
    if start > span / 2 and off_centre >= span / 5:
        return GPS
    gap = span * max(0.02, 5 / len(locations) if are_points else 0)
    return None if min(start, off_centre) <= gap else UNCLEAR


class Conversion:
    """A conversion of the points and windows of `source` from one system to another."""

    def __init__(self, start: Any, target: Any, source: str) -> None:
        import pyproj

        self.start, self.source, self._transformer = start, source, None
        try:
            if not are_same(start, target):
                self._transformer = transformer_for(start.to_wkt(), target.to_wkt())
        except pyproj.exceptions.ProjError as error:
            raise InputError(f"{source} cannot be projected ({error}): check crs=.") from None

    def where_possible(self, points: Floats) -> Floats:
        """Convert points, with NaN for those that either system lacks."""
        check_flat(points.shape[1], self.start, self.source)
        moved = points if self._transformer is None else transformed(self._transformer, points)
        lost = np.asarray(~np.isfinite(moved).all(axis=1))
        if self.start.is_geographic:
            limits = np.array([2, 0.5]) * np.pi / unit_size(self.start.srs) * (1 + 1e-12)
            lost |= (np.abs(points) > limits).any(axis=1)
        return np.where(lost[:, None], np.nan, moved) if lost.any() else moved

    def of_points(self, points: Floats) -> Floats:
        moved = self.where_possible(points)
        if (lost := np.isnan(moved[:, 0])).any():
            raise InputError(
                f"{self.source} has the location {points[lost][0].tolist()}, which is not in "
                f"{self.start.name}: give the longitude first, or name their system with crs=. "
                f"{IF_LENGTHS}"
            )
        return moved

    def of_window(self, window: Space, points: Floats) -> Space:
        """Convert a window, and widen its bent outline to keep the converted `points` inside."""
        check_flat(window.d, self.start, self.source)
        shape = shapely.transform(fine_outline(window), self.of_points)
        if (turn := System(self.start).turn) and window.bounds.sides[0] >= turn * (1 - 1e-12):
            shape = _without_seam(shape)
        moved = Polygon(shape)
        if len(outside := points[~moved.contains(points)]):
            gap = shapely.distance(moved.geometry, shapely.points(outside)).max()
            moved = Polygon(moved.geometry.buffer(2 * gap, join_style="mitre"))
        moved._is_projected = True
        # A change of unit or origin alone leaves a box a box.
        return moved.bounds if moved.volume > moved.bounds.volume * (1 - 1e-9) else moved


def check_flat(d: int, crs: Any, source: str) -> None:
    if d != 2:
        raise InputError(
            f"{source} has d={d}, and only maps with d=2 can be projected from {crs.name}: choose "
            f"two coordinates with columns= (--columns). {IF_LENGTHS}"
        )


def fine_outline(window: Space) -> Any:
    """Return a plane window as a shapely geometry with short edges."""
    if isinstance(window, Ball):
        shape = shapely.Point(window.center[:2]).buffer(window.radius, quad_segs=_PIECES // 4)
    elif isinstance(window, Box | Polygon):
        shape = outline_of(window)
    else:
        raise InputError(f"{window} cannot be projected: pass a box, a disc or a polygon.")
    return shape.segmentize(shape.length / _PIECES)


def _without_seam(shape: Any) -> Any:
    """Close the slit along the meridian where the two ends of a cap round a pole meet."""
    shape, gap = shapely.make_valid(shape, method="structure"), 1e-6 * shape.length
    return shape.buffer(gap, join_style="mitre").buffer(-gap, join_style="mitre")
