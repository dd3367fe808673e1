"""Many models in one call, and given points.

    python bench/lists.py [draws] [grid] [given] [envelope] [--points FILE]

`envelope` times the default two-stage test of the points in FILE, which lie in the unit square, or
else of 303 simulated ones. It and `grid` use two cores. It fails if a target is missed.
"""

import argparse
import filecmp
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from evidence.probe import SIGMAS
from timing import machine, model_of, seconds_per_pattern, table

import gpudpp as dpp

GRID = (
    "study gaussian,matern,cauchy,bessel,power-exponential --rho 25,50,100 --q 0.1:1:10 --nu 5 "
    "--sigma 5 --replicates 1000 --periodic --seed 1 --workers 2 --out"
)


def draws(given) -> bool:
    """On one thread, with the making of the tables and without that of the models."""
    rng, count, ratios = np.random.default_rng(1), 10**5, []

    def row(family, nus, most):
        shapes = [(nu,) for nu in rng.uniform(*nus, count)] if nus else [()] * count
        tops, rhos = rng.uniform(0.05, 0.5, count), rng.uniform(80, 120, count)
        models = [
            model_of(family, *values)
            for values in zip(shapes, [2] * count, tops, rhos, strict=True)
        ]
        fixed = seconds_per_pattern(model_of(family, (5,) if nus else (), 2, 0.25, 100))
        start = time.perf_counter()
        dpp.sample(models, rng=1, workers=1, backend="cpu", progress=False)
        each = (time.perf_counter() - start) / count
        ratios.append(each / fixed / most)
        return family.__name__, f"{1e6 * fixed:.0f}", f"{1e6 * each:.0f}", f"{each / fixed:.1f}"

    cases = (dpp.Gaussian, None, 5), (dpp.Matern, (0.5, 10), 10)
    table(["", "one model, µs", "a model for each, µs", "ratio"], (row(*case) for case in cases))
    return max(ratios) <= 1


def grid(given) -> bool:
    command = [sys.executable, "-Pm", "gpudpp", *GRID.split()]
    with tempfile.TemporaryDirectory() as folder:
        whole, killed, start = Path(folder, "whole"), Path(folder, "killed"), time.perf_counter()
        subprocess.run([*command, whole], check=True, stdout=subprocess.DEVNULL)
        seconds = time.perf_counter() - start
        with subprocess.Popen([*command, killed]) as run:
            time.sleep(seconds / 2)
            run.kill()
        was_midway, start = (
            (killed / ".checkpoint/done.bin").stat().st_size > 0,
            time.perf_counter(),
        )
        subprocess.run([*command, killed], check=True, stdout=subprocess.DEVNULL)
        same = all(filecmp.cmp(path, killed / path.name, False) for path in whole.iterdir())
    print(f"\n150 models: {seconds:.0f} s. After a kill: {time.perf_counter() - start:.0f} s more,")
    print("and the same bytes" if same else "and other bytes")
    return seconds < 60 and was_midway and same


def given(_) -> bool:
    model, point = model_of(dpp.Gaussian, (), 2, 0.25, 1000), [0.5, 0.5]
    ratio = np.median(
        [
            seconds_per_pattern(model, 0.3, given=point) / seconds_per_pattern(model, 0.3)
            for _ in range(5)
        ]
    )
    edges = model.alpha * np.linspace(0, 3, 13)

    def rings(patterns):
        distances = np.linalg.norm(patterns.points - point, axis=1)
        owners = np.repeat(np.arange(len(patterns)), patterns.counts)
        near = distances < edges[-1]
        return np.histogram2d(owners[near], distances[near], [np.arange(len(patterns) + 1), edges])[
            0
        ]

    found = dpp.study(
        model, 10**6, given=point, statistics=dpp.batched(rings), rng=1, progress=False
    )
    pooled = found.statistics["rings"]
    worst = np.abs((pooled.mean - model.rho * np.diff(model.ripley_k(edges))) / pooled.stderr).max()
    print(f"\nOne given point costs {ratio:.2f} times a plain draw, by {found.info['method']}.")
    print(f"In twelve rings the intensity is within {worst:.1f} standard errors of rho g(r).")
    return ratio <= 1.2 and worst < SIGMAS


def envelope(given) -> bool:
    square = dpp.Box([0, 0], [1, 1])
    data = (
        dpp.read(given.points, square)
        if given.points
        else dpp.sample(dpp.Gaussian(303, 0.018), rng=1)
    )
    fit, start = dpp.fit(data, dpp.Gaussian), time.perf_counter()
    test = dpp.envelope(data, fit, rng=1, workers=2, progress=False)
    seconds = time.perf_counter() - start
    print(f"\nThe two-stage test of {len(data.points)} points: {seconds:.1f} s, p = {test.p_value}")
    return seconds < 8


if __name__ == "__main__":
    parts = {part.__name__: part for part in (envelope, draws, grid, given)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    parser.add_argument("--points")
    options = parser.parse_args()
    print(machine())
    failed = [name for name in options.parts or parts if not parts[name](options)]
    sys.exit(f"\nfail: {', '.join(failed)}" if failed else print("\npass"))
