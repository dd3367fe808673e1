"""A user's file as text."""

import os
from pathlib import Path

from gpudpp._core import checks
from gpudpp._core.errors import InputError

Source = str | os.PathLike[str]

# Latin-1 stands in where Windows-1252 leaves a byte undefined.
_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252", "latin_1"]
# A table takes about this many times the size of its text.
_GROWTH = 10


def start_of(path: Path) -> bytes:
    """Return the file's first bytes, and refuse one that is empty or cannot be read."""
    try:
        with path.open("rb") as file:
            start = file.read(4096)
    except OSError as error:
        raise InputError(f"cannot read {str(path)!r} ({error.strerror}): check the name.") from None
    if not start:
        raise InputError(f"{str(path)!r} is empty: pass a file that holds data.")
    return start


def check_fits(path: Path, needed: float, remedy: str) -> None:
    checks.fits_in_memory(f"reading {str(path)!r}", needed, remedy)


def as_utf8(path: Path, encoding: str | None = None) -> bytes:
    """Return the file's text in the form that Arrow and JSON both parse."""
    text = _decoded(path, _unpacked(path), encoding)
    if "\0" in text:
        raise InputError(
            f"{str(path)!r} is not text, or is damaged: pass CSV, a spreadsheet, GeoJSON, a "
            "shapefile, a GeoPackage, NumPy or Parquet. If it is UTF-16 with no byte order mark, "
            "pass encoding='utf-16-le' or 'utf-16-be' (--encoding)."
        )
    return text.replace("\ufeff", "").rstrip("\x1a").encode(errors="replace")


def _decoded(path: Path, data: bytes, encoding: str | None) -> str:
    from charset_normalizer import from_bytes

    if encoding is None:
        # A table is not prose, so one letter is judged. The first encoding that fits then wins.
        guess = from_bytes(data, steps=1, chunk_size=1, threshold=1e9, cp_isolation=_ENCODINGS)
        return str(guess.best() or "\0")
    try:
        return data.decode(encoding)
    except (LookupError, TypeError, UnicodeError) as error:
        raise InputError(
            f"{str(path)!r} cannot be read with encoding={encoding!r} ({error}): name the one "
            "that it was saved in, such as 'cp1251' or 'shift_jis'."
        ) from None


def _unpacked(path: Path) -> bytes:
    """Return the file's bytes, unpacked if the name's ending is that of a compression."""
    import pyarrow

    remedy, size = "Split it, or convert it to Parquet.", 0
    start_of(path)
    check_fits(path, _GROWTH * path.stat().st_size, remedy)
    pieces = []
    try:
        with pyarrow.input_stream(path) as stream:
            while piece := stream.read(2**26):
                check_fits(path, _GROWTH * (size := size + len(piece)), remedy)
                pieces.append(piece)
    except OSError as error:
        raise InputError(
            f"{str(path)!r} cannot be unpacked ({error}): copy it again, or correct its ending."
        ) from None
    return b"".join(pieces)
