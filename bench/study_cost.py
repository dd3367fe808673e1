"""What each model adds to the cost of a study of a grid, however few its replicates.

    python bench/study_cost.py [--before CHECKOUT]

It times studies of 4 and of 20 models, with 20 replicates each, written to a folder. The
difference, over 16, is the CPU time for each model. The rest is paid once, mostly for the figure.
`--before` names a checkout of another commit, with its .venv, to measure in the same run.
The script then fails unless a model costs at most a fifth of what it does there.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import gpudpp as dpp

FAMILIES = {"gaussian": {}, "matern": {"nu": 5}}
FEW, MANY = 4, 20


def seconds(family: str, count: int) -> float:
    """Return the CPU time of a study. No other count has these models, so nothing is cached."""
    q = np.linspace(0.05, 0.5, count) + count / 1e4
    models = dpp.grid(family, rho=50, q=q, **FAMILIES[family])
    with tempfile.TemporaryDirectory() as folder:
        start = time.process_time()
        dpp.study(models, 20, rng=1, out=folder, workers=1, progress=False)
        return time.process_time() - start


def costs(family: str) -> dict[str, float]:
    seconds(family, 2)  # for the imports
    few, many = seconds(family, FEW), seconds(family, MANY)
    return {f"{FEW} models": few, f"{MANY} models": many, "each model": (many - few) / (MANY - FEW)}


def costs_in(checkout: Path, family: str) -> dict[str, float]:
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    command = [
        checkout / ".venv/bin/python",
        Path(__file__).resolve(),
        "--family",
        family,
        "--json",
    ]
    return dict(json.loads(subprocess.check_output(command, env=environment, cwd=checkout)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--before", type=Path, help="a built checkout to compare with")
    parser.add_argument("--family", choices=list(FAMILIES), default="gaussian")
    parser.add_argument("--json", action="store_true", help="print this process's figures alone")
    options = parser.parse_args()
    if options.json:
        print(json.dumps(costs(options.family)))
        sys.exit()

    from timing import machine, table

    checkouts = {"this checkout": Path(__file__).parents[1], "before": options.before}
    found = {
        name: costs_in(path.resolve(), options.family) for name, path in checkouts.items() if path
    }
    print(machine())
    rows = ([name, *(f"{value:.3f}" for value in each.values())] for name, each in found.items())
    table(["CPU seconds", *found["this checkout"]], rows)
    if options.before:
        ratio = found["this checkout"]["each model"] / found["before"]["each model"]
        print(f"\nEach model costs {ratio:.2f} of what it did before.")
        sys.exit(ratio > 0.2)
