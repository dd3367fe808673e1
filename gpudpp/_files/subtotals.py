"""Rows that sum up others, as a spreadsheet's subtotals and ImageJ's Mean and SD do."""

import re
from collections.abc import Callable, Iterator

import numpy as np

from gpudpp._core.types import Bools, Ints
from gpudpp._files.cells import Cells
from gpudpp._files.numerals import matching

_TOTALS = r"(sub-?)?totals?|sum|(zwischen)?summe|gesamt|(gesamt)?ergebnis|mean|average|mittelwert"
# One of these alone may be a label, as the name Max is.
_FIGURES = (
    r"median|min(imum)?|max(imum)?|s[de]|sem|st(d|andard)?\.? ?(dev(iation)?|err(or)?)?"
    r"|var(iance)?|count|avg|^(25|50|75)%"
)
_WORD = rf"(?i)(^|\s)(({_TOTALS})|{_FIGURES})([\s:.]|$)"


def subtotals_in(
    cells: Cells, rows: Ints, names: list[str], is_numeric: Callable[[int], bool]
) -> tuple[Bools, Bools]:
    """Return which of the `rows` are summaries, and which may or may not be.

    The last group has its summary too, so a word marks one if it also closes the table. It does so
    anyway if it stands among numbers, or qualifies the label above it, as in "Plot A Total".
    """
    worded, totals, summaries = np.zeros((3, len(rows)), bool)
    places: dict[tuple[int, str], list[int]] = {}
    for column in filter(cells.has_letters, range(cells.lengths[rows].max(initial=0))):
        is_last = not any(map(is_numeric, range(column, cells.lengths[rows[0]])))
        for at, word, is_qualified in _mentions(cells, rows, column, names, is_last):
            worded[at] = True
            places.setdefault((column, word[2].lower()), []).append(at)
            totals[at] |= bool(word[3])
            summaries[at] |= bool(word[3]) and (is_qualified or word[3].lower().startswith("sub"))
    end = len(np.trim_zeros(~worded, "b"))
    is_closed = len(rows) - end > 1 or totals[end:].any()
    for (column, _), found in places.items():
        is_among_numbers = is_numeric(column) and (column == 0 or totals[found[0]])
        summaries[found] |= is_among_numbers or (is_closed and found[-1] >= end)
    return summaries, totals & ~summaries


def _mentions(
    cells: Cells, rows: Ints, column: int, names: list[str], is_last: bool
) -> Iterator[tuple[int, re.Match[str], bool]]:
    """Yield where in `rows` such a word stands, alone or with a label of the row above it."""
    labels = cells.column(column, rows)
    places = np.flatnonzero(matching(labels, _WORD))
    texts = np.asarray(labels.take(places), object)
    # A label is an ordinary one if it recurs to the right of all the numbers, or follows itself
    # other than as a grand total.
    follows = np.diff(places) == 1
    if len(places) and places[-1] == len(rows) - 1 and re.fullmatch(_TOTALS, texts[-1].lower()):
        follows[-1:] = False
    ordinary = set(texts[1:][(texts[1:] == texts[:-1]) & (follows | is_last)])
    fillers = _words(" ".join(names)) | {"grand", "overall", "all", "sub", "of", "for"}
    for at, text in zip(places.tolist(), texts, strict=True):
        if text not in ordinary and (word := re.search(_WORD, text)):
            rest = _words(text.replace(word[2], "", 1)) - fillers
            above = (cells.column(i)[rows[max(at - 1, 0)]].as_py() for i in range(column + 2))
            if not rest or any(rest == _words(cell) - fillers for cell in above):
                yield at, word, bool(rest)


def _words(text: str) -> set[str]:
    return set(re.findall(r"\w+", re.sub(r"\(.*\)", "", text.casefold())))
