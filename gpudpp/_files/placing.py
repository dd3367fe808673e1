"""Which system points and their window are in, and moving both to a plane with true lengths."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import shapely

from gpudpp._core.errors import InputError
from gpudpp._core.types import Bools, Floats
from gpudpp._files.geography import maps
from gpudpp._files.geography.maps import UNCLEAR, Conversion, System, crs_of
from gpudpp._files.geography.outlines import Outline
from gpudpp._files.geography.planes import Ground, Plane
from gpudpp._files.tables.table import Table
from gpudpp._spaces.as_window import are_degrees_in
from gpudpp._spaces.box import Space
from gpudpp._spaces.polygon import Polygon
from gpudpp._spaces.round import Ball
from gpudpp._spaces.systems import are_same, unit_size


@dataclass(frozen=True)
class Placed:
    """Points and their window in one system, and what `info` says of the move."""

    points: Floats
    window: Space | None
    crs: str | None
    info: dict[str, Any] = field(default_factory=dict)

    @property
    def is_moved(self) -> bool:
        return "source_crs" in self.info


@dataclass(frozen=True)
class Survey:
    """The coordinate system of some points, and their window with the system that it is in."""

    source: str
    system: System
    window: Space | None
    window_system: System
    is_chosen: bool  # whether the window's system is a plane that was chosen before

    @staticmethod
    def of(
        table: Table, points: Floats, outline: Outline | None, crs: Any, project: Any
    ) -> "Survey":
        system = _system_of_points(table, points, outline, crs, project)
        if outline is None:
            return Survey(table.source, system, None, system, False)
        window_system = _system_of_window(outline, system)
        is_chosen = outline.is_ours and outline.crs is not None and not window_system.in_degrees
        window = outline.space(window_system.turn)
        if window_system.in_degrees and isinstance(window, Ball):
            _check_radius(window, points)
        return Survey(table.source, system, window, window_system, is_chosen)

    def holds(self, points: Floats) -> Bools:
        """Tell whether each point is in the window, by converting it to the window's system."""
        assert self.window is not None
        start, target = self.system, self.window_system
        if start.is_on_earth and not are_same(crs_of(start), crs_of(target)):
            points = Conversion(crs_of(start), crs_of(target), self.source).where_possible(points)
        inside = self.window.contains(points)
        for shift in (target.turn, -target.turn) if target.turn else ():
            turned = points[~inside] + shift * np.eye(self.window.d)[0]
            inside[~inside] = self.window.contains(turned)
        return inside

    def placed(self, points: Floats, project: Any) -> Placed:
        """Move the window, and points that it holds, to the plane that `project` asks for."""
        if (plane := self._plane(points, project)) is None:
            wkt = self.system.crs and self.system.crs.to_wkt()
            return Placed(points, self.window and self.window._in_system(wkt), wkt)
        window = self.window
        facts: dict[str, Any] = {"distortion": plane.distortion}
        if not are_same(start := crs_of(self.system), plane.crs):
            points = Conversion(start, plane.crs, self.source).of_points(points)
            facts["source_crs"] = start.to_wkt()
        if window and not are_same(start := crs_of(self.window_system), plane.crs):
            window = Conversion(start, plane.crs, self.source).of_window(window, points)
        wkt = plane.crs.to_wkt()
        return Placed(points, window and window._in_system(wkt), wkt, facts)

    def _plane(self, points: Floats, project: Any) -> Plane | None:
        is_auto = maps.is_word(project, "auto")
        named = None if project is None or is_auto else _named(project)
        if not self.system.is_on_earth:
            if named is not None:
                raise InputError(
                    f"the coordinates of {self.source} are plain lengths, which cannot be "
                    "projected: name their system with crs=, or leave out project=."
                )
            return None
        start = crs_of(self.window_system)
        if self.system.in_degrees or named is not None:
            maps.check_flat(points.shape[1], crs_of(self.system), self.source)
        if points.shape[1] == 1 or (self.window is None and not len(points)):
            return None
        ground = Ground(_places(self.window, points), start, self.source)
        if named is not None:
            return ground.plane(named)
        if self.is_chosen and not is_auto:
            return ground.plane(start)
        systems = [self.system] if is_auto else [self.system, self.window_system]
        systems = [self.window_system, *systems] if self.is_chosen else systems
        flat = [system.crs for system in systems if not system.in_degrees]
        return ground.truest([crs for crs in flat if not is_auto or unit_size(crs.srs) == 1])


