"""The least value of a function of one variable on an interval."""

import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize import minimize_scalar

from gpudpp._core.types import Floats

_GAIN = 2e-3  # of a log likelihood, which moves an estimate by 0.06 standard errors
_LOCAL = 6.0  # the fall within which a log likelihood is near a parabola
_NARROWEST = 1e-4


def by_brent(
    function: Callable[[float], float], grid: Sequence[float], precision: float
) -> tuple[float, float]:
    """Minimise by Brent's method round the best of a grid. An end is returned exactly."""
    values = [function(t) for t in grid]
    best = int(np.argmin(values))
    inward = {0: precision, len(grid) - 1: -precision}.get(best)
    if inward and values[best] < function(grid[best] + max(1, 1e-4 / precision) * inward):
        return grid[best], values[best]
    # Where a model is impossible, a slope leads back to the grid's best.
    wall = values[best] + 1e3 * (1 + abs(values[best]))
    result = minimize_scalar(
        lambda t: min(function(t), wall * (1 + abs(t - grid[best]))),
        bounds=(grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]),
        method="bounded",
        options={"xatol": precision},
    )
    if math.isfinite(values[best]) and result.fun < values[best]:
        return float(result.x), float(result.fun)
    return grid[best], values[best]


def by_parabolas(
    function: Callable[[float], float], starts: Sequence[float], low: float, high: float
) -> tuple[float, float]:
    """Minimise a negative log likelihood, which is costly, and has small jumps where its rule does.

    The search spreads out from the `starts`, of which there are two or more, until it has passed
    the least value. An end of the range is returned exactly.
    """

    def snapped(t: float) -> float:
        return low if t < low + _NARROWEST else high if t > high - _NARROWEST else t

    values = {t: function(t) for t in sorted(set(map(snapped, starts)))}
    for _ in range(40):
        places = sorted(values)
        best = min(range(len(places)), key=lambda i: values[places[i]])
        t = _next(places, [values[place] for place in places], best, low, high)
        if t is not None and snapped(t) not in values:
            t = snapped(t)
        elif t is None or min(abs(t - place) for place in places) < _NARROWEST / 4:
            break
        values[t] = function(t)
    return min(values.items(), key=lambda item: item[1])


def _next(
    places: list[float], values: list[float], best: int, low: float, high: float
) -> float | None:
    here, last = places[best], len(places) - 1
    if values[best] == math.inf:
        return low if places[0] > low else None
    if best == 0 and here > low:
        return max(low, here - 2 * (places[1] - here))
    if best == last and here < high:
        return min(high, here + 2 * (here - places[-2]))
    if last < 2:
        return (places[0] + places[1]) / 2
    middle = min(max(best, 1), last - 1)
    t, rises = np.array(places[middle - 1 : middle + 2]), np.array(values[middle - 1 : middle + 2])
    rises -= values[best]
    # The wider side of the best place, or the only one.
    sides = [i for i in (best - 1, best + 1) if 0 <= i <= last]
    far = max(sides, key=lambda i: (values[i] - values[best] > _LOCAL, abs(places[i] - here)))
    is_local = values[far] - values[best] <= _LOCAL or abs(places[far] - here) < _NARROWEST
    inward = here + (places[far] - here) / 3
    if not np.isfinite(rises).all():
        return None if is_local else inward
    slopes = np.diff(rises) / np.diff(t)
    curvature = (slopes[1] - slopes[0]) / (t[2] - t[0])
    slope = slopes[0] + curvature * (2 * here - t[0] - t[1])
    vertex = here - slope / (2 * curvature) if curvature > 0 else math.nan
    is_sound = is_local or abs(vertex - here) > abs(places[far] - here) / 10
    if is_sound and t[0] < vertex < t[2] and slope**2 / (4 * curvature) > _GAIN:
        return float(vertex)
    # Far values say little of the slope here, so one must lie within about a standard error.
    if is_local and min(values[i] - values[best] for i in sides) <= 0.5:
        return None
    if curvature > 0 and len(sides) == 2:
        # The steps double, in case the least value is still many standard errors away.
        behind = abs(places[2 * best - far] - here)
        step = max(0.6 / math.sqrt(curvature), 0 if is_local else 2 * behind)
        return here + math.copysign(min(step, abs(places[far] - here) / 3), places[far] - here)
    return inward if abs(places[far] - here) >= _NARROWEST else None


def by_newton(
    function: Callable[[Floats], float], start: Floats, step: float, ends: Floats
) -> Floats:
    """Minimise a negative log likelihood of a few variables, by differences over a wide step.

    Returns the `start` itself if no place is much better.
    """
    x, value, steps = start, function(start), step * np.eye(len(start))
    for _ in range(12):
        above, below = (np.array([function(x + s * row) for row in steps]) - value for s in (1, -1))
        curvature = np.diag(above + below)
        for i, j in itertools.combinations(range(len(x)), 2):
            mixed = function(x + steps[i] + steps[j]) - value - above[i] - above[j]
            curvature[i, j] = curvature[j, i] = mixed
        tries = [*steps[above < -_GAIN], *-steps[below < -_GAIN]]
        if np.isfinite(curvature).all():
            values, vectors = np.linalg.eigh(curvature)
            move = vectors @ ((below - above) / 2 @ vectors / np.maximum(np.abs(values), 1e-3))
            if (below - above) @ move / 4 > 3 * _GAIN:
                move *= step * min(1, max(3, 0.7 / step) / np.linalg.norm(move))
                tries = [move, move / 3, *tries]
        for move in tries:
            if (found := function(there := np.clip(x + move, *ends))) < value - _GAIN:
                x, value = there, found
                break
        else:
            break
        if np.linalg.norm(move) < step:
            break
    return x
