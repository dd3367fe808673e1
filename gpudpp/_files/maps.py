"""Coordinate systems: telling degrees, and projecting points and windows, through pyproj."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from gpudpp._core.errors import DataWarning, InputError, warn
from gpudpp._core.types import Floats
from gpudpp._spaces.box import Box, Space
from gpudpp._spaces.polygon import Polygon
from gpudpp._spaces.round import Ball

_PIECES = 1024  # of an outline, whose straight edges a projection bends


@dataclass(frozen=True)
class System:
    """What is known of some coordinates."""

    crs: Any = None  # pyproj's, if one is declared
    seems_degrees: bool = False

    @staticmethod
    def of(stated: object, declared: object, seems_degrees: bool) -> "System":
        """The user's word goes before the source's, and that before appearances."""
        if isinstance(stated, str) and stated == "local":
            return System()
        if stated is not None:
            return System(_parsed("crs", stated))
        try:
            return System(None if declared is None else _parsed("crs", declared), seems_degrees)
        except InputError:
            return System(None, seems_degrees)

    @property
    def in_degrees(self) -> bool:
        return self.seems_degrees if self.crs is None else bool(self.crs.is_geographic)

    def warn_of_degrees(self, source: str) -> None:
        if not self.in_degrees:
            return
        warn(
            f"the coordinates of {source} {'are' if self.crs else 'seem to be'} degrees of "
            "longitude and latitude, which stretch distances by direction. Turn them into metres "
            "with project='auto' (--project auto)"
            + ("." if self.crs else ", or pass crs='local' (--crs local) if they are not."),
            DataWarning,
        )


def look_like_degrees(points: Floats) -> bool:
    """Within their range, and in a patch that is tiny for how far it is from 0."""
    if points.shape[1] != 2 or len(points) < 3:
        return False
    low, high = np.array([(axis.min(), axis.max()) for axis in points.T]).T
    farthest = np.maximum(-low, high)
    return bool((high - low).max() < 0.5 and 5 < farthest.max() <= 180 and farthest.min() < 90)


def corners_of(window: Space) -> Floats:
    if isinstance(window, Polygon):
        return shapely.get_coordinates(window.geometry)
    return np.array([window.bounds.lower, window.bounds.upper, window.bounds.upper])


class Projection:
    """From one system to another. With no system declared, the first is taken for GPS's."""

    def __init__(self, system: System, target: Any, source: str) -> None:
        import pyproj

        self.start, self.target, self.source = crs_of(system), target, source
        try:
            self._transformer = pyproj.Transformer.from_crs(self.start, target, always_xy=True)
        except pyproj.exceptions.ProjError as error:
            raise InputError(f"{source} cannot be projected ({error}): check crs=.") from None

    @staticmethod
    def asked(project: object, system: System, places: Floats, source: str) -> "Projection | None":
        """What `project=` means for these locations. "auto" leaves a projected system alone."""
        if project is None:
            return None
        if places.shape[1] != 2:
            raise InputError(f"project= takes maps, and {source} has d={places.shape[1]}.")
        if not (isinstance(project, str) and project == "auto"):
            if (target := _parsed("project", project)).is_geographic:
                raise InputError(
                    f"project={project!r} is in degrees: pass 'auto', or a projection."
                )
            return Projection(system, target, source)
        if system.crs is not None and not system.in_degrees:
            return None
        return Projection(system, _equal_area(crs_of(system), places), source)

    def of_points(self, points: Floats) -> Floats:
        moved = np.column_stack(self._transformer.transform(*points.T))
        wrapped = self.start.is_geographic & (np.abs(points[:, 0]) > 360)
        if (lost := wrapped | ~np.isfinite(moved).all(axis=1)).any():
            raise InputError(
                f"{self.source} has the location {points[lost][0].tolist()}, which is not in "
                f"{self.start.name}: give the longitude first, or name their system with crs=."
            )
        return moved

    def of_window(self, window: Space, points: Floats | None = None) -> Polygon:
        """`points` are projected ones that it held. The bent outline is widened to keep them."""
        if isinstance(window, Ball):
            shape = shapely.Point(window.center).buffer(window.radius, quad_segs=_PIECES // 4)
        elif isinstance(window, Box | Polygon):
            shape = getattr(window, "geometry", None) or shapely.box(*corners_of(window)[:2].flat)
        else:
            raise InputError(f"{window} cannot be projected: pass a box, a disc or a polygon.")
        fine = shape.segmentize(shape.length / _PIECES)
        moved = Polygon(shapely.transform(fine, self.of_points))
        if points is None or not len(outside := points[~moved.contains(points)]):
            return moved
        gap = shapely.distance(moved.geometry, shapely.points(outside)).max()
        return Polygon(moved.geometry.buffer(2 * gap, join_style="mitre"))


def crs_of(system: System) -> Any:
    return system.crs or _parsed("crs", "OGC:CRS84")


def _equal_area(crs: Any, places: Floats) -> Any:
    """Lambert's azimuthal projection, centred on the places, also across the date line."""
    from pyproj.crs import ProjectedCRS, coordinate_operation

    radians = places * crs.axis_info[0].unit_conversion_factor if len(places) else np.zeros((1, 2))
    mean = np.angle(np.exp(1j * radians[:, 0]).sum())
    longitudes = mean + np.angle(np.exp(1j * (radians[:, 0] - mean)))
    east, north = (np.degrees(own.min() + own.max()) / 2 for own in (longitudes, radians[:, 1]))
    conversion = coordinate_operation.LambertAzimuthalEqualAreaConversion(
        round(np.clip(north, -90, 90), 6), round(east, 6)
    )
    return ProjectedCRS(conversion, "Equal area", geodetic_crs=crs.geodetic_crs.to_2d())


def _parsed(name: str, value: object) -> Any:
    import pyproj

    try:
        return pyproj.CRS.from_user_input(value)
    except pyproj.exceptions.CRSError:
        raise InputError(
            f"{name}={str(value)[:60]!r} is not a coordinate system: pass a code such as "
            f"'EPSG:27700', WKT, or {'auto' if name == 'project' else 'local'!r}."
        ) from None
