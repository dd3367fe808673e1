"""Finding the sheet of a workbook that holds the table."""

from pathlib import Path

import numpy as np
import pyarrow as pa

from gpudpp._core.errors import InputError
from gpudpp._files.results import record as records
from gpudpp._files.tables import layout, workbooks
from gpudpp._files.tables.cells import Cells
from gpudpp._files.tables.column_names import names_coordinates
from gpudpp._files.tables.numerals import numbers_in
from gpudpp._files.tables.table import Table, chosen_layer


def table_of(path: Path, source: str, decimal: str | None, layer: str | None) -> Table:
    """Read the sheet that holds the table. A hidden one is read only if `layer` names it."""
    with records.damage_named(source):
        sheets = workbooks.sheets_of(path, source)
        cells = {
            name: _cells(sheet.grid())
            for name, sheet in sheets.items()
            if name == layer or (layer is None and sheet.is_visible)
        }
    heads = {name: [row for _, row in grid.head()] for name, grid in cells.items()}
    numeric = [name for name, head in heads.items() if any(map(numbers_in, head))]
    named = [name for name, head in heads.items() if any(map(names_coordinates, head))]
    likely = [name for name in named if name in numeric] or numeric or named
    if layer is None and not likely:
        raise InputError(
            f"{source} has no visible sheet of numbers: pass a table of coordinates, or name a "
            "hidden sheet with layer= (--layer)."
        )
    name = chosen_layer(source, layer, list(sheets), likely)
    source = f"sheet {name!r} of {source}" if len(sheets) > 1 else source
    return layout.table_of(cells[name], source, decimal, None)


def _cells(rows: workbooks.Grid) -> Cells:
    """Turn a sheet into text that keeps every digit, so that it is laid out as a CSV file is."""

    def text(cell: object) -> str:
        return repr(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)

    columns = [pa.array(map(text, column), pa.string()) for column in zip(*rows, strict=True)]
    table = pa.table({str(index): column for index, column in enumerate(columns)})
    return Cells(table, np.arange(len(table)), np.full(len(table), len(columns)))
