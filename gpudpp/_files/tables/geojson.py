"""The features of a GeoJSON document, whose geometry shapely builds."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from gpudpp._core.errors import InputError
from gpudpp._files.geography import maps
from gpudpp._files.tables.table import Table, of_arrays

Feature = tuple[str, dict[str, Any], dict[str, Any]]  # a geometry's type, itself, its properties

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


def layer_of(document: Any, source: str, wanted: str) -> tuple[Table, NDArray[Any], Any]:
    """Return the properties, shapes and system of the features of one kind: point or polygon.

    Other features, such as a plot's outline beside its points, are named in the table's `left_out`.
    """
    features = list(_features(document, source, wanted, {}))
    shapes, rows = {}, []
    for number, (kind, geometry, properties) in enumerate(features, 1):
        if kind.endswith(wanted):
            try:
                coordinates = _positions(geometry.get("coordinates"), wanted == "point")
                shapes[number] = shapely.geometry.shape({"type": kind, "coordinates": coordinates})
            except (LookupError, TypeError, ValueError, shapely.errors.ShapelyError) as error:
                form = "the coordinates [x, y]" if wanted == "point" else "rings of [x, y] corners"
                raise InputError(
                    f"feature {number} of {source} is not a {wanted} ({error}): give it {form}."
                ) from None
            rows.append(properties)
    if features and not shapes and wanted == "point":
        raise InputError(f"{source} has no Point or MultiPoint: pass it as the window instead.")
    names = list(dict.fromkeys(name for row in rows for name in row))
    table = of_arrays(source, names, [[row.get(name) for row in rows] for name in names], 1)
    table.rows, table.row_word = np.array(list(shapes), np.int64), "feature"
    table.left_out = [number for number in range(1, len(features) + 1) if number not in shapes]
    array = np.array(list(shapes.values()), object)
    nodes = [document or {}, *(geometry for _, geometry, _ in features)]
    crs = maps.one_system(filter(None, map(_declared_system, nodes)), source)
    crs = crs or maps.customary_system(shapely.get_coordinates(array), wanted == "point")
    return table, array, crs


def _features(node: Any, source: str, wanted: str, properties: Any) -> Iterator[Feature]:
    """Flatten the collections. A missing geometry counts as an empty one of the `wanted` kind."""
    node = {"type": wanted, "coordinates": []} if node is None else node
    if not (isinstance(node, dict) and isinstance(node.get("type"), str)):
        raise InputError(f'{source} is not GeoJSON: each of its objects needs a "type".')
    if (kind := node["type"].strip().lower()) == "feature":
        yield from _features(node.get("geometry"), source, wanted, node.get("properties"))
    elif kind in ("featurecollection", "geometrycollection"):
        members = node.get("features" if kind == "featurecollection" else "geometries")
        if not isinstance(members, list):
            raise InputError(
                f"{source} is not GeoJSON: its {node['type']} needs a list of members."
            )
        for member in members:
            yield from _features(member, source, wanted, properties)
    elif kind in _GEOMETRIES:
        yield kind, node, properties if isinstance(properties, dict) else {}
    else:
        raise InputError(
            f"{source} has an object of the type {node['type'][:40]!r}, which GeoJSON lacks: "
            "correct it, as to Feature, Point or Polygon."
        )


def _positions(nested: Any, may_lack: bool) -> list[Any]:
    """Drop what follows z in each position, and turn null into NaN: shapely takes neither."""
    nested = [] if nested is None and may_lack else nested
    if not isinstance(nested, list):
        raise TypeError(f"{str(nested)[:40]} is not a list")
    if nested and isinstance(nested[0], list):
        return [_positions(part, may_lack) for part in nested]
    position = [np.nan if value is None else float(str(value)) for value in nested[:3]]
    if not (may_lack or np.isfinite(position[:2]).all()):
        raise ValueError("a coordinate is missing")
    return position


def _declared_system(node: dict[str, Any]) -> str:
    """Return the system that the format's first edition let a document or a geometry name."""
    if isinstance(crs := node.get("crs"), dict) and isinstance(
        named := crs.get("properties"), dict
    ):
        return str(named.get("name") or named.get("code") or "")
    return crs if isinstance(crs, str) else ""
