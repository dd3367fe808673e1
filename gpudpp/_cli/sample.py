"""gpudpp sample"""

import argparse
import sys
from contextlib import closing
from itertools import chain, islice
from pathlib import Path
from typing import Any

from gpudpp._cli import options as shared
from gpudpp._core.checks import counted
from gpudpp._files import stored
from gpudpp._files.results import record as records, writing
from gpudpp._models.base import Model
from gpudpp._runs.streaming import sample_to, stream
from gpudpp._sampling.drawing import sample
from gpudpp._spaces.box import axis_names

HELP = "Draw patterns, and write them to a file or print them as CSV."


def describe(parser: argparse.ArgumentParser) -> None:
    shared.add_model(parser)
    shared.add_sampling(parser, replicates=1)
    shared.add_results(parser, "FILE", "a .parquet, .npz or .csv; the same command resumes it")


def run(options: argparse.Namespace) -> int:
    model = shared.model_from(options)
    with shared.sampling_from(options, model.d) as chosen:
        if options.out is not None:
            _write(model, options, chosen)
        elif options.json:
            print(writing.as_json(sample(model, options.replicates, **chosen)))
        else:
            _print_csv(model, options.replicates, chosen)
    return 0


def _write(model: Model, options: argparse.Namespace, chosen: dict[str, Any]) -> None:
    info = sample_to(options.out, model, options.replicates, overwrite=options.overwrite, **chosen)
    if options.json:
        settings = stored.settings_of(Path(options.out))
        print(records.sealed(records.header("run", info) | {"settings": settings}))
    else:
        patterns = counted(len(info["replicates"]), "pattern")
        print(f"Wrote {patterns} to {options.out}, from seed {info['seed']}")


def _print_csv(model: Model, replicates: int, chosen: dict[str, Any]) -> None:
    with closing(stream(model, replicates, **chosen)) as batches:
        first, marks = list(islice(batches, 1)), [writing.MARK] * bool(model.base.labels)
        if chosen["rng"] is None and first:
            print(f"gpudpp: drew the seed {first[0].info['seed']}", file=sys.stderr)
        sys.stdout.writelines(
            writing.csv_text(["replicate", *axis_names(model.d), *marks], chain(first, batches))
        )
