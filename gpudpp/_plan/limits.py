"""Requests that are refused before any work. docs/limits.md gives the measurements behind them."""

import math

import numpy as np

from gpudpp._core import checks
from gpudpp._core.errors import InputError
from gpudpp._core.types import Floats, Ints
from gpudpp._models.family import MixtureFamily
from gpudpp._plan import version_1
from gpudpp._plan.version_1 import MOST_CELLS, MOST_NEIGHBOURS, MOST_WORK, ROUNDING, least_side
from gpudpp._spaces.box import Box


def check_torus(model: MixtureFamily, window: Box, sides: Floats, tolerance: float) -> None:
    points = model.rho * float(np.prod(sides))
    if points <= MOST_CELLS / 16:
        return
    inside = model.rho * window.volume
    if inside > points / 2:
        raise InputError(
            f"the window holds about {inside:.2g} points, and the limit is {MOST_CELLS / 16:.2g}. "
            "Use a smaller window."
        )
    raise InputError(
        f"the kernel of {model} falls so slowly that tolerance={tolerance:g} needs a padded torus "
        f"of {points:.2g} points, and the limit is {MOST_CELLS / 16:.2g}. Raise the tolerance or "
        "nu, or use a periodic box."
    )


def check_cells(cells: Ints) -> None:
    if math.prod(map(int, cells)) > MOST_CELLS:
        raise InputError(
            f"the torus would have {math.prod(map(float, cells)):.2g} cells, past the limit of "
            "2^40. Use a smaller window, or a larger tolerance."
        )


def check_repulsion(model: MixtureFamily, sides: Floats) -> None:
    limit, where, remedy = version_1.coupling_limit(model), f"in d={model.d}", ""
    if model.top_eigenvalue <= limit * ROUNDING:
        if sides.min() * ROUNDING >= least_side(model):
            return
        limit, where = version_1.THIN_LIMIT, f"on a periodic box with a side of {sides.min():g}"
        remedy = f", or use sides of {1.01 * least_side(model):.3g} or more, or no periodic box"
    alpha = model.alpha * (limit / model.top_eigenvalue) ** (1 / model.d)
    raise InputError(
        f"{model} is too repulsive for coupling from the past: its top eigenvalue is "
        f"{model.top_eigenvalue:.4g}, and {where} the chains close only up to {limit:g}. "
        f"Lower alpha to {checks.rounded_down(alpha)}{remedy}, or use method='spectral' for up to "
        "20,000 points, or method='tiles' for a smooth kernel at any size."
    )


def check_tails(torus: version_1.Torus) -> None:
    """Refuse a kernel whose tail would make patterns wait on vast solves, or outgrow them."""
    work, risk = version_1.work_and_risk(torus)
    if work > MOST_WORK:
        problem = f"take {work:.1g} operations on average, and the limit is {MOST_WORK:g}"
    elif risk > version_1.MOST_RISK:
        problem = f"need over {MOST_NEIGHBOURS:,} neighbours in {min(risk, 1):.1%} of patterns"
    else:
        return
    raise InputError(
        f"{torus.model} reaches so far that a decision in this window would {problem}. Use a "
        "smaller window, a larger tolerance or nu, or a lower alpha."
    )
