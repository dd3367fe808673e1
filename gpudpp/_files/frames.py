"""Converting between patterns and arrays or data frames. pandas is imported on first use."""

from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from gpudpp._core import checks
from gpudpp._core.errors import InputError
from gpudpp._files.results.writing import columns_of, record_of
from gpudpp._files.tables import shapes
from gpudpp._files.tables.table import Table, of_arrays
from gpudpp._patterns.patterns import Patterns


def to_pandas(patterns: Patterns) -> Any:
    import pandas

    frame = pandas.DataFrame(columns_of(patterns, with_empty=False))
    settings = record_of(patterns, len(patterns), 0)["settings"]
    frame.attrs["gpudpp"] = settings | {"rows": len(frame)}
    return frame


def to_geopandas(patterns: Patterns, crs: Any) -> Any:
    if patterns.window.d not in (2, 3):
        d = patterns.window.d
        raise InputError(
            f"a GeoDataFrame needs d=2 or 3, and these patterns have {d}: use to_pandas."
        )
    try:
        from geopandas import GeoDataFrame
    except ImportError:
        raise ImportError("to_geopandas needs geopandas: `pip install geopandas`.") from None
    frame, points = to_pandas(patterns), shapely.points(patterns.points)
    crs = checks.int_if_whole(crs)
    others = frame.drop(columns=list("xyz"[: patterns.window.d]))
    result = GeoDataFrame(others, geometry=points, crs=patterns.window.crs or crs)
    if crs is not None:
        result = result.to_crs(crs)
    result.attrs = frame.attrs
    return result


def table_of(data: Any) -> Table:
    """Read a pandas, GeoPandas, Polars or Arrow table, a dict of columns, or an array."""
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
    table = of_arrays(source, list(map(str, names)), columns, 0)
    if hasattr(data, "crs") and hasattr(data, "total_bounds"):
        table = shapes.located(table, np.asarray(data.geometry), data.crs)
    table.record = getattr(data, "attrs", {}).get("gpudpp") or {}
    return table


def of_patterns(patterns: Patterns, source: str) -> Table:
    columns = columns_of(patterns)
    table = of_arrays(source, list(columns), list(columns.values()), 0)
    table.record = record_of(patterns, len(patterns), 0)["settings"]
    return table


def of_array(array: NDArray[Any], source: str) -> Table:
    if array.dtype.names and array.ndim == 1:
        names = list(array.dtype.names)
        return of_arrays(source, names, [array[name] for name in names], 0)
    if array.ndim not in (1, 2):
        raise InputError(f"{source} has shape {array.shape}: pass one row for each point.")
    columns = list(array.T) if array.ndim == 2 else [array]
    return of_arrays(source, list("xyz"[: len(columns)]) if len(columns) <= 3 else None, columns, 0)


def of_arrow(table: Any, source: str) -> Table:
    columns = [column.to_numpy(zero_copy_only=False) for column in table.columns]
    plain = of_arrays(source, table.column_names, columns, 0)
    return shapes.located(plain, *geometry) if (geometry := shapes.of_geoparquet(table)) else plain
