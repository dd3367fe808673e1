"""A user's file as text, whatever its encoding."""

import codecs
import os
import re
from pathlib import Path

from gpudpp._core.errors import InputError
from gpudpp._core.memory import available_bytes, in_units

Source = str | os.PathLike[str]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Parsed text takes about this many times its size.
_GROWTH = 40


def start_of(path: Path) -> bytes:
    """The file's first bytes, or the reason why it has none."""
    try:
        with path.open("rb") as file:
            start = file.read(4096)
    except OSError as error:
        raise InputError(f"cannot read {str(path)!r} ({error.strerror}): check the name.") from None
    if not start:
        raise InputError(f"{str(path)!r} is empty: pass a file that holds data.")
    return start


def check_fits(path: Path, needed: float, remedy: str) -> None:
    if needed > available_bytes():
        raise InputError(
            f"reading {str(path)!r} would take {in_units(needed)}, and this machine has "
            f"{in_units(available_bytes())}. {remedy}"
        )


def text_of(path: Path) -> str:
    start = start_of(path)
    check_fits(path, _GROWTH * path.stat().st_size, "Split it, or convert it to Parquet.")
    data = path.read_bytes()
    encodings = [name for mark, name in _MARKS if start.startswith(mark)][:1]
    if not encodings and start.count(0) > len(start) / 3:
        encodings = ["utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"]
    for encoding in encodings or ("utf-8-sig", "cp1252", "latin-1"):
        try:
            text = data.decode(encoding).rstrip("\x1a")
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            # Text that was copied from a page may keep its code fence.
            return re.sub(r"(?m)^```\w*(?=\r?$)", "", text) if "```" in text else text
    raise InputError(
        f"{str(path)!r} is not text, or is damaged: pass CSV, GeoJSON, NumPy or Parquet. Save a "
        "spreadsheet as CSV first."
    )
