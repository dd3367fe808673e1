"""Rows that sum up others, as a spreadsheet's subtotals and ImageJ's Mean and SD do."""

import re
from itertools import chain

import numpy as np

from gpudpp._core.types import Bools, Ints
from gpudpp._files.tables.numerals import matching, numbers_in
from gpudpp._files.tables.row_sums import Figures

_TOTALS = r"(sub-?)?totals?|sum|(zwischen)?summe|gesamt|(gesamt)?ergebnis|mean|average|mittelwert"
_CLASSES = r"total|sum|mean|average"  # which may also be a grade, a brand or a name
# One of these alone may be a label, as the name Max is.
_FIGURES = r"median|m(in|ax)(imum)?|sd|sem?|std|st\w*\.? ?(dev|err)\w*|var(iance)?|count|avg"
_WORD = rf"(?i)(^|\s)(({_TOTALS})|{_FIGURES}|^(25|50|75)%)([\s:.]|$)"
_CLOSING = 8  # so many last rows are compared with those above
# With fewer rows or more above it, a row is compared only if it is set apart.
_SHORT, _LONG = 10, 10**5


def subtotals_in(figures: Figures, names: str) -> tuple[Bools, Bools]:
    """Return which of a table's rows are summaries, and which may or may not be."""
    summaries, unclear = _by_labels(figures, names)
    rest = np.flatnonzero(~summaries)
    for at in range(max(2, len(rest) - _CLOSING), len(rest)):
        above, closing = rest[:at], rest[at:]
        has_gap = figures.rows[closing[0]] > figures.rows[above[-1]] + 1
        is_apart = has_gap or figures.has_odd_cell(closing[0], above[-20:])
        if not (is_apart or _SHORT <= len(above) <= _LONG):
            continue
        if (as_any_figure := figures.chance(closing[0], above, True)) > 1:
            continue
        chance = min(figures.chance(row, above) for row in closing)
        is_likely = is_apart and chance < (0.1 if figures.has_label(closing[0]) else 1e-3)
        if is_likely and all(figures.chance(row, above, True) <= 1 for row in closing):
            summaries[closing] = True
            break
        unclear[closing[0]] |= chance < 1e-4 or (is_apart and as_any_figure < 1e-4)
    return summaries, unclear & ~summaries


def _by_labels(figures: Figures, names: str) -> tuple[Bools, Bools]:
    """Return the rows whose labels make them summaries, and those that they leave unclear.

    A word such as Total counts if it stands alone, or with a label of the row above it. The last
    group has its summary too, so the word marks one if it also closes the table. One such as Max
    must do so beside another.
    """
    cells, rows, is_numeric = figures.cells, figures.rows, figures.numeric.__contains__
    totals, summaries, doubted = np.zeros((3, len(rows)), bool)
    places: dict[tuple[int, str], list[int]] = {}  # of each word in each column
    fillers, width = _words(f"{names} grand overall of for"), cells.lengths[rows].max(initial=0)
    for column in range(width):
        first, *others = (labels := cells.column(column, rows)).chunks
        # Its bytes show quickly that a long column holds only numbers.
        has_text = (bytes(c.buffers()[2]).translate(None, b"0123456789.,+-eE") for c in others)
        if not len(hits := np.flatnonzero(matching(labels if any(has_text) else first, _WORD))):
            continue
        texts, numeric = np.asarray(labels.take(hits), object), is_numeric(column)
        # An ordinary label follows itself before the last row, or recurs right of all the numbers.
        follows = (np.diff(hits) == 1) & (hits[1:] < len(rows) - 1)
        is_last = not any(map(is_numeric, range(column, width)))
        ordinary = set(texts[1:][(texts[1:] == texts[:-1]) & (follows | is_last)])
        for text in set() if numeric else set(texts) - ordinary:
            if re.fullmatch(f"(?i){_CLASSES}", text):
                is_class = _is_class(figures, column, at := hits[texts == text], hits)
                ordinary |= {text} if is_class else set()
                doubted[at] |= is_class is None
        for row, text in zip(hits.tolist(), texts, strict=True):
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
    columns = [key[0] for key, at in closing.items() if numbers_in(cells.rows(rows[at])[-1][1]) > 1]
    for (column, _), at in closing.items():
        summaries[at] |= (totals[at[-1]] and not doubted[at[-1]]) or columns.count(column) > 1
    return summaries, totals & ~summaries


def _is_class(figures: Figures, column: int, at: Ints, worded: Ints) -> bool | None:
    """Tell whether the word in the rows `at` is a class, as Average is beside Good and Poor.

    Returns None if that is unclear.
    """
    plain = np.delete(np.arange(len(figures.rows)), worded)
    if figures.has_odd_cell(at[-1], plain):
        return False
    has_tag = figures.has_identifier(at[-1], column)
    previous = max(worded[worded < plain[plain < at[-1]].max(initial=-1)], default=-1)
    groups = plain[plain < at[-1]], plain[(plain > previous) & (plain < at[-1])]
    if any(figures.chance(at[-1], group, True) <= 1 for group in groups):
        return None if has_tag else False
    if has_tag:
        return True
    labels = figures.cells.column(column, figures.rows[plain])
    return None if len(labels.unique()) < len(labels) else False


def _words(text: str) -> set[str]:
    return set(re.findall(r"\w+", re.sub(r"\(.*\)", "", text.casefold())))
