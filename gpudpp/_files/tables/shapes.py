"""Geometry in a table's column, in GeoParquet, and in a shapefile or GeoPackage."""

import json
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from gpudpp._core.errors import InputError
from gpudpp._core.types import Floats
from gpudpp._files.geography.maps import one_system
from gpudpp._files.results import record as records
from gpudpp._files.tables.table import Table, chosen_layer, of_arrays
from gpudpp._spaces.systems import GPS

# As WKT, and as the hexadecimal WKB that databases export.
POINT = re.compile(
    r"(?i)\s*((SRID=\d+;)?(MULTI)?POINT\s*[ZM]*\s*\(.*\)|(01(01|E9)|0020?0{5}1)[0-9A-F]{32,})\s*$"
)
# A shapefile, a GeoPackage and FlatGeobuf. GDAL opens others too, and some of those name URLs.
LAYERED = (b"\x00\x00\x27\x0a", b"SQLite format 3\0", b"fgb\x03")

_SRID = re.compile(r"(?i)SRID=(\d+);")
_BLANKS = ("", "NA", "NULL")
_POINT_TYPES = (-1, shapely.GeometryType.POINT, shapely.GeometryType.MULTIPOINT)


def column_of_points(table: Table, among: Sequence[int]) -> Table | None:
    """Return the table with coordinates added, if one of these columns holds points."""
    columns = {}
    for column in among:
        values = None if table.is_numeric(column) else table.labels(column)
        if values is not None and values.dtype.kind in "OU" and any(map(_is_point, values[:300])):
            columns[column] = values
    if len(columns) > 1:
        raise InputError(
            f"{table.source} has points in the columns "
            f"{' and '.join(repr(table.name_of(i)) for i in columns)}: choose one with columns= "
            "(--columns)."
        )
    return located(table, *_parsed(table, *columns.values())) if columns else None


def located(table: Table, shapes: NDArray[Any], crs: Any) -> Table:
    """Return the table with a row for each point of the shapes, and x, y and any z in front."""
    if (others := ~np.isin(shapely.get_type_id(shapes), _POINT_TYPES)).any():
        raise InputError(
            f"{table.source} has a {shapes[others][0].geom_type} in {table.listed(others)}: pass "
            "points only."
        )
    d, counts = 3 if shapely.has_z(shapes).any() else 2, shapely.get_num_coordinates(shapes)
    rows = np.repeat(np.arange(len(shapes)), np.maximum(counts, 1))
    points = np.full((len(rows), d), np.nan)
    points[counts[rows] > 0] = shapely.get_coordinates(shapes, include_z=d == 3)
    names = table.names or [""] * table.width
    kept = [i for i, name in enumerate(names) if name.lower() not in ("x", "y", "z")]

    def numbers(chosen: Sequence[int]) -> Floats:
        return np.column_stack(
            [points[:, i] if i < d else table.numbers([kept[i - d]])[rows, 0] for i in chosen]
        )

    return replace(
        table,
        names=[*"xyz"[:d], *(names[i] for i in kept)],
        width=d + len(kept),
        rows=table.rows[rows],
        numbers=numbers,
        labels=lambda i: points[:, i] if i < d else table.labels(kept[i - d])[rows],
        is_numeric=lambda i: i < d or table.is_numeric(kept[i - d]),
        crs=crs,
        axes=d,
    )


def srid_in(text: str, source: str) -> str | None:
    """Return the system that PostGIS writes in front of each WKT."""
    return one_system((f"EPSG:{int(code)}" for code in _SRID.findall(text) if int(code)), source)


def srid_of(geometries: NDArray[Any], source: str) -> str | None:
    """Return the system that PostGIS writes into each WKB."""
    codes = np.unique(shapely.get_srid(geometries))
    return one_system((f"EPSG:{code}" for code in codes[codes > 0]), source)


def layer_of(
    path: Path, source: str, kind: str, layer: str | None
) -> tuple[Table, NDArray[Any], Any]:
    """Return the attributes, shapes and system of the layer of one `kind`: Point or Polygon."""
    try:
        import pyogrio
    except ImportError:
        raise InputError(f"reading {source} needs pyogrio: `pip install 'gpudpp[geo]'`.") from None

    with records.damage_named(source):
        layers = {name: held for name, held in pyogrio.list_layers(path.resolve()) if held}
        likely = [name for name, held in layers.items() if kind in held]
        likely = likely or [name for name, held in layers.items() if held == "Unknown"]
        if layer is None and not likely:
            held = ", ".join(sorted(set(layers.values()))) or "no geometry"
            raise InputError(f"{source} holds {held}, and no {kind}: pass another file.")
        name = chosen_layer(source, layer, list(layers), likely)
        facts, _, shapes, columns = pyogrio.raw.read(path.resolve(), layer=name)
    table = of_arrays(source, list(facts["fields"]), columns, 1)
    table.rows, table.row_word = np.arange(1, len(shapes) + 1), "feature"
    return table, shapely.from_wkb(shapes), facts["crs"]


def of_geoparquet(table: Any) -> tuple[NDArray[Any], Any] | None:
    """Return the shapes and the coordinate system of an Arrow table, if it is GeoParquet."""
    geo = json.loads((table.schema.metadata or {}).get(b"geo") or "{}")
    if not geo or (name := geo["primary_column"]) not in table.column_names:
        return None
    facts, column = geo["columns"][name], table[name].combine_chunks()
    crs = facts.get("crs", GPS)  # the standard's default; null means unknown
    column = getattr(column, "storage", column)
    if facts["encoding"].upper() == "WKB":
        return shapely.from_wkb(column.to_numpy(zero_copy_only=False)), crs
    offsets: list[Any] = []
    while hasattr(column, "offsets"):
        offsets.insert(0, np.asarray(column.offsets))
        column = column.values
    kind = shapely.GeometryType[facts["encoding"].upper()]
    points = np.column_stack([np.asarray(axis) for axis in column.flatten()[:3]])
    return shapely.from_ragged_array(kind, points, offsets or None), crs


def _is_point(value: object) -> bool:
    if isinstance(value, bytes):
        value = value.hex()
    is_text = isinstance(value, str) and POINT.match(value) is not None
    return is_text or isinstance(value, shapely.Point | shapely.MultiPoint)


def _parsed(table: Table, values: NDArray[Any]) -> tuple[NDArray[Any], Any]:
    first = next(filter(_is_point, values))
    filled = np.array([isinstance(value, type(first)) and value not in _BLANKS for value in values])
    shapes, crs = np.full(len(values), None), None
    if isinstance(first, shapely.Geometry):
        filled = shapely.is_geometry(values)
        shapes[filled] = values[filled]
    elif isinstance(first, str) and "(" in first:
        crs = srid_in(" ".join(values[filled]), table.source)
        texts = [text.rpartition(";")[2] for text in values[filled]]
        shapes[filled] = shapely.from_wkt(texts, on_invalid="ignore")
    else:
        shapes[filled] = shapely.from_wkb(values[filled], on_invalid="ignore")
        crs = srid_of(shapes, table.source)
    if (broken := filled & shapely.is_missing(shapes)).any():
        raise InputError(
            f"{table.source} has {str(values[broken][0])[:40]!r} in {table.listed(broken)}, which "
            "is not WKT or WKB: correct it, or leave it empty."
        )
    return shapes, crs
