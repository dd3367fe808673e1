"""Longitudes and latitudes in degrees, minutes and seconds, such as 51°30'10"N."""

import re

_PART = r"(\d+(?:[.,]\d+)?)"
_DEGREE = "°\N{MASCULINE ORDINAL INDICATOR}\N{RING ABOVE}"
_TICK = "'\"\N{PRIME}\N{DOUBLE PRIME}\N{RIGHT SINGLE QUOTATION MARK}\N{RIGHT DOUBLE QUOTATION MARK}"
_SECONDS = '"\N{DOUBLE PRIME}\N{RIGHT DOUBLE QUOTATION MARK}'
_ANGLE = re.compile(
    rf"([NSEW]?) ?([-+\N{{MINUS SIGN}}]?){_PART}"
    rf"(?:[{_DEGREE} :]+{_PART}(?:[{_TICK} :]+{_PART})?)?[{_DEGREE}{_TICK} ]*([NSEW]?)"
)


def angle_in(cell: str) -> tuple[float, str] | None:
    """Return a cell's signed degrees and its hemisphere's letter, or None if it is no angle."""
    if not (match := _ANGLE.fullmatch(cell.strip().upper())):
        return None
    before, sign, *written, after = match.groups()
    parts = [float(part.replace(",", ".")) for part in written if part]
    letter = before + after
    if len(letter + sign) > 1 or any(part % 1 for part in parts[:-1]):
        return None
    # A writer that rounds may give 60 seconds.
    if max(parts[1:], default=0) > 60 or (len(parts) == 2 and set(cell) & set(_SECONDS)):
        return None
    size = sum(part / 60**place for place, part in enumerate(parts))
    if size > (90 if letter in ("N", "S") else 360):
        return None
    return size if letter + sign in ("", "+", "N", "E") else -size, letter


def has_degree_sign(cell: str) -> bool:
    """Tell an angle that cannot be a label, as 12N can."""
    return not set(cell).isdisjoint(_DEGREE) and angle_in(cell) is not None
