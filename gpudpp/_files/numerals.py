"""Numbers as people and spreadsheets write them."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from gpudpp._core.types import Floats

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "--", ".", "?", "<na>", "\\n"}
_MINUSES = str.maketrans(dict.fromkeys("\N{MINUS SIGN}\N{EN DASH}\N{HYPHEN}", "-"))
# Digits in threes after a mark that cannot be a decimal one.
_GROUPED = re.compile("[+-]?\\d{1,3}([ '\N{RIGHT SINGLE QUOTATION MARK}]\\d{3})+([.,]\\d*)?")
_FORMS = {
    mark: re.compile(
        rf"[+-]?((\d+|[1-9]\d{{0,2}}([{other}]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)(e[+-]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}


def cleaned(cell: str) -> str:
    """Without padding, a spreadsheet's guards or invisible marks, and empty if it means missing."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate(_MINUSES)
        cell = "".join(letter for letter in cell if unicodedata.category(letter) != "Cf")
    cell = cell.strip().lower().removeprefix("=").strip("\"'").strip()
    if _GROUPED.fullmatch(cell):
        return re.sub(r"[^-+\d.,]", "", cell)
    return "" if cell in _MISSING else cell


def marks_for(cell: str) -> str:
    """The decimal marks with which a cleaned cell is a number."""
    return "".join(mark for mark, form in _FORMS.items() if form.fullmatch(cell))


def is_number(cell: str) -> bool:
    return bool(marks_for(cleaned(cell)))


def values_of(cells: Sequence[str], mark: str) -> Floats:
    other = "," if mark == "." else "."
    return np.array([float(cell.replace(other, "").replace(mark, ".") or "nan") for cell in cells])
