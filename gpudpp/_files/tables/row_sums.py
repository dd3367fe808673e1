"""Whether a row's numbers are the means, medians or sums of other rows."""

import math
import re

import numpy as np
from pyarrow import compute

from gpudpp._core.errors import InputError
from gpudpp._core.types import Floats, Ints
from gpudpp._files.tables.cells import SAMPLED, Cells
from gpudpp._files.tables.numerals import cleaned, is_number, values_of


class Figures:
    """The numbers in the `rows` of a table, whose columns are parsed when first needed."""

    def __init__(self, cells: Cells, rows: Ints, numeric: list[int], decimal: str | None) -> None:
        self.cells, self.rows, self.numeric, self.decimal = cells, rows, numeric, decimal
        self._parsed: dict[int, Floats] = {}

    def chance(self, row: int, others: Ints, any_figure: bool = False) -> float:
        """Return roughly how often a point would sum up the `others` as closely as `row` does.

        It is infinite unless each of the row's numbers is a mean, median or sum, to the digits
        that are written. With `any_figure`, extremes, deviations and counts serve too.
        """
        chances, is_symmetric = [], True
        for column in self.numeric:
            if not is_number(cell := self.cell(row, column)):
                continue
            value, above = self._values(column)[row], self._values(column)[others]
            above = above[np.isfinite(above)]
            counts_rows = len(above) > 1 and (np.diff(np.r_[above, value]) == 1).all()
            if counts_rows or not len(above) or np.isnan(value):
                continue
            digits = re.search(r"[.,](\d+)", cell)
            step = max(10.0 ** -(len(digits[1]) if digits else 0), 1e-12 * abs(value))
            with np.errstate(all="ignore"):
                figures, spread = [above.mean(), np.median(above), above.sum()], above.std()
                if any_figure and (n := len(above)) > 1:
                    figures += [above.min(), above.max(), spread, above.std(ddof=1), n]
                if not (np.abs(np.array(figures) - value) <= 0.51 * step).any():
                    return math.inf
            ties = np.count_nonzero(np.abs(above - value) <= 0.51 * step) - 1  # as on a grid
            chances.append(max(step / max(spread, step), ties / len(above)))
            is_symmetric &= math.isclose(figures[0], figures[1], abs_tol=1e-9 * spread)
        if len(chances) < min(2, len(self.numeric)) or not chances:
            return math.inf
        # A regular layout may well have a point at its centre.
        return max(math.prod(chances), 0.01 * is_symmetric)

    def cell(self, row: int, column: int) -> str:
        return cleaned(self.cells.column(column, self.rows[[row]])[0].as_py())

    def has_label(self, row: int) -> bool:
        cells = self.cells.rows(self.rows[[row]])[0][1]
        return any(cleaned(cell) and not is_number(cell) for cell in cells)

    def has_odd_cell(self, row: int, others: Ints) -> bool:
        """Tell whether the row lacks a number or a label where the `others` all have one."""
        usual = [cells for _, cells in self.cells.rows(self.rows[others[-SAMPLED:]])]
        for column, cells in enumerate(zip(*usual, strict=False)):
            is_there = is_number if column in self.numeric else cleaned
            if not is_there(self.cell(row, column)) and all(map(is_there, cells)):
                return True
        return False

    def has_identifier(self, row: int, beside: int) -> bool:
        """Tell whether a column but `beside` gives the row and its neighbours a tag each."""
        near = self.cells.rows(self.rows[max(0, row - SAMPLED) : row + SAMPLED])
        for column, cells in enumerate(zip(*(cells for _, cells in near), strict=False)):
            tags = set(filter(cleaned, cells))
            is_spare = len(self.numeric) > 2 and all(tag.strip().isdecimal() for tag in tags)
            is_text = column not in self.numeric
            if column != beside and len(tags) == len(cells) and (is_text or is_spare):
                return True
        return False

    def _values(self, column: int) -> Floats:
        if column not in self._parsed:
            cells = self.cells.column(column, self.rows)
            is_word = compute.match_substring_regex(cells, r"^\D*$|\pL\pL")
            try:
                self._parsed[column] = values_of(
                    compute.if_else(is_word, "nan", cells),
                    self.decimal,
                    "",
                    lambda _, problem: InputError(problem),
                )
            except InputError:  # which is raised again if the column holds coordinates
                self._parsed[column] = np.full(len(self.rows), np.nan)
        return self._parsed[column]
