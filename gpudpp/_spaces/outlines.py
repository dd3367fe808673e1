"""Windows of the plane as shapely's polygons, and what one leaves of another."""

import math
from typing import Any

import numpy as np
import shapely

from gpudpp._core.errors import InputError
from gpudpp._spaces.box import Box, Space
from gpudpp._spaces.polygon import Polygon
from gpudpp._spaces.round import Ball

_CORNERS = 1024  # of a disc, whose edge they follow within 3e-6 of its radius


def outline_of(window: Space) -> Any:
    """A disc becomes a polygon of its area."""
    if isinstance(window, Polygon):
        return window.geometry
    if isinstance(window, Box):
        return shapely.box(window.lower[0], window.lower[1], window.upper[0], window.upper[1])
    if not isinstance(window, Ball):
        raise InputError(f"{window} has no outline: pass a Box, a Ball or a Polygon.")
    step = 2 * math.pi / _CORNERS
    angles, radius = step * np.arange(_CORNERS), window.radius * math.sqrt(step / math.sin(step))
    corners = np.round(np.column_stack([np.cos(angles), np.sin(angles)]), 13)
    return shapely.Polygon(window.center + radius * corners)


def window_of(shape: Any, least_area: float) -> Space | None:
    """Return the parts that are over an area, if any. A rectangle becomes a Box."""
    if not (parts := [part for part in shapely.get_parts(shape) if part.area > least_area]):
        return None
    window = Polygon(parts[0] if len(parts) == 1 else shapely.MultiPolygon(parts))
    return window.bounds if window.volume > (1 - 1e-12) * window.bounds.volume else window
