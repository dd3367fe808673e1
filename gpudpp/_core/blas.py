"""The number of BLAS threads, which belongs to the whole process and so must be put back."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_lock, _holders, _restore = threading.Lock(), set[object](), ExitStack()
_controller = cache(ThreadpoolController)


@contextmanager
def limited(threads: int) -> Iterator[None]:
    """Among calls that overlap, the first sets the limit and the last to end lifts it."""
    holder = object()
    with _lock:
        if not _holders:
            _restore.enter_context(_controller().limit(limits=threads, user_api="blas"))
        _holders.add(holder)
    try:
        yield
    finally:
        with _lock:
            _holders.remove(holder)
            if not _holders:
                _restore.close()
