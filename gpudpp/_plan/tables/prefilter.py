"""The units of kernels/coupling/prefilter.hpp, and the cheap function above |J| / H that it uses.

That is (1 + linear r^2 + quadratic r^4)^-2 + floor, at the distance r of the nearest image.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpudpp._core.types import Floats, Ints
from gpudpp._models.families.mixture import Mixture
from gpudpp._plan.tables.images import ImageTable

_SHAPES = np.geomspace(0.01, 4, 24)[:, None]  # quadratic / linear^2
_GRID = np.append(0, 2.0 ** np.r_[-16:-7:0.5, -7 : 2 : 1 / 24, 2:10:0.5])
_LEAST_FLOOR = 1e-3
_ROUNDING = 1e-4  # far above that of a few operations in 32 bits


@dataclass(frozen=True)
class PrefilterScale:
    """Lengths are in the prefilter's unit, which is about a cell's longest side."""

    per_length: float
    steps_per_unit: Floats
    step: Floats
    slop: float  # the most by which the steps can put a distance out
    linear: float
    quadratic: float
    floor: float


def steps_round(sides: Floats, cells: Ints) -> dict[str, Any]:
    """The fields that need no J, for one torus or for a row of each."""
    unit = (sides / cells).max(axis=-1)
    # The steps go round a long torus many times, and no search reaches halfway round once.
    steps_per_unit = np.clip(cells >> 16, 1, 2**18) * 2.0**32 / sides
    step = 1 / (steps_per_unit * unit[..., None])
    slop = 2 * step.sum(axis=-1)
    return {"per_length": 1 / unit, "steps_per_unit": steps_per_unit, "step": step, "slop": slop}


def prefilter_scale(j: Mixture, images: ImageTable, sides: Floats, cells: Ints) -> PrefilterScale:
    steps = steps_round(sides, cells)
    unit, slop = 1 / steps["per_length"], steps["slop"]

    # J falls with distance, so its value at the start of each interval bounds it from there on.
    r2 = _GRID[_GRID * unit**2 < np.sum((sides / 2) ** 2)]
    above = np.maximum.accumulate(np.abs(j.at_squared(r2 * unit**2))[::-1])[::-1]
    ends = np.append(r2[1:], np.sum((sides / 2 / unit) ** 2))
    floor = max(_LEAST_FLOOR, above[-1])
    # For each shape, the largest linear term that keeps the function above J.
    headroom = np.clip(above - floor, 1e-40, 1) ** -0.5 - 1
    linear = ((np.sqrt(1 + 4 * _SHAPES * headroom) - 1) / (2 * _SHAPES * ends)).min(axis=1)
    x = np.minimum(linear, 1e6)[:, None] * r2
    best = np.argmin((1 + x + _SHAPES * x**2) ** -2 @ np.diff(np.append(0, ends) ** (j.d / 2)))
    steepest = min(float(linear[best]), 1e6)
    floor += images.largest + _ROUNDING + 4 * np.sqrt(steepest) * slop
    quadratic = float(_SHAPES[best, 0]) * steepest**2
    return PrefilterScale(**steps, linear=steepest, quadratic=quadratic, floor=float(floor))
