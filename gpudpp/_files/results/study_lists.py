"""The record, tables and report of a study of many models. docs/files.md describes the format."""

import io
from typing import Any

from gpudpp._files.results import record as records, studies
from gpudpp._files.results.descriptions import Record, plain
from gpudpp._files.results.report import Page, csv_table
from gpudpp._statistics.study.studies import Studies


def summary(result: Studies) -> Record:
    """Return the record of the whole result, but for the exact sums."""
    each: list[Record] = [
        {"error": error} if study is None else studies.summary(study)
        for study, error in zip(result, result.errors, strict=True)
    ]
    return records.header("studies", {}) | {"studies": each}


def contents(result: Studies) -> dict[str, bytes]:
    """Return its tables, figure and report, by their files' names."""
    tables: dict[str, dict[str, list[Any]]] = {}
    for index, study in enumerate(result):
        for name, columns in (studies.tables(study) if study else {}).items():
            size = len(next(iter(columns.values())))
            for column, cells in ({"model": [index] * size} | columns).items():
                tables.setdefault(name, {}).setdefault(column, []).extend(plain(cells))
    tables["models.csv"] = {"model": list(range(len(result)))} | result._table()
    files = {name: csv_table(columns) for name, columns in tables.items()}

    image = _picture(result)
    return files | {"models.png": image, "report.html": _report(result, image)}


def _picture(result: Studies) -> bytes:
    from matplotlib.figure import Figure

    result._draw(Figure()).savefig(image := io.BytesIO(), format="png", dpi=100)
    return image.getvalue()


def rows_in_words(result: Studies) -> list[list[str]]:
    """Return a header, and a short row for each model."""

    def figure(name: str, row: int) -> str:
        value, stderr = table[name][row], table[f"{name}_stderr"][row]
        return "" if result[row] is None else f"{value:.5g} +/- {stderr:.2g}"

    def cell(value: Any) -> str:
        known = plain(value)
        return f"{known:.5g}" if isinstance(known, float) else "" if known is None else str(known)

    table = result._table()
    names = [name for name in table if name != "error" and not name.endswith("_stderr")]
    header = ["theory" if name.endswith("_theory") else name.replace("_", " ") for name in names]
    return [["model", *header]] + [
        [str(i), *(figure(n, i) if f"{n}_stderr" in table else cell(table[n][i]) for n in names)]
        for i in range(len(result))
    ]


def failures(result: Studies) -> list[str]:
    return [f"Model {i} has no result: {error}" for i, error in enumerate(result.errors) if error]


def _report(result: Studies, image: bytes) -> bytes:
    study, page = next(filter(None, result)), Page(f"A study of {result._title()}")
    page.add_text("p", f"In {studies.place_of(study)}, from seed {study.info['seed']}.")
    page.add_notes(failures(result))
    caption = "The pair correlation and the number of points, beside theory."
    page.add_figures({caption: image}, is_wide=True)
    page.add_text("h2", "Counts, with their standard errors")
    page.add_table(rows_in_words(result))
    page.add_text("footer", f"Made by gpudpp {study.info['version']}.")
    return page.rendered()
