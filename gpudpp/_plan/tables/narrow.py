"""The float32 tables of kernels/coupling/narrow.hpp, and the bound on their error.

J has a cubic for each quarter octave of 1 + r^2, in a unit of length that makes the table end
where it is no longer needed. A row that cannot follow J, as at a cusp, holds NaN, and a decision
that reads it is left to float64.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudpp._core.numerics import chebyshev
from gpudpp._core.types import Floats, Ints
from gpudpp._models.base import sphere_area

_NEGLIGIBLE = 1e-6
_WORST_ROW = 3e-4
# Evaluating a cubic, a Cholesky factor of 32 rows and the mark take under 128 roundings in all.
_ROUNDING = 2.0**-17


@dataclass(frozen=True)
class JTable:
    """What is read of a plan. For many at once, each array and number has an axis in front."""

    sides: Floats
    cells: Ints
    bound: Any
    largest_images: Any
    reach2: Floats
    nearest_image: Callable[[Floats], Floats]  # J / H at squared distances

    @property
    def d(self) -> int:
        return int(self.sides.shape[-1])


@dataclass(frozen=True)
class NarrowTables:
    """Lengths are in the tables' unit."""

    per_length: Any
    cell_side: Floats
    slop: Any  # the most by which float32 can put a distance out
    widest2: Any
    error: Any  # of J / H at any distance that a solve can meet
    cubics: NDArray[np.float32]  # (size, 4), in rising powers; the last row is 0
    reaches: NDArray[np.float32]  # squared, for margins in quarter octaves up to 1


def radius_holding(plan: JTable, neighbours: float) -> Any:
    """That of a ball with so many events alive in it on average, or the most that a search takes.

    Within a quarter of the torus, two neighbours' offsets differ by their shortest separation.
    """
    radius = (neighbours / plan.bound * plan.d / sphere_area(plan.d)) ** (1 / plan.d)
    return np.minimum(radius, 0.249 * plan.sides.min(axis=-1))


def narrow_tables(plan: JTable, size: int, radius: Any, slop: Any) -> NarrowTables:
    """For searches out to this radius, with distances that may be out by `slop`."""
    radius, cell_sides = np.asarray(radius)[..., None], plan.sides / plan.cells
    slop = np.asarray(slop)[..., None] + radius * 2.0**-20

    quarters = np.arange(size)
    edges = 2.0 ** (quarters // 4) * (1 + quarters % 4 / 4) - 1
    trial = 2.001 * radius * 2.0 ** -np.arange(0, 12, 0.25)
    tail = np.maximum.accumulate(np.abs(plan.nearest_image(trial**2)), axis=-1)
    last = np.maximum(0, (tail <= _NEGLIGIBLE).sum(axis=-1, keepdims=True) - 1)
    # The floor keeps squared distances between cells within the range of float32.
    floor = cell_sides.max(axis=-1, keepdims=True) / 1024
    unit = np.maximum(np.take_along_axis(trial, last, -1), floor) / math.sqrt(edges[-1])

    cubics, errors = _fitted(plan, edges, unit, slop)
    trusted = errors <= _WORST_ROW
    cubics[~trusted] = np.nan
    left_out = (np.take_along_axis(tail, last, -1) * (last > 0))[..., 0]
    error = np.maximum(errors.max(axis=-1, where=trusted, initial=0), 2 * left_out)

    reach = np.sqrt(plan.reach2[..., -size - 1 : -1])
    reaches = np.minimum(1.0001 * ((reach + slop) / unit) ** 2, 1e38)
    reaches[..., 0] = np.inf
    return NarrowTables(
        per_length=1 / unit[..., 0],
        cell_side=cell_sides / unit,
        slop=(slop / unit)[..., 0],
        widest2=(radius / unit)[..., 0] ** 2,
        error=error + plan.largest_images + _ROUNDING,
        cubics=np.concatenate([cubics, np.zeros_like(cubics[..., :1, :])], -2, dtype=np.float32),
        reaches=reaches.astype(np.float32),
    )


def _fitted(plan: JTable, edges: Floats, unit: Floats, slop: Floats) -> tuple[Floats, Floats]:
    """A cubic between each two squared distances, in a variable from -1/8 to 1/8, and its error."""
    values = plan.nearest_image(chebyshev.nodes(edges, 4).ravel() * unit**2).reshape(-1, 4)
    powers = values @ (chebyshev.series_to_powers(4) @ chebyshev.values_to_series(4)).T
    shape = (*unit.shape[:-1], len(edges) - 1)
    at_start, at_end = ((powers @ [1.0, t, 1, t]).reshape(shape) for t in (-1, 1))
    # An interpolant at Chebyshev points errs most at the ends of its interval. There, too, J is
    # taken at distances that are out by the slop, and by the rounding of 1 + r^2.
    misses = np.zeros(shape)
    for shift in (-1, 1):
        blurred = np.sqrt(np.maximum(edges + shift * 2.0**-21 * (edges + 4 * edges[1]), 0))
        truth = plan.nearest_image(np.maximum(blurred * unit + shift * slop, 0) ** 2)
        at_ends = np.maximum(np.abs(truth[..., :-1] - at_start), np.abs(truth[..., 1:] - at_end))
        misses = np.maximum(misses, at_ends)
    return (powers * 8.0 ** np.arange(4)).reshape(*shape, 4), 2 * misses
