"""Rasters from GeoTIFF, ESRI's text grids, and tables of pixels."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpudpp._core import checks
from gpudpp._core.errors import InputError
from gpudpp._core.numerics import decimals
from gpudpp._files import sources
from gpudpp._files.geography import esri_grid, maps
from gpudpp._files.results import atomic, record as records
from gpudpp._files.tables import numerals
from gpudpp._files.tables.table import Table
from gpudpp._files.tables.text import Source, as_utf8, check_fits, start_of
from gpudpp._models.trends.raster import Raster
from gpudpp._spaces.box import Box

_TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


def read_raster(
    path: Source,
    *,
    column: str | int | None = None,
    crs: Any = None,
    nodata: ArrayLike | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Raster:
    """Read a covariate.

    If the raster's coordinate system and the points' are both known, `fit` converts between them.

    Args:
        path: A GeoTIFF, which needs the extra `geo`; an ESRI text grid; or any table that `read`
            takes, with a row for each pixel: its centre's coordinates, and its value or class.
        column: The values' column, or the band by its number from 1, if there are several.
        crs: The coordinates' system, in place of what the file declares.
        nodata: The number or numbers that mark a pixel with no value, beside any that the file
            declares. By default they are customary negative codes, such as -9999, that lie far
            below all the other values. Pass [] if those are true values.
        decimal: As for `read`.
        encoding: As for `read`.
    """
    file, column = atomic.path_of("path", path), checks.int_if_whole(column)
    start, in_degrees = start_of(file), False
    if start.startswith(_TIFF):
        raster, declared = _image(file, column, nodata)
    elif esri_grid.START.match(start):
        raster, declared = _text_grid(file, column, nodata, encoding)
    else:
        if not isinstance(table := sources.opened(file, decimal, encoding, None), Table):
            raise InputError(f"{str(file)!r} holds patterns, and no covariate: pass a raster.")
        raster = _without_codes(*_pixels(table, column), nodata)
        declared, in_degrees = table.crs, table.in_degrees
    system = maps.System.of(crs, declared, in_degrees)
    raster.crs = maps.crs_of(system) if system.crs or system.in_degrees else None
    return raster


def _without_codes(values: Any, box: Box, nodata: ArrayLike | None) -> Raster:
    """Make a raster, with undeclared codes for "no value" as gaps. A small one may be a class."""
    raster = Raster(values, box, nodata=nodata)
    strays = raster._strays if nodata is None else []
    if codes := [code for code in strays if code < 0 or code > 2**32]:
        raster = Raster(raster.values, box, nodata=codes)
    if values.dtype == np.float64:
        raster.values = decimals.unpadded(raster.values)
    return raster


@contextmanager
def _opened(path: Path, driver: str) -> Iterator[Any]:
    """Open a raster with one of GDAL's drivers only, since some of the others follow URLs."""
    source = repr(str(path))
    try:
        import rasterio
    except ImportError:
        raise InputError(f"reading {source} needs rasterio: `pip install 'gpudpp[geo]'`.") from None
    with records.damage_named(source), rasterio.open(path.resolve(), driver=driver) as image:
        yield image


def _text_grid(
    path: Path, band: str | int | None, nodata: ArrayLike | None, encoding: str | None
) -> tuple[Raster, Any]:
    """Read an ESRI grid, and the coordinate system that a .prj file beside it declares."""
    if str(band or 1) != "1":
        raise InputError(f"{str(path)!r} has 1 band(s): choose one by its number.")
    raster = _without_codes(*esri_grid.grid_of(as_utf8(path, encoding), repr(str(path))), nodata)
    if not any(path.with_suffix(ending).exists() for ending in (".prj", ".PRJ")):
        return raster, None
    with _opened(path, "AAIGrid") as image:
        return raster, image.crs and image.crs.to_wkt()


def _image(path: Path, band: str | int | None, nodata: ArrayLike | None) -> tuple[Raster, Any]:
    """Read a GeoTIFF's band, and the coordinate system that the file declares."""
    source = repr(str(path))
    with _opened(path, "GTiff") as image:
        if (band is None and image.count > 1) or str(band or 1) not in map(str, image.indexes):
            raise InputError(f"{source} has {image.count} band(s): choose one by its number.")
        if (grid := image.transform).b or grid.d or grid.is_identity:
            raise InputError(f"{source} has no coordinates, or is rotated: save it with north up.")
        check_fits(path, 40 * image.width * image.height, "Crop it to the window.")
        number = int(band or 1)
        stored = image.read(number, masked=True).T[:: int(np.sign(grid.a)), :: int(np.sign(grid.e))]
        has_code = image.nodata is not None  # in which case 255 and the like are true values
        scale, offset = image.scales[number - 1], image.offsets[number - 1]
        corners, declared = np.reshape(image.bounds, (2, 2)), image.crs and image.crs.to_wkt()
    # The codes are among the stored numbers, so they go before those are scaled.
    raster = _without_codes(stored, Box(corners.min(axis=0), corners.max(axis=0)), nodata)
    scaled = Raster(decimals.scaled(raster.values, scale, offset), raster.box)
    scaled.nodata = raster.nodata or (() if has_code else raster.nodata)
    return scaled, declared


def _pixels(table: Table, column: str | int | None) -> tuple[Any, Box]:
    """Arrange a table's rows as pixels. A column z holds the values unless another does."""
    chosen = None if column is None else table.named(column)
    axes = table.by_plain_names(None) or table.by_plain_names(1) or []
    numeric = [i for i in range(table.width) if table.is_numeric(i) and i not in axes]
    if not axes and table.names is None and chosen is None:
        *axes, chosen = sorted({*numeric, table.width - 1})
    elif not axes:
        axes = table.coordinate_columns(None, 2, [] if chosen is None else [chosen])
    # A column with no name numbers the rows.
    others = [i for i in numeric if i not in axes and isinstance(table.name_of(i), str)] or axes[2:]
    others = others or [i for i in range(table.width) if i not in (*axes, *numeric)]
    if chosen is None and len(others) != 1:
        raise InputError(
            f"{table.source} has {len(others)} columns of values beside its coordinates: choose "
            "the values with column=, or in the command by NAME=FILE:COLUMN."
        )
    chosen = others[0] if chosen is None else chosen
    centres = table.numbers([i for i in axes if i != chosen] or [chosen])
    indices, lower, upper = zip(*(_axis(axis, table.source) for axis in centres.T), strict=True)
    shape = [along.max() + 1 for along in indices]
    if np.prod(shape, dtype=float) > 100 * len(centres):
        raise _no_grid(table.source)
    if len(np.unique(np.ravel_multi_index(indices, shape))) < len(centres):
        raise InputError(f"{table.source} has a pixel twice: give each one value.")
    cells = _values(table, chosen)
    values = np.full(shape, "" if cells.dtype.kind == "U" else np.nan, cells.dtype)
    values[indices] = cells
    return values, Box(lower, upper)


def _values(table: Table, column: int) -> Any:
    """Read a column as numbers or, unless most of its distinct cells are those, as classes."""
    if not table.is_numeric(column):
        names = table.types(column)
        distinct = set(names.tolist()) - {""}
        if 2 * sum(map(numerals.is_number, distinct)) < len(distinct):
            return names
    return table.numbers([column])[:, 0]


def _axis(centres: Any, source: str) -> tuple[Any, float, float]:
    """Return each pixel's index along an axis, and the axis's ends. Centres may be rounded."""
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
