"""What a table's other columns, and the names of its coordinates, say of their units and signs."""

import re
import unicodedata

import numpy as np

from gpudpp._core.errors import InputError
from gpudpp._core.types import Floats
from gpudpp._files.tables.column_names import DEGREES, LENGTHS, key_of, pairings, words_of
from gpudpp._files.tables.table import Table

_MICRO = "\N{GREEK SMALL LETTER MU}m"
_UNITS = {
    **{unit: unit for unit in LENGTHS},
    **dict.fromkeys(DEGREES, "degrees"),
    **dict.fromkeys(("metre", "metres", "meter", "meters"), "m"),
    **dict.fromkeys(("um", "micron", "microns"), _MICRO),
    **dict.fromkeys(("pixel", "pixels"), "px"),
    **dict.fromkeys(("inch", "inches"), "inches"),
    "feet": "ft",
}
_SIDES = (
    {"e": 1, "east": 1, "w": -1, "west": -1},
    {"n": 1, "north": 1, "s": -1, "south": -1},
)
_HEMISPHERE = re.compile(r"\b(n ?s|e ?w|north ?south|east ?west)\b|hemi|^(gps ?)?(lat|lon|lng)")


def points_in(table: Table, columns: list[int]) -> Floats:
    """Return the points in these columns, which are reordered if the longitude is not first."""
    points = table.coordinates(columns)
    _check_one_unit(table, columns, points)
    if len(columns) < 2 or max(columns) < table.axes or table.record:
        return points
    if not table.in_degrees and (axes := _as_degrees(table, columns, points)):
        table.in_degrees, table.in_lengths = True, False
        points[:, :2], columns[:2] = points[:, axes], [columns[axis] for axis in axes]
    return _with_hemispheres(table, columns, points) if table.in_degrees else points


def _check_one_unit(table: Table, columns: list[int], points: Floats) -> None:
    """Refuse coordinates in different units. A z that never varies may have any."""
    units = {}
    for axis, column in enumerate(columns):
        text = " ".join([str(table.name_of(column)), *table.units[column : column + 1]])
        named = [_UNITS[w] for w in words_of(unicodedata.normalize("NFKC", text)) if w in _UNITS]
        if named and (axis < 2 or (points[:, axis] != points[:1, axis]).any()):
            units[named[-1]] = f"{table.name_of(column)!r} in {named[-1]}"
    if len(units) > 1:
        raise InputError(
            f"{table.source} has {' and '.join(units.values())}: convert the coordinates to one "
            "unit, and name it."
        )


def _as_degrees(table: Table, columns: list[int], points: Floats) -> list[int] | None:
    """Return the axes with the longitude first, if x and y are degrees under another name."""
    names = dict(enumerate(table.names or ()))
    for pairing in pairings({i: name for i, name in names.items() if i not in columns}, 2):
        if pairing.in_degrees and all(map(table.is_numeric, pairing.columns)):
            try:
                degrees = table.numbers(pairing.columns)
            except InputError:
                continue
            for axes in ([0, 1], [1, 0]):
                gaps = np.abs(points[:, axes] - degrees)
                if np.isfinite(gaps).any() and not (gaps > 0.01).any():  # one may be rounded
                    return axes
    is_named = all(re.search(r"(?i)wgs.?84|4326", names.get(i, "")) for i in columns[:2])
    if is_named and not table.in_lengths and not (np.abs(points[:, :2]) > (360, 90)).any():
        return [0, 1]
    return None


def _with_hemispheres(table: Table, columns: list[int], points: Floats) -> Floats:
    """Sign degrees by columns of E or W and of N or S, if named so or if each follows its own."""
    keys = dict(enumerate(map(key_of, table.names or ())))
    by_axis: dict[int, tuple[int, Floats]] = {}
    for column, key in keys.items():
        if column in columns or not (_HEMISPHERE.search(key) or column - 1 in columns[:2]):
            continue
        if table.is_numeric(column):
            if re.fullmatch(r"l\w+ min(utes?)?", key) and not (points[:, :2] % 1 > 0).any():
                raise InputError(
                    f"{table.source} has whole degrees, and their minutes in the column "
                    f"{table.name_of(column)!r}: join them, as in 51°30'10\"N or 51.5028."
                )
            continue
        labels, codes = np.unique(table.types(column), return_inverse=True)
        letters = [label.lower() for label in labels.tolist()]
        for axis, sides in enumerate(_SIDES):
            is_wanted = axis not in by_axis or _HEMISPHERE.search(key)
            if is_wanted and any(letters) and set(letters) <= {"", *sides}:
                by_axis[axis] = column, np.array([sides.get(key, 0.0) for key in letters])[codes]
    points = points.copy()
    for axis, (column, signs) in by_axis.items():
        if len(by_axis) == 2 or _HEMISPHERE.search(keys[column]):
            values = points[:, axis]
            if (unclear := np.where(values < 0, signs > 0, (values > 0) & (signs == 0))).any():
                raise InputError(
                    f"the hemisphere in the column {table.name_of(column)!r} of {table.source} is "
                    f"missing, or contradicts the sign, in {table.listed(unclear)}: correct it."
                )
            points[:, axis] = np.where(signs < 0, -np.abs(values), values)
    return points
