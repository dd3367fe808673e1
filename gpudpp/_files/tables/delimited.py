"""CSV and its kin, as people and spreadsheets save them. Arrow splits the text into cells."""

import re
from collections.abc import Callable
from contextlib import suppress
from itertools import takewhile
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import compute, csv

from gpudpp._core.errors import InputError
from gpudpp._files.tables import layout
from gpudpp._files.tables.aligned import GAP, has_wide_gaps
from gpudpp._files.tables.cells import Cells
from gpudpp._files.tables.column_names import key_of, names_coordinates
from gpudpp._files.tables.numerals import cleaned, is_number, matching, numbers_in
from gpudpp._files.tables.table import Table

_SEPARATORS = ("\t", ";", "|", ",", " ")  # a space stands for any run of spaces and tabs
_BLOCK = 2**22  # bytes, which must hold the longest row
_LINE_END = "\r\n?|\n"
_DATE_AND_TIME = r"(\d{4}-\d\d-\d\d|\d\d?[/.]\d\d?[/.]\d{2,4}) (\d\d?:\d\d)"
_BOTH = r"(?i)(dat|day)\S* \S*(time|hour|zeit)"


def table_of(text: bytes, source: str, decimal: str | None) -> Table:
    text = text.replace(b"\r\r\n", b"\n") if b"\r\r\n" in text[:65536] else text
    start = re.match(rb"([^\r\n]*[\r\n]*){,400}", text)[0]  # type: ignore[index]
    separator = _separator(start, source)
    if separator == " " and has_wide_gaps(start.decode(errors="replace")):
        text = _replaced(_replaced(text, r"(^|[ \t]*([\r\n]))[ \t]*|[ \t]+$", r"\2"), GAP, "\t")
        width = text[: len(start)].splitlines()[:-1][-1].count(b"\t") + 1
        return layout.table_of(_cells(text, "\t", width, source), source, decimal, separator)
    rows = [row for _, row in _cells(start, separator, 1, source).head()] or [[""]]
    # R's write.table gives a date and its time one name, and no quotes.
    names = next(filter(names_coordinates, rows), rows[-1])
    if separator == " " and len(names) < len(rows[-1]) and not re.search(_BOTH, " ".join(names)):
        text = _replaced(text, _DATE_AND_TIME, r"\1T\2")
    cells = _cells(text, separator, int(np.bincount(list(map(len, rows))).argmax()), source)
    if b'"' in text:
        _count_inner_lines(cells, separator, source)
    return layout.table_of(cells, source, decimal, separator)


def _separator(start: bytes, source: str) -> str:
    """Choose a separator that splits off numbers, and best leaves no text or splits a header."""
    splits = {s: [row for _, row in _cells(start, s, 1, source).head()] for s in _SEPARATORS}
    # With one column there is none, and a comma is then a decimal mark.
    if any(key_of(" ".join(row)) == "x" and not set(row[0]) & set(",;|") for row in splits["\t"]):
        return "\t"
    data = {s: [row for row in rows if numbers_in(row) > 1] for s, rows in splits.items()}

    def merits(separator: str) -> tuple[bool, bool, bool]:
        split = splits[separator]
        last = (data[separator] or split or [[]])[-1]
        above = [row for row in takewhile(last.__ne__, split) if not numbers_in(row)]
        headers = [row for row in above if len(row) >= max(2, len(last) - 1) and row[0][:1] != "#"]
        is_named = any(len(row) == len(last) > 1 and names_coordinates(row) for row in split)
        return (
            is_named or 2 * len(data[separator]) >= max(map(len, data.values())),
            len(last) > 1 and all(is_number(cell) or not cleaned(cell) for cell in last),
            is_named or (len(last) > 1 and bool(headers or separator not in ", ")),
        )

    return max(_SEPARATORS, key=merits)


