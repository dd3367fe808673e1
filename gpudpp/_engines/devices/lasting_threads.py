"""Threads that outlive their tasks, so that what CuPy keeps for each thread is made only once."""

import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

from gpudpp._core import threads

Result = TypeVar("Result")

_PREFIX = "gpudpp-gpu"


class LastingThreads:
    """Gives each task the thread that was last in use, or a new one if all are busy."""

    def __init__(self) -> None:
        self._idle: list[ThreadPoolExecutor] = []
        self._process = os.getpid()

    def call(self, work: Callable[[], Result]) -> Result:
        """Do the work on one of the threads, and pass Ctrl-C on to it."""
        if self._process != os.getpid():  # a fork leaves the threads behind
            self._idle, self._process = [], os.getpid()
        try:
            thread = self._idle.pop()
        except IndexError:
            thread = ThreadPoolExecutor(1, _PREFIX)
        running = threads.Running()
        future = thread.submit(running.call, work)
        try:
            return threads.awaited(future)
        except KeyboardInterrupt:
            future.cancel()
            running.interrupt()
            raise
        finally:
            wait([future])
            self._idle.append(thread)


def is_current() -> bool:
    """Tell whether the caller is on a lasting thread."""
    return threading.current_thread().name.startswith(_PREFIX)
