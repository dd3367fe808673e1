"""The progress bar."""

import sys
from typing import NoReturn

from tqdm import tqdm

from gpudpp._core import checks


def progress_bar(
    total: int, progress: bool | None, unit: str = "patterns", done: int = 0
) -> "tqdm[NoReturn]":
    """Return a bar on standard error. By default it shows on a terminal, after a second."""
    if progress is None:
        shown, delay = sys.stderr is not None and sys.stderr.isatty(), 1.0
    else:
        shown, delay = checks.flag("progress", progress), 0.0
    return tqdm(
        total=total, initial=done, unit=f" {unit}", unit_scale=True, disable=not shown, delay=delay
    )