def _replaced(text: bytes, pattern: str, replacement: str) -> bytes:
    whole = pa.scalar(text, pa.large_binary())
    return bytes(compute.replace_substring_regex(whole, pattern, replacement).as_py())


def _cells(text: bytes, separator: str, width: int, source: str) -> Cells:
    """Split text into cells. That is quickest if most rows have `width` of them."""
    if separator == " ":
        text = _replaced(_replaced(text, GAP, " "), r"(^| ?([\r\n])) ?| $", r"\2")
    elif b'"' in text and f"{separator} ".encode() in text:
        text = _replaced(text, f'({re.escape(separator)}) +"', r'\1"')
    others: dict[int, dict[int, str]] = {}

    def set_aside(row: Any) -> str:
        others.setdefault(row.actual_columns, {})[row.number - 1] = row.text
        return "skip"

    for on_misfit in (None, set_aside):
        with suppress(pa.ArrowInvalid):
            usual = _split(text, separator, width, on_misfit)
            break
    else:
        raise InputError(f"{source} is not CSV: look for a quote that is not closed.")
    parts = [_split("\n".join(r.values()).encode(), separator, n, None) for n, r in others.items()]
    parts, aside = [*parts, usual], [index for rows in others.values() for index in rows]
    rest = np.delete(np.arange(len(usual) + len(aside)), aside)
    order = np.argsort(np.r_[aside, rest], kind="stable") if aside else rest
    lengths = np.repeat([*others, width], list(map(len, parts)))
    # All missing cells share one array, so that one long row costs no memory.
    blank, names = pa.repeat("", len(order)), list(map(str, range(max([width, *others]))))
    filled = ([*part, *[blank[: len(part)]] * (len(names) - part.num_columns)] for part in parts)
    whole = pa.concat_tables(pa.table(part, names) for part in filled)
    is_padded = not text.isascii() or any(space in text for space in (b" ", b"\t", b'"'))
    return Cells(whole, order, lengths[order], is_padded)


def _split(text: bytes, separator: str, width: int, on_misfit: Callable[[Any], str] | None) -> Any:
    """Parse rows of one width. Only on one thread can Arrow number those that do not fit."""
    names = list(map(str, range(width)))
    is_shared = on_misfit is None and len(text) > _BLOCK
    return csv.read_csv(
        pa.BufferReader(text or b"\n"),
        csv.ReadOptions(column_names=names, use_threads=is_shared, block_size=_BLOCK),
        csv.ParseOptions(
            delimiter=separator,
            newlines_in_values=b'"' in text,
            ignore_empty_lines=False,
            invalid_row_handler=on_misfit,
        ),
        csv.ConvertOptions(check_utf8=False, column_types=dict.fromkeys(names, "string")),
    )


def _count_inner_lines(cells: Cells, separator: str, source: str) -> None:
    """Count the line breaks inside quoted cells, and refuse a quote that swallowed rows."""
    edge = f"[{re.escape(separator)}\r\n]"
    breaks, is_stray = np.zeros_like(cells.lines), np.zeros_like(cells.lines, bool)
    for column in cells.table.columns:
        if any(re.search(edge.encode(), chunk.buffers()[2]) for chunk in column.chunks):
            column = column.take(cells.order)
            breaks += np.asarray(compute.count_substring_regex(column, _LINE_END))
            is_stray |= matching(column, f"(?s)^{edge}(.*{edge})?$")
    cells.lines += np.cumsum(breaks) - breaks
    usual = np.bincount(cells.lengths).argmax()
    for index, row in cells.rows(np.flatnonzero(breaks)):
        lines = [line.split(separator) for line in re.split(_LINE_END, separator.join(row))]
        is_stray[index] |= sum(len(s) >= usual and numbers_in(s) > 1 for s in lines) > 1
    if is_stray.any():
        raise InputError(
            f"line {cells.lines[is_stray][0]} of {source} is not CSV (a quote is not closed): "
            "close it or, if it is a ditto mark, write out the value."
        )
