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
from gpudpp._files.table import Table

_SEPARATORS = ("\t", ";", "|", ",", " ")  # a space stands for any run of spaces and tabs
_BLOCK = 2**22  # bytes, which must hold the longest row
_DATE_AND_TIME = r"(\d{4}-\d\d-\d\d|\d\d?[/.]\d\d?[/.]\d{2,4}) (\d\d?:\d\d)"


def table_of(text: bytes, source: str, decimal: str | None) -> Table:
    if b"\r\r\n" in text[:65536]:
        text = text.replace(b"\r\r\n", b"\n")
    if hint := re.match(rb'"?sep=([\t -~])"?[^\w\r\n]*(?=[\r\n])', text):  # Excel's
        text = text[hint.end() :]
    start = re.match(rb"([^\r\n]*[\r\n]*){,400}", text)[0]  # type: ignore[index]
    separator = (
        hint[1].decode() if hint else max(_SEPARATORS, key=lambda own: _score(start, own, source))
    )
    head = _cells(start, separator, 1, source).head()
    lengths = [len(cells) for _, cells in head] or [1]
    joins = separator == " " and re.search(_DATE_AND_TIME, start.decode()) and _lacks_a_name(head)
    usual = int(np.bincount(lengths).argmax()) - bool(joins)
    cells = _cells(text, separator, max(1, usual), source, bool(joins))
    if b'"' in text:
        _count_inner_lines(cells, separator, source)
    return layout.table_of(cells, source, decimal, separator)


def _score(start: bytes, separator: str, source: str) -> tuple[bool, float, bool]:
    """A separator is right if it gives a header, or else rows with several numbers each."""
    rows = [cells for _, cells in _cells(start, separator, 1, source).head()]
    # With one column there is none, and a comma is then a decimal mark.
    if separator == "\t" and rows and all(len(cells) == 1 for cells in rows):
        alone = any(key_of(cell) == "x" and not re.search("[,;|]", cell) for (cell,) in rows)
        return alone, len(rows) * alone, False
    header = any(len(cells) > 1 and names_coordinates(cells) for cells in rows)
    several = sum(layout.numbers_in(cells) > 1 for cells in rows)
    # Tabs alone keep empty cells apart, so they are preferred wherever they mostly serve.
    weight = 0.5 if separator == " " and b"\t" in start else 1
    return header and (several > 0 or len(rows) == 1), several * weight, header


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
    """A quoted cell may hold line breaks. If it holds whole rows, its quote was left open."""
    breaks = np.zeros(cells.count, np.int64)
    for indices, table in cells.groups:
        for column in table.columns:
            if any(b"\n" in chunk.buffers()[2].to_pybytes() for chunk in column.chunks):
                breaks[indices] += np.asarray(compute.count_substring(column, "\n"))
    cells.lines += np.cumsum(breaks) - breaks
    usual = np.bincount(cells.lengths).argmax()
    for index, row in cells.rows(np.flatnonzero(breaks)):
        inner = [line.split(separator) for cell in row if "\n" in cell for line in cell.split("\n")]
        if any(len(parts) >= usual and layout.numbers_in(parts) > 1 for parts in inner):
            raise InputError(
                f"line {cells.lines[index]} of {source} is not CSV (a quote is not closed): "
                "mend it."
            )
