"""Finding the table among cells of text: its header, and the rows that are data."""

import re
from collections.abc import Sequence
from functools import cache
from itertools import islice, takewhile

import numpy as np
import pyarrow as pa
from pyarrow import compute

from gpudpp._core.errors import InputError
from gpudpp._core.types import Floats, Ints
from gpudpp._files import numerals
from gpudpp._files.cells import Cells, Row
from gpudpp._files.names import key_of, names_coordinates
from gpudpp._files.shapes import POINT
from gpudpp._files.subtotals import subtotals_in
from gpudpp._files.table import Table, listed

_UNIT = re.compile(r"\s*([(\[].*[)\]]|\w?m|ft|px|met(er|re)s|[-=: ]*)\s*")  # or a rule
_COMMENT = re.compile(r"\s*#(\s|$|#)")
_COMMENT_MARK = re.compile(r"\s*[#%]")


def numbers_in(cells: Sequence[str]) -> int:
    """Counted up to 2. A point's geometry holds that many."""
    if any(map(POINT.match, cells)):
        return 2
    return len(list(islice(filter(numerals.is_number, cells), 2)))


def table_of(cells: Cells, source: str, decimal: str | None, separator: str | None) -> Table:
    """Each row is data, the header, blank, or named in `left_out`. A sheet has no `separator`."""
    head, word = cells.head(), "row" if separator is None else "line"
    header, start = _header(head)
    if header is None and start == len(head):
        raise InputError(f"{source} has no row of numbers: pass a table of coordinates.")
    if header is None and _numbers_its_columns(head[start][1]):
        if not _has_decimals(head[start + 1 :]):
            raise InputError(
                f"{word} {cells.lines[head[start][0]]} of {source} could be a point, or could "
                "number the columns: give the file a header, such as x,y."
            )
        header, start = start, start + 1
    names = None if header is None else head[header][1]
    first = head[start][0] if header is None else head[header][0] + 1
    rows, dropped = _body(cells, first, head[(start + len(head) - 1) // 2][1], names)

    @cache
    def is_numeric(column: int) -> bool:
        filled = list(filter(numerals.cleaned, cells.column(column, rows[:300]).to_pylist()))
        return 2 * sum(map(numerals.is_number, filled)) > len(filled)

    summaries, unclear = subtotals_in(cells, rows, names or [], is_numeric)
    if len(lines := cells.lines[rows[unclear]]):
        raise InputError(
            f"{source} has a label such as Total or Mean in {listed(word, lines)}: delete the row "
            "if it sums up others, or change the label if it is a point."
        )
    above = [row for row in head[:start] if row[1] is not names or _numbers_its_columns(row[1])]
    dropped += above + cells.rows(rows[summaries])
    rows = rows[~summaries]
    is_numeric.cache_clear()
    names, width = _squared(cells, rows, names, source, separator)
    lines = cells.lines[rows]
    names = None if names and _numbers_its_columns(names) and names[0] else names

    def numbers(columns: Sequence[int]) -> Floats:
        chunks = [chunk for column in columns for chunk in cells.column(column, rows).chunks]
        raw = pa.chunked_array(chunks, pa.string())

        def refuse(index: int, problem: str) -> InputError:
            cell, line = raw[index].as_py()[:40], lines[index % len(lines)]
            return InputError(f"{word} {line} of {source} has {cell!r}, which {problem}")

        # Where semicolons part the columns, a point may well group thousands.
        values = numerals.values_of(raw, decimal, ".," if separator == ";" else ",", refuse)
        return np.column_stack(np.split(values, len(columns)))

    def labels(column: int) -> np.ndarray[tuple[int], np.dtype[np.object_]]:
        return np.asarray(cells.column(column, rows), object)

    left_out = sorted(cells.lines[[index for index, _ in dropped]].tolist())
    doubtful = cells.lines[sorted(index for index, row in dropped if numbers_in(row) > 1)]
    note = f"{source} has a title, comment or summary in {listed(word, doubtful)}: left out."
    notes = [note] if len(doubtful) else []
    return Table(source, names, width, lines, numbers, labels, is_numeric, word, notes, left_out)


def _header(head: list[Row]) -> tuple[int | None, int]:
    """Where in `head` the header is, if there is one, and where the data start."""
    rows = [cells for _, cells in head]
    counts = list(map(numbers_in, rows))
    headers = [i for i, count in enumerate(counts) if not count and names_coordinates(rows[i])]
    usual = max(counts, default=0) or 1
    is_data = (
        n >= usual and not _COMMENT.match(row[0]) for n, row in zip(counts, rows, strict=True)
    )
    start = next((i for i, holds in enumerate(is_data) if holds), len(counts))
    # A title may hold numbers too, but a header that comes after much data is a repeat.
    if headers := [i for i in headers if i < start][-1:] or [i for i in headers if i < start + 10]:
        return headers[0], headers[0] + 1
    if start == len(rows):
        return None, start
    width = len(rows[start])
    while start and len(above := rows[start - 1]) == width and not _is_text(above):
        if _COMMENT.match(above[0]):
            break
        start -= 1  # a first row with a coordinate missing
    above = rows[start - 1] if start else [""]
    if _COMMENT.match(above[0]):
        fits = width in (len(above), len(above) - 1, len(_words(above))) and not numbers_in(above)
    else:
        fits = sum(bool(cell.strip()) for cell in above) >= max(usual, width - 1)
    return start - 1 if fits else None, start


def _words(row: list[str]) -> list[str]:
    """numpy.savetxt writes the header as a comment, with whatever separator the user typed."""
    return re.findall(r"[^\s,;#%]+", " ".join(row)) if _COMMENT_MARK.match(row[0]) else row


def _numbers_its_columns(row: list[str]) -> bool:
    """As pandas does when they have no names, perhaps after an index."""
    names = row[1:] if len(row) > 1 and not row[0] else row
    return names == list(map(str, range(len(names))))


def _has_decimals(rows: list[Row]) -> bool:
    return len(rows) > 2 and all(sum("." in cell for cell in cells) > 1 for _, cells in rows)


def _body(
    cells: Cells, first: int, usual: list[str], names: list[str] | None
) -> tuple[Ints, list[Row]]:
    """Return the rows from `first` on that may be data, and the others that are not blank."""
    keys, kept = [key_of(name) for name in names or ()], np.arange(cells.count) >= first
    # Only rows that start no number in a column of numbers need a closer look.
    probe = cells.column(next((i for i, c in enumerate(usual) if numerals.is_number(c)), 0))
    suspect = compute.or_(compute.less(probe, "+"), compute.greater(probe, ":"))
    suspect = compute.or_(suspect, compute.starts_with(cells.column(0), "#"))
    dropped = []
    for index, row in cells.rows(np.flatnonzero(kept & np.asarray(suspect))):
        repeats = len(row[0]) <= 60 and len(row) == len(keys) and list(map(key_of, row)) == keys
        if not "".join(row).strip():
            kept[index] = False
        elif repeats or _COMMENT.match(row[0]):
            dropped.append((index, row))
    kept[[index for index, _ in dropped]] = False
    rows = np.flatnonzero(kept)
    units = [row for row in cells.rows(rows[:1]) if all(map(_UNIT.fullmatch, row[1]))]
    last = reversed(cells.rows(rows[len(units) :][-100:]))
    remarks = list(takewhile(lambda row: _is_remark(row[1], usual), last))
    return rows[len(units) : len(rows) - len(remarks)], dropped + units + remarks


def _is_remark(row: list[str], usual: list[str]) -> bool:
    """Text that stands alone is one, unless it is a label such as "Plot 4" in a label's place."""
    filled = [(column, cell.strip()) for column, cell in enumerate(row) if cell.strip()]
    (column, text), *others = filled
    is_in_place = len(row) >= len(usual) > column and usual[column].strip()
    is_label = is_in_place and re.fullmatch(r"\S+( \S{1,3})?", text)
    return not others and _is_text([text]) and not is_label


def _is_text(cells: list[str]) -> bool:
    return not numbers_in(cells) and all(numerals.cleaned(c) for c in cells if c.strip())


def _squared(
    cells: Cells, rows: Ints, names: list[str] | None, source: str, separator: str | None
) -> tuple[list[str] | None, int]:
    """The header and width, once every row is seen to fit them."""
    lengths = cells.lengths[rows]
    usual = int(lengths[0]) if len(rows) else len(names or ())
    usual = int(np.bincount(lengths).argmax()) if (lengths != usual).any() else usual
    if names and _COMMENT_MARK.match(names[0]) and (len(names) != usual or separator == " "):
        words = names[1:] if len(names) == usual + 1 else _words(names)
        names = words if len(words) == usual else names
    width = len(names) if names else usual
    # R's write.table gives the row names no header.
    if names and len(rows) and (lengths == width + 1).all():
        is_filled = not compute.any(compute.equal(cells.column(width, rows), "")).as_py()
        first = cells.column(0, rows)
        has_fractions = numerals.matching(first, r"^[-+]?\d*[.,]\d+([eE].*)?$").all()
        if is_filled and not has_fractions and len(first.unique()) == len(rows):
            return ["", *names], width + 1
    misfits = (lengths > width) | ((lengths < width) & (separator == " "))
    for index, row in cells.rows(rows[misfits]):
        if len(row) < width or "".join(row[width:]).strip():
            commas = ", or separate with semicolons if the commas are decimal"
            raise InputError(
                f"line {cells.lines[index]} of {source} has {len(row)} values, and {width} were "
                f"expected: give every row one for each column{commas if separator == ',' else ''}."
            )
    return names, width
