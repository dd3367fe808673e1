"""Requests that are refused before any work. docs/limits.md gives the measurements behind them."""

import math

import numpy as np

from gpudpp._core import checks
from gpudpp._core.errors import LimitError
from gpudpp._core.types import Floats, Ints
from gpudpp._models.base import SpectralModel
from gpudpp._models.families.family import MixtureFamily
from gpudpp._plan import torus_layout
from gpudpp._plan.cell_grid import CellGrid
from gpudpp._plan.tables.screening import MARGINS
from gpudpp._plan.torus_layout import MOST_NEIGHBOURS, ROUNDING, least_side
from gpudpp._spaces.box import Box

MOST_CELLS = 2**40
_MOST_WORK, _MOST_RISK = 1e8, 1e-3


def check_torus(model: SpectralModel, window: Box, sides: Floats, tolerance: float) -> None:
    points = model.rho * float(np.prod(sides))
    if points <= MOST_CELLS / 16:
        return
    inside = model.rho * window.volume
    if inside > points / 2:
        raise LimitError(
            f"the window holds about {inside:.2g} points, and the limit is {MOST_CELLS / 16:.2g}. "
            "Use a smaller window."
        )
    raise LimitError(
        f"the kernel of {model} falls so slowly that tolerance={tolerance:g} needs a padded torus "
        f"of {points:.2g} points, and the limit is {MOST_CELLS / 16:.2g}."
    )


def check_cells(cells: Ints) -> None:
    if math.prod(map(int, cells)) > MOST_CELLS:
        raise LimitError(
            f"the torus would have {math.prod(map(float, cells)):.2g} cells, past the limit of "
            "2^40. Use a smaller window."
        )


def check_repulsion(model: MixtureFamily, sides: Floats) -> None:
    limit, where = torus_layout.coupling_limit(model), f"in d={model.d}"
    if model.top_eigenvalue <= limit * ROUNDING:
        if sides.min() * ROUNDING >= least_side(model):
            return
        limit = torus_layout.THIN_LIMIT
        where = f"on a periodic box with a side under {least_side(model):.3g}"
    alpha = model.alpha * (limit / model.top_eigenvalue) ** (1 / model.d)
    raise LimitError(
        f"{model} is too repulsive for coupling from the past: its top eigenvalue is "
        f"{model.top_eigenvalue:.4g}, and {where} the chains close only up to {limit:g}.",
        float(checks.rounded_down(alpha)),
    )


def check_tails(grid: CellGrid) -> None:
    """Refuse a kernel whose tail would make patterns wait on vast solves, or outgrow them."""
    # A decision's margin is below m with probability about m.
    neighbours = grid.neighbours_needed
    work = np.diff(MARGINS) @ neighbours[:-1] ** 3 / 6
    risk = grid.mean_count * MARGINS[neighbours > MOST_NEIGHBOURS].max(initial=0)
    if work > _MOST_WORK:
        problem = f"take {work:.1g} operations on average, and the limit is {_MOST_WORK:g}"
    elif risk > _MOST_RISK:
        problem = f"need over {MOST_NEIGHBOURS:,} neighbours in {min(risk, 1):.1%} of patterns"
    else:
        return
    raise LimitError(
        f"{grid.model} reaches so far that a decision in this window would {problem}. Use a "
        "smaller window."
    )
