"""The record, tables and report of a study of many models. docs/files.md describes the format."""

import math
from typing import Any

from gpudpp._files.results import record as records, studies
from gpudpp._files.results.descriptions import Record, plain
from gpudpp._files.results.report import Page, csv_table, images
from gpudpp._spaces.box import Box
from gpudpp._spaces.systems import POWERS, symbol_of
from gpudpp._statistics.study.studies import Studies


def summary(result: Studies) -> Record:
    """Return the record of the whole result, but for the exact sums."""
    each: list[Record] = [
        {"error": error} if study is None else studies.summary(study)
        for study, error in zip(result, result.errors, strict=True)
    ]
    return records.header("studies", {}) | {"studies": each}


def contents(result: Studies, figures: str) -> dict[str, bytes]:
    """Return its tables, figure and report, by their files' names."""
    tables: dict[str, dict[str, list[Any]]] = {}
    for index, study in enumerate(result):
        for name, columns in (studies.tables(study) if study else {}).items():
            size = len(next(iter(columns.values())))
            for column, cells in ({"model": [index] * size} | columns).items():
                tables.setdefault(name, {}).setdefault(column, []).extend(plain(cells))
    tables["models.csv"] = {"model": list(range(len(result)))} | result._table()
    files = {name: csv_table(columns) for name, columns in tables.items()}

    files |= _pictures(result, figures)
    return files | {"report.html": _report(result, files["models.png"])}


def _pictures(result: Studies, figures: str) -> dict[str, bytes]:
    from matplotlib.figure import Figure

    figure = result._draw(Figure())
    return images("models", figure, figures, 150 if len(figure.axes) <= 24 else 100)


def rows_in_words(result: Studies, sign: str = "+/-") -> list[list[str]]:
    """Return a header, and a short row for each model."""

    def figure(name: str, row: int) -> str:
        value, stderr = table[name][row], table[f"{name}_stderr"][row]
        if result[row] is None or not 1e-9 < stderr < 1e5:
            return "" if result[row] is None else f"{value:.5g} {sign} {stderr:.2g}"
        places = max(0, 1 - math.floor(math.log10(stderr)))
        return f"{value:.{places}f} {sign} {stderr:.{places}f}"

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
    place = studies.place_of(study)
    if isinstance(box := study.window, Box):
        sides = (f"[{a:.10g}, {b:.10g}]" for a, b in zip(box.lower, box.upper, strict=True))
        place = place.replace(str(box), " \N{MULTIPLICATION SIGN} ".join(sides))
    page.add_text("p", f"In {place}, from seed {study.info['seed']}.")
    page.add_notes(failures(result))
    caption = (
        "The pair correlation g and the law of the number of points, beside theory. The theory of "
        "g is smoothed as its estimate is. q is the top eigenvalue, which is 0 for a Poisson "
        "process and 1 for the most repulsive of a family."
    )
    page.add_figures({caption: image}, is_wide=True)
    page.add_text("h2", "The number of points, with standard errors")
    if study.window.unit:
        unit = symbol_of(study.window.unit)
        page.add_text(
            "p", f"alpha is in {unit}, and rho is per {unit}{POWERS[study.window.d - 1]}."
        )
    page.add_table(rows_in_words(result, "\N{PLUS-MINUS SIGN}"))
    page.add_text("footer", f"Made by gpudpp {study.info['version']}.")
    return page.rendered()
