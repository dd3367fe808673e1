"""The command `gpudpp summarize`."""

import argparse
from typing import Any

import numpy as np

from gpudpp._cli.analysis import Analysis, add_options
from gpudpp._cli.data import facts
from gpudpp._core.notebook import aligned

HELP = "Read a file of points, and estimate K, L, the pair correlation, G, F, J and S."
describe = add_options


def run(options: argparse.Namespace) -> int:
    analysis = Analysis.started("summary", options, {})
    analysis.estimate(["l", "pcf", "k", "g", "f", "j", "structure_factor"])
    analysis.estimate_between_types()
    curves, words = analysis.curves, aligned(facts(analysis.groups))
    shown = {"L(r) - r": curves["l"].mean - curves["l"].r} if "l" in curves else {}
    shown |= {"g(r)": curves["pcf"].mean} if "pcf" in curves else {}
    if shown:
        values = np.column_stack([curves["l" if "l" in curves else "pcf"].r, *shown.values()])
        rows = [[f"{value:.4g}" for value in row] for row in values[16::16]]
        words += f"\n\n{aligned([['r', *shown], *rows])}"

    page = None
    if options.out is not None:
        page = analysis.page("Summary of")
        page.add_table([["data", ""], *facts(analysis.groups)])
        page.add_text("h2", "Figures")
        page.add_figures(analysis.pictures())
    columns: dict[str, Any] = {"statistic": [name for name in curves for _ in curves[name].r]}
    tables = [each._table() for each in curves.values()]
    columns |= {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
    return analysis.finish({}, words, page, {"summary.csv": columns})
