"""Refusing a dense run that vanishing pivots would stall.

A dense decision cannot accept while any undecided cluster on the torus has a vanishing pivot. For
a smooth kernel on a long line the dominating process nearly always holds one, so L stays empty.
"""

from functools import lru_cache

import numpy as np
from scipy.linalg import lapack

from gpudpp._core.errors import LimitError
from gpudpp._engines.job import VANISHING_PIVOT, Job
from gpudpp._engines.packing import pack
from gpudpp._native import j_values
from gpudpp._plan.plan import Plan

_TRIALS = 24
_MOST_POINTS = 600


def check_dense(plan: Plan) -> None:
    if not _sometimes_sound(plan):
        raise LimitError(
            f"dense Schur complements lose all precision on this much of {plan.model}, so the "
            "chains would never close. Use a smaller window."
        )


@lru_cache(maxsize=32)
def _sometimes_sound(plan: Plan) -> bool:
    """Return whether any of some fixed draws of the dominating process has sound pivots."""
    packed, rng = pack(Job(plan, "sweep", "dense")), np.random.default_rng(0)
    points = plan.cell_rate * plan.cell_count
    slabs = min(int(np.ceil(points / _MOST_POINTS)), 8)
    count = min(round(points / slabs), _MOST_POINTS)
    extent = plan.sides.copy()
    extent[extent.argmax()] *= min(1.0, (count + 0.5) / points)

    def sound() -> bool:
        locations = rng.random((count, plan.d)) * extent
        apart = np.abs(locations[:, None] - locations)
        apart = np.minimum(apart, plan.sides - apart)
        gram = j_values(packed.domain.tobytes(), packed.reals, packed.patches, apart)
        factor, failed = lapack.dpotrf(gram.reshape(count, count))
        return not failed and bool(factor.diagonal().min() ** 2 >= VANISHING_PIVOT)

    return count < 2 or any(all(sound() for _ in range(slabs)) for _ in range(_TRIALS))
