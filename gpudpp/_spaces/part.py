"""The part of a space that lies in a box."""

from dataclasses import dataclass

import numpy as np
import shapely

from gpudpp._core.errors import InputError
from gpudpp._core.types import Bools, Floats
from gpudpp._spaces.box import Box, Space
from gpudpp._spaces.polygon import Polygon
from gpudpp._spaces.round import Ball


@dataclass(frozen=True)
class Part(Space):
    """A part that has no simpler shape. Its volume comes from quadrature, to about 0.1%."""

    whole: Space
    region: Box

    @property
    def d(self) -> int:
        return self.whole.d

    @property
    def volume(self) -> float:
        return float(self._quadrature(2**18)[1].sum())

    @property
    def bounds(self) -> Box:
        return self.region

    def _holds(self, points: Floats) -> Bools:
        return self.region._holds(points) & self.whole._holds(points)

    def _touches(self, points: Floats, margin: float) -> Bools:
        return self.region.contains(points) & self.whole.contains(points)

    def _quadrature(self, size: int) -> tuple[Floats, Floats]:
        around = self.region if isinstance(self.whole, Ball) else self.whole
        nodes, weights = around._quadrature(size)
        inside = self._holds(nodes)
        return nodes[inside], weights[inside]


def part_of(window: Space, region: object) -> Space:
    """Return the part of the window that lies in a box, in the window's coordinate system."""
    return _intersection(window, region)._in_system(window.crs)


def _intersection(window: Space, region: object) -> Space:
    if not isinstance(region, Box) or region.d != window.d:
        raise InputError(f"region={region!r} is not valid: pass a Box with d={window.d}.")
    bounds = window.bounds
    lower, upper = np.maximum(bounds.lower, region.lower), np.minimum(bounds.upper, region.upper)
    if (lower < upper).all():
        box = Box(lower, upper)
        if box == bounds:
            return window
        if isinstance(window, Box | Ball) and window.contains(box._vertices()).all():
            return box
        if not isinstance(window, Polygon):
            return Part(window, box)
        pieces = shapely.get_parts(window.geometry.intersection(shapely.box(*lower, *upper)))
        if areas := [piece for piece in pieces if piece.area > 0]:
            return Polygon(areas[0] if len(areas) == 1 else shapely.MultiPolygon(areas))
    raise InputError(f"region={region} misses the window {window}: pass one that overlaps it.")
