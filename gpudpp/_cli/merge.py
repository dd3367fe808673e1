"""gpudpp merge"""

import argparse

from gpudpp._cli import options as shared
from gpudpp._cli.study import show
from gpudpp._runs.merging import read_study

HELP = "Pool studies that differ in --first and --replicates alone, such as a job array's."


def describe(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folders", nargs="+", metavar="FOLDER", help="where each study wrote")
    shared.add_results(parser, "FOLDER", "for tables and plots")
    parser.add_argument(
        "--same-functions",
        action="store_true",
        help="take your word that the parts used the same functions of yours",
    )


def run(options: argparse.Namespace) -> int:
    result = read_study(
        *options.folders,
        out=options.out,
        figures=options.figures,
        overwrite=options.overwrite,
        same_functions=options.same_functions,
    )
    return show(result, options)
