"""The Python half of the R package: calls that report their conditions, and changes of format."""

import inspect
import pickle
import warnings
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import shapely
from numpy.typing import ArrayLike, NDArray

import gpudpp as dpp


def reported(function: Callable[..., Any], *arguments: Any, **options: Any) -> dict[str, Any]:
    """Return a call's `value`, with the class and text of its `error` and `warnings`."""
    value, error = None, None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            value = function(*arguments, **options)
        except Exception as raised:
            error = type(raised).__name__, str(raised)
    distinct = dict.fromkeys((each.category.__name__, str(each.message)) for each in caught)
    return {"value": value, "error": error, "warnings": list(distinct)}


def public(name: str) -> Any:
    """Return what a name such as "Gaussian" or "Gaussian.alpha_max" stands for in gpudpp."""
    try:
        return reduce(getattr, name.split("."), dpp)
    except AttributeError:
        raise dpp.InputError(f"gpudpp has no {name!r}: pass a name of its Python API.") from None


def takes_rng(function: Callable[..., Any]) -> bool:
    return inspect.isfunction(getattr(function, "__func__", function)) and (
        "rng" in inspect.signature(function).parameters
    )


def kind_of(thing: object) -> str:
    """Return the name of the gpudpp class that R converts this as, or "" if there is none."""
    kinds = dpp.Patterns, dpp.Raster, dpp.Model, dpp.Box, dpp.Polygon, dpp.Ball, list, dict
    return next((kind.__name__ for kind in kinds if isinstance(thing, kind)), "")


def pickled(thing: object) -> bytearray | None:
    """Return the bytes that bring an object back in a later session, if it has any."""
    try:
        return bytearray(pickle.dumps(thing))
    except (pickle.PicklingError, AttributeError, TypeError):
        return None


def unpickled(content: bytearray) -> Any:
    return pickle.loads(content)


def polygon_of(rings: list[ArrayLike], are_holes: list[bool]) -> dpp.Polygon:
    """Return the window with these rings, among which islands may lie in holes."""
    shapes = [dpp.Polygon(ring).geometry for ring in rings]
    region = shapely.Polygon()
    # A ring is smaller than any that encloses it, and so comes later.
    for shape, is_hole in sorted(zip(shapes, are_holes, strict=True), key=lambda x: -x[0].area):
        region = region - shape if is_hole else region | shape
    return dpp.Polygon(region)


def mask_of(inside: NDArray[np.bool_], x: NDArray[Any], y: NDArray[Any]) -> dpp.Polygon:
    """Return the union of the pixels that are `inside`, whose rows run between the edges `y`."""
    steps = np.diff(np.pad(inside, [(0, 0), (1, 1)]).astype(np.int8))
    (rows, starts), (_, ends) = np.nonzero(steps > 0), np.nonzero(steps < 0)
    runs = shapely.box(x[starts], y[rows], x[ends], y[rows + 1])
    return dpp.Polygon(shapely.simplify(shapely.union_all(runs), 0))


def raster_of(values: NDArray[Any], box: dpp.Box, levels: list[Any] | None) -> dpp.Raster:
    """Return the raster of an image. If it has `levels`, its values number them from 1."""
    if levels is not None:
        classes = np.array(levels)[np.nan_to_num(values, nan=1).astype(int) - 1]
        values = np.ma.array(classes, mask=np.isnan(values))
    return dpp.Raster(values.T, box, nodata=[])


def rings_of(polygon: dpp.Polygon) -> list[NDArray[Any]]:
    """Return each ring's corners, with the inside on their left and no corner repeated."""
    rings = shapely.get_rings(shapely.get_parts(polygon.geometry))
    return [shapely.get_coordinates(ring)[:-1] for ring in rings]


def columns_of(patterns: dpp.Patterns) -> dict[str, Any]:
    """Return the patterns' arrays in forms that R takes whole. Marks number `types` from 0."""
    host = patterns.to_host()
    columns = {"points": np.asfortranarray(host.points), "counts": host.counts.astype(float)}
    if host.marks is not None:
        types, numbers = np.unique(host.marks, return_inverse=True)
        columns |= {"types": types.tolist(), "marks": numbers.astype(float)}
    return columns


def intensity_at(model: dpp.Model, points: NDArray[Any], window: dpp.Space) -> NDArray[Any]:
    """Return a fitted model's intensity at points of the window that it was fitted in."""
    return model.base.rho * model.chances(points, window.bounds)
