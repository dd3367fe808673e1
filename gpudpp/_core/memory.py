"""How much memory this process may count on."""

import os
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

from gpudpp._core import cgroups


@cache
def available_bytes() -> int:
    """Return the machine's memory, or the job's share if that is less."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for name in ("memory.max", "memory.limit_in_bytes"):
        limits += [value for found in cgroups.values("memory", name) for value in found]
    return min(limits + _under_ulimit())


def _under_ulimit() -> list[int]:
    """`ulimit -v` and `-d` count addresses, of which libraries have taken many already."""
    if sys.platform != "linux":
        return []
    import resource

    pages = [0] * 6
    with suppress(OSError):
        pages = list(map(int, Path("/proc/self/statm").read_text().split()))
    taken = {resource.RLIMIT_AS: pages[0], resource.RLIMIT_DATA: pages[5]}
    return [
        max(limit // 8, limit - count * resource.getpagesize())
        for kind, count in taken.items()
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY
    ]


def in_units(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:.3g} MB"
