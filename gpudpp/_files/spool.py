"""The points of an unfinished run, in two files that only grow, in its checkpoint's folder."""

import os
import zlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudpp._engines.job import Batch
from gpudpp._errors import InputError
from gpudpp._files.checkpoint import Checkpoint
from gpudpp._files.writing import ROWS_AT_ONCE
from gpudpp._types import Ints

_CHAIN = np.dtype([("count", "<i8"), ("stopping_time", "<f8"), ("coalescence_time", "<f8")])


class Spool:
    """The checkpoint says how much of each file is sound. What a kill left past that is cut off."""

    def __init__(self, checkpoint: Checkpoint, d: int) -> None:
        self.checkpoint, self.d = checkpoint, d
        self.paths = checkpoint.folder / "chains.bin", checkpoint.folder / "points.bin"

    @property
    def chains(self) -> int:
        return int(self.checkpoint.state.get("chains", 0))

    @property
    def points(self) -> int:
        return int(self.checkpoint.state.get("points", 0))

    def extend(self, batches: Iterable[Batch]) -> None:
        state: dict[str, Any] = {"chains": 0, "points": 0, "crc32": [0, 0]} | self.checkpoint.state
        with self.paths[0].open("ab", 0) as chains, self.paths[1].open("ab", 0) as points:
            files = chains, points
            for file, size in zip(files, self._sizes(), strict=True):
                if os.fstat(file.fileno()).st_size < size:
                    raise self._damaged()
                file.truncate(size)

            def save() -> None:
                for file in files:
                    os.fsync(file.fileno())
                self.checkpoint.save(state)

            try:
                for batch in batches:
                    columns = batch.counts, batch.stopping_times, batch.coalescence_times
                    rows = np.rec.fromarrays(columns, dtype=_CHAIN)
                    parts = rows.tobytes(), batch.places.astype("<f8", copy=False).tobytes()
                    for file, part in zip(files, parts, strict=True):
                        while part:
                            part = part[file.write(part) :]
                    state = {
                        "chains": state["chains"] + len(rows),
                        "points": state["points"] + len(batch.places),
                        "crc32": list(map(zlib.crc32, parts, state["crc32"])),
                    }
                    if self.checkpoint.is_due:
                        save()
            except BaseException:
                if state["chains"]:
                    with suppress(OSError):
                        save()
                raise
            save()

    def pieces(self, first: int, per_pattern: int) -> Iterator[Batch]:
        """The patterns in order. A large one comes in several pieces."""
        checksums = [0, 0]
        with self.paths[0].open("rb") as chains, self.paths[1].open("rb") as points:

            def piece(index: int, counts: Ints, rows: NDArray[np.void]) -> Batch:
                data = points.read(8 * self.d * int(counts.sum()))
                checksums[1] = zlib.crc32(data, checksums[1])
                places = np.frombuffer(data, "<f8").reshape(-1, self.d)
                return Batch(index, places, counts, rows["stopping_time"], rows["coalescence_time"])

            while data := chains.read(2**20 * _CHAIN.itemsize):
                checksums[0] = zlib.crc32(data, checksums[0])
            if checksums[0] != self.checkpoint.state["crc32"][0]:
                raise self._damaged()
            chains.seek(0)
            step = max(
                1, ROWS_AT_ONCE * self.chains // (1 + self.points + self.chains) // per_pattern
            )
            while len(
                rows := np.frombuffer(chains.read(step * per_pattern * _CHAIN.itemsize), _CHAIN)
            ):
                counts = rows["count"].reshape(-1, per_pattern).sum(axis=1)
                while len(counts) == 1 and counts[0] > ROWS_AT_ONCE:
                    yield piece(first, np.array([ROWS_AT_ONCE]), rows[:1])
                    counts = counts - ROWS_AT_ONCE
                yield piece(first, counts, rows[::per_pattern])
                first += len(counts)
        if checksums != self.checkpoint.state["crc32"]:
            raise self._damaged()

    def _sizes(self) -> tuple[int, int]:
        return self.chains * _CHAIN.itemsize, self.points * 8 * self.d

    def _damaged(self) -> InputError:
        return InputError(
            f"the checkpoint {str(self.checkpoint.folder)!r} is damaged: remove it to start again."
        )
