"""The coupling along an axis in NumPy, as the specification of the compiled one."""

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from gpudpp._core.errors import LimitError
from gpudpp._core.numerics.quadrature import product
from gpudpp._core.types import Bools, Floats
from gpudpp._engines import job as jobs
from gpudpp._engines.batch import Batch
from gpudpp._engines.job import Job
from gpudpp._engines.protocol import CouplingEngine, Reducer, Result
from gpudpp._engines.reference.stream import draw_ticks
from gpudpp._native import Stop
from gpudpp._plan.axis.plan import AGE_PER_CELL, AxisPlan, has_empty_past, run_in

_MOST_POINTS = 2000
_VANISHING_PIVOT = 1e-4  # as in kernels/coupling/screening.hpp


@dataclass(frozen=True)
class Candidates:
    """They are in the order of a pattern's points. Lengths are from the window's lower corner."""

    locations: Floats
    marks: Floats
    is_given: Bools
    is_retained: Bools
    cells_outside: Floats  # how far its cell lies from those that meet the window


def candidates(plan: AxisPlan, key: int, replicate: int, margin: int, given: Floats) -> Candidates:
    """Return the events alive at time 0, in the cells within a margin of the window."""
    wanted = plan.tiling.end
    cells = product([np.arange(-margin, count + margin) for count in wanted]).astype(np.int64)
    numbers = np.ravel_multi_index(tuple(cells.T), tuple(plan.cells), mode="wrap", order="F")
    order = np.argsort(numbers)
    order = order[plan.canonical_order(numbers[order])]
    cells, numbers = cells[order], numbers[order]
    taken = (given[:, 0] == numbers[:, None]).sum(axis=1)
    ticks, _ = draw_ticks(key, np.full_like(numbers, replicate), numbers, plan.cell_rate, 0, taken)
    for row in np.flatnonzero(taken):
        ticks.location[row, : taken[row]] = (given[given[:, 0] == numbers[row], 1:] + 0.5) / 2**32
    is_alive = ticks.death > 0
    rows, ranks = np.nonzero(is_alive)
    return Candidates(
        locations=(cells[rows] + ticks.location[is_alive][:, : plan.d]) * plan.cell_sides,
        marks=ticks.mark[is_alive],
        is_given=ranks < taken[rows],
        is_retained=np.exp(ticks.birth[is_alive]) < plan.layout.retentions[0],
        cells_outside=np.maximum(-cells, cells + 1 - wanted).max(axis=1)[rows],
    )


def passes(plan: AxisPlan, offsets: Floats, mark: float, is_certain: bool, has_ahead: bool) -> bool:
    """Return whether a mark passes against the neighbours at these offsets, nearest first.

    Open neighbours may cluster until a pivot vanishes. The mark then fails, unless `is_certain`.
    """
    kernel, gaps = plan.tables.kernel(has_ahead), plan.tables.gaps
    offsets = offsets[np.argsort(np.linalg.norm(offsets, axis=1))] / plan.unit
    count, distances = 8, np.linalg.norm(offsets, axis=1)
    while True:
        points = np.vstack([offsets[:count], np.zeros(plan.d)])
        i, j = np.tril_indices(len(points))
        steps = points[i, :-1] - points[j, :-1]
        across = steps[:, 0] if plan.d == 2 else np.linalg.norm(steps, axis=1)
        entries = kernel.at(-points[i, -1], -points[j, -1], across)
        # The candidate's own entry is raised by 1, to keep the last pivot positive.
        matrix = np.zeros((len(points), len(points)), entries.dtype)
        matrix[i, j], matrix[-1, -1] = entries, 2
        factor, failed = (lapack.zpotrf if plan.tables.is_complex else lapack.dpotrf)(matrix, True)
        pivots = factor.diagonal().real ** 2
        if failed or pivots[-1] - 1 < mark or (not is_certain and pivots.min() < _VANISHING_PIVOT):
            return False
        needed = np.searchsorted(distances, gaps.distances(pivots[-1] - 1 - mark, np.inf), "right")
        if needed <= count:
            return True
        count = min(2 * count, int(needed))


def couple(plan: AxisPlan, points: Candidates, is_open: Bools) -> tuple[Bools, Bools]:
    """Return which candidates join the upper process U, and which the lower process L.

    Repulsion crosses the bounds: L decides for U, and U for L.
    """
    upper, lower = is_open | points.is_given, points.is_given.copy()
    reach, has_ahead = plan.tables.reach * plan.unit, bool(points.is_given.any())
    for x in np.argsort(points.locations[:, -1]):
        if upper[x]:
            continue
        offsets = points.locations - points.locations[x]
        is_near = np.linalg.norm(offsets, axis=1) <= reach
        is_near &= (offsets[:, -1] <= 0) | points.is_given
        in_upper, in_lower = is_near & upper, is_near & lower
        upper[x] = passes(plan, offsets[in_lower], points.marks[x], True, has_ahead)
        lower[x] = upper[x] and (
            (in_upper == in_lower).all()
            or passes(plan, offsets[in_upper], points.marks[x], False, has_ahead)
        )
    return upper, lower


def pattern(job: Job, replicate: int) -> Floats:
    """Move the horizon out until U and L agree in the window."""
    plan, margin = job.plan, 2
    assert isinstance(plan, AxisPlan)
    rim = int(plan.tables.reach * plan.unit / plan.cell_sides[0]) + 1
    if has_empty_past(plan.tables):
        margin, rim = run_in(plan.tables)[0], 0
    while AGE_PER_CELL * margin <= job.last_horizon or not rim:
        points = candidates(plan, job.key, replicate, margin + rim, job.given)
        is_ahead = points.locations[:, -1] > plan.window.sides[-1]
        upper, lower = couple(plan, points, (points.cells_outside > margin) | is_ahead)
        is_inside = ((points.locations >= 0) & (points.locations <= plan.window.sides)).all(axis=1)
        is_wanted = is_inside & points.is_retained & ~points.is_given
        if (upper == lower)[is_wanted].all():
            return points.locations[is_wanted & lower]
        margin += 1 + margin // 4
    raise jobs.stalled(plan.model, replicate)


class ReferenceAxis(CouplingEngine):
    """It draws whole patterns, which are then cut to a region if one is wanted."""

    method, backend = "axis", "numpy"

    def check(self, job: Job) -> None:
        if job.plan.mean_count > _MOST_POINTS or job.per_pattern > 1:
            raise LimitError(
                f"backend='numpy' draws up to {_MOST_POINTS:,} points along an axis, and the "
                f"window holds {job.plan.mean_count:,.0f}. Use a smaller window."
            )

    def seconds(self, job: Job) -> float:
        return float(job.size * 2e-3 * (job.plan.mean_count + 10.0 ** (job.d + 0.5)))

    def batches(self, job: Job, reducer: Reducer[Result]) -> Generator[Result, None, None]:
        for replicate in job.chains:
            points = pattern(job, replicate)
            yield reducer.on_host(Batch(replicate, points, np.array([len(points)])), Stop())
