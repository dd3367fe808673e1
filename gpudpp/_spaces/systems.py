"""The coordinate system that a window carries as WKT. pyproj is imported on first use."""

from functools import lru_cache
from typing import Any

import numpy as np

from gpudpp._core.types import Floats

GPS = "OGC:CRS84"
_SYMBOLS = {"metre": "m", "meter": "m", "kilometre": "km", "foot": "ft", "US survey foot": "US ft"}
POWERS = "", "\N{SUPERSCRIPT TWO}", "\N{SUPERSCRIPT THREE}"  # of a unit of length, by dimension


@lru_cache(maxsize=64)
def system_of(text: str) -> Any:
    """Return pyproj's system for WKT or a code."""
    import pyproj

    return pyproj.CRS(text)


@lru_cache(maxsize=64)
def transformer_for(start: str, target: str) -> Any:
    """Return pyproj's transformer, with x first. Finding one takes tens of milliseconds."""
    import pyproj

    return pyproj.Transformer.from_crs(system_of(start), system_of(target), always_xy=True)


def are_same(first: Any, second: Any) -> bool:
    """Tell whether two of pyproj's systems differ at most in the order of their axes."""
    return bool(first.equals(second, ignore_axis_order=True))


def unit_size(wkt: str) -> float:
    """Return the system's unit in metres, or in radians if it measures angles."""
    return float(system_of(wkt).axis_info[0].unit_conversion_factor)


def symbol_of(unit: str) -> str:
    return _SYMBOLS.get(unit, unit)


def transformed(transformer: Any, points: Floats, direction: str = "FORWARD") -> Floats:
    """Apply one of pyproj's transformers to points of shape (n, 2)."""
    # It would take an array of one number for a scalar, which NumPy deprecates.
    axes = points.T.tolist() if len(points) == 1 else points.T
    return np.column_stack(transformer.transform(*axes, direction=direction))
