"""A table from any source, and the search for its coordinates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudpp._core import checks
from gpudpp._core.errors import InputError
from gpudpp._core.marks import Labels, labels_of
from gpudpp._core.types import Bools, Floats, Ints
from gpudpp._files.tables.angles import angle_in, has_degree_sign
from gpudpp._files.tables.column_names import (
    AXES,
    DEGREES,
    GLOBE,
    LENGTHS,
    key_of,
    pairings,
    words_of,
)
from gpudpp._files.tables.labels import coded

Columns = Sequence[str | int] | None

_PLANAR = {*LENGTHS, "metres", "meters", "easting", "northing", "utm"}


@dataclass
class Table:
    """A table whose columns are fetched on demand, since only the coordinates need be numbers."""

    source: str  # for messages
    names: list[str] | None
    width: int
    rows: Ints  # as the user would count them
    numbers: Callable[[Sequence[int]], Floats]  # NaN where a value is missing
    labels: Callable[[int], NDArray[Any]]
    is_numeric: Callable[[int], bool]
    row_word: str = "row"
    notes: list[str] = field(default_factory=list)  # warnings of what was chosen for the user
    left_out: list[int] = field(default_factory=list)  # rows that are neither data nor blank
    units: list[str] = field(default_factory=list)  # from a row below the header
    crs: Any = None  # the system that the source declares for its geometry
    in_degrees: bool = False  # going by names or customs
    in_lengths: bool = False  # going by names
    axes: int = 0  # so many of the first columns come from a geometry
    record: dict[str, Any] = field(default_factory=dict)  # the settings, if gpudpp made it

    def listed(self, which: Bools | Ints) -> str:
        return listed(self.row_word, self.rows[which])

    def name_of(self, column: int) -> str | int:
        return self.names[column].strip() or column + 1 if self.names else column + 1

    def types(self, column: int) -> Labels:
        """Return a column's labels with their spellings joined, and empty where one is missing."""
        labels, codes = coded(self.labels(column))
        return labels_of(np.array(labels, object))[codes]

    def coordinates(self, columns: list[int]) -> Floats:
        """Return the points in these columns, and note their unit if the names or cells tell it."""
        names = [str(self.name_of(column)) for column in columns[:2]]
        words = [set(words_of(name)) for name in names]
        self.in_degrees |= len(words) > 1 and all(DEGREES & of_name for of_name in words)
        self.in_lengths = not self.in_degrees and all(_PLANAR & of_name for of_name in words)
        try:
            return self.numbers(columns)
        except InputError:
            cells = [self.types(column).tolist() for column in columns[:2]]
            is_angle = angle_in if self.in_degrees else has_degree_sign
            if len(columns) < 2 or not any(map(is_angle, cells[0] + cells[1])):
                raise
        (x, x_sides), (y, y_sides) = map(self._angles, cells)
        if x_sides & set("NS") or y_sides & set("EW"):
            x, y, x_sides, y_sides, columns[:2] = y, x, y_sides, x_sides, columns[1::-1]
        if x_sides & set("NS") or y_sides & set("EW"):
            raise InputError(
                f"the columns {names[0]!r} and {names[1]!r} of {self.source} mix longitudes and "
                "latitudes: give one only E or W, and the other only N or S."
            )
        self.in_degrees, self.in_lengths = True, False
        return np.column_stack([x, y, *(self.numbers([column]) for column in columns[2:])])

    def _angles(self, cells: list[str]) -> tuple[Floats, set[str]]:
        """Return the cells as degrees, and the letters of their hemispheres."""
        angles = []
        for row, cell in enumerate(cells):
            if (angle := angle_in(cell) if cell else (np.nan, "")) is None:
                raise InputError(
                    f"{self.listed(np.array([row]))} of {self.source} has {cell[:40]!r}, which is "
                    "not an angle: write it as 51°30'10\"N or 51.5028."
                )
            angles.append(angle)
        return np.array([size for size, _ in angles]), {side for _, side in angles}

    def find(self, *names: str) -> int | None:
        """Return the column with one of these names, in any letter case."""
        hits = [i for i, name in enumerate(self.names or ()) if key_of(name) in names]
        spelled = [name.strip() for name in self.names or ()]
        if len(hits) > 1 and {"x", "y"} <= set(spelled) and "Y" not in spelled:
            hits = hits[spelled[hits[0]] == "X" :]  # as R's read.csv calls row names
        if len(hits) > 1:
            both = " and ".join(f"{(self.names or [])[i]!r} (number {i + 1})" for i in hits[:2])
            raise InputError(
                f"{self.source} has the columns {both}, and either could be {names[0]}: rename "
                "one, or choose the columns."
            )
        return hits[0] if hits else None

    def named(self, column: str | int) -> int:
        """Return the column that the user chose, by its name or its number from 1."""
        column = checks.int_if_whole(column)
        names, wanted = [name.strip() for name in self.names or ()], str(column).strip()
        for same in (str, str.casefold):
            if len(hits := [i for i, name in enumerate(names) if same(name) == same(wanted)]) == 1:
                return hits[0]
        if wanted.isdecimal() and 1 <= int(wanted) <= self.width:
            return int(wanted) - 1
        choices = f"{', '.join(map(repr, names[:12]))}, or " if names else ""
        raise InputError(
            f"{self.source} has no single column {column!r}: choose from {choices}the numbers 1 "
            f"to {self.width}."
        )

    def by_plain_names(self, d: int | None) -> list[int] | None:
        """Return the coordinates' columns, if they have such names as x and y."""
        for axes in AXES:
            named = [self.find(name) for name in axes[:d]]
            columns = [i for i in named[: [*named, None].index(None)] if i is not None]
            if len(columns) == d or (d is None and len(columns) > 1):
                self.in_degrees |= axes in GLOBE
                return columns
        return None

    def coordinate_columns(self, chosen: Columns, d: int | None, used: Sequence[int]) -> list[int]:
        """Find the coordinates, which number `d` if that is known, outside the `used` columns."""
        if chosen is not None:
            return self._chosen(chosen, d)
        if plain := self.by_plain_names(d):
            if len(plain) > 1 and key_of(str(self.name_of(plain[0]))) == "x1":
                self._check_no_rival(plain)
            return plain
        numeric = [i for i in range(self.width) if i not in used and self.is_numeric(i)]
        paired = pairings({i: self.names[i] for i in numeric} if self.names else {}, d)
        ranks = [(not pair.is_known, pair.in_degrees) for pair in paired]
        if paired and ranks.count(min(ranks)) == 1:
            best = paired[ranks.index(min(ranks))]
            self.in_degrees |= best.in_degrees
            return best.columns if best.is_known and len(paired) == 1 else self._noted(best.columns)

        columns = numeric
        is_unnamed = len(columns) > (d or 1) and self.names and not self.names[columns[0]].strip()
        if (is_unnamed or len(columns) > (d or 2)) and self._counts_rows(columns[0]):
            columns = columns[1:]
        named = {self.find(name) for axes in AXES for name in axes[:d]} - {None}
        sure = len(columns) == d if d else len(columns) in (1, 2)
        if sure and (not named or len(columns) == 1):
            is_plain = set(columns) <= named or (self.names is None and len(columns) == self.width)
            return columns if is_plain else self._noted(columns)
        seen = f"the columns {', '.join(map(repr, self.names[:12]))}" if self.names else "no header"
        raise InputError(
            f"{self.source} has {seen}, with {len(columns)} column(s) of numbers, so its "
            f"coordinates are not clear. Name them {', '.join('xyz'[: d or 2])}, or choose the "
            "columns, as in --columns 2,3 or columns=['east', 'north']."
        )

    def _check_no_rival(self, numbered: list[int]) -> None:
        """Refuse x1 and x2 beside another likely pair: they may be covariates, or a box's sides."""
        for rival in pairings(dict(enumerate(self.names or ())), 2):
            is_likely = rival.is_known or set(rival.columns) & set(numbered)
            if is_likely and all(map(self.is_numeric, rival.columns)):
                one, other = ([self.name_of(i) for i in pair] for pair in (numbered, rival.columns))
                raise InputError(
                    f"{self.source} has the columns {one} and {other}, and either could be the "
                    "coordinates: choose with columns= (--columns). For boxes, pass their centres."
                )

    def _chosen(self, chosen: Sequence[str | int], d: int | None) -> list[int]:
        columns = [self.named(column) for column in chosen]
        if len(set(columns)) != len(columns) or len(columns) not in ((d,) if d else (1, 2, 3)):
            raise InputError(
                f"columns={list(chosen)} is not valid: name {d or '1 to 3'}, each once."
            )
        if max(columns) >= self.axes:
            self.crs, self.in_degrees = None, False  # they were the geometry's
        for pair in pairings({i: self.names[i] for i in columns} if self.names else {}, 2):
            if pair.in_degrees:  # the longitude is x, in whichever order they were named
                self.in_degrees = True
                columns = pair.columns + [i for i in columns if i not in pair.columns]
        return columns

    def _noted(self, columns: list[int]) -> list[int]:
        taken = (f"{self.name_of(i)!r} as {axis}" for i, axis in zip(columns, "xyz", strict=False))
        self.notes.append(
            f"{self.source} has no plain names for its coordinates, so gpudpp took column "
            f"{' and '.join(taken)}. Rename them, or choose with columns= (--columns), to be sure."
        )
        return columns

    def _counts_rows(self, column: int) -> bool:
        if self.names and not self.names[column].strip() and self.width > 2:
            return True
        values = self.numbers([column])[:, 0]
        return len(values) > 2 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def listed(word: str, rows: Ints) -> str:
    more = f" and {len(rows) - 8:,} more" if len(rows) > 8 else ""
    return f"{word}{'s' if len(rows) > 1 else ''} {', '.join(map(str, rows[:8]))}{more}"


