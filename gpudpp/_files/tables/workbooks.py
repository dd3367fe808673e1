"""The cells of Excel's and LibreOffice's workbooks.

calamine reads .xlsx and .ods quickly. But it gives an error, or a formula with no stored value, as
an empty cell, and it allocates the whole rectangle round a sheet's cells. So it is handed a copy in
which such cells are text, and only once that rectangle is known to be small enough.
"""

import io
import re
import zipfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from xml.etree import ElementTree

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from gpudpp._core.errors import InputError
from gpudpp._files.tables.labels import UNCOMPUTED
from gpudpp._files.tables.text import check_fits

Grid = Sequence[Sequence[object]]

# Reading takes about this many times the size of the packed file, or of its XML.
_GROWTH, _XML_GROWTH = 30, 4
_REMEDY = "Save its table as CSV or Parquet."
# A sheet's rectangle may have this many cells, and so many more for each that is filled.
_AREA, _AREA_PER_CELL = 4 * 10**6, 100
_COLUMN = 500  # a column costs as much as so many cells, however short it is

_FILLED_CELL = rb'<(?:\w+:)?c [^>]*?\br="([A-Z]+)\d+"[^>]*(?<!/)>'
_LAST_FILLED_ROW = rb'(?s).*<(?:\w+:)?c [^>]*?\br="[A-Z]+(\d+)"[^>]*(?<!/)>'
_FORMULA_WITHOUT_VALUE = re.compile(
    rb"<(?P<ns>(?:\w+:)?)c\b(?P<attributes>[^>]*)>\s*<(?P=ns)f\b[^>]*(?:/>|>[^<]*</(?P=ns)f>)\s*"
    rb"(?:<(?P=ns)v\s*/>|<(?P=ns)v>(?P<zero>0?)</(?P=ns)v>)?\s*</(?P=ns)c>"
)
_ODS_TAG = re.compile(rb"<table:(?:covered-)?table(-row|-cell|)(?=[ />])([^>]*)>")
_ODS_ERROR = rb'(office:string-value="" )?calcext:value-type="error"'


@dataclass(frozen=True)
class Sheet:
    is_visible: bool
    grid: Callable[[], Grid]  # reads its cells, from A1 on


def sheets_of(path: Path, source: str) -> dict[str, Sheet]:
    """Return a workbook's sheets by name."""
    check_fits(path, _GROWTH * path.stat().st_size, _REMEDY)
    if (data := path.read_bytes()).startswith(b"\xd0\xcf"):
        return _of_xls(data, source)
    copy, sprawling = io.BytesIO(), {}
    with zipfile.ZipFile(io.BytesIO(data)) as archive, zipfile.ZipFile(copy, "w") as legible:
        if "xl/workbook.bin" in archive.namelist():
            raise InputError(f"{source} is a binary workbook: save it as .xlsx or CSV.")
        members = [name for name in archive.namelist() if re.search(r"(xml|rels|mimetype)$", name)]
        check_fits(path, _XML_GROWTH * sum(archive.getinfo(n).file_size for n in members), _REMEDY)
        sheet_in, is_stale = _xlsx_contents(archive) if "xl/workbook.xml" in members else ({}, 0)
        for member in members:
            xml = archive.read(member)
            if member == "content.xml":
                _check_ods(xml, source)
                xml = re.sub(_ODS_ERROR, b"", xml)
            elif name := sheet_in.get(member.rpartition("/")[2]):
                sprawling[name] = _xlsx_sprawl(xml)
                xml = xml.replace(b' t="e"', b' t="str"')
                xml = _FORMULA_WITHOUT_VALUE.sub(partial(_as_uncomputed, bool(is_stale)), xml)
            legible.writestr(member, xml)
    copy.seek(0)
    book = CalamineWorkbook.from_filelike(copy)

    def grid(name: str) -> Grid:
        if sprawl := sprawling.get(name):
            raise InputError(f"sheet {name!r} of {source} {sprawl}")
        return book.get_sheet_by_name(name, load_merged_cells=False).to_python(
            skip_empty_area=False
        )

    return {
        sheet.name: Sheet(sheet.visible == SheetVisibleEnum.Visible, partial(grid, sheet.name))
        for sheet in book.sheets_metadata
        if sheet.typ == SheetTypeEnum.WorkSheet
    }


