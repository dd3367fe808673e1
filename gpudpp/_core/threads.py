"""Running compiled tasks on threads, in a way that Ctrl-C can stop."""

import ctypes
import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import cache
from typing import Any, TypeVar

from gpudpp._core import cgroups, checks
from gpudpp._native import Stop, instruction_sets

Task = TypeVar("Task")
Result = TypeVar("Result")

INSTRUCTION_SET = instruction_sets()[-1]
_SECONDS_TO_STOP = 0.3  # that a task gets to see `Stop`, before Ctrl-C is raised in it


def worker_count(workers: object) -> int:
    if workers is not None:
        return checks.whole("workers", workers, 1, 4096)
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([allowed or 1, *_quotas()])


@cache
def _quotas() -> list[int]:
    """Return the limits of this process's cgroups in cores, rounded up."""
    forms = ("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us")
    found = [numbers for names in forms for numbers in cgroups.values("cpu", *names)]
    return [-(-pair[0] // pair[1]) for pair in found if len(pair) == 2 and pair[0] > 0]


def in_order(
    work: Callable[[Task, Stop], Result], tasks: Iterable[Task], workers: int, ahead: int = 0
) -> Generator[Result, None, None]:
    """Yield the result of each task, with few enough in flight that memory stays bounded.

    A caller that keeps them all may let the threads get `ahead` of it by more.
    Even one worker gets a thread, which leaves the main one free to take signals. When the
    generator ends, however it does, compiled code sees `Stop` and returns. Python code that runs
    on after Ctrl-C, as in planning or a user's function, gets a `KeyboardInterrupt` of its own.
    """
    stop, running = Stop(), Running()
    pending: deque[Future[Result]] = deque()
    pool = ThreadPoolExecutor(workers, thread_name_prefix="gpudpp")

    def oldest() -> Result:
        result = awaited(pending[0])
        pending.popleft()
        return result

    try:
        for task in tasks:
            pending.append(pool.submit(running.call, work, task, stop))
            if len(pending) > max(2 * workers, ahead):
                yield oldest()
        while pending:
            yield oldest()
    except KeyboardInterrupt:
        stop.request()
        pool.shutdown(wait=False, cancel_futures=True)
        wait([future for future in pending if not future.done()], _SECONDS_TO_STOP)
        running.interrupt()
        raise
    finally:
        stop.request()
        pool.shutdown(cancel_futures=True)


class Running:
    """The threads that are inside a task. Only there may an exception be raised in them."""

    def __init__(self) -> None:
        self.lock, self.threads = threading.Lock(), set[int]()

    def call(self, work: Callable[..., Result], *arguments: Any) -> Result:
        with self.lock:
            self.threads.add(threading.get_ident())
        try:
            return work(*arguments)
        finally:
            with self.lock:
                self.threads.discard(threading.get_ident())

    def interrupt(self) -> None:
        with self.lock:
            for thread in self.threads:
                ctypes.pythonapi.PyThreadState_SetAsyncExc(
                    ctypes.c_ulong(thread), ctypes.py_object(KeyboardInterrupt)
                )


def aside(work: Callable[[], Result]) -> Result:
    """Run `work` on a new thread, so that its thread's settings leave the caller's alone."""
    (result,) = in_order(lambda *_: work(), [None], 1)
    return result


def awaited(future: Future[Result]) -> Result:
    # A signal that lands on another thread does not wake a wait that has no timeout.
    while not wait([future], timeout=0.1).done:
        pass
    return future.result()
