"""Holding the values of users' statistics while a study runs."""

import atexit
import io
import shutil
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from gpudpp._core.memory import available_bytes
from gpudpp._files.results import atomic, values
from gpudpp._files.results.values import Rows
from gpudpp._runs.journal import Journal
from gpudpp._statistics.study.studies import Studies
from gpudpp._statistics.study.totals import Totals, check_widths

MEMORY_SHARE = 1 / 8


class Keeper:
    """Values go to a checkpoint's journal if there is one, and else to disk only if they must."""

    def __init__(self, journal: Journal | None = None) -> None:
        self.held, self.journal = list[Rows](), journal
        self.spare = MEMORY_SHARE * available_bytes()
        self.widths: dict[str, int] = {}

    def take(self, model: int, first: int, totals: Totals) -> Totals:
        """Hold the values of the replicates from `first` on, and return the totals without them."""
        for columns in totals.kept:
            for name, column in columns.items():
                check_widths(name, self.widths.setdefault(name, column.shape[1]), column.shape[1])
                self.spare -= column.nbytes
            self.held.append(rows := Rows(model, first, columns))
            first += len(rows)
        if self.journal is None and self.spare < 0:
            folder = tempfile.mkdtemp(prefix="gpudpp-")
            atexit.register(shutil.rmtree, folder, ignore_errors=True)
            self.journal = Journal(Path(folder), "kept", {})
        while self.journal and self.held:
            rows, entry = self.held.pop(0), io.BytesIO()
            np.savez(entry, [rows.model, rows.first], list(rows.columns), *rows.columns.values())
            self.journal.append(entry.getvalue())
        return replace(totals, kept=())

    def given_to(self, result: Studies) -> Studies:
        """Return the studies with their values, after a run that had no folder."""
        if self.journal is None:
            return values.with_rows(result, self.held)
        values.write(result, self.saved(), path := self.journal.path.with_name(values.FILE))
        self.journal.path.unlink()
        return values.with_files(result, {str(path): atomic.checksum(path)})

    def saved(self) -> Iterator[Rows]:
        for entry in self.journal or ():
            (model, first), names, *columns = np.load(io.BytesIO(entry)).values()
            yield Rows(int(model), int(first), dict(zip(names.tolist(), columns, strict=True)))
