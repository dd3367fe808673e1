"""CSV and its kin, as people and spreadsheets save them. Arrow splits the text into cells."""

import re
from collections import defaultdict
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import compute, csv

from gpudpp._core.errors import InputError
from gpudpp._files import layout
from gpudpp._files.cells import Cells, Row
from gpudpp._files.names import key_of, names_coordinates
from gpudpp._files.numerals import cleaned, is_number, matching
from gpudpp._files.table import Table

_SEPARATORS = ("\t", ";", "|", ",", " ")  # a space stands for any run of spaces and tabs
_BLOCK = 2**22  # bytes, which must hold the longest row
_LINE_END = "\r\n?|\n"
_DATE_AND_TIME = r"(\d{4}-\d\d-\d\d|\d\d?[/.]\d\d?[/.]\d{2,4}) (\d\d?:\d\d)"


def table_of(text: bytes, source: str, decimal: str | None) -> Table:
    if b"\r\r\n" in text[:65536]:
        text = text.replace(b"\r\r\n", b"\n")
    if hint := re.match(rb'"?sep=([\t -~])"?[^\w\r\n]*(?=[\r\n])', text):  # Excel's
        text = text[hint.end() :]
    start = re.match(rb"([^\r\n]*[\r\n]*){,400}", text)[0]  # type: ignore[index]
    separator = hint[1].decode() if hint else _separator(start, source)
    head = _cells(start, separator, 1, source).head()
    lengths = [len(cells) for _, cells in head] or [1]
    joins = separator == " " and re.search(_DATE_AND_TIME, start.decode()) and _lacks_a_name(head)
    usual = int(np.bincount(lengths).argmax()) - bool(joins)
    cells = _cells(text, separator, max(1, usual), source, bool(joins))
    if b'"' in text:
        _count_inner_lines(cells, separator, source)
    return layout.table_of(cells, source, decimal, separator)


def _separator(start: bytes, source: str) -> str:
    """Of those that split off numbers, prefer one that splits a header, then leaves no text."""
    splits = {s: [row for _, row in _cells(start, s, 1, source).head()] for s in _SEPARATORS}
    # With one column there is none, and a comma is then a decimal mark.
    if any(
        re.fullmatch("[^,;|]+", row[0]) and key_of(" ".join(row)) == "x" for row in splits["\t"]
    ):
        return "\t"
    data = {s: [row for row in rows if layout.numbers_in(row) > 1] for s, rows in splits.items()}

    def merits(separator: str) -> tuple[bool, bool, bool]:
        rows = data[separator] or splits[separator][-1:] or [[]]
        width = len(rows[len(rows) // 2])
        words = [row for row in splits[separator] if not layout.numbers_in(row)]
        is_named = any(len(row) == width > 1 and names_coordinates(row) for row in words)
        return (
            is_named or 2 * len(data[separator]) >= max(map(len, data.values())),
            width > 1 and any(len(row) >= max(2, width - 1) for row in words),
            all(is_number(cell) or not cleaned(cell) for cell in rows[0]),
        )

    return max(_SEPARATORS, key=merits)


def _lacks_a_name(head: list[Row]) -> bool:
    """Whether a date and its time share a name in the header, as R's write.table has them."""
    names = next((cells for _, cells in head if names_coordinates(cells)), None)
    if names is None or len(names) == len(head[-1][1]):
        return False
    return not any(
        re.search("(?i)dat|day", first) and re.search("(?i)time|hour|zeit", second)
        for first, second in pairwise(names)
    )


def _cells(text: bytes, separator: str, width: int, source: str, joins: bool = False) -> Cells:
    """It is quickest if most rows have `width` cells."""
    changes = []
    if separator == " ":
        changes = [(r"[ \t]{2,}|\t", " "), (r"(^|[\r\n]) ", r"\1"), (r" ([\r\n]|$)", r"\1")]
    elif b'"' in text and f"{separator} ".encode() in text:
        changes = [(f'({re.escape(separator)}) +"', r'\1"')]
    for pattern, replacement in changes + ([(_DATE_AND_TIME, r"\1T\2")] if joins else []):
        text = compute.replace_substring_regex(
            pa.scalar(text, pa.large_binary()), pattern, replacement
        ).as_py()

    others: dict[int, dict[int, str]] = defaultdict(dict)

    def set_aside(row: Any) -> str:
        others[row.actual_columns][row.number - 1] = row.text
        return "skip"

    try:
        usual = _split(text, separator, width, None)
    except pa.ArrowInvalid:
        try:
            usual = _split(text, separator, width, set_aside)
        except pa.ArrowInvalid as error:
            raise InputError(
                f"{source} is not CSV ({str(error)[:80]}): look for a quote that is not closed."
            ) from None
    groups = [
        (np.array(list(rows)), _split("\n".join(rows.values()).encode(), separator, length, None))
        for length, rows in others.items()
    ]
    aside = [index for rows in others.values() for index in rows]
    rest = np.delete(np.arange(len(usual) + len(aside)), aside) if aside else np.arange(len(usual))
    is_padded = not text.isascii() or any(blank in text for blank in (b" ", b"\t", b'"'))
    return Cells([(rest, usual), *groups], is_padded)


def _split(text: bytes, separator: str, width: int, on_misfit: Callable[[Any], str] | None) -> Any:
    """Arrow knows the number of a row of another width only if it reads on one thread."""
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
    """A quoted cell may hold line breaks, but not what lay between a stray quote and the next."""
    edge = f"[{re.escape(separator)}\r\n]"
    breaks, is_stray = np.zeros(cells.count, np.int64), np.zeros(cells.count, bool)
    for indices, table in cells.groups:
        for column in table.columns:
            if any(re.search(edge.encode(), chunk.buffers()[2]) for chunk in column.chunks):
                breaks[indices] += np.asarray(compute.count_substring_regex(column, _LINE_END))
                is_stray[indices] |= matching(column, f"(?s)^{edge}(.*{edge})?$")
    cells.lines += np.cumsum(breaks) - breaks
    usual = np.bincount(cells.lengths).argmax()
    for index, row in cells.rows(np.flatnonzero(breaks)):
        lines = [line.split(separator) for line in re.split(_LINE_END, separator.join(row))]
        is_stray[index] |= any(len(s) >= usual and layout.numbers_in(s) > 1 for s in lines[1:])
    if is_stray.any():
        raise InputError(
            f"line {cells.lines[is_stray][0]} of {source} is not CSV (a quote is not closed): "
            "close it or, if it is a ditto mark, write out the value."
        )
