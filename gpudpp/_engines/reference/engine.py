"""The reference behind the same two calls as the other engines."""

from collections.abc import Callable, Generator
from typing import TypeVar

import numpy as np

from gpudpp._engines.job import Batch, History, Job
from gpudpp._engines.reference.coupling import couple
from gpudpp._errors import InputError
from gpudpp._native import Stop

Result = TypeVar("Result")

_MOST_POINTS = 2000


def batches(job: Job, digest: Callable[[Batch, Stop], Result]) -> Generator[Result, None, None]:
    size = int(np.clip(2**20 / (8 + _dominating_points(job)) ** 2, 1, 512))
    return (digest(_batch(job, replicates), Stop()) for replicates in job.split(size))


def history(job: Job) -> History:
    _dominating_points(job)
    return couple(job, job.replicates)[0]


def _batch(job: Job, replicates: range) -> Batch:
    runs = couple(job, replicates)
    patterns = [job.plan.masked(run.places[run.in_lower & (run.deaths > 0)]) for run in runs]
    return Batch(
        np.concatenate(patterns),
        np.array([len(pattern) for pattern in patterns], np.int64),
        np.array([run.stopping_time for run in runs]),
        np.array([run.coalescence_time for run in runs]),
    )


def _dominating_points(job: Job) -> float:
    points = job.plan.cell_rate * job.plan.cell_count
    if points > _MOST_POINTS:
        raise InputError(
            f"backend='numpy' would solve against {points:,.0f} points at every birth, and its "
            f"limit is {_MOST_POINTS:,}. Use backend='cpu', a smaller window or a larger tolerance."
        )
    return points
