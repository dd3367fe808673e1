"""GeoJSON, for points and for windows."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import shapely

from gpudpp._core.errors import InputError
from gpudpp._core.types import Floats
from gpudpp._files.table import Table, of_arrays

Feature = tuple[dict[str, Any] | None, dict[str, Any]]  # a geometry and its properties

_GEOMETRIES = ("point", "multipoint", "linestring", "multilinestring", "polygon", "multipolygon")


def is_json(text: str, name: str) -> bool:
    return text.lstrip().startswith("{") or name.lower().endswith((".json", ".geojson"))


def parsed(text: str | bytes, source: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{source} is not JSON, or is cut short ({error}): export it again."
        ) from None


def points_table(document: Any, source: str) -> Table:
    """A row for each point. Polygons beside them, such as the plot's outline, are passed over."""
    rows: list[tuple[int, list[Any], dict[str, Any]]] = []
    for number, (geometry, properties) in enumerate(_features(document, source), 1):
        kind, locations = _kind(geometry), (geometry or {}).get("coordinates")
        if kind in ("", "point", "multipoint"):
            for location in (
                locations if kind == "multipoint" and isinstance(locations, list) else [locations]
            ):
                rows.append((number, location if isinstance(location, list) else [], properties))
    if not rows and any(True for _ in _features(document, source)):
        raise InputError(f"{source} has no Point or MultiPoint: pass it as the window instead.")
    d = 3 if rows and all(len(location) > 2 for _, location, _ in rows) else 2
    columns = [[[*location, None, None][axis] for _, location, _ in rows] for axis in range(d)]
    names = list(
        dict.fromkeys(name for *_, own in rows for name in own if name.lower() not in [*"xyz"])
    )
    columns += [[own.get(name) for *_, own in rows] for name in names]
    table = of_arrays(source, [*"xyz"[:d], *names], columns, 1)
    table.rows, table.row_word = np.array([row[0] for row in rows], np.int64), "feature"
    table.axes, table.crs = d, crs_of(document)
    table.in_degrees = bool(rows) and may_be_degrees(table.numbers([0, 1]))
    return table


def polygons(document: Any, source: str) -> list[shapely.Geometry]:
    found: list[shapely.Geometry] = []
    for number, (geometry, _) in enumerate(_features(document, source), 1):
        if geometry is not None and (kind := _kind(geometry)) in ("polygon", "multipolygon"):
            try:
                parts = [geometry["coordinates"]] if kind == "polygon" else geometry["coordinates"]
                for part in parts:
                    rings = [np.array(ring, np.float64)[:, :2] for ring in part]
                    if not all(np.isfinite(ring).all() for ring in rings):
                        raise ValueError("a coordinate is missing")
                    found.append(shapely.Polygon(rings[0], rings[1:]))
            except (LookupError, TypeError, ValueError, shapely.errors.GEOSException) as error:
                raise InputError(
                    f"feature {number} of {source} is not a polygon ({error}): give it rings of "
                    "[x, y] corners."
                ) from None
    return found


def _features(node: Any, source: str, properties: Any = None) -> Iterator[Feature]:
    properties = properties if isinstance(properties, dict) else {}
    if node is not None and not (isinstance(node, dict) and isinstance(node.get("type"), str)):
        raise InputError(f'{source} is not GeoJSON: each of its objects needs a "type".')
    if node is None:
        yield None, properties
    elif (kind := _kind(node)) == "feature":
        yield from _features(node.get("geometry"), source, node.get("properties"))
    elif kind in ("featurecollection", "geometrycollection"):
        members = node.get("features" if kind == "featurecollection" else "geometries")
        if not isinstance(members, list):
            raise InputError(
                f"{source} is not GeoJSON: its {node['type']} needs a list of members."
            )
        for member in members:
            yield from _features(member, source, properties)
    elif kind in _GEOMETRIES:
        yield node, properties
    else:
        raise InputError(
            f"{source} has an object of the type {node['type'][:40]!r}, which GeoJSON lacks: "
            "correct it, as to Feature, Point or Polygon."
        )


def _kind(node: dict[str, Any] | None) -> str:
    return "" if node is None else str(node["type"]).strip().lower()


def crs_of(document: dict[str, Any]) -> Any:
    """The system that the format's first edition let a file name."""
    declared = document.get("crs")
    if isinstance(declared, dict) and isinstance(own := declared.get("properties"), dict):
        return own.get("name") or own.get("code")
    return declared if isinstance(declared, str) else None


def may_be_degrees(locations: Floats) -> bool:
    """The standard says that they are. But local ones are common, and start or centre at 0."""
    locations = locations[np.isfinite(locations).all(axis=1)]
    if not len(locations) or (np.abs(locations) > (180, 90)).any():
        return False
    low, high = locations.min(axis=0), locations.max(axis=0)
    span = (high - low).max()
    starts_at_0 = (low >= 0).all() and low.max() <= span / 2
    return not (starts_at_0 or (np.abs(low + high).max() < span / 5 and span <= 180))
