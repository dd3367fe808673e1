"""Models whose repulsion has a direction: an isotropic one under a linear map."""

import math
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
import shapely
from numpy.typing import ArrayLike, NDArray

from gpudpp._core import checks
from gpudpp._core.errors import InputError
from gpudpp._core.types import Floats
from gpudpp._models.base import Isotropic, Model, as_model, is_isotropic
from gpudpp._models.setting import Setting
from gpudpp._models.thinned import Thinned
from gpudpp._spaces.box import Box, Space
from gpudpp._spaces.outlines import outline_of
from gpudpp._spaces.polygon import Polygon
from gpudpp._spaces.round import Ball

MOST_RATIO = 1e4


@dataclass(frozen=True, init=False, repr=False)
class Anisotropic(Model):
    """The points of `model` under a linear map that keeps volumes, and so keeps `rho`.

    Args:
        model: A stationary one. For a trend, put this inside `Thinned`.
        ratio: In the plane, ranges are √ratio times longer along `angle`, and as much shorter
            across it.
        angle: In radians, anticlockwise from the x axis.
        matrix: The map itself, in place of those two. It has d rows and a determinant of 1.
    """

    model: Isotropic
    stretch: tuple[tuple[float, ...], ...]  # the map
    ratio: float = field(compare=False)  # of the longest range to the shortest, given a matrix
    angle: float | None = field(compare=False)  # None but in the plane
    is_wrapper = True

    def __init__(
        self,
        model: Model,
        ratio: float | None = None,
        angle: float | None = None,
        *,
        matrix: ArrayLike | None = None,
    ) -> None:
        if not is_isotropic(as_model(model)) or not 2 <= model.d <= 3:
            raise InputError(
                f"{model} cannot be stretched: pass a stationary, isotropic model with d=2 or 3. "
                "For a trend, write Thinned(Anisotropic(model, ...), retention)."
            )
        if (matrix is None) == (ratio is None) or not (matrix is None or angle is None):
            raise InputError("Anisotropic needs ratio= and angle=, or else matrix=: pass one kind.")
        if matrix is None:
            if model.d != 2:
                raise InputError(f"ratio= is for the plane, and {model} has d=3: pass matrix=.")
            ratio = checks.between("ratio", ratio, 1 / MOST_RATIO, MOST_RATIO)
            if abs(angle := checks.between("angle", angle or 0, -1e9, 1e9)) > 2 * math.pi:
                raise InputError(f"angle={angle:g} is over a full turn: pass radians, not degrees.")
            cos, sin = math.cos(angle), math.sin(angle)
            stretch = np.array([[cos, -sin], [sin, cos]]) * [ratio**0.5, ratio**-0.5]
        else:
            axes, lengths, _ = np.linalg.svd(stretch := _checked_matrix(matrix, model.d))
            ratio = float(lengths[0] / lengths[-1])
            angle = math.atan2(axes[1, 0], axes[0, 0]) % math.pi if model.d == 2 else None
        rows = tuple(map(tuple, stretch.tolist()))
        vars(self).update(model=model, d=model.d, stretch=rows, ratio=ratio, angle=angle)

    @property
    def rho(self) -> float:
        return self.model.rho

    @property
    def _core(self) -> Isotropic:
        return self.model

    def pcf(self, steps: ArrayLike) -> Floats:
        """Return the pair correlation at each row of `steps`, (n, d), from a point to another."""
        return self.model.pcf(
            np.linalg.norm(self._undone(checks.points("steps", steps, self.d)), axis=1)
        )

    def matrix(self, x: Floats, y: Floats) -> NDArray[Any]:
        return self.model.matrix(self._undone(x), self._undone(y))

    def _diagonal(self, points: Floats) -> Floats:
        return np.full(len(points), self.rho)

    def _undone(self, points: Floats) -> Floats:
        return np.asarray(points @ np.linalg.inv(self.stretch).T)

    def __repr__(self) -> str:
        if self.angle is None:
            return f"Anisotropic({self.model!r}, matrix={list(map(list, self.stretch))})"
        return f"Anisotropic({self.model!r}, ratio={self.ratio!r}, angle={self.angle!r})"


