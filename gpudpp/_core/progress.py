"""The progress bar."""

import sys
import threading
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NoReturn

from tqdm import tqdm

from gpudpp._core import checks

_TICK_SECONDS, _PLANNING_DELAY = 1.0, 2.0


class _Ticking(tqdm):  # type: ignore[type-arg]
    """A bar whose clock goes on while one long step runs."""

    def __init__(self, **options: Any) -> None:
        self._closed = None if options["disable"] else threading.Event()
        self._counting = threading.Lock()
        super().__init__(miniters=0, **options)
        if self._closed:
            threading.Thread(target=self._tick, args=(self._closed,), daemon=True).start()

    def _tick(self, closed: threading.Event) -> None:
        while not closed.wait(_TICK_SECONDS):
            self.update(0)

    def update(self, n: float = 1) -> bool | None:
        with self._counting:
            return super().update(n)

    def close(self) -> None:
        if self._closed:
            self._closed.set()
        super().close()


def _is_shown(progress: bool | None) -> bool:
    if progress is None:
        return sys.stderr is not None and sys.stderr.isatty()
    return checks.flag("progress", progress)


def progress_bar(
    total: float, progress: bool | None, unit: str = "patterns", done: float = 0
) -> "tqdm[NoReturn]":
    """Return a bar on standard error. By default it shows on a terminal, after a second.

    With no unit it shows only the share that is done.
    """
    shown: dict[str, Any] = {"disable": not _is_shown(progress), "delay": float(progress is None)}
    shown |= {} if unit else {"bar_format": "{l_bar}{bar}| [{elapsed}<{remaining}{postfix}]"}
    return _Ticking(total=total, initial=done, unit=f" {unit}", unit_scale=True, **shown)


def planning_clock(progress: bool | None) -> AbstractContextManager[object]:
    """Return a line that shows the time so far, if planning takes long."""
    if not _is_shown(progress):
        return nullcontext()
    line = "planning: {elapsed}"
    return _Ticking(bar_format=line, delay=_PLANNING_DELAY, leave=False, disable=False)
