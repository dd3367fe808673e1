"""Windows from text and files: corners, a ball, polygons in any format, or a table of vertices."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from gpudpp._core.errors import DataWarning, InputError, warn
from gpudpp._files import frames, geojson, maps, shapes, sources, stored
from gpudpp._files.table import Table
from gpudpp._files.text import Source, as_utf8
from gpudpp._spaces.box import Box, Space
from gpudpp._spaces.given import as_space
from gpudpp._spaces.polygon import Polygon
from gpudpp._spaces.round import Ball

_LARGEST_FILE = 2**26
_WKT = re.compile(r"(?i)(GEOMETRYCOLLECTION|(MULTI)?POLYGON)\s*[ZM]*\s*\(")
_WKB = r"(?im)^\W*((?:01(?:0[36]|E[BE])|00(?:[28A]?0|000)0{4,5}[36])[0-9A-F]{100,})"


@dataclass(frozen=True)
class Outline:
    """A window as its source gives it."""

    space: Space
    name: str
    crs: Any = None
    in_degrees: bool = False  # going by names or customs


def read_window(
    source: Source | Any,
    *,
    decimal: str | None = None,
    layer: str | None = None,
    crs: Any = None,
    project: Any = None,
) -> Space:
    """A window from a file, or from text such as "0,0,96,100", "ball:0,0,1", WKT or GeoJSON.

    A file holds polygons, as GeoJSON, WKT, WKB, GeoParquet, a shapefile or a GeoPackage, or a table
    with a vertex in each row. A table's column `ring` tells rings apart, and one that lies inside
    another is a hole. A GeoDataFrame serves too. An upright rectangle becomes a `Box`. The options
    are those of `read`.
    """
    outline = outline_of(source, decimal, layer)
    corners = maps.corners_of(outline.space)
    seems = outline.in_degrees or maps.look_like_degrees(corners)
    system = maps.System.of(crs, outline.crs, seems)
    if projection := maps.Projection.asked(project, system, corners, outline.name):
        return projection.of_window(outline.space)
    system.warn_of_degrees(outline.name)
    return outline.space


def outline_of(source: Source | Any, decimal: str | None, layer: str | None = None) -> Outline:
    if hasattr(source, "crs") and hasattr(source, "geometry"):
        return _joined(np.asarray(source.geometry), f"the {type(source).__name__}", source.crs)
    if not isinstance(source, str | os.PathLike):
        return Outline(as_space(source), "the window")
    text = os.fspath(source)
    is_file = os.path.isfile(text)
    name = f"the window {text if is_file else text[:60]!r}"
    if text.startswith("ball:") and len(values := numbers(text[5:])) >= 2:
        return Outline(Ball(values[:-1], values[-1]), name)
    if len(values := numbers(text)) in (2, 4, 6):
        return Outline(Box(values[: len(values) // 2], values[len(values) // 2 :]), name)
    if is_file:
        return _from_file(Path(text), name, decimal, layer)
    if (outline := _from_text(text, "", name)) is None:
        raise InputError(
            f"{name} is not a file, nor a window: pass the lower corner, then the upper, as in "
            "0,0,96,100; ball:X,Y,RADIUS; or a polygon as WKT or GeoJSON."
        )
    return outline


def numbers(text: str) -> list[float]:
    """Those between the commas, or none if any is not a number."""
    try:
        return [float(word) for word in text.split(",")]
    except ValueError:
        return []


def _from_file(path: Path, name: str, decimal: str | None, layer: str | None) -> Outline:
    kind = sources.format_of(path)
    sources.check_layer(kind, name, layer)
    if kind == "layers":
        _, parts, crs = shapes.layer_of(path, name, "Polygon", layer)
        return _joined(parts, name, crs)
    if path.stat().st_size > _LARGEST_FILE:
        raise InputError(f"{str(path)!r} is over {_LARGEST_FILE >> 20} MiB: simplify the polygon.")
    if path.suffix.lower() == ".wkb" and (data := path.read_bytes())[0] < 2:
        return _from_wkb([data], name)
    if kind == "parquet" and (geometry := frames.geometry_in(stored.arrow_table(path, name))):
        return _joined(geometry[0], name, geometry[1])
    if kind == "text":
        text = sources.unfenced(as_utf8(path))
        if outline := _from_text(text.decode(), path.name, name):
            return outline
        table = sources.text_table(text, name, decimal)
    elif isinstance(found := sources.opened(path, decimal, None, layer), Table):
        table = found
    else:
        return Outline(found.window, name)
    shape = _from_vertices(table)
    for note in table.notes:
        warn(note, DataWarning)
    return _joined([shape], name, None, table.in_degrees)


def _from_text(text: str, file_name: str, name: str) -> Outline | None:
    if geojson.is_json(text, file_name):
        document = geojson.parsed(text, name)
        parts = geojson.polygons(document, name)
        seems = geojson.may_be_degrees(shapely.get_coordinates(parts))
        return _joined(parts, name, geojson.crs_of(document or {}), seems)
    if _WKT.search(text):
        return _joined(_from_wkt(text, name), name, shapes.srid_in(text))
    return _from_wkb(texts, name) if (texts := re.findall(_WKB, text)) else None


def _joined(parts: Any, name: str, crs: Any, in_degrees: bool = False) -> Outline:
    """Points and lines beside the polygons are passed over."""
    parts = shapely.get_parts(shapely.get_parts(np.asarray(parts, object)))
    areas = [Polygon(part).geometry for part in parts if isinstance(part, shapely.Polygon) and part]
    if not areas:
        raise InputError(f"{name} holds no polygon: pass the outline of the observed area.")
    polygon = Polygon(areas[0] if len(areas) == 1 else shapely.union_all(areas))
    is_box = polygon.geometry.equals(polygon.geometry.envelope)
    return Outline(polygon.bounds if is_box else polygon, name, crs, in_degrees)


def _from_wkb(codes: list[Any], name: str) -> Outline:
    try:
        parts = shapely.from_wkb(np.array(codes, object))
    except shapely.errors.GEOSException as error:
        raise InputError(f"{name} is not WKB ({error}): export it again.") from None
    srid = shapely.get_srid(parts).max()
    return _joined(parts, name, f"EPSG:{srid}" if srid > 0 else None)


def _from_wkt(text: str, name: str) -> list[shapely.Geometry]:
    """A file may hold several, on their own lines or in a table's column."""
    pieces, at = [], 0
    while found := _WKT.search(text, at):
        start, at, depth = found.start(), len(text), 0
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
