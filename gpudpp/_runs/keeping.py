"""Holding the values of users' statistics while a study runs."""

import atexit
import io
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gpudpp._core.errors import InputError
from gpudpp._core.memory import available_bytes
from gpudpp._files.results import atomic, values
from gpudpp._files.results.values import Rows
from gpudpp._runs.journal import Journal
from gpudpp._statistics.study.results import Study
from gpudpp._statistics.study.totals import Totals

MEMORY_SHARE = 1 / 8
_JOURNAL = "kept.bin"


class Keeper:
    """They go to a checkpoint's folder if there is one, and else to disk only if they must."""

    def __init__(self, checkpoint: Path | None = None, size: int = 0) -> None:
        self.held = list[Rows]()
        self.journal = None if checkpoint is None else Journal(checkpoint / _JOURNAL, size)
        self.spare = MEMORY_SHARE * available_bytes()
        self.widths: dict[str, int] = {}

    @property
    def size(self) -> int:
        return self.journal.size if self.journal else 0

    def sync(self) -> None:
        if self.journal:
            self.journal.sync()

    def take(self, model: int, first: int, totals: Totals) -> Totals:
        """Returns the totals without their values."""
        for columns in totals.kept:
            for name, own in columns.items():
                if (width := self.widths.setdefault(name, own.shape[1])) != own.shape[1]:
                    raise InputError(
                        f"{name} gave {width} and {own.shape[1]} values: return as many for every "
                        "pattern."
                    )
                self.spare -= own.nbytes
            self.held.append(rows := Rows(model, first, columns))
            first += len(rows)
        if self.journal is None and self.spare < 0:
            folder = tempfile.mkdtemp(prefix="gpudpp-")
            atexit.register(shutil.rmtree, folder, ignore_errors=True)
            self.journal = Journal(Path(folder) / _JOURNAL)
        while self.journal and self.held:
            rows, entry = self.held.pop(0), io.BytesIO()
            np.savez(entry, [rows.model, rows.first], list(rows.columns), *rows.columns.values())
            self.journal.append(entry.getvalue())
        return replace(totals, kept=())

    def write(self, studies: Sequence[Study | None], path: Path) -> None:
        """Write the values on disk to Parquet, but for those of a model that failed."""
        values.write(path, (rows for rows in self._saved() if studies[rows.model]))

    def given_to(self, studies: Sequence[Study | None]) -> list[Any]:
        """Return the studies with their values, after a run that had no folder."""
        if self.journal is None:
            return values.with_rows(studies, self.held)
        self.write(studies, path := self.journal.path.with_name(values.FILE))
        self.journal.path.unlink()
        return values.with_files(studies, {str(path): atomic.checksum(path)})

    def _saved(self) -> Iterator[Rows]:
        for entry in self.journal or ():
            start, names, *columns = np.load(io.BytesIO(entry)).values()
            yield Rows(
                int(start[0]), int(start[1]), dict(zip(names.tolist(), columns, strict=True))
            )
