"""A table from any source, and the search for its coordinates."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudpp._core.errors import InputError
from gpudpp._core.types import Bools, Floats, Ints

Columns = Sequence[str | int] | None

# The names of coordinates, from the most to the least telling. Degrees are the last resort.
_AXES = (
    ("x", "y", "z"),
    ("easting", "northing"),
    ("east", "north"),
    ("x1", "x2", "x3"),
    ("longitude", "latitude"),
    ("lon", "lat"),
    ("long", "lat"),
    ("lng", "lat"),
)
_DEGREES = {names[0] for names in _AXES[4:]}
_FILLERS = {"coord", "coords", "coordinate", "pos", "position", "point", "loc", "location", "utm"}
_UNITS = {"m", "cm", "mm", "km", "um", "\N{GREEK SMALL LETTER MU}m", "nm", "ft", "px", "deg"}


@dataclass
class Table:
    """Columns are fetched by position, since only the coordinates need be numbers."""

    source: str  # for messages
    names: list[str] | None
    width: int
    rows: Ints  # as the user would count them
    numbers: Callable[[Sequence[int]], Floats]  # NaN where a value is missing
    labels: Callable[[int], NDArray[Any]]
    is_numeric: Callable[[int], bool]
    row_word: str = "row"
    in_degrees: bool = False
    attributes: dict[str, Any] = field(default_factory=dict)

    def listed(self, which: Bools | Ints) -> str:
        rows = self.rows[which]
        more = f" and {len(rows) - 8:,} more" if len(rows) > 8 else ""
        return (
            f"{self.row_word}{'s' if len(rows) > 1 else ''} {', '.join(map(str, rows[:8]))}{more}"
        )

    def find(self, *names: str) -> int | None:
        """The column with one of these names, in any letter case."""
        found = [i for i, name in enumerate(self.names or ()) if key_of(name) in names]
        if len(found) > 1:
            both = " and ".join(f"{(self.names or [])[i]!r} (number {i + 1})" for i in found[:2])
            raise InputError(
                f"{self.source} has the columns {both}, and either could be {names[0]}: rename "
                "one, or choose the columns."
            )
        return found[0] if found else None

    def named(self, column: str | int) -> int:
        """A column that the user chose, by its name or its number from 1."""
        names, wanted = [name.strip() for name in self.names or ()], str(column).strip()
        for same in (str, str.casefold):
            if len(found := [i for i, name in enumerate(names) if same(name) == same(wanted)]) == 1:
                return found[0]
        if wanted.isdecimal() and 1 <= int(wanted) <= self.width:
            return int(wanted) - 1
        choices = f"{', '.join(map(repr, names[:12]))}, or " if names else ""
        raise InputError(
            f"{self.source} has no single column {column!r}: choose from {choices}the numbers 1 "
            f"to {self.width}."
        )

    def coordinate_columns(self, chosen: Columns, d: int | None, used: Sequence[int]) -> list[int]:
        """`d` is the window's, if there is one. The `used` columns mean something else."""
        if chosen is not None:
            found = [self.named(column) for column in chosen]
            if len(set(found)) != len(found) or len(found) not in ((d,) if d else (1, 2, 3)):
                raise InputError(
                    f"columns={list(chosen)} is not valid: name {d or '1 to 3'}, each once."
                )
            return found
        partial = None
        for axes in _AXES:
            named = [self.find(name) for name in axes[:d]]
            found = [i for i in named[: [*named, None].index(None)] if i is not None]
            if len(found) == d or (d is None and len(found) > 1):
                self.in_degrees |= axes[0] in _DEGREES
                return found
            partial = partial or (axes if any(i is not None for i in named) else None)

        found = [i for i in range(self.width) if i not in used and self.is_numeric(i)]
        if len(found) > (d or 2) and self._counts_rows(found[0]):
            found = found[1:]
        sure = len(found) == d if d else len(found) in (1, 2)
        if sure and (partial is None or len(found) == 1):
            return found
        seen = f"the columns {', '.join(map(repr, self.names[:12]))}" if self.names else "no header"
        raise InputError(
            f"{self.source} has {seen}, with {len(found)} column(s) of numbers, so its coordinates "
            f"are not clear. Name them {', '.join('xyz'[: d or 2])}, or choose the columns, as in "
            "--columns 2,3 or columns=['east', 'north']."
        )

    def _counts_rows(self, column: int) -> bool:
        if self.names and not self.names[column].strip():
            return True
        values = self.numbers([column])[:, 0]
        return len(values) > 2 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def key_of(name: str) -> str:
    """A column's name without its case, units and padding: "X coord (m)" is "x"."""
    plain = re.sub(r"[(\[].*?[)\]]", " ", unicodedata.normalize("NFKC", name).casefold())
    words = re.findall(r"[^\W_]+", re.sub(r"\b([xyz])(coord|pos)", r"\1 \2", plain))
    return " ".join([word for word in words if word not in _FILLERS | _UNITS] or words)


def names_coordinates(cells: Sequence[str]) -> bool:
    keys = {key_of(cell) for cell in cells if len(cell) < 60}
    return any(axes[0] in keys and (axes[1] in keys or len(keys) < 3) for axes in _AXES)


def of_arrays(source: str, names: list[str] | None, columns: Sequence[Any], first: int) -> Table:
    """From columns that NumPy can read. Rows are counted from `first`."""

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
