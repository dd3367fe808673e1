"""The float32 tables of kernels/coupling/narrow.hpp, and the bound on their error.

J has a cubic for each quarter octave of 1 + r^2, in a unit of length that makes the table end
where it is no longer needed. A row that cannot follow J, as at a cusp, holds NaN, and a decision
that reads it is left to float64.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gpudpp._core import chebyshev
from gpudpp._core.types import Floats
from gpudpp._models.base import sphere_area
from gpudpp._plan.plan import Plan

_NEGLIGIBLE = 1e-6
_WORST_ROW = 3e-4
# Evaluating a cubic, a Cholesky factor of 32 rows and the mark take under 128 roundings in all.
_ROUNDING = 2.0**-17


@dataclass(frozen=True)
class NarrowTables:
    """Lengths are in the tables' unit."""

    per_length: float
    cell_side: Floats
    slop: float  # the most by which float32 can put a distance out
    widest2: float
    error: float  # of J / H at any distance that a solve can meet
    cubics: NDArray[np.float32]  # (size, 4), in rising powers; the last row is 0
    reaches: NDArray[np.float32]  # squared, for margins in quarter octaves up to 1


def radius_holding(plan: Plan, neighbours: float) -> float:
    """That of a ball with so many events alive in it on average, or the most that a search takes.

    Within a quarter of the torus, two neighbours' offsets differ by their shortest separation.
    """
    radius = (neighbours / plan.bound * plan.d / sphere_area(plan.d)) ** (1 / plan.d)
    return float(min(radius, 0.249 * plan.sides.min()))


def narrow_tables(plan: Plan, schur: str, size: int, radius: float, slop: float) -> NarrowTables:
    """For searches out to this radius, with distances that may be out by `slop`."""
    slop += radius * 2.0**-20

    quarters = np.arange(size)
    edges = 2.0 ** (quarters // 4) * (1 + quarters % 4 / 4) - 1
    trial = 2.001 * radius * 2.0 ** -np.arange(0, 12, 0.25)
    tail = np.maximum.accumulate(np.abs(plan.j.at_squared(trial**2)))
    last = max(0, int(np.count_nonzero(tail <= _NEGLIGIBLE)) - 1)
    # The floor keeps squared distances between cells within the range of float32.
    unit = max(trial[last], plan.cell_sides.max() / 1024) / math.sqrt(edges[-1])

    cubics, errors = _fitted(plan, edges * unit**2, slop)
    trusted = errors <= _WORST_ROW
    cubics[~trusted] = np.nan
    left_out = tail[last] if last else 0.0
    error = max(errors[trusted].max(initial=0), 2 * left_out) + plan.images.largest + _ROUNDING

    reach = np.sqrt(plan.reach(schur)[-size - 1 : -1])
    reaches = np.minimum(1.0001 * ((reach + slop) / unit) ** 2, 1e38)
    reaches[0] = np.inf
    return NarrowTables(
        per_length=1 / unit,
        cell_side=plan.cell_sides / unit,
        slop=slop / unit,
        widest2=(radius / unit) ** 2,
        error=float(error),
        cubics=np.vstack([cubics, np.zeros(4)]).astype(np.float32),
        reaches=reaches.astype(np.float32),
    )


def _fitted(plan: Plan, edges: Floats, slop: float) -> tuple[Floats, Floats]:
    """A cubic between each two squared distances, in a variable from -1/8 to 1/8, and its error."""
    series = plan.j.at_squared(chebyshev.nodes(edges, 4)) @ chebyshev.values_to_series(4).T
    powers = series @ chebyshev.series_to_powers(4).T
    # An interpolant at Chebyshev points errs most at the ends of its interval. There, too, J is
    # taken at distances that are out by the slop, and by the rounding of 1 + r^2.
    shifts = np.array([[-1], [1]])
    blurred = edges + shifts * 2.0**-21 * (edges + 4 * edges[1])
    truth = plan.j.at_squared(np.maximum(np.sqrt(np.maximum(blurred, 0)) + shifts * slop, 0) ** 2)
    at_start, at_end = powers @ [1, -1, 1, -1], powers.sum(axis=1)
    misses = np.maximum(np.abs(truth[:, :-1] - at_start), np.abs(truth[:, 1:] - at_end))
    return powers * 8.0 ** np.arange(4), 2 * misses.max(axis=0)
