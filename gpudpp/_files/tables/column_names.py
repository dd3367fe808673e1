"""What a column's name says of the coordinate in it."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

GLOBE = (("longitude", "latitude"), ("lon", "lat"), ("long", "lat"), ("lng", "lat"))
# From the most to the least telling. Degrees are the last resort.
AXES = (("x", "y", "z"), ("easting", "northing"), ("east", "north"), ("x1", "x2", "x3"), *GLOBE)
_FILLERS = {"coord", "coords", "coordinate", "pos", "position", "point", "loc", "location", "utm"}
LENGTHS = {"m", "dm", "cm", "mm", "km", "um", "\N{GREEK SMALL LETTER MU}m", "nm", "ft", "px"}
DEGREES = {"deg", "degree", "degrees", "°"}

# These count only where the names above are missing.
_WORDS = (*AXES[:3], ("e", "n"), ("ost", "nord"), ("rechtswert", "hochwert"), *GLOBE)
_QUALIFIERS = {"centroid", "center", "centre", "decimal", "dd", "wgs84", "*"}


@dataclass(frozen=True)
class Pairing:
    """Columns whose names differ only in the axis, as "Centroid X" and "Centroid Y" do."""

    columns: list[int]
    is_known: bool  # whether the rest of the name says only that they are coordinates
    in_degrees: bool


def key_of(name: str) -> str:
    """Strip a column's name of its case, units and padding, so that "X coord (m)" is "x"."""
    plain = unicodedata.normalize("NFKC", name)
    words = words_of(re.sub(r"(?i)[(\[].*?[)\]]|(?<=\b[xyz])(?=coord|pos)", " ", plain))
    return " ".join([word for word in words if word not in _FILLERS | LENGTHS | DEGREES] or words)


def words_of(name: str) -> list[str]:
    return re.findall(r"[^\W_]+|°", name.casefold())


def names_coordinates(cells: Sequence[str]) -> bool:
    short = [cell for cell in cells if len(cell) < 60 and not cell[:1].isdigit()]
    keys = set(map(key_of, short))
    if any(axes[0] in keys and (axes[1] in keys or len(keys) < 3) for axes in AXES):
        return True
    has_no_numbers = len(short) == len(cells) > 1
    return has_no_numbers and any(pair.is_known for pair in pairings(dict(enumerate(cells)), 2))


def pairings(names: Mapping[int, str], d: int | None) -> list[Pairing]:
    """Find the sets of `d` columns, or of two or more, whose names differ only in the axis."""
    sets: dict[tuple[tuple[str, ...], tuple[str, ...]], dict[int, int]] = defaultdict(dict)
    for column, name in names.items():
        for axes, axis, rest in _readings(name, is_loose=d != 1):
            sets[axes, rest].setdefault(axis, column)
    result = []
    for (axes, rest), by_axis in sets.items():
        count = min(set(range(4)) - by_axis.keys())
        if count >= (d or 2):
            columns = [by_axis[axis] for axis in range(d or count)]
            result.append(Pairing(columns, set(rest) <= _QUALIFIERS, axes in GLOBE))
    return result


def _readings(name: str, is_loose: bool) -> Iterator[tuple[tuple[str, ...], int, tuple[str, ...]]]:
    """Yield each axis in a name, with the rest of the name. If `is_loose`, "gx" has one."""
    words = key_of(re.sub("(?<=[a-z])(?=[A-Z])", " ", name)).split()
    for at, word in enumerate(words):
        matches = [(axes, axes.index(word), "*") for axes in _WORDS if word in axes]
        if is_loose and len(word) > 1:
            ends = (word[0], f"*{word[1:]}"), (word[-1], f"{word[:-1]}*")
            matches += [(AXES[0], AXES[0].index(end), rest) for end, rest in ends if end in AXES[0]]
        for axes, axis, rest in matches:
            yield axes, axis, (*words[:at], rest, *words[at + 1 :])
