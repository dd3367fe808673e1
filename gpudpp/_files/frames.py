"""Arrays and data frames, to and from patterns. pandas and geopandas are imported on use only."""

import json
from importlib import import_module
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from gpudpp._core.errors import InputError
from gpudpp._files.table import Table, of_arrays
from gpudpp._files.writing import columns_of, record_of
from gpudpp._patterns.patterns import Patterns


def to_pandas(patterns: Patterns) -> Any:
    frame = _needed("pandas").DataFrame(columns_of(patterns, with_empty=False))
    frame.attrs["gpudpp"] = record_of(patterns, len(patterns), len(patterns.points))["settings"]
    return frame


def to_geopandas(patterns: Patterns, crs: Any) -> Any:
    if patterns.window.d == 1:
        raise InputError("a GeoDataFrame needs d=2 or 3, and these patterns have 1: use to_pandas.")
    make, frame = _needed("geopandas").GeoDataFrame, to_pandas(patterns)
    others = frame.drop(columns=list("xyz"[: patterns.window.d]))
    result = make(others, geometry=shapely.points(patterns.points), crs=crs)
    result.attrs = frame.attrs
    return result


def table_of(data: Any) -> Table:
    """From a pandas, GeoPandas, Polars or Arrow table, a dict of columns, or an array."""
    source = f"the {type(data).__name__}"
    if hasattr(data, "column_names"):
        return of_arrow(data, source)
    if not (hasattr(data, "columns") or hasattr(data, "geometry") or isinstance(data, dict)):
        try:
            return of_array(np.asarray(data), source)
        except ValueError as error:
            raise InputError(
                f"{source} is not a table ({error}): pass a file's name, a data frame or an "
                "(n, d) array."
            ) from None
    names = list(data if isinstance(data, dict) else getattr(data, "columns", ()))
    columns = [
        data.iloc[:, i] if hasattr(data, "iloc") else data[name] for i, name in enumerate(names)
    ]
    if len({len(column) for column in columns}) > 1:
        raise InputError(f"{source} has columns of different lengths: give each one value a point.")
    if hasattr(data, "crs"):
        table = _with_geometry(source, list(map(str, names)), columns, np.asarray(data.geometry))
        table.in_degrees = bool(data.crs and data.crs.is_geographic)
    else:
        table = of_arrays(source, list(map(str, names)), columns, 0)
    table.attributes["settings"] = getattr(data, "attrs", {}).get("gpudpp")
    return table


def of_patterns(patterns: Patterns, source: str) -> Table:
    columns = columns_of(patterns)
    table = of_arrays(source, list(columns), list(columns.values()), 0)
    table.attributes["settings"] = record_of(patterns, len(patterns), 0)["settings"]
    return table


def of_array(array: NDArray[Any], source: str) -> Table:
    if array.dtype.names and array.ndim == 1:
        return of_arrays(
            source, list(array.dtype.names), [array[name] for name in array.dtype.names], 0
        )
    if array.ndim not in (1, 2):
        raise InputError(f"{source} has shape {array.shape}: pass one row for each point.")
    columns = list(array.T) if array.ndim == 2 else [array]
    return of_arrays(source, list("xyz"[: len(columns)]) if len(columns) <= 3 else None, columns, 0)


def of_arrow(table: Any, source: str) -> Table:
    columns = [column.to_numpy(zero_copy_only=False) for column in table.columns]
    if geo := (table.schema.metadata or {}).get(b"geo"):  # GeoParquet
        name = json.loads(geo)["primary_column"]
        found = _with_geometry(
            source,
            table.column_names,
            columns,
            shapely.from_wkb(columns[table.column_names.index(name)]),
        )
        found.in_degrees = (json.loads(geo)["columns"][name].get("crs") or {}).get(
            "type"
        ) == "GeographicCRS"
        return found
    return of_arrays(source, table.column_names, columns, 0)


def _with_geometry(
    source: str, names: list[str], columns: list[Any], shapes: NDArray[Any]
) -> Table:
    if len(others := np.flatnonzero(shapely.get_type_id(shapes) > 0)):
        raise InputError(
            f"row {others[0]} of {source} is a {shapes[others[0]].geom_type}: pass points only."
        )
    shapes = np.where(shapely.is_empty(shapes), None, shapes)  # type: ignore[call-overload]
    axes = [shapely.get_x, shapely.get_y, *[shapely.get_z] * bool(shapely.has_z(shapes).any())]
    kept = [i for i, name in enumerate(names) if name.lower() not in ("x", "y", "z")]
    names = [*"xyz"[: len(axes)], *(names[i] for i in kept)]
    table = of_arrays(source, names, [get(shapes) for get in axes] + [columns[i] for i in kept], 0)
    table.attributes["flat"] = True
    return table


def _needed(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        raise ImportError(f"this needs {name}: install it with `pip install {name}`.") from None
