"""Inhomogeneous models, by independent thinning."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpudpp import _checks
from gpudpp._errors import InputError
from gpudpp._models.base import Model, as_model
from gpudpp._models.functions import Fixed, called, in_unit_interval, name_of
from gpudpp._spaces.box import Box
from gpudpp._types import Floats


class Thinned(Fixed, Model):
    """`model`, with each point kept independently with probability `retention`.

    That is a function from points (n, d) to [0, 1], a number, or a raster: an array with d axes
    that covers the window's bounding box, whose entry [i, j] is the i-th pixel along x and j-th
    along y.
    """

    model: Model
    retention: Callable[[Floats], ArrayLike] | Floats

    def __init__(self, model: Model, retention: Callable[[Floats], ArrayLike] | ArrayLike) -> None:
        self._set(model=as_model(model), d=model.d, retention=retention)
        if not callable(retention):
            raster = _checks.finite("retention", retention)
            if raster.ndim not in (0, self.d) or not raster.size:
                raise InputError(
                    f"the raster has shape {raster.shape}: pass one with {self.d} axes."
                )
            raster = raster.reshape(raster.shape or (1,) * self.d)
            pixels = np.indices(raster.shape).reshape(self.d, -1).T
            raster = in_unit_interval("retention", raster.ravel(), pixels).reshape(raster.shape)
            raster.flags.writeable = False
            self._set(retention=raster)

    def _chances(self, points: Floats, box: Box) -> Floats:
        """The chance that a point of the unthinned process is kept, through every thinning."""
        earlier = self.model._chances(points, box) if isinstance(self.model, Thinned) else 1.0
        if callable(self.retention):
            values = called("retention", self.retention, (len(points),), points)
            return earlier * in_unit_interval("retention", values, points)
        shape = np.array(self.retention.shape)
        pixels = np.clip(((points - box.lower) / box.sides * shape).astype(np.int64), 0, shape - 1)
        return np.asarray(earlier * self.retention[tuple(pixels.T)])

    def _matrix(self, x: Floats, y: Floats) -> NDArray[Any]:
        """The kernel before thinning, since a raster has no place until there is a window."""
        return self.model._matrix(x, y)

    def __repr__(self) -> str:
        if callable(self.retention):
            return f"Thinned({self.model!r}, {name_of(self.retention)})"
        return f"Thinned({self.model!r}, <raster of shape {self.retention.shape}>)"


def unthinned(model: Model) -> Model:
    return unthinned(model.model) if isinstance(model, Thinned) else model
