"""Turning what a user passes as a window into a space."""

from collections.abc import Iterable

import numpy as np
import shapely

from gpudpp._core.errors import InputError
from gpudpp._core.types import Floats
from gpudpp._spaces.box import Box, Space
from gpudpp._spaces.finite import FiniteSet
from gpudpp._spaces.polygon import Polygon
from gpudpp._spaces.systems import GPS, system_of, transformed, transformer_for, unit_size

Window = Space | shapely.Polygon | shapely.MultiPolygon


def as_space(window: object) -> Space:
    if isinstance(window, shapely.Geometry):
        return Polygon(window)
    if not isinstance(window, Space):
        raise InputError(
            f"window={window!r} is not a window: pass Box(lower, upper), Ball, Polygon or "
            "FiniteSet."
        )
    return window


def as_space_or_points(space: object) -> Space:
    return FiniteSet(space) if isinstance(space, np.ndarray | list | range) else as_space(space)


def window_for(d: int, window: object) -> Space:
    """Return the window that a user gave for a model in `d` dimensions, or the unit cube."""
    space = Box([0] * d, [1] * d) if window is None else as_space(window)
    if space.d != d:
        raise InputError(
            f"the model has d={d} but the window has d={space.d}: "
            f"give the model d={space.d}, or the window {d} coordinates."
        )
    return space


def check_one_unit(windows: Iterable[Space]) -> None:
    """Refuse windows whose lengths cannot be pooled, since their units are known to differ."""
    units = {f"{unit_size(window.crs):.5g}": window.unit for window in windows if window.crs}
    if len(units) > 1:
        raise InputError(
            f"the windows have the units {' and '.join(map(repr, units.values()))}: read each with "
            "project='auto', which gives metres."
        )


def are_degrees_in(window: Space, points: Floats) -> bool:
    """Whether most points lie in a projected window if they are longitudes and latitudes."""
    if window.crs is None or window.d != 2 or not len(points):
        return False
    some = points[:: 1 + len(points) // 1000]
    if np.abs(some).max() > 360 or not system_of(window.crs).is_projected:
        return False
    moved = transformed(transformer_for(GPS, window.crs), some)
    return bool(window.contains(moved[np.isfinite(moved).all(axis=1)]).sum() > len(some) / 2)