def _checked_matrix(matrix: ArrayLike, d: int) -> Floats:
    if (stretch := checks.finite("matrix", matrix)).shape != (d, d):
        raise InputError(f"matrix has shape {stretch.shape}: pass one of {d} by {d}.")
    if np.linalg.cond(stretch) > MOST_RATIO * 1.001:
        raise InputError(f"matrix stretches one direction over {MOST_RATIO:g} times another.")
    if abs((size := abs(np.linalg.det(stretch))) - 1) > 1e-6:
        raise InputError(
            f"matrix has the determinant {size:.8g}, which would change rho: divide it by "
            f"{size ** (1 / d):.10g}."
        )
    return stretch


@dataclass(frozen=True, eq=False)
class Frame:
    """The coordinates in which a model is isotropic. They start from the corner of its window."""

    linear: Floats
    origin: tuple[float, ...]

    def forward(self, points: Floats) -> Floats:
        """Return the points in the window. BLAS would round them by the size of their batch."""
        moved = np.empty(points.shape)
        for axis, row in enumerate(self.linear):
            terms = (factor * x for factor, x in zip(row, points.T, strict=True) if factor)
            moved[:, axis] = sum(terms, self.origin[axis])
        return moved

    def back(self, points: Floats) -> Floats:
        return np.asarray((points - self.origin) @ np.linalg.inv(self.linear).T)

    def box_round(self, window: Space) -> Box:
        """Return a box that holds the window's preimage. Its corners are alike on all machines."""
        box, inverse = window.bounds, np.linalg.inv(self.linear)
        half = np.abs(inverse) @ box.sides / 2
        if isinstance(window, Ball):
            half = window.radius * np.linalg.norm(inverse, axis=1)
        (middle,) = self.back(np.array([box.lower + box.sides / 2]))
        step = 2.0 ** (np.floor(np.log2(half * 1.01)) - 24)
        return Box(*(step * (np.rint((middle + s * half) / step) + s) for s in (-1, 1)))

    def preimage(self, window: Space) -> Space | None:
        """Return the window in these coordinates, if it is of a shape that there is."""
        if isinstance(window, Box) and np.count_nonzero(self.linear) == window.d:
            corners = self.back(window._vertices())
            return Box(corners.min(axis=0), corners.max(axis=0))
        return Polygon(shapely.transform(outline_of(window), self.back)) if window.d == 2 else None


@lru_cache(maxsize=32)
def frame_of(model: Anisotropic, window: Space) -> Frame:
    """No turn changes the isotropic law, so take the one whose preimage fills most of its box."""
    stretch, box = np.array(model.stretch), window.bounds
    if isinstance(window, Ball):
        values, vectors = np.linalg.eigh(stretch @ stretch.T)
        if np.diff(values).min() > 1e-3 * values[-1]:
            signs = np.sign(np.array([1, math.e, math.pi])[: model.d] @ vectors)
            return Frame(np.round(vectors * signs * np.sqrt(values), 12), box.lower)
    order = np.ix_(*[np.argsort(box.sides, kind="stable")] * 2)
    linear = np.empty_like(stretch)
    linear[order] = np.linalg.cholesky((stretch @ stretch.T)[order])
    return Frame(np.round(linear, 12), box.lower)


@dataclass(frozen=True, eq=False)
class Pulled:
    """A model's retention, in the coordinates of a frame."""

    setting: Setting
    frame: Frame

    def __call__(self, points: Floats) -> Floats:
        box = self.setting.window.bounds
        return self.setting.model.chances(
            np.clip(self.frame.forward(points), box.lower, box.upper), box
        )


def straightened(setting: Setting) -> tuple[Setting, Frame | None]:
    """Return the isotropic setting that has an anisotropic one's likelihood and counts, if any."""
    if isinstance(base := setting.base, Anisotropic):
        frame = frame_of(base, setting.window)
        if (window := frame.preimage(setting.window)) is not None:
            model: Model = base.model
            if setting.model.thinnings:
                model = Thinned(model, Pulled(setting, frame))
            return Setting(model, window, False), frame
    return setting, None
