"""Sharing a request among the workers of Dask, or of a concurrent.futures executor.

A task is a pure function of the options and its range, so one that is lost is simply run again.
"""

import pickle
from collections import deque
from collections.abc import Callable, Generator
from concurrent.futures import Future, ProcessPoolExecutor
from dataclasses import replace
from typing import Any, TypeVar

from gpudpp._engines.job import Job, split
from gpudpp._errors import InputError
from gpudpp._models.base import Model
from gpudpp._options import Options
from gpudpp._plan import costs
from gpudpp._request import VERSION, Request, make_request
from gpudpp._threads import awaited, worker_count

Result = TypeVar("Result")

# Long enough to hide the scheduler's cost, and short enough to lose without regret.
_TASK_MICROSECONDS = 2e6
_GPU_SPEED_UP = 20  # a guess, which only sets the size of a task
_TASKS_PER_THREAD = 3


def shared(
    request: Request,
    task: Callable[[Request, range], Result],
    items: range,
    points_each: float,
    most_points: float = float("inf"),
) -> Generator[Result, None, None]:
    """Yield `task` of consecutive parts of `items`, in order, each run by a worker."""
    executor, options = request.options.executor, request.options
    recipe = (
        request.setting.model,
        len(request.replicates),
        # Workers are told the method, so that no two machines can choose differently.
        replace(options, executor=None, method=request.info["method"]),
    )
    _check_sendable(executor, (recipe, task))
    points = min(most_points, _TASK_MICROSECONDS / _microseconds_per_point(request))
    share = (items.stop - items.start) / (4 * _threads_of(executor))
    size = max(1, int(min(points / (1 + points_each), share)))
    pool = executor.get_executor(pure=False) if _is_dask(executor) else executor

    pending: deque[Future[Result]] = deque()
    try:
        for part in split(items, size):
            pending.append(pool.submit(_run, VERSION, recipe, task, part))
            while len(pending) > _TASKS_PER_THREAD * _threads_of(executor):
                yield awaited(pending.popleft())
        while pending:
            yield awaited(pending.popleft())
    finally:
        for future in pending:
            future.cancel()


def _run(
    version: str,
    recipe: tuple[Model, int, Options],
    task: Callable[[Request, range], Result],
    part: range,
) -> Result:
    if version != VERSION:
        raise InputError(
            f"a worker has gpudpp {VERSION}, and the client has {version}: install one on all."
        )
    return task(make_request(*recipe, warn=False), part)


def _is_dask(executor: Any) -> bool:
    return hasattr(executor, "get_executor")


def _threads_of(executor: Any) -> int:
    """A cluster may grow and shrink during a run."""
    if _is_dask(executor):
        return max(1, sum(executor.nthreads().values()))
    return int(getattr(executor, "_max_workers", None) or worker_count(None))


def _microseconds_per_point(request: Request) -> float:
    job, points = request.job, 1 + request.mean_count
    if not isinstance(job, Job):
        return costs.spectral_microseconds(points) / points
    lazy = costs.lazy_microseconds(job.plan) / job.plan.mean_count
    speed = _GPU_SPEED_UP if request.options.backend == "cuda" else job.workers
    return lazy * (1 if job.method == "lazy" else 5) / speed


def _check_sendable(executor: Any, load: object) -> None:
    if isinstance(executor, ProcessPoolExecutor):
        try:
            pickle.dumps(load)
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            raise InputError(
                f"a function cannot be sent to other processes ({error}): define it at the top "
                "of a module, or use Dask or threads."
            ) from None
