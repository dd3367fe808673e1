"""What a workbook holds besides plain values. LibreOffice saved the files in data/users."""

import zipfile

import openpyxl
import pytest
from helpers import DATA

import gpudpp as dpp

PLOT = "0,0,10,10"


def saved(path, **sheets):
    """Each sheet is given as its rows, and then perhaps its state and a cell for a note."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, (rows, state, note) in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        sheet.sheet_state = state
        if note:
            sheet[note] = "note"
    book.save(path)
    return path


@pytest.mark.parametrize("ending", ["xlsx", "ods", "xls"])
def test_a_row_of_errors_is_refused_and_a_row_of_empty_results_is_blank(ending):
    """Row 3 has two errors, row 4 two sums, and row 5 two formulas that give empty text."""
    path = DATA / f"users/errors.{ending}"
    with pytest.raises(dpp.InputError, match="lacks a finite coordinate in row 3:"):
        dpp.read(path, PLOT)
    with pytest.warns(dpp.DataWarning, match="row 3: left out"):
        found = dpp.read(path, PLOT, drop=True)
    assert (found[0].tolist(), found.info["left_out"]) == ([[1, 2], [5, 6], [7, 8]], [3])
    assert dpp.read(path, PLOT, layer="old")[0].tolist() == [[9, 9]]


@pytest.mark.parametrize("stored", [b"<v />", b"", b"<v>0</v>"])
def test_formulas_that_were_never_computed_are_refused(tmp_path, stored):
    rows = [["x", "y"], [1, 2], ["=A2+1", "=B2+1"]]
    first = saved(tmp_path / "a.xlsx", trees=(rows, "visible", None))
    with zipfile.ZipFile(first) as old, zipfile.ZipFile(path := tmp_path / "b.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"<v />", stored))
    with pytest.raises(dpp.InputError, match=r"row 3 .*UNCOMPUTED FORMULA"):
        dpp.read(path, PLOT)


@pytest.mark.parametrize("state", ["hidden", "veryHidden"])
def test_a_hidden_sheet_does_not_beat_a_visible_one(tmp_path, state):
    new, old = [["E", "N"], [1, 2]], [["x", "y"], [9, 9]]
    path = saved(tmp_path / "b.xlsx", old=(old, state, None), new=(new, "visible", None))
    assert dpp.read(path, PLOT)[0].tolist() == [[1, 2]]


@pytest.mark.parametrize(("note", "column"), [("Z1048576", 26), ("XFD9", 16384)])
def test_a_far_cell_is_refused_and_spoils_no_other_sheet(tmp_path, note, column):
    rows = [["x", "y"], [1, 2]]
    path = saved(tmp_path / "b.xlsx", far=(rows, "visible", note), near=(rows, "visible", "Z900"))
    with pytest.raises(
        dpp.InputError, match=f"'far' .* row {note.lstrip('ZXFD')} and column {column}:"
    ):
        dpp.read(path, PLOT)
    assert dpp.read(path, PLOT, layer="near")[0].tolist() == [[1, 2]]


def test_a_far_cell_of_libreoffice_is_refused():
    with pytest.raises(dpp.InputError, match="row 1048576 and column 16384:"):
        dpp.read(DATA / "users/far_note.ods", PLOT)
