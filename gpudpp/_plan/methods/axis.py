"""What the coupling along an axis offers."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from gpudpp._core.errors import LimitError
from gpudpp._core.types import Floats
from gpudpp._models.base import Model, has_spectrum, is_isotropic
from gpudpp._plan import costs
from gpudpp._plan.axis.plan import AxisPlan, Cells, has_empty_past, plan_axis, point_seconds, run_in
from gpudpp._plan.axis.tables import Tables, is_scalable, shapes_of
from gpudpp._plan.methods.offer import Bidder, Offer, Task
from gpudpp._plan.tiles import takes
from gpudpp._spaces.box import Space

# The table of R cannot tell apart given points whose correlations have a smaller eigenvalue.
_LEAST_GIVEN_EIGENVALUE = 1e-3
_PATTERNS_OF_A_RARE_SHAPE = 10


def tables_per_pattern(shapes: Iterable[float]) -> float:
    """Return the share of the tables' making that is counted for each pattern, beside the first.

    A shape with many digits comes from a prior or a fit. Such models are often drawn once each, in
    a list, and cannot share their tables as those of a round shape do.
    """
    is_round = all(abs(shape - round(shape, 2)) <= 1e-12 * abs(shape) for shape in shapes)
    return 0.0 if is_round else 1 / _PATTERNS_OF_A_RARE_SHAPE


def seconds_for(
    tables: Tables,
    cells: Cells,
    window: Space,
    points: Any,
    shapes: Iterable[float],
    has_given: bool,
) -> tuple[float, Floats]:
    """Return the time for planning, and that for a pattern of each model that shares the tables.

    `points` are those that are drawn, in the window's box.
    """
    planning = costs.axis_planning_seconds(tables.coefficients, has_given)
    drawing = points * point_seconds(tables, cells, window.bounds)
    drawing *= costs.WITHOUT_NARROW_TIER if has_given and not tables.is_complex else 1
    return planning, drawing + planning * tables_per_pattern(shapes)


def given_eigenvalue(model: Model, points: Floats, periodic: bool) -> float:
    """Return the least eigenvalue of the points' correlations, or 1 if no offer depends on it."""
    if not (len(points) and is_isotropic(model) and _serves(model, periodic)):
        return 1.0
    return float(np.linalg.eigvalsh(model.matrix(points, points))[0] / model.rho)


def _serves(model: Model, periodic: bool) -> bool:
    return takes(model) and not (periodic or model.is_poisson)


def _offers(task: Task) -> Iterator[Offer]:
    if task.is_dense:
        raise LimitError("method='axis' takes no schur='dense', since its neighbours have no end.")
    if task.given_eigenvalue < _LEAST_GIVEN_EIGENVALUE:
        raise LimitError(
            "the given points lie too close together for method='axis': their correlations have an "
            f"eigenvalue of {task.given_eigenvalue:.2g}, and it needs {_LEAST_GIVEN_EIGENVALUE:g}.",
            is_of_points=True,
        )
    model, plan = task.model, plan_axis(task.model, task.window.bounds, task.tolerance)

    def build() -> AxisPlan:
        plan.tables.kernel(task.given > 0)
        if has_empty_past(plan.tables):
            run_in(plan.tables)
        return plan

    is_family = has_spectrum(model) and is_scalable(model)
    shapes = [value for _, value in shapes_of(model)] if is_family else []
    drawn = plan.mean_count * plan.share_drawn(task.window)
    planning, (pattern,) = seconds_for(
        plan.tables, plan.layout, task.window, drawn, shapes, task.given > 0
    )
    yield Offer(build, planning, pattern)


_SPECTRA = "Ginibre and the models with a spectral density, in a window that is not periodic"
AXIS = Bidder("axis", _SPECTRA, _serves, _offers, costs.least_axis)
