"""A file of entries that only grows, in a checkpoint's folder."""

import os
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from gpudpp._core.errors import InputError


class Journal:
    """A checkpoint says how many bytes are sound. What a kill left past them is written over."""

    def __init__(self, path: Path, size: int = 0) -> None:
        self.path, self.size = path, size
        path.touch()

    def append(self, entry: bytes) -> None:
        with self.path.open("rb+") as file:
            file.seek(self.size)
            file.write(len(entry).to_bytes(8) + zlib.crc32(entry).to_bytes(4) + entry)
        self.size += 12 + len(entry)

    def sync(self) -> None:
        with self.path.open("rb+") as file:
            os.fsync(file.fileno())

    def __iter__(self) -> Iterator[bytes]:
        with self.path.open("rb") as file:
            while (left := self.size - file.tell()) > 0:
                head = file.read(12)
                entry = file.read(min(int.from_bytes(head[:8]), left))
                if len(head) < 12 or not entry or zlib.crc32(entry) != int.from_bytes(head[8:]):
                    raise InputError(
                        f"the checkpoint {str(self.path.parent)!r} is damaged: ask to overwrite, "
                        "which starts again."
                    )
                yield entry


def are_whole(folder: Path, state: Mapping[str, Any]) -> bool:
    """Return whether a study's journals hold every entry that its checkpoint counts on."""
    try:
        for name in ("kept", "done"):
            for _ in Journal(folder / f"{name}.bin", state[name]) if state.get(name) else ():
                pass
    except InputError:
        return False
    return True
