"""The reference as an engine."""

from collections.abc import Generator
from dataclasses import replace

import numpy as np

from gpudpp._core.errors import LimitError
from gpudpp._core.types import Bools, Floats
from gpudpp._engines.batch import Batch, History
from gpudpp._engines.job import Job, split
from gpudpp._engines.protocol import Call, CouplingEngine, Prepared, Reducer, Result
from gpudpp._engines.reference.coupling import couple, seconds_per_chain
from gpudpp._engines.reference.j_kernel import JKernel
from gpudpp._engines.reference.stream import Events, dominating_events
from gpudpp._native import Stop
from gpudpp._plan.cell_grid import CellGrid
from gpudpp._plan.plan import Plan

_MOST_POINTS = 2000


class ReferenceSweep(CouplingEngine):
    method, backend = "sweep", "numpy"

    def prepared(self, plan: CellGrid, call: Call) -> Prepared:
        return super().prepared(plan, replace(call, schur="dense"))

    def check(self, job: Job) -> None:
        if (points := _dominating_points(job)) > _MOST_POINTS:
            raise LimitError(
                f"backend='numpy' would solve against {points:,.0f} points at every birth, and its "
                f"limit is {_MOST_POINTS:,}. Use a smaller window."
            )

    def seconds(self, job: Job) -> float:
        return job.size * seconds_per_chain(_dominating_points(job))

    def batches(self, job: Job, reducer: Reducer[Result]) -> Generator[Result, None, None]:
        size = int(np.clip(2**20 / (8 + _dominating_points(job)) ** 2, 1, 512))
        return (reducer.on_host(_batch(job, part), Stop()) for part in split(job.chains, size))


def history(job: Job) -> History:
    return _coupled(job, job.chains)[0]


def _batch(job: Job, replicates: range) -> Batch:
    runs = _coupled(job, replicates)
    kept = [run.in_lower & (run.deaths > 0) & np.isfinite(run.births) for run in runs]
    patterns = [job.plan.masked(run.locations[rows]) for run, rows in zip(runs, kept, strict=True)]
    return Batch.of_runs(replicates.start, patterns, runs)


def _coupled(job: Job, replicates: range) -> list[History]:
    plan = job.plan
    assert isinstance(plan, Plan)

    def events_since(waiting: list[int], n: float) -> list[Events]:
        each = (dominating_events(plan, job.key, replicate, n, job.given) for replicate in waiting)
        return [events[events.is_given | ~_is_barred(job, events.location)] for events in each]

    j = JKernel(plan)
    return couple(job.plan.model, replicates, events_since, lambda x, y: j(x - y))


def _is_barred(job: Job, locations: Floats) -> Bools:
    (from_x, from_y, to_y, slopes), x, y = job.barred.T, locations[:, :1], locations[:, -1:]
    crosses = ((from_y <= y) != (to_y <= y)) & (x - from_x < (y - from_y) * slopes)
    return np.asarray(crosses.sum(axis=1) % 2 == 1)


def _dominating_points(job: Job) -> float:
    return job.plan.cell_rate * job.plan.cell_count
