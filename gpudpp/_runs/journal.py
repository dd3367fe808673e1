"""A file of entries that only grows, in a checkpoint's folder."""

import os
import zlib
from collections import deque
from collections.abc import Iterator
from pathlib import Path

from gpudpp._core.errors import InputError
from gpudpp._files.results.descriptions import Record
from gpudpp._runs.checkpoint import damaged


class Journal:
    """The state says how many bytes are sound. What a kill left past them is written over."""

    def __init__(self, folder: Path, name: str, state: Record) -> None:
        self.path, self.size = folder / f"{name}.bin", state.get(name, 0)

    def append(self, entry: bytes) -> None:
        with self.path.open("rb+" if self.size else "wb") as file:
            file.seek(self.size)
            file.write(len(entry).to_bytes(8) + zlib.crc32(entry).to_bytes(4) + entry)
        self.size += 12 + len(entry)

    def sync(self) -> None:
        if self.size:
            with self.path.open("rb+") as file:
                os.fsync(file.fileno())

    def __iter__(self) -> Iterator[bytes]:
        if not self.size:
            return
        with self.path.open("rb") as file:
            while (left := self.size - file.tell()) > 0:
                head = file.read(12)
                entry = file.read(min(int.from_bytes(head[:8]), left))
                if len(head) < 12 or not entry or zlib.crc32(entry) != int.from_bytes(head[8:]):
                    raise damaged(self.path.parent)
                yield entry


def are_whole(folder: Path, state: Record) -> bool:
    """Return whether a study's journals hold every entry that its checkpoint counts on."""
    try:
        for name in ("kept", "done"):
            deque(Journal(folder, name, state), maxlen=0)
    except (InputError, FileNotFoundError):
        return False
    return True
