"""A file of entries that only grows, in a checkpoint's folder."""

import os
import zlib
from collections.abc import Iterator
from pathlib import Path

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
                if len(head) < 12 or zlib.crc32(entry) != int.from_bytes(head[8:]):
                    raise InputError(
                        f"the checkpoint {str(self.path.parent)!r} is damaged: delete it, which "
                        "starts again."
                    )
                yield entry
