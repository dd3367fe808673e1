"""Inhomogeneous models, by independent thinning."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpudpp._core import checks
from gpudpp._core.errors import InputError
from gpudpp._core.types import Floats
from gpudpp._models.base import Model, as_model
from gpudpp._models.functions import Fixed, called, in_unit_interval, name_of
from gpudpp._models.trends.covariate import MOST_NODES, Covariate, Rule, on_pixels
from gpudpp._models.trends.raster import Raster
from gpudpp._models.trends.trend import Trend
from gpudpp._spaces.box import Box, Space
from gpudpp._spaces.polygon import Polygon
from gpudpp._spaces.round import Ball
from gpudpp._spaces.systems import are_same, system_of


class Thinned(Fixed, Model):
    """The process `model`, with each point kept independently with probability `retention`.

    That is a function from points (n, d) to [0, 1], a number, or a raster: an array with d axes
    that covers the window's bounding box, whose entry [i, j] is the i-th pixel along x and j-th
    along y. A window that was projected as it was read takes a `Raster` in place of an array.
    """

    model: Model
    retention: Callable[[Floats], ArrayLike] | Floats

    def __init__(self, model: Model, retention: Callable[[Floats], ArrayLike] | ArrayLike) -> None:
        self._set(model=as_model(model), d=model.d, retention=retention)
        if not callable(retention):
            raster = checks.finite("retention", retention)
            if raster.ndim not in (0, self.d) or not raster.size:
                raise InputError(
                    f"the raster has shape {raster.shape}: pass one with {self.d} axes."
                )
            raster = raster.reshape(raster.shape or (1,) * self.d)
            pixels = np.indices(raster.shape).reshape(self.d, -1).T
            raster = in_unit_interval("retention", raster.ravel(), pixels).reshape(raster.shape)
            raster.flags.writeable = False
            self._set(retention=raster)

    @property
    def base(self) -> Model:
        return self.model.base

    @property
    def _core(self) -> Any:
        return self.model._core

    @property
    def thinnings(self) -> tuple[Any, ...]:
        return (*self.model.thinnings, self.retention)

    def chances(self, points: Floats, box: Box) -> Floats:
        earlier = self.model.chances(points, box)
        if callable(self.retention):
            values = called("retention", self.retention, (len(points),), points)
            return earlier * in_unit_interval("retention", values, points)
        shape = np.array(self.retention.shape)
        pixels = np.clip(((points - box.lower) / box.sides * shape).astype(np.int64), 0, shape - 1)
        return np.asarray(earlier * self.retention[tuple(pixels.T)])

    def intensity(self, points: ArrayLike) -> Floats:
        if any(not callable(each) and each.size > 1 for each in self.thinnings):
            raise InputError("an array of retentions has no place without a window: use a Raster.")
        x = checks.points("points", points, self.d)
        return self.base.intensity(x) * self.chances(x, Box([0] * self.d, [1] * self.d))

    def check_window(self, window: Space) -> None:
        """Refuse a window in which a fitted trend or a `Raster` does not say what to keep."""
        check_arrays(self, window)
        for retention in self.thinnings if isinstance(window, Box | Ball | Polygon) else ():
            if isinstance(retention, Trend):
                retention.check_window(window)
            elif isinstance(retention, Raster):
                _check_raster(retention, window)

    def matrix(self, x: Floats, y: Floats) -> NDArray[Any]:
        return self.model.matrix(x, y)

    def __repr__(self) -> str:
        if callable(self.retention):
            return f"Thinned({self.model!r}, {name_of(self.retention)})"
        if self.retention.size == 1:
            return f"Thinned({self.model!r}, {self.retention.item()!r})"
        return f"Thinned({self.model!r}, <raster of shape {self.retention.shape}>)"


def rule_for(model: Model, window: Space, size: int) -> Rule:
    """Return a rule for integrating a model's retention, whose cells follow any raster's pixels."""
    if isinstance(first := next(iter(model.thinnings), None), Trend):
        nodes, weights, follows = first.terms.rule(window, size)
        return Rule(
            nodes, weights, follows and first.terms.is_of_rasters and len(model.thinnings) < 2
        )
    sources = [each if callable(each) else Raster(each, window.bounds) for each in model.thinnings]
    covariates = [Covariate("retention", source) for source in sources]
    nodes, weights, follows = on_pixels(window, covariates, size, MOST_NODES, 0.5)
    return Rule(nodes, weights, follows and all(each.raster for each in covariates))


def check_arrays(model: Model, window: Space) -> None:
    """Refuse a retention that is a plain array, if the window has had two bounding boxes."""
    if window._is_projected and any(not callable(x) and x.size > 1 for x in model.thinnings):
        raise InputError(
            "the retention is a plain array, and the window was projected, so it is not clear "
            "which box the array covers. If it is the projected one, pass Raster(values, "
            "window.bounds). If it is the box as it was given, first warp the array to window.crs."
        )


def _check_raster(raster: Raster, window: Space) -> None:
    if raster.levels and isinstance(raster.levels[0], str):
        raise InputError("the retention is a raster of classes: pass one of probabilities.")
    if raster.box.d != window.d:
        raise InputError(
            f"the retention has d={raster.box.d}, and the window d={window.d}: match them."
        )
    if raster.crs and window.crs and not are_same(system_of(window.crs), raster.crs):
        raise InputError(
            "the retention is a raster in another coordinate system than the window: read the "
            "window with project=raster.crs, or warp the raster to the window's system."
        )
    nodes, weights = window._quadrature_within(2**12, 2**14)
    Covariate("the retention", raster).check_covers(window, nodes, weights)
