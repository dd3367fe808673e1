"""CSV and its kin, as people and spreadsheets save them."""

import csv
import io
import re
from collections import Counter
from collections.abc import Sequence
from itertools import islice

import numpy as np

from gpudpp._core.errors import InputError
from gpudpp._core.types import Floats
from gpudpp._files import numerals
from gpudpp._files.table import Table, key_of, names_coordinates

Row = tuple[int, list[str]]  # its first line, and its cells

_SEPARATORS = ("\t", ";", "|", ",", " ")
_ROWS_SAMPLED = 300
_UNIT = re.compile(r"\s*([(\[].*[)\]]|\w?m|ft|px|met(er|re)s|[-=: ]*)\s*")  # or a rule
_SUMMARY = re.compile(
    r"\s*(grand |sub)?(totals?|sum|summe|gesamt|mean|average)\s*:?\s*", re.IGNORECASE
)


def table_of(text: str, source: str, decimal: str | None) -> Table:
    text = re.sub(r"\r+\n?", "\n", text).replace("\ufeff", "")
    # Excel's hint
    if hint := re.match(r'"?sep=(.)"?[^\w\n]*\n', text):
        separator, text = hint[1], "\n" + text[hint.end() :]
    else:
        separator = max(_SEPARATORS, key=lambda s: _score(_rows(text, s, source, _ROWS_SAMPLED), s))
    names, rows = _header_and_body(_rows(text, separator, source))
    if not rows and names is None:
        raise InputError(f"{source} has no row of numbers: pass a table of coordinates.")
    names, width = _squared(names, rows, source, separator)

    def cells(column: int, some: Sequence[Row] = rows) -> list[str]:
        return [row[column] if column < len(row) else "" for _, row in some]

    def is_numeric(column: int) -> bool:
        filled = [cell for cell in cells(column, rows[:_ROWS_SAMPLED]) if numerals.cleaned(cell)]
        return 2 * sum(map(numerals.is_number, filled)) > len(filled)

    def numbers(columns: Sequence[int]) -> Floats:
        raw = [cell for column in columns for cell in cells(column)]
        return _numbers(raw, table, separator, decimal).reshape(len(columns), -1).T.copy()

    lines = np.array([line for line, _ in rows], np.int64)
    table = Table(
        source,
        names,
        width,
        lines,
        numbers,
        lambda column: np.array([cell.strip() for cell in cells(column)], object),
        is_numeric,
        "line",
    )
    return table


def _rows(text: str, separator: str, source: str, most: int | None = None) -> list[Row]:
    """All but the blank ones."""
    lines = map(str.strip, io.StringIO(text)) if separator == " " else io.StringIO(text)
    reader = csv.reader(islice(lines, most), delimiter=separator, skipinitialspace=True)
    rows, line = [], 1
    try:
        for cells in reader:
            if "".join(cells).strip():
                rows.append((line, cells))
            if most is None and reader.line_num > line and _swallows_rows(cells, separator):
                raise csv.Error("a quote is not closed")
            line = reader.line_num + 1
    except csv.Error as error:
        if most is None:
            raise InputError(f"line {line} of {source} is not CSV ({error}): mend it.") from None
    return rows


def _swallows_rows(cells: list[str], separator: str) -> bool:
    inner = [line.split(separator) for cell in cells for line in cell.split("\n")[1:]]
    return any(sum(map(numerals.is_number, parts)) > 1 for parts in inner)


def _score(rows: list[Row], separator: str) -> tuple[bool, int, bool]:
    """A separator is right if it gives a header, or else rows with several numbers each."""
    header = any(len(cells) > 1 and names_coordinates(cells) for _, cells in rows)
    several = sum(sum(map(numerals.is_number, cells)) > 1 for _, cells in rows)
    # With one column there is none, and a comma is then a decimal mark.
    if separator == "\t" and rows and all(len(cells) == 1 for _, cells in rows):
        alone = [key_of(cells[0]) == "x" for _, cells in rows]
        return any(alone), len(rows) * any(alone), False
    return header and (several > 0 or len(rows) == 1), several, header


