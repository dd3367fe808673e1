"""Windows for points that came without one (Ripley and Rasson, 1977)."""

import numpy as np
import shapely

from gpudpp._core.errors import DataWarning, InputError, warn
from gpudpp._core.types import Floats
from gpudpp._spaces.box import Box, Space
from gpudpp._spaces.polygon import Polygon


def guessed_box(points: Floats, source: str) -> Box:
    box = _widened_box(points, source)
    corners = ",".join(f"{value:.7g}" for value in box.lower + box.upper)
    warn(
        f"no window was given for {source}, so the box {corners} was guessed from its points. "
        "Every result depends on it: pass the area that was observed.",
        DataWarning,
    )
    return box


def widened_hull(points: Floats, source: str) -> Space:
    """A hull with m corners misses about m / (n + 1) of the area, as a range of n points does."""
    if points.shape[1] == 1:
        return _widened_box(points, source)
    if points.shape[1] == 3:
        raise InputError(f"window='hull' takes d=1 or 2, and {source} has d=3: pass a box.")
    hull = shapely.convex_hull(shapely.linestrings(points)) if len(points) > 2 else None
    if not isinstance(hull, shapely.Polygon):
        raise InputError(f"the points of {source} span no area, so they have no hull: pass a box.")
    corners, middle = shapely.get_coordinates(hull)[:-1], shapely.get_coordinates(hull.centroid)
    return Polygon(middle + (corners - middle) / np.sqrt(1 - len(corners) / (len(points) + 1)))


def _widened_box(points: Floats, source: str) -> Box:
    """The bounding box, widened by one mean gap at each end."""
    if len(points) < 2 or not (spread := np.ptp(points, axis=0)).all():
        raise InputError(f"{source} has too few distinct points to guess a window: pass one.")
    gap = spread / (len(points) - 1)
    return Box(points.min(axis=0) - gap, points.max(axis=0) + gap)
