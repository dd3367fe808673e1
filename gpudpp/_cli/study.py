"""gpudpp study"""

import argparse
import json
import sys

from gpudpp import _report
from gpudpp._cli import options as shared
from gpudpp._statistics.results import Study
from gpudpp._study import study

HELP = "Draw many patterns, and set their size distribution and pair correlation beside theory."


def describe(parser: argparse.ArgumentParser) -> None:
    shared.add_model(parser)
    shared.add_sampling(parser, replicates=10_000)
    group = parser.add_argument_group("results")
    group.add_argument("--bandwidth", type=float, help="half-width of the smoothing of the pcf")
    group.add_argument("--out", metavar="FOLDER", help="where to write tables and plots")
    group.add_argument("--overwrite", action="store_true", help="replace another study's files")
    group.add_argument("--json", action="store_true", help="print the whole result as JSON")
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> int:
    result = study(
        shared.model_from(options),
        options.replicates,
        bandwidth=options.bandwidth,
        out=options.out,
        overwrite=options.overwrite,
        progress=sys.stderr.isatty(),
        **shared.sampling_from(options),
    )
    if options.json:
        print(json.dumps(_report.summary(result)))
    else:
        print(_in_words(result))
        if options.out is not None:
            print(f"\nWrote tables and plots to {options.out}")
    return 0


def _in_words(result: Study) -> str:
    info, window = result.info, result.window
    lines = [
        result._title(),
        f"in {'periodic ' * result.periodic}{window}, seed {info['seed']}, "
        f"by {info['method']} on {info['backend']}",
        "",
        f"{'count':<10}{'simulated':>14}{'std. error':>14}{'theory':>14}",
    ]
    for name, figure in (("mean", result.count_mean), ("variance", result.count_variance)):
        lines.append(f"{name:<10}{figure.value:>14.4f}{figure.stderr:>14.4f}{figure.theory:>14.4f}")
    return "\n".join(lines)