def placed_window(outline: Outline, crs: Any, project: Any) -> Placed:
    """Place a window that has no points."""
    corners = outline.corners
    is_unclear = outline.crs is UNCLEAR or (not outline.is_ours and maps.look_like_degrees(corners))
    system = System.of(crs, outline.crs, outline.in_degrees)
    if crs is None and system == System():
        system = _undeclared(outline.name, is_unclear, outline.is_ours, project)
    is_chosen = crs is None and outline.is_ours and not system.in_degrees
    survey = Survey(outline.name, system, outline.space(system.turn), system, is_chosen)
    return survey.placed(corners[:0], project)


def _system_of_points(
    table: Table, points: Floats, outline: Outline | None, crs: Any, project: Any
) -> System:
    """Find the points' system. If they name none it is their window's, unless they are degrees."""
    saved = table.record["window"].get("crs") if table.record and not table.in_degrees else None
    system = System.of(crs, saved if table.crs is None else table.crs, table.in_degrees)
    if crs is not None or system.crs is not None:
        return system
    around = System.of(None, outline.crs, outline.in_degrees) if outline else System()
    if system.in_degrees or around.in_degrees:
        return around if around.turn == 360 or not system.in_degrees else system
    is_unclear = not (table.record or table.in_lengths) and maps.look_like_degrees(points)
    if outline and around.crs is not None:
        window = outline.space(None)._in_system(around.crs.to_wkt())
        if not (table.record or table.in_lengths) and are_degrees_in(window, points):
            return System(None, True)
        return _undeclared(table.source, True, False, None) if is_unclear else around
    if outline is None:
        is_unclear |= table.crs is UNCLEAR
    elif outline.crs is UNCLEAR or table.crs is UNCLEAR:
        is_unclear |= maps.customary_system(outline.corners) is not None
    return _undeclared(table.source, is_unclear, bool(table.record), project)


def _system_of_window(outline: Outline, of_points: System) -> System:
    """Find the window's system. If it names none, it is that of its points."""
    if not of_points.is_on_earth:
        return of_points
    system = System.of(None, outline.crs, outline.in_degrees or outline.crs is UNCLEAR)
    is_alike = system.crs is None and system.turn == of_points.turn
    return system if system.is_on_earth and not is_alike else of_points


def _undeclared(source: str, is_unclear: bool, is_ours: bool, project: Any) -> System:
    """Settle coordinates that name no system. Asking for a projection says they are degrees."""
    if project is not None and is_ours:
        raise InputError(
            f"{source} was made by gpudpp with no coordinate system, so it cannot be projected: "
            "leave out project=, or name the system with crs=, as in crs='EPSG:4326'."
        )
    if project is None and is_unclear:
        raise InputError(
            f"the coordinates of {source} may be degrees of longitude and latitude, which are not "
            f"lengths. If they are, pass crs='EPSG:4326' (--crs EPSG:4326). {maps.IF_LENGTHS}"
        )
    return System(None, project is not None)


def _check_radius(disc: Ball, points: Floats) -> None:
    """Refuse a radius in metres round a centre in degrees, which dwarfs the points' spread."""
    if len(points) > 1 and disc._distances(points).max() < disc.radius / 1000:
        raise InputError(
            f"the radius of {disc} counts in degrees, as its centre does, and is far too large for "
            "the points: pass the plot's outline, or project them and give the disc on that map."
        )


def _places(window: Space | None, points: Floats) -> Floats:
    """Return points of the map that span the window, or the points if there is none."""
    if window is None:
        return points[:, :2]
    is_plain = isinstance(window, Ball | Polygon)
    return shapely.get_coordinates(maps.fine_outline(window if is_plain else window.bounds))


def _named(project: Any) -> Any:
    if not (crs := maps.parsed("project", project)).is_projected:
        problem = "is in degrees" if crs.is_geographic else "is not a map"
        raise InputError(f"project={project!r} {problem}: pass 'auto', or a projection.")
    return crs
