"""Results as tables: for pandas, for a notebook, and as text."""

import html
import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpudpp._core.errors import InputError
from gpudpp._core.types import Ints

Table = dict[str, Any]  # its columns, by name
_ROWS_SHOWN = 24


class Tabular(ABC):
    """A result that has one table."""

    @abstractmethod
    def _table(self) -> Table: ...

    def to_pandas(self) -> Any:
        """Return its table as a DataFrame."""
        import pandas

        return pandas.DataFrame(self._table())

    def summary(self) -> str:
        """Return its title and table, to print. A long table shows its two ends."""
        return Text(f"{self._heading()}\n\n{aligned(self._shown())}")

    def _heading(self) -> str:
        return repr(self).removeprefix("<").removesuffix(">")

    def _shown(self) -> list[list[str]]:
        table = self._table()
        count, half = len(next(iter(table.values()))), _ROWS_SHOWN // 4
        ends = [*range(half), None, *range(count - half, count)]
        rows = [
            [
                "\N{HORIZONTAL ELLIPSIS}" if i is None else cell_of(column[i])
                for column in table.values()
            ]
            for i in (ends if count > _ROWS_SHOWN else range(count))
        ]
        return [list(table), *rows]

    def _repr_html_(self) -> str:
        lines = "<br>".join(map(html.escape, self._heading().splitlines()))
        return f"<div><p>{lines}</p>{html_table(self._shown())}</div>"


class Text(str):
    """Text that a prompt shows as it would be printed."""

    def __repr__(self) -> str:
        return str(self)


def briefly(thing: object) -> str:
    """Return its text, with each long decimal cut to five digits."""
    return re.sub(r"\d+\.\d{6,}(e-?\+?\d+)?", lambda number: f"{float(number[0]):.5g}", str(thing))


def cell_of(value: Any) -> str:
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else f"{value:.6g}"
    return "" if value is None else str(value)


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """Lay out a table as text."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("   ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def html_table(rows: Sequence[Sequence[str]]) -> str:
    """The first row is the header. All the text is escaped."""
    head, *body = (
        "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row)
        for tag, row in zip(["th"] + ["td"] * len(rows), rows, strict=False)
    )
    lines = "".join(f"<tr>{line}</tr>" for line in body)
    return f"<table><thead><tr>{head}</tr></thead><tbody>{lines}</tbody></table>"


def chosen_of(index: Any, count: int) -> Ints:
    """Return the places that a boolean mask or a list of indices picks."""
    array = np.asarray(index)
    if array.dtype.kind == "f" and (array % 1 == 0).all():
        array = array.astype(np.int64)
    if array.ndim != 1 or array.dtype.kind not in "biu":
        raise InputError(f"{index!r:.60} picks nothing: pass a flat list of indices, or a mask.")
    return np.asarray(np.arange(count)[array])
