"""The regions in which patterns are observed."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gpudpp import _checks
from gpudpp._errors import InputError
from gpudpp._types import Bools, Floats


@dataclass(frozen=True, init=False)
class Box:
    """The closed box from corner `lower` to corner `upper`, in 1, 2 or 3 dimensions."""

    lower: tuple[float, ...]
    upper: tuple[float, ...]

    def __init__(self, lower: ArrayLike, upper: ArrayLike) -> None:
        low, high = _corner("lower", lower), _corner("upper", upper)
        if len(low) != len(high):
            raise InputError(
                f"lower={low} has {len(low)} coordinates and upper={high} has {len(high)}: "
                "give both corners the same number."
            )
        for axis, (a, b) in enumerate(zip(low, high, strict=True)):
            if not a < b:
                raise InputError(
                    f"the box from {low} to {high} is {'empty' if a == b else 'negative'} along "
                    f"axis {axis}: give the lower corner first, then a corner above it."
                )
        object.__setattr__(self, "lower", low)
        object.__setattr__(self, "upper", high)
        if not 1e-150 < self.volume < 1e150:
            raise InputError(
                f"the box from {low} to {high} has volume {self.volume:g}: "
                "change units to bring it between 1e-150 and 1e150."
            )

    @property
    def d(self) -> int:
        return len(self.lower)

    @property
    def sides(self) -> Floats:
        return np.array([b - a for a, b in zip(self.lower, self.upper, strict=True)])

    @property
    def volume(self) -> float:
        return math.prod(map(float, self.sides))

    def contains(self, points: ArrayLike) -> Bools:
        """Whether each point, given along the last axis, lies in the box or on its edge."""
        array = np.asarray(points, dtype=np.float64)
        if array.shape[-1:] != (self.d,):
            raise InputError(
                f"points of shape {array.shape} do not fit a box with d={self.d}: "
                f"pass an array of shape (n, {self.d})."
            )
        return np.asarray(((array >= self.lower) & (array <= self.upper)).all(axis=-1))


def window_for(d: int, window: object) -> Box:
    """The window that a user gave for a model in `d` dimensions, or the unit cube."""
    if window is None:
        return Box([0] * d, [1] * d)
    box = as_box(window)
    if box.d != d:
        raise InputError(
            f"the model has d={d} but the window has d={box.d}: "
            f"give the model d={box.d}, or the window's corners {d} coordinates each."
        )
    return box


def as_box(window: object) -> Box:
    if not isinstance(window, Box):
        raise InputError(f"window={window!r} is not a window: pass Box(lower, upper).")
    return window


def _corner(name: str, value: ArrayLike) -> tuple[float, ...]:
    corner = np.atleast_1d(_checks.finite(name, value))
    if corner.ndim != 1 or not 1 <= len(corner) <= 3:
        raise InputError(f"{name}={corner.tolist()} is not a corner: pass 1, 2 or 3 coordinates.")
    return tuple(corner.tolist())
