"""Rows of text cells, from a delimited file or a sheet, which need not all be as long."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import compute

from gpudpp._core.types import Ints

Row = tuple[int, list[str]]  # its index, and its cells

_ROWS_SAMPLED = 300


class Cells:
    """Rows of one length share an Arrow table, which comes with their indices."""

    def __init__(self, groups: Sequence[tuple[Ints, Any]], is_padded: bool = True) -> None:
        self.groups, self.is_padded = groups, is_padded
        self.count = sum(len(indices) for indices, _ in groups)
        self.lines = np.arange(1, self.count + 1)  # as the user would count them
        self.lengths = np.full(self.count, groups[0][1].num_columns, np.int32)
        self._positions = groups[0][0]  # with the groups end to end
        if len(groups) > 1:
            self._positions = np.argsort(np.concatenate([indices for indices, _ in groups]))
        for indices, table in groups[1:]:
            self.lengths[indices] = table.num_columns
        self._columns: dict[int, Any] = {}

    def column(self, index: int, rows: Ints | None = None) -> Any:
        """Without padding, and empty where a row is too short. `rows` must rise."""
        if index not in self._columns:
            chunks: list[Any] = []
            for _, table in self.groups:
                has_it = index < table.num_columns
                chunks += table[index].chunks if has_it else [pa.repeat("", len(table))]
            whole = pa.chunked_array(chunks, pa.string())
            whole = compute.utf8_trim_whitespace(whole) if self.is_padded else whole
            self._columns[index] = whole.take(self._positions) if len(self.groups) > 1 else whole
        column = self._columns[index]
        if rows is None:
            return column
        is_run = len(rows) and rows[-1] - rows[0] == len(rows) - 1
        return column.slice(rows[0], len(rows)) if is_run else column.take(rows)

    def rows(self, wanted: Ints) -> list[Row]:
        """`wanted` must rise."""
        found: list[Row] = []
        start = 0
        for indices, table in self.groups:
            if len(own := wanted[self.lengths[wanted] == table.num_columns]):
                # Taking rows joins the chunks, so only those that are needed.
                at = self._positions[own] - start
                taken = table[at[0] : at[-1] + 1].take(at - at[0])
                cells = zip(*(column.to_pylist() for column in taken.columns), strict=True)
                found += zip(own.tolist(), map(list, cells), strict=True)
            start += len(indices)
        return sorted(found)

    def head(self) -> list[Row]:
        """The first that are not blank."""
        some = self.rows(np.arange(min(self.count, 4 * _ROWS_SAMPLED)))
        return [row for row in some if "".join(row[1]).strip()][:_ROWS_SAMPLED]

    def has_letters(self, index: int) -> bool:
        """Tell from its bytes whether a column may hold more than digits and punctuation."""
        data = (np.frombuffer(chunk.buffers()[2], np.uint8) for chunk in self.column(index).chunks)
        return any(part.max(initial=0) >= ord("A") for part in data)
