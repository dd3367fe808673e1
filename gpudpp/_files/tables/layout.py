"""Finding the table among cells of text: its header, and the rows that are data."""

import re
from collections.abc import Sequence
from itertools import takewhile

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import compute

from gpudpp._core.errors import InputError
from gpudpp._core.types import Floats, Ints
from gpudpp._files.tables.cells import SAMPLED, Cells, Row
from gpudpp._files.tables.column_names import key_of, names_coordinates
from gpudpp._files.tables.numerals import cleaned, is_number, matching, numbers_in, values_of
from gpudpp._files.tables.row_sums import Figures
from gpudpp._files.tables.subtotals import subtotals_in
from gpudpp._files.tables.table import Table, listed

_UNIT = re.compile(r"\s*([(\[].*[)\]]|\w?m|ft|px|met(er|re)s|[-=: ]*)\s*")  # or a rule
_COMMENT = re.compile(r"\s*#(\s|$|#)")
_COMMENT_BUT_NO_TAG = re.compile(r"(?!\s*#\s+\S*\d\S*\s*$)" + _COMMENT.pattern)


def table_of(cells: Cells, source: str, decimal: str | None, separator: str | None) -> Table:
    """Sort the rows into data, header, blanks and `left_out`. A sheet has no `separator`."""
    head, word = cells.head(), "row" if separator is None else "line"
    # If no other row holds numbers, "# 1" is a tag.
    is_tagged = all(_COMMENT.match(row[0]) for _, row in head if numbers_in(row) > 1)
    comment = _COMMENT_BUT_NO_TAG if is_tagged else _COMMENT
    names, start = _header(head, source, comment)
    rows, dropped = _body(cells, head[start - 1][0] + 1 if start else 0, head, names, comment)
    units = next((row for _, row in dropped if all(map(_UNIT.fullmatch, row))), [])
    if not len(rows) and any(numbers_in(row) > 1 for _, row in dropped):
        raise InputError(f"every row of numbers in {source} is a comment: remove the # from them.")
    if not names and _gives_size(cells, rows, source):
        rows, dropped = rows[1:], dropped + cells.rows(rows[:1])

    def is_numeric(column: int) -> bool:
        filled = list(filter(cleaned, cells.column(column, rows[:SAMPLED]).to_pylist()))
        return 2 * sum(map(is_number, filled)) > len(filled)

    numeric = list(filter(is_numeric, range(cells.lengths[rows].max(initial=0))))
    summaries, unclear = subtotals_in(Figures(cells, rows, numeric, decimal), " ".join(names))
    if len(lines := cells.lines[rows[unclear]]):
        raise InputError(
            f"{source} has the numbers or the label of a Total or Mean in {listed(word, lines)}: "
            "delete the row if it sums up others. If it is a point, change that label, or move "
            "the row to the top if it has none."
        )
    dropped += [row for row in head[:start] if row[1] is not names] + cells.rows(rows[summaries])
    rows, lines = rows[~summaries], cells.lines[rows[~summaries]]
    names, width = _squared(cells, rows, names, source, separator)

    def numbers(columns: Sequence[int]) -> Floats:
        chunks = [chunk for column in columns for chunk in cells.column(column, rows).chunks]
        raw = pa.chunked_array(chunks, pa.string())

        def refuse(index: int, problem: str) -> InputError:
            cell, line = raw[index].as_py()[:40], lines[index % len(lines)]
            return InputError(f"{word} {line} of {source} has {cell!r}, which {problem}")

        # Where semicolons part the columns, a point may well group thousands.
        values = values_of(raw, decimal, ".," if separator == ";" else ",", refuse)
        return np.column_stack(np.split(values, len(columns)))

    def labels(column: int) -> NDArray[np.object_]:
        return np.asarray(cells.column(column, rows), object)

    table = Table(source, names or None, width, lines, numbers, labels, is_numeric, word)
    table.units = units
    table.left_out = sorted(cells.lines[[index for index, _ in dropped]].tolist())
    if len(told := cells.lines[sorted(index for index, row in dropped if numbers_in(row) > 1)]):
        table.notes = [f"{source} has a title, note or summary in {listed(word, told)}: left out."]
    return table


def _gives_size(cells: Cells, rows: Ints, source: str) -> bool:
    """Tell whether the first row counts the other rows and their columns, as "60 2" does."""
    if len(rows) < 4:
        return False
    first, *others = (list(filter(cleaned, row)) for _, row in cells.rows(rows[:SAMPLED]))
    first, count = [cell.strip() for cell in first], str(len(rows) - 1)
    if count not in first or not all(map(str.isdecimal, first)):
        return False
    is_size = sorted(first) == sorted([count, str(len(others[0]))])
    is_odd = all(re.search(r"[.,]\d", " ".join(row)) for row in others)
    if is_size != is_odd:
        raise InputError(
            f"the first row of {source} could be a point, or could count the other {count}: "
            "delete it, or give the file a header, such as x,y."
        )
    return is_size


