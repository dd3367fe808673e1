"""Numbers as people and spreadsheets write them."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import compute

from gpudpp._core import threads
from gpudpp._core.errors import InputError
from gpudpp._core.marks import MISSING
from gpudpp._core.types import Bools, Floats
from gpudpp._files.tables.angles import has_degree_sign
from gpudpp._files.tables.shapes import POINT

_MISSING = {"none", "-", "--", ".", "?", *map(str.lower, MISSING)}
_MINUSES = str.maketrans(dict.fromkeys("\N{MINUS SIGN}\N{EN DASH}\N{HYPHEN}", "-"))
# Digits in threes after a mark that cannot be a decimal one.
_GROUPED = re.compile("[+-]?\\d{1,3}([ '\N{RIGHT SINGLE QUOTATION MARK}]\\d{3})+([.,]\\d*)?")
_OTHER = {".": ",", ",": "."}
_FORMS = {
    mark: rf"^[+-]?((\d+|[1-9]\d{{0,2}}([{other}]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)"
    r"([eE][+-]?\d+)?$"
    for mark, other in _OTHER.items()
}
_NUMBER = re.compile("|".join(_FORMS.values()), re.ASCII)


def cleaned(cell: str) -> str:
    """Strip a cell of padding, guards and invisible marks. One that means missing is empty."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate(_MINUSES)
        cell = "".join(letter for letter in cell if unicodedata.category(letter) != "Cf")
    cell = cell.strip().lower().removeprefix("=").strip("\"'").strip()
    if _GROUPED.fullmatch(cell):
        return re.sub(r"[^-+\d.,]", "", cell)
    return "" if cell in _MISSING else cell


def is_number(cell: str) -> bool:
    return _NUMBER.match(cleaned(cell)) is not None or has_degree_sign(cell)


def numbers_in(cells: Sequence[str]) -> int:
    """Count the numbers among some cells, up to 2. A point's geometry counts as 2."""
    if any(map(POINT.match, cells)):
        return 2
    return len(list(islice(filter(is_number, cells), 2)))


def matching(cells: Any, pattern: str) -> Bools:
    return np.asarray(compute.match_substring_regex(cells, pattern))


def values_of(
    cells: Any, decimal: str | None, doubtful: str, refuse: Callable[[int, str], InputError]
) -> Floats:
    """Parse an Arrow array of text as numbers, with NaN for those that are missing.

    Without `decimal`, the cells that allow one mark only decide it. If there are none, a mark
    among the `doubtful` is refused.
    """
    if decimal == "." or (decimal is None and "." not in doubtful):
        with suppress(pa.ArrowInvalid):
            return _cast(cells)

    cells = cells.combine_chunks()
    odd = ~matching(cells, r"^[-+]?[\d.,]*\d([eE][-+]?\d+)?$")
    mended = pa.array(map(cleaned, cells.filter(pa.array(odd)).to_pylist()), cells.type)
    tidy = compute.replace_with_mask(cells, odd, mended)
    missing = np.asarray(compute.equal(tidy, ""))
    fits = {mark: matching(tidy, form) | missing for mark, form in _FORMS.items()}

    def check(good: Bools, problem: str) -> None:
        if not good.all():
            raise refuse(int(good.argmin()), problem)

    check(fits["."] | fits[","], "is not a number: correct it, or leave it empty.")
    if decimal is None:
        votes = {mark: np.count_nonzero(~fits[other]) for mark, other in _OTHER.items()}
        decimal = max(votes, key=votes.__getitem__)
        if not votes[decimal] and doubtful:
            check(
                ~matching(tidy, f"[{doubtful}]"),
                "could be thousands or a fraction: pass decimal='.' or ',' (--decimal).",
            )
    check(fits[decimal], f"does not have the decimal mark {decimal!r} of the rest: use one.")
    tidy = compute.replace_substring(compute.replace_substring(tidy, _OTHER[decimal], ""), ",", ".")
    return np.asarray(compute.if_else(missing, "nan", tidy).cast(pa.float64()))


def _cast(cells: Any) -> Floats:
    """Parse plain numbers, sharing a long column's chunks among threads as Arrow does not."""
    if len(cells) < 10**5:
        return np.asarray(cells.cast(pa.float64()))
    parts = threads.in_order(
        lambda chunk, _: np.asarray(chunk.cast(pa.float64())),
        cells.chunks,
        threads.worker_count(None),
    )
    return np.concatenate(list(parts))
