"""Windows from text: corners, a ball, WKT, GeoJSON, or a table of vertices."""

import os
import re
from pathlib import Path

import numpy as np
import shapely

from gpudpp._core.errors import InputError
from gpudpp._files import delimited, geojson
from gpudpp._files.table import Table
from gpudpp._files.text import Source, text_of
from gpudpp._spaces.box import Box, Space
from gpudpp._spaces.polygon import Polygon
from gpudpp._spaces.round import Ball

_LARGEST_FILE = 2**26


def read_window(source: Source, *, decimal: str | None = None) -> Space:
    """A window from a file, or from text such as "0,0,96,100", "ball:0,0,1", WKT or GeoJSON.

    A file holds GeoJSON, WKT, or a table with a vertex in each row. A table's column `ring` tells
    rings apart, and one that lies inside another is a hole. An upright rectangle becomes a `Box`.
    """
    text = os.fspath(source)
    if text.startswith("ball:") and len(values := numbers(text[5:])) >= 2:
        return Ball(values[:-1], values[-1])
    if len(values := numbers(text)) in (2, 4, 6):
        return Box(values[: len(values) // 2], values[len(values) // 2 :])
    is_file = os.path.isfile(text)
    name = f"the window {text if is_file else text[:60]!r}"
    if is_file and os.path.getsize(text) > _LARGEST_FILE:
        raise InputError(f"{text!r} is over {_LARGEST_FILE >> 20} MiB: simplify the polygon.")
    content = (text_of(Path(text)) if is_file else text).strip()
    if geojson.is_json(content, text * is_file):
        parts = geojson.polygons(geojson.parsed(content, name), name)
    elif wkt := re.search(r"(?is)(GEOMETRYCOLLECTION|(MULTI)?POLYGON)\s*[ZM]*\s*\(.*\)", content):
        parts = _from_wkt(wkt[0], name)
    elif is_file:
        parts = [_from_vertices(delimited.table_of(text_of(Path(text)), name, decimal))]
    else:
        raise InputError(
            f"{name} is not a file, nor a window: pass the lower corner, then the upper, as in "
            "0,0,96,100; ball:X,Y,RADIUS; or a polygon as WKT or GeoJSON."
        )
    if all(map(shapely.is_empty, parts)):
        raise InputError(f"{name} holds no polygon: pass the outline of the observed area.")
    shapes = [Polygon(part).geometry for part in parts]
    polygon = Polygon(shapes[0] if len(shapes) == 1 else shapely.union_all(shapes))
    return polygon.bounds if polygon.geometry.equals(polygon.geometry.envelope) else polygon


def numbers(text: str) -> list[float]:
    """Those between the commas, or none if any is not a number."""
    try:
        return [float(word) for word in text.split(",")]
    except ValueError:
        return []


def _from_wkt(text: str, name: str) -> list[shapely.Geometry]:
    try:
        # A file may hold one on each line.
        pieces = re.split(r"(?i)(?<=\))\s*\n(?=\s*(?:MULTI)?POLYGON)", text)
        return list(shapely.get_parts(shapely.from_wkt(pieces)))
    except shapely.errors.GEOSException as error:
        cause = " ".join(str(error).split())[:160]
        raise InputError(f"{name} is not WKT ({cause}): mend it, or export it again.") from None


def _from_vertices(table: Table) -> shapely.Geometry:
    groups = [table.find(name) for name in ("ring", "part", "id", "group", "piece", "polygon")]
    used = [column for column in (*groups, table.find("hole")) if column is not None]
    corners = table.numbers(table.coordinate_columns(None, 2, used))
    if len(missing := np.flatnonzero(~np.isfinite(corners).all(axis=1))):
        raise InputError(f"{table.source} lacks a coordinate in {table.listed(missing)}: add it.")
    # A column that differs in every row numbers the vertices, and not the rings.
    labels = [own for own in map(table.labels, used) if len(set(own)) < len(own)]
    keys = list(zip(*labels, strict=True)) if labels else [()] * len(corners)
    shape: shapely.Geometry = shapely.Polygon()
    for key in dict.fromkeys(keys):
        rows = np.flatnonzero([own == key for own in keys])
        try:
            shape = shapely.symmetric_difference(shape, Polygon(corners[rows]).geometry)
        except InputError as error:
            raise InputError(
                f"in the ring from {table.listed(rows[:1])} of {table.source}, {error}"
            ) from None
    return shape