def _header(head: list[Row], source: str, comment: re.Pattern[str]) -> tuple[list[str], int]:
    """Return the columns' names, if they have any, and where in `head` the data start."""
    rows = [cells for _, cells in head]
    counts = list(map(numbers_in, rows))
    most = max([1, *counts])
    data = (i for i, row in enumerate(rows) if counts[i] == most and not comment.match(row[0]))
    start = next(data, len(rows))
    headers = [i for i, count in enumerate(counts) if not count and names_coordinates(rows[i])]
    # A title may hold numbers too, but a header that comes after much data is a repeat.
    if headers := [i for i in headers if i < start][-1:] or [i for i in headers if i < start + 10]:
        return rows[headers[0]], headers[0] + 1
    if start == len(rows):
        raise InputError(f"{source} has no row of numbers: pass a table of coordinates.")
    width = len(rows[start])
    if rows[start] in ([*map(str, range(width))], ["", *map(str, range(width - 1))]):  # pandas's
        decimals = ["".join(row).count(".") for row in rows[start + 1 :]]
        if rows[start][0] and (len(decimals) < 3 or min(decimals) < 2):
            raise InputError(
                f"the first row of {source} could be a point, or could number the columns: give "
                "the file a header, such as x,y."
            )
        return [] if rows[start][0] else rows[start], start + 1
    # The first rows may lack a coordinate.
    while start and len(above := rows[start - 1]) == width and not _is_text(above):
        start -= 1
    above = rows[start - 1] if start else [""]
    if _COMMENT.match(above[0]):
        fits = len(_uncommented(above, width)) == width and not numbers_in(above)
    else:
        fits = sum(bool(cell.strip()) for cell in above) >= max(most, width - 1)
    return above if fits else [], start


def _uncommented(names: list[str], width: int) -> list[str]:
    """Return the names in a header that is a comment, as numpy.savetxt writes it."""
    forms = re.findall(r"[^\s,;#%]+", " ".join(names)), names[1:]
    is_comment = names and re.match(r"\s*[#%]", names[0])
    return next((form for form in forms if is_comment and len(form) == width), names)


def _body(
    cells: Cells, first: int, head: list[Row], names: list[str], comment: re.Pattern[str]
) -> tuple[Ints, list[Row]]:
    """Return the rows from `first` on that may be data, and the others that are not blank."""
    keys, rows = list(map(key_of, names)), np.arange(first, len(cells.lines))
    usual = max((row for _, row in reversed(head)), key=numbers_in)
    # Only rows that start no number in a column of numbers need a closer look.
    probe = cells.column(next((i for i, c in enumerate(usual) if is_number(c)), 0), rows)
    suspect = compute.or_(compute.less(probe, "+"), compute.greater(probe, ":"))
    suspect = compute.or_(suspect, compute.starts_with(cells.column(0, rows), "#"))
    blank, dropped = [], []
    for index, row in cells.rows(rows[np.asarray(suspect, bool)]):
        if not "".join(row).strip():
            blank.append(index - first)
        elif comment.match(row[0]) or (len(row[0]) <= 60 and list(map(key_of, row)) == keys):
            dropped.append((index, row))
    rows = np.delete(rows, blank + [index - first for index, _ in dropped])
    units = [row for row in cells.rows(rows[:1]) if all(map(_UNIT.fullmatch, row[1]))]
    last = reversed(cells.rows(rows[len(units) :][-100:]))
    remarks = list(takewhile(lambda row: _is_remark(row[1], usual), last))
    return rows[len(units) : len(rows) - len(remarks)], dropped + units + remarks


def _is_remark(row: list[str], usual: list[str]) -> bool:
    """Tell whether a row is lone text, other than a label such as "Plot 4" in a label's place."""
    (column, text), *others = [(i, cell.strip()) for i, cell in enumerate(row) if cell.strip()]
    is_in_place = len(row) >= len(usual) > column and _is_text([usual[column]])
    is_label = is_in_place and re.fullmatch(r"\S+( \S{1,3})?", text)
    return not others and _is_text([text]) and not is_label


def _is_text(cells: list[str]) -> bool:
    filled = [cleaned(cell) for cell in cells if cell.strip()]
    return bool(filled) and all(filled) and not numbers_in(cells)


def _squared(
    cells: Cells, rows: Ints, names: list[str], source: str, separator: str | None
) -> tuple[list[str], int]:
    """Return the header and the width, and refuse a row that does not fit them."""
    lengths = cells.lengths[rows]
    usual = int(np.bincount(lengths).argmax()) if len(rows) else len(names)
    names = _uncommented(names, usual)
    width = len(names) or usual
    # R's write.table gives the row names no header. They differ, and have no decimals.
    if len(rows) and (lengths == width + 1).all() and all(cells.column(width, rows).to_pylist()):
        first = cells.column(0, rows)
        if len(first.unique()) == len(rows) and not matching(first, r"^-?\d*[.,]").all():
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
