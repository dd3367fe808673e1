"""A covariate on a grid of pixels."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpudpp._core.errors import InputError
from gpudpp._core.types import Bools, Floats, Ints
from gpudpp._spaces.box import Box


class Raster:
    """Values on the pixels of a box: `values[i, j]` is the i-th along x and the j-th along y.

    NaN marks a pixel with no value. One that touches a pixel with a value takes that, since a mask
    leaves such gaps along a window's edge. `crs` is the box's coordinate system, if it is known.
    """

    def __init__(self, values: ArrayLike, box: Box, crs: Any = None) -> None:
        if not isinstance(box, Box):
            raise InputError(f"box={box!r} is not valid: pass the Box that the pixels cover.")
        array: Any = np.ma.asarray(values)
        if array.dtype.kind not in "biuf" or array.ndim != box.d or not array.size:
            raise InputError(
                f"the raster holds {array.dtype} in the shape {array.shape}: pass numbers with "
                f"{box.d} axes, or a function of points."
            )
        self.values, self.box, self.crs = np.ma.filled(array.astype(np.float64), np.nan), box, crs
        if not np.isfinite(self.values).any():
            raise InputError("the raster has no finite value: pass one that has.")

    def __call__(self, points: Floats) -> Floats:
        """The value of each point's pixel, or of the nearest one that has any."""
        return np.asarray(self._filled[0][tuple(self._pixels(points).T)])

    def covers(self, points: Floats) -> Bools:
        """Whether each point is within half a pixel of the box, and at or beside a value."""
        margin = self.box.sides / self.values.shape / 2
        is_inside = (points >= self.box.lower - margin) & (points <= self.box.upper + margin)
        return np.asarray(is_inside.all(axis=1) & self._filled[1][tuple(self._pixels(points).T)])

    def __repr__(self) -> str:
        return f"<Raster: {' x '.join(map(str, self.values.shape))} pixels in {self.box}>"

    def _pixels(self, points: Floats) -> Ints:
        shape = np.array(self.values.shape)
        along = np.nan_to_num((points - self.box.lower) / self.box.sides * shape)
        return np.asarray(np.clip(along, 0, shape - 1), np.int64)

    @cached_property
    def _filled(self) -> tuple[Floats, NDArray[np.bool_]]:
        """With the gaps filled in, and whether that stands for a value."""
        from scipy.ndimage import distance_transform_edt

        if not (is_blank := ~np.isfinite(self.values)).any():
            return self.values, ~is_blank
        found: Any = distance_transform_edt(is_blank, return_indices=True)
        return self.values[tuple(found[1])], found[0] < 1.8
