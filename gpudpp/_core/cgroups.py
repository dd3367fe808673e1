"""The limits that a container or a scheduler such as SLURM sets on this process."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

ROOT, MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def values(controller: str, *names: str) -> Iterator[list[int]]:
    """Yield the numbers in these files, for this process's group and each above that has them.

    A group with no limit has no such file, or the word "max".
    """
    folders = {ROOT, ROOT / controller}
    with suppress(OSError):
        for line in MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                group = Path(path.lstrip("/"))
                mount = ROOT / controller if controllers else ROOT
                folders |= {mount / each for each in (group, *group.parents)}
    for folder in folders:
        with suppress(OSError, ValueError):
            yield [int(word) for name in names for word in (folder / name).read_text().split()]