def chosen_layer(source: str, layer: str | None, names: list[str], likely: list[str]) -> str:
    """Return the sheet or layer that the user named, or else the only likely one."""
    if layer is not None:
        return checks.choice("layer", layer, names)
    if len(likely) > 1:
        raise InputError(
            f"{source} has {', '.join(map(repr, likely[:12]))}, and any could be meant: choose "
            "one with layer= (--layer)."
        )
    return likely[0]


def of_arrays(source: str, names: list[str] | None, columns: Sequence[Any], first: int) -> Table:
    """Make a table of columns that NumPy can read. Its rows are counted from `first`."""

    def numbers(chosen: Sequence[int]) -> Floats:
        values = np.empty((len(columns[0]), len(chosen)))
        for axis, column in enumerate(chosen):
            try:
                if np.asarray(columns[column]).dtype.kind in "cMmb":
                    raise TypeError(f"it holds {np.asarray(columns[column]).dtype}")
                values[:, axis] = np.asarray(columns[column], np.float64)
            except (TypeError, ValueError) as error:
                name = repr(names[column]) if names else column + 1
                raise InputError(
                    f"column {name} of {source} is not of real numbers ({error}): convert it."
                ) from None
        return values

    return Table(
        source,
        names,
        len(columns),
        first + np.arange(len(columns[0]) if columns else 0),
        numbers,
        lambda column: np.asarray(columns[column]),
        lambda column: np.asarray(columns[column]).dtype.kind in "iuf",
    )
