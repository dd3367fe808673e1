"""gpudpp study"""

import argparse
import sys

from gpudpp._cli import options as shared
from gpudpp._files.results import record as records, studies, study_lists
from gpudpp._runs.study import study
from gpudpp._statistics.study.results import Study
from gpudpp._statistics.study.studies import Studies
from gpudpp._statistics.summaries.functions import NAMES

HELP = "Draw many patterns, and set their size distribution and pair correlation beside theory."


def describe(parser: argparse.ArgumentParser) -> None:
    shared.add_model(parser, takes_lists=True)
    shared.add_sampling(parser, replicates=10_000)
    group = shared.add_results(parser, "FOLDER", "for tables and plots; the same command resumes")
    group.add_argument("--bandwidth", type=float, help="half-width of the smoothing of the pcf")
    group.add_argument("--statistics", help=f"more to pool, with commas: {', '.join(NAMES)}")


def run(options: argparse.Namespace) -> int:
    models, names = shared.models_from(options), options.statistics
    with shared.sampling_from(options, models[0].d) as chosen:
        result = study(
            models if len(models) > 1 else models[0],
            options.replicates,
            bandwidth=options.bandwidth,
            statistics=names and [name.strip() for name in names.split(",")],
            out=options.out,
            figures=options.figures,
            overwrite=options.overwrite,
            progress=sys.stderr.isatty(),
            **chosen,
        )
    return show(result, options)


def show(result: Study | Studies, options: argparse.Namespace) -> int:
    first = result if isinstance(result, Study) else next(filter(None, result))
    if options.json:
        record = (
            studies.summary(first) if isinstance(result, Study) else study_lists.summary(result)
        )
        print(records.sealed(record))
        return 0
    print(_in_words(result) if isinstance(result, Study) else _as_table(result, first))
    if options.out is not None:
        print(f"\nWrote tables and plots to {options.out}")
    elif first.statistics:
        print("\nAdd --out or --json for the curves.")
    return 0


def _as_table(result: Studies, first: Study) -> str:
    rows = study_lists.rows_in_words(result)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    where = f"in {studies.place_of(first)}, seed {first.info['seed']}"
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return "\n".join([result._title(), where, "", *lines, *study_lists.failures(result)])


def _in_words(result: Study) -> str:
    info = result.info
    lines = [
        result._title(),
        f"in {studies.place_of(result)}, seed {info['seed']}, "
        f"by {info['method']} on {info['backend']}",
        "",
        f"{'count':<10}{'simulated':>14}{'std. error':>14}{'theory':>14}",
    ]
    for name, figure in (("mean", result.count_mean), ("variance", result.count_variance)):
        lines.append(f"{name:<10}{figure.value:>14.4f}{figure.stderr:>14.4f}{figure.theory:>14.4f}")
    return "\n".join(lines)
