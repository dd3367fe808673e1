"""The coordinate system that a window carries as WKT. pyproj is imported on first use."""

from functools import lru_cache
from typing import Any

_SYMBOLS = {"metre": "m", "meter": "m", "kilometre": "km", "foot": "ft", "US survey foot": "US ft"}


@lru_cache(maxsize=64)
def system_of(wkt: str) -> Any:
    import pyproj

    return pyproj.CRS.from_wkt(wkt)


def unit_of(wkt: str) -> str:
    """Return the name of the system's unit, such as "metre" or "US survey foot"."""
    return str(system_of(wkt).axis_info[0].unit_name)


def unit_size(wkt: str) -> float:
    """Return the system's unit in metres, or in radians if it measures angles."""
    return float(system_of(wkt).axis_info[0].unit_conversion_factor)


def symbol_of(unit: str) -> str:
    return _SYMBOLS.get(unit, unit)
