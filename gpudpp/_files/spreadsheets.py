"""Excel's and LibreOffice's workbooks, through calamine."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
from python_calamine import CalamineWorkbook, SheetTypeEnum

from gpudpp._core.errors import InputError
from gpudpp._files import layout, record as records
from gpudpp._files.cells import Cells
from gpudpp._files.names import names_coordinates
from gpudpp._files.table import Table, chosen_layer
from gpudpp._files.text import check_fits

# Its cells take about this many times the size of the packed file.
_GROWTH = 30


def table_of(path: Path, source: str, decimal: str | None, layer: str | None) -> Table:
    check_fits(path, _GROWTH * path.stat().st_size, "Save its table as CSV or Parquet.")
    with records.damage_named(source), path.open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
        names = [own.name for own in book.sheets_metadata if own.typ == SheetTypeEnum.WorkSheet]
        sheets = {
            name: _cells(book.get_sheet_by_name(name).to_python(skip_empty_area=False))
            for name in names
            if layer in (None, name)
        }
    heads = {name: [row for _, row in cells.head()] for name, cells in sheets.items()}
    numeric = [name for name, head in heads.items() if any(map(layout.numbers_in, head))]
    likely = [name for name in numeric if any(map(names_coordinates, heads[name]))] or numeric
    if layer is None and not likely:
        raise InputError(f"{source} has no sheet of numbers: pass a table of coordinates.")
    name = chosen_layer(source, layer, names, likely)
    source = f"sheet {name!r} of {source}" if len(names) > 1 else source
    return layout.table_of(sheets[name], source, decimal, None)


def _cells(rows: Sequence[Sequence[object]]) -> Cells:
    """Numbers become text that gives them back exactly, so that all tables are laid out alike."""

    def text(cell: object) -> str:
        return repr(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)

    columns = [pa.array(map(text, column), pa.string()) for column in zip(*rows, strict=True)]
    table = pa.table({str(index): column for index, column in enumerate(columns)})
    return Cells([(np.arange(len(table)), table)])
