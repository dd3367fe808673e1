"""Rasters from GeoTIFF, ESRI's text grids, and tables of pixels."""

from pathlib import Path
from typing import Any

import numpy as np

from gpudpp._core.errors import InputError
from gpudpp._files import atomic, maps, record as records, sources
from gpudpp._files.table import Table
from gpudpp._files.text import Source, check_fits, start_of
from gpudpp._models.raster import Raster
from gpudpp._spaces.box import Box

# GDAL opens other formats too, and some of those name URLs.
_DRIVERS = {
    b"ii*\0": "GTiff",
    b"mm\0*": "GTiff",
    b"ii+\0": "GTiff",
    b"mm\0+": "GTiff",
    b"ncol": "AAIGrid",
}


def read_raster(
    path: Source,
    *,
    column: str | int | None = None,
    crs: Any = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Raster:
    """Read a covariate.

    If the raster's coordinate system and the points' are both known, `fit` converts between them.

    Args:
        path: A GeoTIFF or an ESRI text grid, which need the extra `geo`; or any table that `read`
            takes, with a row for each pixel: its centre's coordinates, and its value.
        column: The values' column, or the band by its number from 1, if there are several.
        crs: The coordinates' system, in place of what the file declares.
        decimal: As for `read`.
        encoding: As for `read`.
    """
    file = atomic.path_of("path", path)
    if driver := _DRIVERS.get(start_of(file).lstrip()[:4].lower()):
        values, box, declared = _image(file, driver, column)
        system = maps.System.of(crs, declared, False)
    else:
        if not isinstance(table := sources.opened(file, decimal, encoding, None), Table):
            raise InputError(f"{str(file)!r} holds patterns, and no covariate: pass a raster.")
        values, box = _pixels(table, column)
        system = maps.System.of(crs, table.crs, table.in_degrees)
    return Raster(values, box, maps.crs_of(system) if system.crs or system.in_degrees else None)


def _image(path: Path, driver: str, band: str | int | None) -> tuple[Any, Box, Any]:
    source = repr(str(path))
    try:
        import rasterio
    except ImportError:
        raise InputError(f"reading {source} needs rasterio: `pip install 'gpudpp[geo]'`.") from None

    with records.damage_named(source), rasterio.open(path.resolve(), driver=driver) as image:
        if (band is None and image.count > 1) or str(band or 1) not in map(str, image.indexes):
            raise InputError(f"{source} has {image.count} band(s): choose one by its number.")
        if (grid := image.transform).b or grid.d or grid.is_identity:
            raise InputError(f"{source} has no coordinates, or is rotated: save it with north up.")
        check_fits(path, 40 * image.width * image.height, "Crop it to the window.")
        number = int(band or 1)
        values = (
            image.read(number, masked=True) * image.scales[number - 1] + image.offsets[number - 1]
        )
        corners = np.reshape(image.bounds, (2, 2))
        box = Box(corners.min(axis=0), corners.max(axis=0))
        return (
            values.T[:: int(np.sign(grid.a)), :: int(np.sign(grid.e))],
            box,
            image.crs and image.crs.to_wkt(),
        )


def _pixels(table: Table, column: str | int | None) -> tuple[Any, Box]:
    """A third coordinate counts as one only if the values have a column of their own."""
    chosen = None if column is None else table.named(column)
    axes = table.by_plain_names(None) or table.by_plain_names(1) or []
    numeric = [i for i in range(table.width) if table.is_numeric(i) and i not in axes]
    if not axes and table.names is None and chosen is None:
        *axes, chosen = numeric
    elif not axes:
        axes = table.coordinate_columns(None, 2, [] if chosen is None else [chosen])
    # A column with no name numbers the rows.
    others = [i for i in numeric if i not in axes and isinstance(table.name_of(i), str)] or axes[2:]
    if chosen is None and len(others) != 1:
        raise InputError(
            f"{table.source} has {len(others)} columns of numbers beside its coordinates: choose "
            "the values with column=, or in the command by NAME=FILE:COLUMN."
        )
    chosen = others[0] if chosen is None else chosen
    centres = table.numbers([i for i in axes if i != chosen] or [chosen])
    indices, lower, upper = zip(*(_axis(own, table.source) for own in centres.T), strict=True)
    shape = [own.max() + 1 for own in indices]
    if np.prod(shape, dtype=float) > 100 * len(centres):
        raise _no_grid(table.source)
    if len(np.unique(np.ravel_multi_index(indices, shape))) < len(centres):
        raise InputError(f"{table.source} has a pixel twice: give each one value.")
    values = np.full(shape, np.nan)
    values[indices] = table.numbers([chosen])[:, 0]
    return values, Box(lower, upper)


def _axis(centres: Any, source: str) -> tuple[Any, float, float]:
    """Each pixel's number along it, and its ends. The centres may have been rounded."""
    if not np.isfinite(centres).all() or len(distinct := np.unique(centres)) < 2:
        raise _no_grid(source)
    gaps = np.diff(distinct)
    step = np.ptp(distinct) / np.rint(gaps / np.median(gaps)).sum()
    numbers = (centres - distinct[0]) / step
    if np.abs(numbers - np.rint(numbers)).max() > 0.1:
        raise _no_grid(source)
    return np.rint(numbers).astype(np.int64), distinct[0] - step / 2, distinct[-1] + step / 2


def _no_grid(source: str) -> InputError:
    return InputError(
        f"the rows of {source} do not lie on a regular grid: pass one row for each pixel, or "
        "interpolate the values by a function of your own."
    )
