"""gpudpp sample"""

import argparse
import csv
import json
import sys

from gpudpp import _report
from gpudpp._cli import options as shared
from gpudpp._errors import InputError
from gpudpp._files.windows import numbers
from gpudpp._sampling import sample

HELP = "Draw patterns, and print their points as CSV."


def describe(parser: argparse.ArgumentParser) -> None:
    shared.add_model(parser)
    shared.add_sampling(parser, replicates=1)
    group = parser.add_argument_group("conditions and results")
    group.add_argument(
        "--given",
        action="append",
        metavar="X,Y",
        help="a point that each pattern holds; repeatable",
    )
    group.add_argument("--count", type=int, help="exactly this many other points; needs --periodic")
    group.add_argument("--json", action="store_true", help="print patterns and settings as JSON")
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> int:
    model, given = shared.model_from(options), [numbers(text) for text in options.given or ()]
    for text, point in zip(options.given or (), given, strict=True):
        if len(point) != model.d:
            raise InputError(
                f"--given {text!r} is not a point: pass {model.d} numbers with commas."
            )
    patterns = sample(
        model, options.replicates, given=given, count=options.count, **shared.sampling_from(options)
    )
    info = patterns.info
    if options.json:
        settings = _report.settings(info, patterns.window, patterns.periodic, None)
        record = {
            "format": "gpudpp patterns",
            "format_version": 1,
            "stream_version": info["stream_version"],
            "settings": settings | {"given": given, "count": options.count},
            "patterns": [pattern.tolist() for pattern in patterns],
        }
        print(json.dumps(record))
        return 0
    if options.seed is None:
        print(f"gpudpp: drew the seed {info['seed']}", file=sys.stderr)
    table = csv.writer(sys.stdout, lineterminator="\n")
    table.writerow(["replicate", *"xyz"[: model.d]])
    for replicate, pattern in zip(info["replicates"], patterns, strict=True):
        table.writerows([replicate, *point] for point in pattern.tolist() or [[""] * model.d])
    return 0
