"""Rows that sum up others, as a spreadsheet's subtotals and ImageJ's Mean and SD do."""

import re
from collections.abc import Callable
from itertools import chain

import numpy as np

from gpudpp._core.types import Bools, Ints
from gpudpp._files.cells import Cells
from gpudpp._files.numerals import matching, numbers_in

_TOTALS = r"(sub-?)?totals?|sum|(zwischen)?summe|gesamt|(gesamt)?ergebnis|mean|average|mittelwert"
# One of these alone may be a label, as the name Max is.
_FIGURES = r"median|m(in|ax)(imum)?|sd|sem?|std|st\w*\.? ?(dev|err)\w*|var(iance)?|count|avg"
_WORD = rf"(?i)(^|\s)(({_TOTALS})|{_FIGURES}|^(25|50|75)%)([\s:.]|$)"


def subtotals_in(
    cells: Cells, rows: Ints, names: str, is_numeric: Callable[[int], bool]
) -> tuple[Bools, Bools]:
    """Return which of the `rows` are summaries, and which may or may not be.

    A word such as Total counts if it stands alone, or with a label of the row above it. The last
    group has its summary too, so the word marks one if it also closes the table. One such as Max
    must do so beside another.
    """
    totals, summaries = np.zeros((2, len(rows)), bool)
    places: dict[tuple[int, str], list[int]] = {}  # of each word in each column
    fillers, width = _words(f"{names} grand overall of for"), cells.lengths[rows].max(initial=0)
    for column in range(width):
        first, *others = (labels := cells.column(column, rows)).chunks
        # Its bytes show quickly that a long column holds only numbers.
        has_text = (bytes(c.buffers()[2]).translate(None, b"0123456789.,+-eE") for c in others)
        if not len(found := np.flatnonzero(matching(labels if any(has_text) else first, _WORD))):
            continue
        texts, numeric = np.asarray(labels.take(found), object), is_numeric(column)
        # An ordinary label follows itself before the last row, or recurs right of all the numbers.
        follows = (np.diff(found) == 1) & (found[1:] < len(rows) - 1)
        is_last = not any(map(is_numeric, range(column, width)))
        ordinary = set(texts[1:][(texts[1:] == texts[:-1]) & (follows | is_last)])
        for row, text in zip(found.tolist(), texts, strict=True):
            if text in ordinary or not (word := re.search(_WORD, text)):
                continue
            rest = _words(text.replace(word[2], "", 1)) - fillers
            if not rest or rest in (_words(c) - fillers for c in cells.rows(rows[[row - 1]])[0][1]):
                places.setdefault((column, word[2].lower()), []).append(row)
                totals[row] |= bool(word[3]) or "grand" in _words(text)
                is_sure = (rest or word[4] or numeric) if word[3] else (numeric and column == 0)
                summaries[row] |= bool(is_sure)
    worded = set(chain(*places.values()))
    end = next(row for row in range(len(rows), -1, -1) if row - 1 not in worded)
    closing = {key: at for key, at in places.items() if at[-1] >= end}
    figures = [key[0] for key, at in closing.items() if numbers_in(cells.rows(rows[at])[-1][1]) > 1]
    for (column, _), at in closing.items():
        summaries[at] |= totals[at[-1]] or figures.count(column) > 1
    return summaries, totals & ~summaries


def _words(text: str) -> set[str]:
    return set(re.findall(r"\w+", re.sub(r"\(.*\)", "", text.casefold())))