def _header_and_body(rows: list[Row]) -> tuple[list[str] | None, list[Row]]:
    """Titles above the header, comments, repeats of the header and totals below are left out."""
    counts = [sum(map(numerals.is_number, cells)) for _, cells in rows[:_ROWS_SAMPLED]]
    headers = [i for i, count in enumerate(counts) if not count and names_coordinates(rows[i][1])]
    usual = min(2, max(counts, default=0)) or 1
    start = next((i for i, count in enumerate(counts) if count >= usual), len(counts))
    # A title may hold numbers too, but a header that comes after much data is a repeat.
    headers = [i for i in headers if i < start][-1:] or [i for i in headers if i < start + 10]
    names = None
    if headers:
        names, start = rows[headers[0]][1], headers[0] + 1
    elif start < len(rows):
        width = len(rows[start][1])
        while start and len(rows[start - 1][1]) == width and not _is_text(rows[start - 1][1]):
            start -= 1  # a first row with a coordinate missing
        if start and sum(bool(cell.strip()) for cell in rows[start - 1][1]) >= max(
            usual, width - 1
        ):
            names = rows[start - 1][1]
    keys = [key_of(name) for name in names or ()]

    def is_data(cells: list[str]) -> bool:
        if "#" in cells[0] and re.match(r"\s*#(\s|$|#)", cells[0]):
            return False
        return (
            len(cells[0]) > 60 or key_of(cells[0]) not in keys or list(map(key_of, cells)) != keys
        )

    body = [row for row in rows[start:] if row[1][0][:1].isdigit() or is_data(row[1])]
    if body and all(map(_UNIT.fullmatch, body[0][1])):
        body = body[1:]
    while body and _is_footer(body[-1][1]):
        body.pop()
    return names, body


def _is_text(cells: list[str]) -> bool:
    return any(map(numerals.cleaned, cells)) and not any(map(numerals.is_number, cells))


def _is_footer(cells: list[str]) -> bool:
    filled = [cell for cell in cells if numerals.cleaned(cell)]
    if filled and _SUMMARY.fullmatch(filled[0]):
        return True
    return filled == cells[:1] and _is_text(filled) and len(filled[0].split()) > 1


def _squared(
    names: list[str] | None, rows: list[Row], source: str, separator: str
) -> tuple[list[str] | None, int]:
    """The header and width, once every row is seen to fit them."""
    lengths = Counter(len(cells) for _, cells in rows)
    width = len(names) if names else lengths.most_common(1)[0][0]
    # R's write.table gives the row names no header.
    one_more = set(lengths) == {width + 1} and all(cells[-1].strip() for _, cells in rows)
    if names and one_more and len({cells[0] for _, cells in rows}) == len(rows):
        return ["", *names], width + 1
    for line, cells in rows:
        if "".join(cells[width:]).strip() or (separator == " " and len(cells) < width):
            commas = (
                ", or separate with semicolons if the commas are decimal"
                if separator == ","
                else ""
            )
            raise InputError(
                f"line {line} of {source} has {len(cells)} values, and {width} were expected: give "
                f"every row one for each column{commas}."
            )
    return names, width


def _numbers(raw: list[str], table: Table, separator: str, decimal: str | None) -> Floats:
    def refuse(index: int, problem: str) -> InputError:
        line = table.rows[index % len(table.rows)]
        return InputError(f"line {line} of {table.source} has {raw[index][:40]!r}, which {problem}")

    if decimal != "," and separator != ";" and not re.search(r"[^-+.eE\d]", "".join(raw), re.ASCII):
        try:
            return np.array([float(cell or "nan") for cell in raw])
        except ValueError:
            pass
    cells = [numerals.cleaned(cell) for cell in raw]
    marks = [numerals.marks_for(cell) if cell else ".," for cell in cells]
    if "" in marks:
        raise refuse(marks.index(""), "is not a number: correct it, or leave it empty.")
    if decimal is None:
        votes = Counter(mark for mark in marks if len(mark) == 1)
        decimal = votes.most_common(1)[0][0] if votes else "."
        # Where semicolons part the columns, a point may well group thousands.
        doubtful = ".," if separator == ";" else ","
        for index, cell in enumerate(cells if not votes else ()):
            if set(cell) & set(doubtful):
                raise refuse(
                    index, "could be thousands or a fraction: pass decimal='.' or ',' (--decimal)."
                )
    for index, mark in enumerate(marks):
        if decimal not in mark:
            raise refuse(index, f"does not have the decimal mark {decimal!r} of the rest: use one.")
    return numerals.values_of(cells, decimal)
