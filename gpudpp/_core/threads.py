"""Running compiled tasks on threads, in a way that Ctrl-C can stop."""

import os
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import cache
from typing import TypeVar

from gpudpp._core import cgroups, checks
from gpudpp._native import Stop, instruction_sets

Task = TypeVar("Task")
Result = TypeVar("Result")

INSTRUCTION_SET = instruction_sets()[-1]


def worker_count(workers: object) -> int:
    if workers is not None:
        return checks.whole("workers", workers, 1, 4096)
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([allowed or 1, *_quotas()])


@cache
def _quotas() -> list[int]:
    """In cores, rounded up."""
    forms = ("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us")
    found = [own for names in forms for own in cgroups.values("cpu", *names)]
    return [-(-own[0] // own[1]) for own in found if len(own) == 2 and own[0] > 0]


def in_order(
    work: Callable[[Task, Stop], Result], tasks: Iterable[Task], workers: int, ahead: int = 0
) -> Generator[Result, None, None]:
    """Yield the result of each task, with few enough in flight that memory stays bounded.

    A caller that keeps them all may let the threads get `ahead` of it by more.
    Even one worker gets a thread, which leaves the main one free to take signals. When the
    generator ends, however it does, compiled code sees `Stop` and returns.
    """
    stop = Stop()
    pending: deque[Future[Result]] = deque()
    pool = ThreadPoolExecutor(workers, thread_name_prefix="gpudpp")
    try:
        for task in tasks:
            pending.append(pool.submit(work, task, stop))
            if len(pending) > max(2 * workers, ahead):
                yield awaited(pending.popleft())
        while pending:
            yield awaited(pending.popleft())
    finally:
        stop.request()
        pool.shutdown(cancel_futures=True)


def aside(work: Callable[[], Result]) -> Result:
    """Do it on a new thread, so that what it sets for its thread leaves the caller's alone."""
    (result,) = in_order(lambda *_: work(), [None], 1)
    return result


def awaited(future: Future[Result]) -> Result:
    # A signal that lands on another thread does not wake a wait that has no timeout.
    while not wait([future], timeout=0.1).done:
        pass
    return future.result()
