"""The points of an unfinished run, in two files that only grow, in its checkpoint's folder."""

import os
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from gpudpp._core.types import Ints
from gpudpp._engines.batch import Batch
from gpudpp._files.results import atomic
from gpudpp._files.results.descriptions import Record
from gpudpp._files.results.writing import ROWS_AT_ONCE
from gpudpp._plan.cell_blocks import Tiling
from gpudpp._runs.checkpoint import Checkpoint, damaged

_CHAIN = np.dtype([("count", "<i8"), ("stopping_time", "<f8"), ("coalescence_time", "<f8")])


class Spool:
    """The checkpoint says how much of each file is sound. What a kill left past that is cut off."""

    def __init__(self, checkpoint: Checkpoint, d: int) -> None:
        self.checkpoint, self.d = checkpoint, d
        self.fresh: Record = {"chains": 0, "points": 0, "crc32": [0, 0]}

    @property
    def state(self) -> Record:
        return self.fresh | self.checkpoint.state

    def is_whole(self, state: Record) -> bool:
        """Return whether the two files hold all that a checkpoint's state counts on."""
        return not state.get("chains") or all(
            path.is_file() and path.stat().st_size >= size and atomic.checksum(path, size) == crc
            for (path, size), crc in zip(self._sizes(state).items(), state["crc32"], strict=True)
        )

    def _sizes(self, state: Record) -> dict[Path, int]:
        """Return the sound bytes of the file of chains and of the file of points."""
        folder = self.checkpoint.folder
        chains = folder / ("listed.bin" if state.get("listed") else "chains.bin")
        points = folder / "points.bin"
        return {chains: state["chains"] * _CHAIN.itemsize, points: state["points"] * 8 * self.d}

    def keep_listed(self, tiling: Tiling) -> None:
        """Count only the listed tiles as chains. Release 0.1 counted the empty rest too."""
        self.fresh["listed"] = not self.checkpoint.state.get("chains")
        if (state := self.state)["listed"]:
            return
        rows = np.fromfile(self.checkpoint.folder / "chains.bin", _CHAIN, state["chains"])
        whole = replace(tiling, listed=None).count
        kept = rows[np.isin(np.arange(len(rows)) % whole, tiling.numbers_among_all())].tobytes()
        atomic.write(self.checkpoint.folder / "listed.bin", kept)
        checksums = [zlib.crc32(kept), state["crc32"][1]]
        self.checkpoint.save(
            {"listed": True, "chains": len(kept) // _CHAIN.itemsize, "crc32": checksums}
        )

    def extend(self, batches: Iterable[Batch]) -> None:
        with ExitStack() as stack:
            files = []
            for path, size in self._sizes(self.state).items():
                files.append(file := stack.enter_context(path.open("ab", 0)))
                file.truncate(size)

            def synced(state: Record) -> Record:
                for file in files:
                    os.fsync(file.fileno())
                return state

            def steps(state: Record) -> Iterator[Callable[[], Record]]:
                for batch in batches:
                    rows = np.rec.fromarrays([batch.counts, *batch.times], dtype=_CHAIN)
                    parts = rows.tobytes(), batch.locations.astype("<f8", copy=False).tobytes()
                    for file, part in zip(files, parts, strict=True):
                        while part:
                            part = part[file.write(part) :]
                    state = state | {
                        "chains": state["chains"] + len(rows),
                        "points": state["points"] + len(batch.locations),
                        "crc32": list(map(zlib.crc32, parts, state["crc32"])),
                    }
                    yield partial(synced, state)

            self.checkpoint.follow(steps(self.state))

    def pieces(self, first: int, per_pattern: int) -> Iterator[Batch]:
        """Yield the patterns in order. A large one comes in several pieces."""
        if not self.is_whole(self.state):
            raise damaged(self.checkpoint.folder)
        of_chains, of_points = self._sizes(self.state)
        with of_chains.open("rb") as chains, of_points.open("rb") as points:

            def piece(index: int, counts: Ints, rows: NDArray[np.void]) -> Batch:
                data = points.read(8 * self.d * int(counts.sum()))
                locations = np.frombuffer(data, "<f8").reshape(-1, self.d)
                times = np.array([rows["stopping_time"], rows["coalescence_time"]])
                return Batch(index, locations, counts, times)

            done = self.state["chains"]
            step = max(1, ROWS_AT_ONCE * done // (1 + self.state["points"] + done) // per_pattern)
            while data := chains.read(step * per_pattern * _CHAIN.itemsize):
                rows = np.frombuffer(data, _CHAIN)
                counts = rows["count"].reshape(-1, per_pattern).sum(axis=1)
                while len(counts) == 1 and counts[0] > ROWS_AT_ONCE:
                    yield piece(first, np.array([ROWS_AT_ONCE]), rows[:1])
                    counts = counts - ROWS_AT_ONCE
                yield piece(first, counts, rows[::per_pattern])
                first += len(counts)
