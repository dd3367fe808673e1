"""The seconds that each method takes on one thread, as fitted to timings.

They only rank the methods, and `bench/methods.py auto` holds the ranking against measurements.
A change here may move the patterns of method="auto", so it belongs in the changelog. Each function
but `tile_seconds` takes arrays too, since a list of models is costed at once.
"""

import math
from typing import Any

import numpy as np

from gpudpp._core.types import Floats
from gpudpp._plan.tables.screening import MARGINS, neighbours_within
from gpudpp._plan.tiles import TilePlan
from gpudpp._spectra.numerical.tiles import degrees_for, modes_for

LAZY_PLANNING, CLOSED_FORM_PLANNING = 0.025, 0.005

WITHOUT_NARROW_TIER = 3  # the factor by which given points slow the coupling along an axis
IN_COMPLEX = 4  # and that by which Ginibre's complex solves do
# By dimension: a decision's seconds for the square and the cube of its neighbours, the rim of
# decisions round a window in mean spacings, and how fast that grows with the crowding.
_AXIS_WEIGHTS = ((1.4e-8, 0, 4.6, 0.55), (1e-8, 3.7e-10, 0.24, 4.9), (1.7e-8, 1e-10, 0.014, 14))

# By dimension: a point's seconds if it has no neighbours, and for the cube of their number. The
# logarithm of the rest is a constant plus weights times the top eigenvalue, the crowding, the
# logarithm of the solves' sizes, and the share of pairs that feel the torus's images.
_LAZY_ALONE, _LAZY_CUBE = (0.15e-6, 0.2e-6, 0.4e-6), (4e-10, 4e-10, 1e-10)
_LAZY_WEIGHTS = (
    (-15.85, -4.52, 1.81, 0.92, 0.0),
    (-19.87, 6.83, 1.89, 0.35, 1.0),
    (-18.5, 5.63, 1.18, 0.47, 1.55),
)
_LEAST_LAZY = ((-20.8, 12.0), (-20.3, 12.5), (-17.3, 10.5))
_MET_MARGINS = slice(-1 - 23 * 4, None, 4)  # the octaves of margins that a standard job may meet
_FEW_GIVEN = 16  # the modes for more are mostly chosen by Python


def lazy_point_seconds(top: Any, crowding: Any, bound: Any, sides: Any, reach2: Any) -> Any:
    """Return the time for one point, given the squared reach for each of screening.MARGINS."""
    d, reach2 = sides.shape[-1], reach2[..., _MET_MARGINS][..., :-1]
    neighbours = neighbours_within(reach2, sides, bound)
    # A decision's margin is below m with probability about m.
    squares = neighbours**2 * np.diff(MARGINS[_MET_MARGINS])
    solves, cubes = (squares * np.sqrt(neighbours)).sum(-1), (squares * neighbours).sum(-1)
    images = np.minimum(1, 8 * np.sqrt(reach2[..., -2]) / sides.min(axis=-1)) ** 2
    constant, by_top, by_crowding, by_solves, by_images = _LAZY_WEIGHTS[d - 1]
    exponent = constant + by_top * top + by_crowding * crowding + by_images * images
    return _LAZY_ALONE[d - 1] + np.exp(exponent) * solves**by_solves + _LAZY_CUBE[d - 1] * cubes


def axis_point_seconds(crowding: float, neighbours: Floats, sides: Floats, in_turn: bool) -> Any:
    """Return the time for one point, given the neighbours for each of screening.MARGINS.

    `sides` are the window's, in mean spacings, with a row for each model. `in_turn` tells that the
    chain runs from an empty past, and so without the narrow tier.
    """
    d, shares, counts = sides.shape[-1], np.diff(MARGINS), neighbours[:-1]
    square, cube, rim, growth = _AXIS_WEIGHTS[d - 1]
    solves = shares @ (square * counts**2 + cube * counts**3) * (3 if in_turn else 1)
    rim *= math.exp(growth * (min(crowding, (9, 1.9, 1.9)[d - 1]) - 1))
    # In the plane, a kernel that reaches far widens the rim more than its crowding tells.
    rim *= float(shares @ counts / 10) ** 1.5 if d == 2 else 1
    cells = np.prod(1 + (10 / crowding) ** (1 / d) / sides, axis=-1)
    return crowding * (1.1e-7 * cells + solves * np.prod(1 + rim / sides, axis=-1))


def axis_planning_seconds(coefficients: float, has_given: bool) -> float:
    """Return the time for making tables of about so many coefficients."""
    return (0.025 + 6e-7 * coefficients) * (2 if has_given else 1)


def fourier_seconds(points: Any) -> Any:
    """Return the time for one pattern with so many points on its torus."""
    in_lanes, by_blas = 2e-8 + 2.4e-10 * points, 1.2e-7 + 1.4e-10 * points
    return 3e-7 + 5e-7 * points + points**2 * np.minimum(in_lanes, by_blas)


def disc_seconds(points: Any) -> Any:
    """Return the time for one pattern with so many points in Ginibre's disc."""
    return 2e-6 * (1 + points) + 2.5 * fourier_seconds(points)


def given_seconds(given: int) -> float:
    """Return what given points add to a pattern of the spectral sampler."""
    return given * (3e-6 if given <= _FEW_GIVEN else 1e-4)


def tile_seconds(plan: TilePlan) -> tuple[float, float]:
    """Return the times for finding the tiles' modes and for one pattern, without finding them."""
    model, tolerance = plan.model, plan.tolerance / plan.images
    nodes = math.prod(degrees_for(model, plan.sides, tolerance))
    modes = modes_for(model, plan.sides, tolerance)
    each = 1e-5 + (2e-8, 3.5e-6, 1e-5)[model.d - 1] * modes**1.3 * (1.5 if model._field else 1)
    across = min(math.sqrt(plan.size), math.prod(sorted(plan.counts)[:-1]))
    pattern = 1e-3 + plan.size * each * (1 if plan.is_swept else 1 + across / 12)
    return 0.01 + 2e-6 * nodes**2, pattern


# The least that each bidder takes for a point, in a window that holds so many.


def least_lazy(points: Any, top: Any, d: int) -> Any:
    constant, by_top = _LEAST_LAZY[d - 1]
    return 1e-7 + np.exp(constant + by_top * top)


def least_axis(points: Any, top: Any, d: int) -> Any:
    return 1e-7 + 0 * points


def least_closed_form(points: Any, top: Any, d: int) -> Any:
    return fourier_seconds(points) / points


def least_numerical(points: Any, top: Any, d: int) -> Any:
    return (1e-4 + fourier_seconds(points)) / points + 3e-5 + 2e-7 * points


def least_tiles(points: Any, top: Any, d: int) -> Any:
    return 1e-3 / points + (3e-6 if d == 1 else 1e-4)
