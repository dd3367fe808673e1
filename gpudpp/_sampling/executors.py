"""Sharing a request among the workers of Dask, or of a concurrent.futures executor.

A task is a pure function of the options and its range, so one that is lost is simply run again.
"""

import math
import pickle
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ProcessPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import replace
from typing import Any, TypeVar

from gpudpp._core.errors import InputError
from gpudpp._core.threads import awaited, worker_count
from gpudpp._core.version import VERSION
from gpudpp._engines.job import split
from gpudpp._models.base import Model
from gpudpp._plan.planner import Sampler
from gpudpp._sampling.options import Options
from gpudpp._sampling.request import Request, make_request

Result = TypeVar("Result")

# Long enough to hide the scheduler's cost, and short enough to lose without regret.
_TASK_SECONDS = 2
_TASKS_PER_THREAD = 3
_LONG_RUN = 2**40


def shared(
    request: Request,
    task: Callable[[Request, range], Result],
    items: range,
    points_each: float,
    most_points: float = float("inf"),
    is_whole: bool = False,
) -> Generator[Result, None, None]:
    """Yield `task` of consecutive parts of `items`, in order, each run by a worker."""
    executor, options = request.options["executor"], request.options
    threads = threads_of(executor)
    recipe = (
        request.setting.model,
        # A worker weighs a GPU's start-up against its own share.
        math.ceil(len(request.replicates) / (1 if is_whole else threads)),
        options | {"executor": None},
        # Workers are told the sampler, so that no two machines can choose differently.
        request.sampler,
    )
    points = min(most_points, _TASK_SECONDS / seconds_per_point(request))
    share = (items.stop - items.start) / (4 * threads)
    size = len(items) if is_whole else max(1, int(min(points / (1 + points_each), share)))
    backends: set[str] = set()
    with closing(
        each(executor, _run, ((recipe, task, part) for part in split(items, size)))
    ) as done:
        for result, ran in done:
            backends.update(ran["backend"].split(" and "))
            request.info["backend"] = " and ".join(sorted(backends, reverse=True))
            if ran["devices"]:
                request.info["devices"] = sorted(
                    {*request.info.get("devices", ()), *ran["devices"]}
                )
            yield result


def each(
    executor: Any, task: Callable[..., Result], calls: Iterable[tuple[Any, ...]]
) -> Generator[Result, None, None]:
    """Yield `task` of each call's arguments, in order."""
    pool = executor.get_executor(pure=False) if _is_dask(executor) else executor
    pending: deque[Future[Result]] = deque()
    try:
        with _loss_named(executor):
            for arguments in calls:
                _check_sendable(executor, (task, arguments))
                pending.append(pool.submit(_in_version, VERSION, task, arguments))
                while len(pending) > _TASKS_PER_THREAD * threads_of(executor):
                    yield awaited(pending.popleft())
            while pending:
                yield awaited(pending.popleft())
    finally:
        for future in pending:
            future.cancel()


@contextmanager
def _loss_named(executor: Any) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if not (_is_dask(executor) and _is_lost(executor, error)):
            raise
        raise ConnectionError(
            "the Dask scheduler was lost, or its workers kept dying. Repeat the call once it is "
            "back: a study with out=, or a file of patterns, goes on from where it stopped."
        ) from None


def _in_version(version: str, task: Callable[..., Result], arguments: tuple[Any, ...]) -> Result:
    if version != VERSION:
        raise InputError(
            f"a worker has gpudpp {VERSION}, and the client has {version}: install one on all."
        )
    return task(*arguments)


def _run(
    recipe: tuple[Model, int, Options, Sampler],
    task: Callable[[Request, range], Result],
    part: range,
) -> tuple[Result, dict[str, Any]]:
    """Return a task's result, and the backend and devices that it ran on."""
    request = make_request(*recipe, warn=False)
    result = task(request, part)
    return result, {"backend": request.info["backend"], "devices": request.info.get("devices")}


def _is_dask(executor: Any) -> bool:
    return hasattr(executor, "get_executor")


def _is_lost(client: Any, error: Exception) -> bool:
    """Return whether the cluster failed, and not the task. Dask tells that in several ways."""
    is_dasks = type(error).__module__.startswith(("distributed", "tornado"))
    return is_dasks or isinstance(error, CancelledError) or client.status != "running"


def threads_of(executor: Any) -> int:
    """Return the executor's threads at this moment, since a cluster may grow and shrink."""
    if _is_dask(executor):
        with _loss_named(executor):
            return max(1, sum(executor.nthreads().values()))
    return int(getattr(executor, "_max_workers", None) or worker_count(None))


def seconds_per_point(request: Request) -> float:
    """Estimate a point's time from a long run, in which the start-up does not count."""
    long = replace(request.job, chains=range(_LONG_RUN * request.per_pattern))
    return request.engine.seconds(long) / _LONG_RUN / (1 + request.mean_count)


def _check_sendable(executor: Any, load: object) -> None:
    if isinstance(executor, ProcessPoolExecutor):
        try:
            pickle.dumps(load)
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            raise InputError(
                f"a function cannot be sent to other processes ({error}): define it at the top "
                "of a module, or use Dask or threads."
            ) from None
