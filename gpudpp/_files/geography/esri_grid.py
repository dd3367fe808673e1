"""ESRI's text grids. GDAL reads a word or a missing number in one as 0, so it is not used here."""

import io
import re

import numpy as np

from gpudpp._core.errors import InputError
from gpudpp._core.types import Floats
from gpudpp._spaces.box import Box

START = re.compile(rb"(?i)(\xef\xbb\xbf)?\s*n(cols|rows)\s+\d")

_FIELD = re.compile(rb"\s*(ncols|nrows|[xy]llc(?:orner|enter)|cellsize|d[xy]|nodata_value)\s+(\S+)")
_NO_VALUE = re.compile(rb"(?<!\S)(?:na|null|\*)(?!\S)")


def grid_of(text: bytes, source: str) -> tuple[Floats, Box]:
    """Return the values, with x as their first axis and NaN for none, and the box they cover."""
    text, start, header = text.lower().replace(b",", b"."), 0, {}
    text = _NO_VALUE.sub(b"nan", text) if any(x in text for x in (b"na", b"null", b"*")) else text
    try:
        while field := _FIELD.match(text, start):
            header[field[1].decode()], start = float(field[2]), field.end()
        shape = np.array([header["ncols"], header["nrows"]], np.int64)
        step = np.array([header.get(f"d{axis}") or header["cellsize"] for axis in "xy"])
        lower = [
            header[f"{axis}llcenter"] - half
            if f"{axis}llcenter" in header
            else header[f"{axis}llcorner"]
            for axis, half in zip("xy", step / 2, strict=True)
        ]
        # Rows may be wrapped, so the numbers are read one to a line. The last only marks the end.
        lines = text[start:].translate(bytes.maketrans(b" \t\r", b"\n\n\n")) + b"\n0"
        values = np.loadtxt(io.BytesIO(lines), comments=None, ndmin=1)[:-1]
    except KeyError as error:
        raise InputError(f"{source} is damaged: its header lacks {error}. Add that.") from None
    except (ValueError, OverflowError) as error:
        cause = str(error).partition(" at row")[0][:80]
        raise InputError(f"{source} is damaged ({cause}): a grid holds only numbers.") from None
    if len(values) != shape.prod(dtype=float) or shape.min() < 1:
        raise InputError(
            f"{source} is cut short or damaged: it has {len(values):,} values for {shape[0]:,} "
            f"columns and {shape[1]:,} rows. Copy it or write it again."
        )
    values[values == header.get("nodata_value")] = np.nan
    return values.reshape(shape[::-1])[::-1].T, Box(lower, lower + step * shape)
