"""What the benchmarks share."""

import os
import platform
import time
from pathlib import Path

import gpudpp as dpp
from gpudpp._core import threads


def seconds_per_pattern(model, seconds: float = 1.0, **options) -> float:
    """Return the median of three calls of `sample`, each of about `seconds`, once it is planned.

    One thread is timed by its CPU, which other jobs do not take. Several are timed by the wall.
    """
    options = {"workers": 1, "backend": "cpu", "progress": False} | options
    is_alone = options["workers"] == 1 and options["backend"] == "cpu"
    clock = time.process_time if is_alone else time.perf_counter

    def timed(replicates: int, seed: int) -> float:
        start = clock()
        dpp.sample(model, replicates, rng=seed, **options)
        return clock() - start

    timed(1, 0)
    replicates = 1
    while (spent := timed(replicates, 0)) < seconds / 8:
        replicates *= 4
    replicates = max(1, round(replicates * seconds / spent))
    return sorted(timed(replicates, seed) for seed in (1, 2, 3))[1] / replicates


def model_of(family, shape, d: int, top: float, rho: float = 1):
    """Return the family's model with this top eigenvalue."""
    return family(rho, family.alpha_max(rho, *shape, d) * top ** (1 / d), *shape, d)


def half_repulsive(family, rho: float, *shape: float, d: int = 2):
    return family(rho, family.alpha_max(rho, *shape, d) / 2, *shape, d)


PAPER = dpp.Gaussian(rho=50, alpha=0.04)
PAPER_MODELS = {
    "Gaussian": PAPER,
    "Matérn": half_repulsive(dpp.Matern, 50, 5),
    "Cauchy": half_repulsive(dpp.Cauchy, 50, 5),
}


def machine() -> str:
    name, info = platform.processor(), Path("/proc/cpuinfo")
    if info.exists():
        lines = [line for line in info.read_text().splitlines() if line.startswith("model name")]
        name = lines[0].partition(": ")[2] if lines else name
    return f"{name}, {os.cpu_count()} cores, {threads.INSTRUCTION_SET}"


def table(header, rows) -> None:
    """Print it as Markdown, each row as soon as it is known."""
    print(f"\n| {' | '.join(header)} |\n{'| --- ' * len(header)}|")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
