"""GeoJSON, for points and for windows."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import shapely

from gpudpp._core.errors import InputError
from gpudpp._core.types import Floats
from gpudpp._files.geography import maps
from gpudpp._files.tables.table import Table, of_arrays
from gpudpp._spaces.systems import GPS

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
    """A row for each point. Other features, such as the plot's outline, are left out."""
    rows: list[tuple[int, list[Any], dict[str, Any]]] = []
    others = []
    for number, (geometry, properties) in enumerate(_features(document, source), 1):
        kind, locations = _kind(geometry), (geometry or {}).get("coordinates")
        if kind not in ("", "point", "multipoint"):
            others.append(number)
            continue
        are_several = kind == "multipoint" and isinstance(locations, list) and locations
        for location in locations if are_several else [locations]:  # type: ignore[union-attr]
            rows.append((number, location if isinstance(location, list) else [], properties))
    if others and not rows:
        raise InputError(f"{source} has no Point or MultiPoint: pass it as the window instead.")
    d = 3 if rows and all(len(location) > 2 for _, location, _ in rows) else 2
    columns = [[[*location, None, None][axis] for _, location, _ in rows] for axis in range(d)]
    fields = dict.fromkeys(name for *_, properties in rows for name in properties)
    names = [name for name in fields if name.lower() not in [*"xyz"]]
    columns += [[properties.get(name) for *_, properties in rows] for name in names]
    table = of_arrays(source, [*"xyz"[:d], *names], columns, 1)
    table.rows, table.row_word = np.array([row[0] for row in rows], np.int64), "feature"
    table.axes, table.left_out = d, others
    table.crs = crs_of(document, source) or customary_system(table.numbers([0, 1]), are_points=True)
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


def crs_of(document: Any, source: str) -> Any:
    """Return the system that the format's first edition let a file, or each geometry, name."""
    nodes = [document, *(geometry for geometry, _ in _features(document, source))]
    declared = [node["crs"] for node in nodes if node and "crs" in node]
    names = [_name_in(crs) for crs in declared]
    return maps.one_system((str(name) for name in names if name), source)


def _name_in(crs: Any) -> Any:
    if isinstance(crs, dict) and isinstance(properties := crs.get("properties"), dict):
        return properties.get("name") or properties.get("code")
    return crs if isinstance(crs, str) else None


def customary_system(locations: Floats, are_points: bool = False) -> Any:
    """Return the system of a file that names none, or None if it holds plain lengths.

    The standard says degrees. But lengths are common too, and start or centre at 0, which points
    miss by a few gaps. What comes only roughly near to that is `maps.UNCLEAR`.
    """
    locations = locations[np.isfinite(locations).all(axis=1), :2]
    if not len(locations) or (np.abs(locations) > (180, 90)[: locations.shape[1]]).any():
        return None
    low, high = locations.min(axis=0), locations.max(axis=0)
    span = (high - low).max()
    start = low.max() if (low >= 0).all() else np.inf
    off_centre = np.abs(low + high).max() if span <= 180 else np.inf
    if start > span / 2 and off_centre >= span / 5:
        return GPS
    gap = span * max(0.02, 5 / len(locations) if are_points else 0)
    return None if min(start, off_centre) <= gap else maps.UNCLEAR
