"""Rows of text cells, from a delimited file or a sheet, which need not all be as long."""

from functools import cache
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import compute

from gpudpp._core.types import Ints

Row = tuple[int, list[str]]  # its index, and its cells

SAMPLED = 300  # so many rows show how a table is laid out


class Cells:
    """Row i is the first `lengths[i]` cells in row `order[i]` of an Arrow table of text."""

    def __init__(self, table: Any, order: Ints, lengths: Ints, is_padded: bool = True) -> None:
        self.table, self.order, self.lengths = table, order, lengths
        self.lines = np.arange(1, len(table) + 1)  # as the user would count them
        trim = compute.utf8_trim_whitespace if is_padded else pa.chunked_array
        self._trimmed = cache(lambda index: trim(table[index]))

    def column(self, index: int, rows: Ints) -> Any:
        """Return a column without its padding, and empty where a row is too short."""
        if index >= self.table.num_columns:
            return pa.chunked_array([pa.repeat("", len(rows))])
        return _taken(self._trimmed(index), self.order[rows])

    def rows(self, wanted: Ints) -> list[Row]:
        columns = self.table.columns[: self.lengths[wanted].max(initial=1)]
        cells = zip(*(_taken(c, self.order[wanted]).to_pylist() for c in columns), strict=True)
        return [(i, list(row[: self.lengths[i]])) for i, row in zip(wanted, cells, strict=True)]

    def head(self) -> list[Row]:
        """Return the first rows that are not blank."""
        some = self.rows(np.arange(min(len(self.lines), 4 * SAMPLED)))
        return [row for row in some if "".join(row[1]).strip()][:SAMPLED]


def _taken(column: Any, rows: Ints) -> Any:
    """Return some rows of a column. Arrow's `take` joins chunks, so slice first or instead."""
    part = column[rows.min() : rows.max() + 1] if len(rows) else column[:0]
    return part if (np.diff(rows) == 1).all() else part.take(rows - rows.min())
