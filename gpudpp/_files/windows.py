"""Windows from text and files: corners, a ball, polygons in any format, or a table of vertices."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from gpudpp._core.errors import DataWarning, InputError, warn
from gpudpp._core.types import Floats, Ints
from gpudpp._files import sources, stored
from gpudpp._files.geography.outlines import Outline, unbroken
from gpudpp._files.placing import placed_window
from gpudpp._files.tables import geojson, shapes
from gpudpp._files.tables.table import Table
from gpudpp._files.tables.text import Source, as_utf8
from gpudpp._files.tables.units import points_in
from gpudpp._spaces.as_window import as_space
from gpudpp._spaces.box import Space
from gpudpp._spaces.polygon import Polygon
from gpudpp._spaces.round import Ball

_LARGEST_FILE = 2**26
_WKT = re.compile(r"(?i)(GEOMETRYCOLLECTION|(MULTI)?POLYGON)\s*[ZM]*\s*\(")
_WKB = r"(?im)^\W*((?:01(?:0[36]|E[BE])|00(?:[28A]?0|000)0{4,5}[36])[0-9A-F]{100,})"


def read_window(
    source: Source | Any,
    *,
    decimal: str | None = None,
    layer: str | None = None,
    crs: Any = None,
    project: Any = None,
) -> Space:
    """Read a window from a file, or from text such as "0,0,96,100", "ball:0,0,1", WKT or GeoJSON.

    A file holds polygons, as GeoJSON, WKT, WKB, GeoParquet, a shapefile or a GeoPackage, or a table
    with a vertex in each row. A table's column `ring` tells rings apart, and one that lies inside
    another is a hole. A GeoDataFrame serves too. An upright rectangle becomes a `Box`. As in
    `read`, whose options these are, degrees and distorted maps are projected.
    """
    window = placed_window(outline_of(source, decimal, layer), crs, project).window
    assert window is not None
    return window


def outline_of(source: Source | Any, decimal: str | None, layer: str | None = None) -> Outline:
    if hasattr(source, "crs") and hasattr(source, "geometry"):
        return Outline.of_shapes(source.geometry, f"the {type(source).__name__}", source.crs)
    if not isinstance(source, str | os.PathLike):
        return Outline.of_space(as_space(source), "the window")
    text = os.fspath(source)
    is_file = os.path.isfile(text)
    name = f"the window {Path(text).name if is_file else text[:60]!r}"
    if text.startswith("ball:") and len(values := numbers(text[5:])) >= 2:
        return Outline(Ball(values[:-1], values[-1]), name)
    if len(values := numbers(text)) in (2, 4, 6):
        return Outline.of_corners(values, name)
    if is_file:
        return _from_file(Path(text), name, decimal, layer)
    if (outline := _from_text(text, "", name)) is None:
        raise InputError(
            f"{name} is not a file, nor a window: pass the lower corner, then the upper, as in "
            "0,0,96,100; ball:X,Y,RADIUS; or a polygon as WKT or GeoJSON."
        )
    return outline


def numbers(text: str) -> list[float]:
    """Return the numbers between the commas, or an empty list if any is not a number."""
    try:
        return [float(word) for word in text.split(",")]
    except ValueError:
        return []


def _from_file(path: Path, name: str, decimal: str | None, layer: str | None) -> Outline:
    kind = sources.format_of(path)
    sources.check_layer(kind, name, layer)
    if kind == "layers":
        _, parts, crs = shapes.layer_of(path, name, "Polygon", layer)
        return Outline.of_shapes(parts, name, crs)
    if path.stat().st_size > _LARGEST_FILE:
        raise InputError(f"{str(path)!r} is over {_LARGEST_FILE >> 20} MiB: simplify the polygon.")
    if path.suffix.lower() == ".wkb" and (data := path.read_bytes())[0] < 2:
        return _from_wkb([data], name)
    if kind == "parquet" and (geometry := shapes.of_geoparquet(stored.arrow_table(path, name))):
        return Outline.of_shapes(geometry[0], name, geometry[1])
    if kind == "text":
        text = sources.unfenced(as_utf8(path))
        if outline := _from_text(text.decode(), path.name, name):
            return outline
        table = sources.text_table(text, name, decimal)
    elif isinstance(found := sources.opened(path, decimal, None, layer), Table):
        table = found
    else:
        return Outline.of_space(found.window, name, is_saved=True)
    shape = _from_vertices(table)
    for note in table.notes:
        warn(note, DataWarning)
    return Outline.of_shapes([shape], name, None, table.in_degrees)


def _from_text(text: str, file_name: str, name: str) -> Outline | None:
    if geojson.is_json(text, file_name):
        _, parts, crs = geojson.layer_of(geojson.parsed(text, name), name, "polygon")
        return Outline.of_shapes(parts, name, crs)
    if _WKT.search(text):
        return Outline.of_shapes(_from_wkt(text, name), name, shapes.srid_in(text, name))
    return _from_wkb(texts, name) if (texts := re.findall(_WKB, text)) else None


def _from_wkb(codes: list[Any], name: str) -> Outline:
    try:
        parts = shapely.from_wkb(np.array(codes, object))
    except shapely.errors.GEOSException as error:
        raise InputError(f"{name} is not WKB ({error}): export it again.") from None
    return Outline.of_shapes(parts, name, shapes.srid_of(parts, name))


def _from_wkt(text: str, name: str) -> list[shapely.Geometry]:
    """Parse every polygon in some text, whether on separate lines or in a table's column."""
    pieces, at = [], 0
    while match := _WKT.search(text, at):
        start, at, depth = match.start(), len(text), 0
        for bracket in re.compile(r"[()]").finditer(text, start):
            if not (depth := depth + (1 if bracket[0] == "(" else -1)):
                at = bracket.end()
                break
        pieces.append(text[start:at])
    try:
        return list(shapely.from_wkt(pieces))
    except shapely.errors.GEOSException as error:
        cause = " ".join(str(error).split())[:160]
        raise InputError(f"{name} is not WKT ({cause}): mend it, or export it again.") from None


