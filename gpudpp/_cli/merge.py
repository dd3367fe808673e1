"""gpudpp merge"""

import argparse

from gpudpp._cli import options as shared
from gpudpp._cli.study import show
from gpudpp._runs.merging import read_study

HELP = "Pool studies that differ in --first and --replicates alone, such as a job array's."


def describe(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folders", nargs="+", metavar="FOLDER", help="where each study wrote")
    shared.add_results(parser, "FOLDER", "for tables and plots")


def run(options: argparse.Namespace) -> int:
    return show(read_study(*options.folders, out=options.out, overwrite=options.overwrite), options)
