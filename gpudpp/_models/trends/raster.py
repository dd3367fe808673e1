"""A covariate on a grid of pixels."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpudpp._core import checks
from gpudpp._core.errors import InputError
from gpudpp._core.numerics.decimals import widened
from gpudpp._core.types import Bools, Floats, Ints
from gpudpp._spaces.box import Box

# What programs write in a pixel with no value. Anything past 1e30 either way is such a code too.
_CODES = [
    *(-999, -999.9, -9999, -9999.9, -99999, -999999, -32767, -32768, 1 - 2**31, -(2**31)),
    *(255, 999, 9999, 99999, 32767, 65535, 2**31 - 1, 2**32 - 1),
]


class Raster:
    """Values on the pixels of a box: `values[i, j]` is the i-th along x and the j-th along y.

    Args:
        values: Numbers, truth values, or the names of classes. NaN, a mask, None or "" marks a
            pixel with no value. Names are kept in `levels`, and `values` numbers them from 0.
        box: What the pixels cover.
        crs: The box's coordinate system, if it is known.
        nodata: A number, or a list of them, that also marks a pixel with no value. Pass [] if a
            customary code such as -9999 is a true value.
    """

    levels: tuple[str, ...] | tuple[bool, ...] = ()
    nodata: tuple[float, ...] | None = None

    def __init__(
        self, values: ArrayLike, box: Box, crs: Any = None, *, nodata: ArrayLike | None = None
    ) -> None:
        if not isinstance(box, Box):
            raise InputError(f"box={box!r} is not valid: pass the Box that the pixels cover.")
        try:
            array: Any = np.ma.asarray(values)
            codes = np.ravel(np.asarray([] if nodata is None else nodata, np.float64))
        except (TypeError, ValueError) as error:
            raise InputError(
                f"the raster or its nodata cannot be read ({error}): pass a grid, and numbers."
            ) from None
        if array.dtype.kind not in "biufUO" or array.ndim != box.d or not array.size:
            raise InputError(
                f"the raster holds {array.dtype} in the shape {array.shape}: pass numbers or "
                f"names with {box.d} axes, a function of points, or read_raster(file)."
            )
        self.values, self.levels = _numbered(array)
        if nodata is not None:
            self.nodata = tuple(codes.tolist())
            self.values[_are_among(self.values, codes) & (not self.levels)] = np.nan
        self.box, self.crs = box, checks.int_if_whole(crs) or box.crs
        if not np.isfinite(self.values).any():
            raise InputError("the raster has no finite value: pass one that has.")

    def __call__(self, points: Floats) -> Floats:
        """Return the value of each point's pixel, or of the nearest one that has any."""
        return np.asarray(self._filled[0][tuple(self._pixels(points).T)])

    def covers(self, points: Floats) -> Bools:
        """Tell whether each point is within half a pixel of the box, and at or beside a value."""
        return self._is_beside_value(points, 0.5)

    def __repr__(self) -> str:
        classes = f" of {', '.join(map(str, self.levels[:30]))}" if self.levels else ""
        return f"<Raster: {' x '.join(map(str, self.values.shape))} pixels{classes} in {self.box}>"

    @property
    def _step(self) -> Floats:
        return np.asarray(self.box.sides / self.values.shape)

    def _lines(self, axis: int) -> Floats:
        """Return the pixels' edges along an axis, and one more beyond each end of the box."""
        count = self.values.shape[axis]
        return np.asarray(self.box.lower[axis] + self._step[axis] * np.arange(-1, count + 2))

    def _has_value(self, points: Floats) -> Bools:
        is_finite = np.isfinite(self.values[tuple(self._pixels(points).T)])
        return np.asarray(self._is_within(points, 1e-6) & is_finite)

    def _is_beside_value(self, points: Floats, margin: float) -> Bools:
        is_near = self._filled[1][tuple(self._pixels(points).T)]
        return np.asarray(self._is_within(points, margin) & is_near)

    def _is_within(self, points: Floats, pixels: float) -> Bools:
        lower, upper = self.box.lower - pixels * self._step, self.box.upper + pixels * self._step
        return np.asarray(((points >= lower) & (points <= upper)).all(axis=1))

    def _pixels(self, points: Floats) -> Ints:
        shape = np.array(self.values.shape)
        # A point on a pixel's lower edge is in that pixel, whichever way its coordinates rounded.
        along = np.nan_to_num((points - self.box.lower) / self.box.sides * shape + 1e-6)
        return np.asarray(np.clip(along, 0, shape - 1), np.int64)

    @cached_property
    def _filled(self) -> tuple[Floats, NDArray[np.bool_]]:
        """The values with their gaps filled, and whether each pixel has a value or touches one."""
        from scipy.ndimage import distance_transform_edt

        if not (is_blank := ~np.isfinite(self.values)).any():
            return self.values, ~is_blank
        nearest: Any = distance_transform_edt(is_blank, return_indices=True)
        return self.values[tuple(nearest[1])], nearest[0] < 1.8

    @cached_property
    def _strays(self) -> list[float]:
        """The customary codes for "no value" that stand apart from all the other values.

        A negative code must lie a twentieth of its size below them. A positive one, which is more
        often a true value, must lie further above them than their own range.
        """
        values = self.values[np.isfinite(self.values)]
        is_code = _are_among(values, np.array(_CODES)) | (np.abs(values) > 0.999e30)
        if self.levels or is_code.all() or not is_code.any():
            return []
        low, high = values[~is_code].min(), values[~is_code].max()

        def stands_apart(code: float) -> bool:
            if code < 0:
                return bool(low > 0.95 * code)
            return bool(code - high > high - low > 0 or code > 1e20 * max(high, 1))

        return list(filter(stands_apart, np.unique(values[is_code]).tolist()))


def _are_among(values: Floats, codes: Floats) -> Bools:
    """Tell which values are codes, even those that single precision holds only roughly."""
    with np.errstate(over="ignore"):
        rounded = codes[(codes != np.rint(codes)) | (np.abs(codes) > 2**53)].astype(np.float32)
    return np.isin(values, np.concatenate([codes, rounded, widened(rounded)]))


def _numbered(array: Any) -> tuple[Floats, tuple[Any, ...]]:
    """Return the pixels as numbers, and the names that those stand for, if any."""
    if array.dtype.kind in "UO":
        items = np.ma.filled(array.astype(object), "")
        distinct = set(items.flat)
        if names := sorted({item.strip() for item in distinct if isinstance(item, str)} - {""}):
            if any(not isinstance(x, str) and x is not None and x == x for x in distinct):
                raise InputError("the raster holds both names and numbers: pass one kind.")
            numbers = {name: number for number, name in enumerate(names)}
            codes = {x: numbers.get(x.strip(), np.nan) for x in distinct if isinstance(x, str)}
            found = np.array([codes.get(item, np.nan) for item in items.flat], np.float64)
            return found.reshape(array.shape), tuple(names)
        try:
            return np.where(items == "", np.nan, items).astype(np.float64), ()
        except (TypeError, ValueError):
            raise InputError("the raster holds objects: pass numbers or names.") from None
    if array.dtype.kind in "iu" and max(-int(array.min()), int(array.max())) > 2**53:
        raise InputError("the raster has whole numbers past 2^53, which would merge: pass names.")
    values = widened(np.asarray(array.data))
    np.copyto(values, np.nan, where=np.ma.getmask(array))
    return values, (False, True) * (array.dtype.kind == "b")