def _rings(table: Table, corners: Floats, rows: Ints) -> list[Ints]:
    """Part the rows at blank lines and comments, unless they may as well be one ring."""
    pieces = np.split(rows, 1 + np.flatnonzero(np.diff(table.rows[rows]) > np.diff(rows)))
    if len(rings := [corners[piece] for piece in pieces if len(piece) > 2]) < 2:
        return [rows]
    areas = sorted((shapely.make_valid(shapely.Polygon(ring)) for ring in rings), key=shapely.area)
    are_closed = all((ring[0] == ring[-1]).all() for ring in rings)
    are_holes = all(area.area and areas[-1].covers(area) for area in areas[:-1])
    if not (are_closed or are_holes) and shapely.Polygon(corners[rows]).is_valid:
        raise InputError(
            f"the gap before {table.listed(pieces[1][:1])} of {table.source} may or may not start "
            "another ring: delete it, or tell the rings apart in a column named ring."
        )
    return pieces


def _from_vertices(table: Table) -> Any:
    groups = [table.find(name) for name in ("ring", "part", "id", "group", "piece", "polygon")]
    used = [column for column in (*groups, table.find("hole")) if column is not None]
    corners = points_in(table, table.coordinate_columns(None, 2, used))
    if len(missing := np.flatnonzero(~np.isfinite(corners).all(axis=1))):
        raise InputError(f"{table.source} lacks a coordinate in {table.listed(missing)}: add it.")
    # A column that differs in every row numbers the vertices, and not the rings.
    labels = [column for column in map(table.labels, used) if len(set(column)) < len(column)]
    keys = list(zip(*labels, strict=True)) if labels else [()] * len(corners)
    areas = []
    labelled = (np.flatnonzero([other == key for other in keys]) for key in dict.fromkeys(keys))
    for rows in (ring for group in labelled for ring in _rings(table, corners, group)):
        ring = unbroken(corners[rows], 360) if table.in_degrees else corners[rows]
        try:
            areas.append(Polygon(ring).geometry)
        except InputError as error:
            raise InputError(
                f"in the ring from {table.listed(rows[:1])} of {table.source}, {error}"
            ) from None
    shape: Any = shapely.Polygon()
    for area in sorted(areas, key=lambda area: -area.area):
        # A hole that touches the edge may cross it by rounding.
        is_hole = shape.intersection(area).area > 0.99 * area.area
        shape = shape.difference(area) if is_hole else shape.union(area)
    return shape