def _xlsx_contents(archive: zipfile.ZipFile) -> tuple[dict[str, str], bool]:
    """Return each sheet's name by that of its file, and whether the formulas await computing."""
    book, links = (
        ElementTree.fromstring(archive.read(name))
        for name in ("xl/workbook.xml", "xl/_rels/workbook.xml.rels")
    )
    files = {link.get("Id"): link.get("Target", "").rpartition("/")[2] for link in links}
    names = {
        files[value]: sheet.attrib["name"]
        for sheet in book.iterfind(".//{*}sheet")
        for key, value in sheet.items()
        if key.endswith("}id") and value in files
    }
    settings = book.iterfind("{*}calcPr")
    return names, any(entry.get("fullCalcOnLoad") in ("1", "true") for entry in settings)


def _as_uncomputed(is_stale: bool, cell: re.Match[bytes]) -> bytes:
    """Mark a formula that has no stored value, or has 0 in a workbook that awaits computing."""
    if not is_stale and (cell["zero"] or b't="str"' in cell["attributes"]):
        return cell[0]
    place = b"".join(re.findall(rb' r="\w+"', cell["attributes"]))
    return b'<c%s t="str"><v>%s</v></c>' % (place, UNCOMPUTED.encode())


def _xlsx_sprawl(xml: bytes) -> str | None:
    if not (last := re.match(_LAST_FILLED_ROW, xml)):
        return None
    columns = re.findall(_FILLED_CELL, xml)
    letters = max(set(columns), key=lambda name: (len(name), name))
    width = sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))
    return _sprawl(int(last[1]), width, len(columns))


def _check_ods(xml: bytes, source: str) -> None:
    row = column = height = width = filled = 0
    for tag in _ODS_TAG.finditer(xml):
        repeated = re.search(rb'-repeated="(\d+)"', tag[2])
        count = int(repeated[1]) if repeated else 1
        if tag[1] == b"-cell":
            column += count
            if b"value-type" in tag[2] or b"formula" in tag[2]:
                height, width, filled = max(height, row), max(width, column), filled + 1
        else:
            row, column = row + count if tag[1] else 0, 0
    if sprawl := _sprawl(height, width, filled):
        raise InputError(f"{source} {sprawl}")


def _sprawl(height: int, width: int, filled: int) -> str | None:
    if max(height, _COLUMN) * width <= _AREA + _AREA_PER_CELL * filled:
        return None
    return (
        f"has only {filled:,} filled cells, but they reach row {height} and column {width}: delete "
        "the stray ones (Ctrl+End goes there), or copy the table to a new workbook."
    )


def _of_xls(data: bytes, source: str) -> dict[str, Sheet]:
    """Read Excel's old binary format by xlrd, which shows the errors in its cells."""
    import xlrd

    if "EncryptedPackage".encode("utf-16-le") in data:
        raise InputError(f"{source} needs a password: save a copy without one.")
    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO())

    def value(kind: int, stored: object) -> object:
        if kind == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[stored]
        if kind == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(stored, book.datemode)
            return moment.isoformat(" ").removesuffix(" 00:00:00")
        return bool(stored) if kind == xlrd.XL_CELL_BOOLEAN else stored

    def grid(sheet: xlrd.sheet.Sheet) -> Grid:
        return [[value(cell.ctype, cell.value) for cell in row] for row in sheet.get_rows()]

    return {sheet.name: Sheet(not sheet.visibility, partial(grid, sheet)) for sheet in book}
