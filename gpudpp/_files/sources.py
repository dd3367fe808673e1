"""Telling a file's format, and opening it."""

import re
import zipfile
from contextlib import suppress
from pathlib import Path

from gpudpp._core.errors import InputError
from gpudpp._files import stored
from gpudpp._files.tables import geojson, shapes
from gpudpp._files.tables.table import Table
from gpudpp._files.tables.text import as_utf8, check_fits, start_of
from gpudpp._patterns.patterns import Patterns

# JSON's objects take about this many times the size of their text.
_JSON_GROWTH = 30


def format_of(path: Path) -> str:
    """Tell a file's format by its first bytes, or by its ending if those are damaged."""
    start, ending = start_of(path), path.suffix.lower()
    if start.startswith(b"PAR1") or ending == ".parquet":
        return "parquet"
    if start.startswith(shapes.LAYERED):
        return "layers"
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        return "workbook"
    if start.startswith(b"PK\x03\x04"):
        members = []
        with suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
            members = archive.namelist()
        is_book = {"[Content_Types].xml", "content.xml"} & set(members)
        return "workbook" if is_book or ending in (".xlsx", ".ods") else "numpy"
    return "numpy" if start.startswith(b"\x93NUMPY") or ending in (".npy", ".npz") else "text"


def opened(
    path: Path, decimal: str | None, encoding: str | None, layer: str | None
) -> Patterns | Table:
    kind, source = format_of(path), repr(path.name)
    check_layer(kind, source, layer)
    if kind == "parquet":
        return stored.from_parquet(path, source)
    if kind == "numpy":
        return stored.from_numpy(path, source)
    if kind == "layers":
        return shapes.located(*shapes.layer_of(path, source, "Point", layer))
    if kind == "workbook":
        from gpudpp._files.tables import spreadsheets

        return spreadsheets.table_of(path, source, decimal, layer)
    if (saved := stored.from_csv(path, source)) is not None:
        return saved
    text = unfenced(as_utf8(path, encoding))
    if not geojson.is_json(text[:4096].decode(errors="ignore"), path.name):
        return text_table(text, source, decimal)
    check_fits(path, _JSON_GROWTH * len(text), "Split it, or convert it to Parquet.")
    document = geojson.parsed(text, source)
    if isinstance(document, dict) and str(document.get("format")).startswith("gpudpp"):
        return stored.from_json(text, source)
    return shapes.located(*geojson.layer_of(document, source, "point"))


def check_layer(kind: str, source: str, layer: str | None) -> None:
    if layer is not None and kind not in ("layers", "workbook"):
        raise InputError(f"{source} has no sheets or layers: leave out layer={layer!r}.")


def unfenced(text: bytes) -> bytes:
    """Blank out the code fence of text copied from a page, so that lines keep their numbers."""
    is_fenced = b"```" in text[:4096] + text[-80:]
    return re.sub(rb"(?m)^```\w*(?=\r?$)", b"", text) if is_fenced else text


def text_table(text: bytes, source: str, decimal: str | None) -> Table:
    from gpudpp._files.tables import delimited  # late, since importing Arrow is slow

    return delimited.table_of(text, source, decimal)
