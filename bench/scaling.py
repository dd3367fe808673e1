"""How the cost grows with size and repulsion and falls with threads, and how soon Ctrl-C acts.

    python bench/scaling.py

It fails if a figure misses its target.
"""

import itertools
import math
import os
import signal
import statistics
import sys
import threading
import time
import timeit
from functools import partial
from unittest import mock

import numpy as np
from timing import PAPER, half_repulsive, machine, model_of, seconds_per_pattern, table

import gpudpp as dpp
from gpudpp import _native
from gpudpp._core import threads
from gpudpp._engines.cpu import chains as cpu
from gpudpp._engines.job import Job
from gpudpp._native import Stop
from gpudpp._plan.plan import make_plan


def seconds_to_interrupt(call) -> float:
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    threading.Timer(1.5, os.kill, (os.getpid(), signal.SIGINT)).start()
    start = time.perf_counter()
    try:
        call()
    except KeyboardInterrupt:
        return time.perf_counter() - start - 1.5
    raise RuntimeError("the run ended before it could be interrupted")


def long_chains(rho: float, **options):
    model = half_repulsive(dpp.Gaussian, rho)
    dpp.sample(model, 0, periodic=True, **options)
    return partial(dpp.sample, model, 20, periodic=True, progress=False, **options)


def medians(**calls) -> dict[str, float]:
    """Of seven turns each, taken in rotation, since the machine's speed drifts."""
    turns = [
        {name: timeit.timeit(call, number=1) for name, call in calls.items()} for _ in range(7)
    ]
    return {name: statistics.median(turn[name] for turn in turns) for name in calls}


def seconds_to_plan(family, shape, periodic: bool) -> float:
    """For a model that has not been seen, with one pattern drawn."""
    models = (half_repulsive(family, 50 + i / 7, *shape) for i in itertools.count(1))
    return medians(new=lambda: dpp.sample(next(models), periodic=periodic, rng=1))["new"]


def events_per_point() -> float:
    job = Job(
        make_plan(PAPER, dpp.Box([0, 0], [1, 1]), True, 1e-6), "lazy", key=1, chains=range(2000)
    )
    setup = cpu.Setup.of(job)
    _, outcomes = cpu.Workspace(job, setup).run(job.chains, Stop())
    return outcomes["chunks"].sum() * setup.capacity.chunk_size / outcomes["count"].sum()


def main() -> int:
    print(machine())
    draw, rng = (
        partial(dpp.sample, rng=1, workers=1, periodic=True, progress=False),
        np.random.default_rng(1),
    )
    sizes = {
        f"10^{n}": partial(draw, half_repulsive(dpp.Gaussian, 10**n), 10 ** (6 - n)) for n in (3, 6)
    }
    paper = partial(draw, PAPER, 20_000)
    times = medians(
        one=paper,
        two=partial(paper, workers=2),
        window=partial(paper, periodic=False),
        floor=lambda: rng.random((rng.poisson(50, 20_000).sum(), 2)),
        **sizes,
    )
    families = (dpp.Gaussian, ()), (dpp.Matern, (5,)), (dpp.Cauchy, (5,))
    planning = max(
        seconds_to_plan(*each, periodic) for each in families for periodic in (True, False)
    )
    figures = [
        ("speed of two threads, over one", times["one"] / times["two"], 1.8, math.inf),
        ("time not periodic, over periodic", times["window"] / times["one"], 0, 1.5),
        ("time per point at 10⁶ points, over 10³", times["10^6"] / times["10^3"], 0, 1.5),
        ("ms to plan and draw one pattern, worst of the paper's three", 1e3 * planning, 0, 20),
        (
            "time over that of as many uniform points from NumPy",
            times["one"] / times["floor"],
            0,
            math.inf,
        ),
        ("events made per point kept", events_per_point(), 0, math.inf),
    ]
    table(["figure", "measured"], ([name, f"{value:.3g}"] for name, value, *_ in figures))
    for name in _native.instruction_sets():
        with mock.patch.object(threads, "INSTRUCTION_SET", name):
            print(
                f"{name}: {seconds_per_pattern(PAPER, 0.3, periodic=True) * 1e6:.1f} µs a pattern"
            )

    for d in (1, 2, 3):
        costs = []
        for top in (0.25, 0.5, 0.7, 0.8):
            model = model_of(dpp.Gaussian, (), d, top, 300)
            seconds = seconds_per_pattern(model, 0.2, periodic=True, method="lazy")
            costs.append(f"q={top}: {seconds / 300 * 1e6:,.1f}")
        print(f"d={d}, µs per point:", *costs, flush=True)

    slow_plans = dpp.grid(dpp.Bessel, rho=100, q=[0.5, 0.6, 0.7], sigma=2, d=3)
    stopped = {
        "inside one long chain": [
            long_chains(2e6),
            long_chains(3e5, method="sweep"),
            long_chains(5000, schur="dense"),
        ],
        "while a grid plans a model": [partial(dpp.study, slow_plans, 100, progress=False)],
    }
    delays = {when: max(map(seconds_to_interrupt, calls)) for when, calls in stopped.items()}
    for when, delay in delays.items():
        print(f"Ctrl-C {when}: {delay:.3f} s (target: under 1)")
    is_slow = max(delays.values()) >= 1
    return is_slow or not all(low <= value <= high for _, value, low, high in figures)


if __name__ == "__main__":
    sys.exit(main())
