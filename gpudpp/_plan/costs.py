"""Rough times of the two methods, from which method="auto" picks.

They depend on the plan alone, and are part of the stream's version: changing them changes which
pattern a seed gives. bench/methods.py holds them against measurements.
"""

import math

import numpy as np

from gpudpp._plan.plan import Plan
from gpudpp._plan.screening import MARGINS


def lazy_microseconds(plan: Plan) -> float:
    crowding = plan.crowding
    decisions = math.exp(min(2.0 * crowding, 1.5 + 1.2 * crowding))
    # Margins shrink as the dominating process gets more crowded.
    neighbours = np.minimum(plan.neighbours_needed[:-1], plan.cell_rate * plan.cell_count)
    rows, pairs, triples = (float(np.diff(MARGINS) @ neighbours**power) for power in (1, 2, 3))
    reach = float(np.sqrt(plan.reach("screened")[-9]))
    wraps = min(1.0, 8 * reach / float(plan.sides.min())) ** 2
    per_pair = 0.003 * (1 + wraps * (0.5, 3, 20)[plan.d - 1])
    decisions *= (0.7, 1.4, 2.3)[plan.d - 1]
    return plan.mean_count * decisions * (0.25 + 0.06 * rows + per_pair * pairs + 1e-4 * triples)


def spectral_microseconds(points: float) -> float:
    """For so many points on the torus."""
    return 110 + 0.07 * points**2 + 8e-5 * points**3
