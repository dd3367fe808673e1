"""The --window option."""

import os
from pathlib import Path

import shapely

from gpudpp._errors import InputError
from gpudpp._spaces.box import Box, Space
from gpudpp._spaces.polygon import Polygon
from gpudpp._spaces.round import Ball

_LARGEST_FILE = 2**26


def window_from(text: str | None) -> Space | None:
    if text is None:
        return None
    if text.startswith("ball:") and len(values := numbers(text[5:])) >= 2:
        return Ball(values[:-1], values[-1])
    if len(values := numbers(text)) in (2, 4, 6):
        return Box(values[: len(values) // 2], values[len(values) // 2 :])
    content = (_read(Path(text)) if os.path.isfile(text) else text).strip()
    try:
        geometry = (shapely.from_geojson if content.startswith("{") else shapely.from_wkt)(content)
    except shapely.errors.GEOSException as error:
        cause = (
            f" ({' '.join(str(error).split())[:160]})"
            if os.path.isfile(text) or "(" in text
            else ""
        )
        raise InputError(
            f"--window {text[:60]!r} is not a window{cause}: pass the lower corner, then the "
            "upper, as in 0,0,96,100; ball:X,Y,RADIUS; or a polygon as WKT or GeoJSON, typed or in "
            "a file."
        ) from None
    if isinstance(geometry, shapely.GeometryCollection):
        parts = [Polygon(part).geometry for part in geometry.geoms]
        return Polygon(shapely.union_all(parts))
    return Polygon(geometry)


def numbers(text: str) -> list[float]:
    """Those between the commas, or none if any is not a number."""
    try:
        return [float(word) for word in text.split(",")]
    except ValueError:
        return []


def _read(path: Path) -> str:
    if path.stat().st_size > _LARGEST_FILE:
        raise InputError(f"{str(path)!r} is over {_LARGEST_FILE >> 20} MiB: simplify the polygon.")
    data = path.read_bytes()
    return data.decode(
        "utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace"
    )
