"""Measure where the coupling stops closing, for each family and dimension.

    python bench/coupling_limits.py [--seconds 10] [--d 1 2 3]

Each model runs on three tori: the smallest that counts as thick, and ones of 50 and 300 points. An
entry is the longest horizon that any chain needed, "stalls" if one had not closed from -1024, or
"slow" if on the smallest torus none finished in the time allowed; a * marks larger tori that were
too slow to count. A thin torus, which holds a single mode, is measured last.
"""

import argparse
import threading
from concurrent.futures import CancelledError
from contextlib import suppress
from unittest import mock

from timing import model_of

import gpudpp as dpp
from gpudpp import _native
from gpudpp._engines import job
from gpudpp._engines.cpu import chains as cpu
from gpudpp._plan import limits, plan, torus_layout

TOPS = (0.8, 0.85, 0.9, 0.93, 0.95)
SHAPES = {1: (0.5, 1, 2, 5, 20), 2: (0.5, 5, 20), 3: (0.5, 5, 20)}
CHAINS = 40


def horizons(model, side: float, seconds: float) -> list[float]:
    """Those of the chains that finish in time. Raises CouplingError if one stalls."""
    torus = plan.make_plan(model, dpp.Box([0] * model.d, [side] * model.d), True, 1e-6)
    work = job.Job(torus, "lazy", key=1, chains=range(CHAINS))
    space = cpu.Workspace(work, cpu.Setup.of(work))
    stop, found = _native.Stop(), []
    timer = threading.Timer(seconds, stop.request)
    timer.start()
    try:
        with suppress(CancelledError):
            for replicate in job.split(work.chains, 1):
                found.append(space.run(replicate, stop)[1]["horizon"][0])
    finally:
        timer.cancel()
    return found


def entry(model, sides, seconds: float) -> str:
    try:
        found = [horizons(model, side, seconds) for side in sides]
    except dpp.CouplingError:
        return "stalls"
    if not found[0]:
        return "slow"
    return f"{max(max(each, default=0) for each in found):.0f}" + ("" if all(found) else "*")


def row(label: str, family, shape, d: int, sides, seconds: float) -> None:
    entries = []
    for top in TOPS:
        model = model_of(family, shape, d, top)
        entries.append("" if "stalls" in entries else entry(model, sides, seconds))
    print(f"| {d} | {label} | " + " | ".join(entries) + " |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=10, help="allowed for each torus")
    parser.add_argument("--d", type=int, nargs="+", default=[1, 2, 3])
    options = parser.parse_args()
    print("| d | model | " + " | ".join(f"q={top}" for top in TOPS) + " |")
    print("| --- " * (2 + len(TOPS)) + "|")
    for d in options.d:
        sides = (torus_layout.THICK, 50 ** (1 / d), 300 ** (1 / d))
        row("Gaussian", dpp.Gaussian, (), d, sides, options.seconds)
        for family in (dpp.Matern, dpp.Cauchy):
            for nu in SHAPES[d]:
                row(f"{family.__name__}, nu={nu}", family, (nu,), d, sides, options.seconds)
    row("Gaussian, thin torus", dpp.Gaussian, (), 2, (0.1,), options.seconds)


if __name__ == "__main__":
    with (
        mock.patch.object(limits, "check_repulsion"),
        mock.patch.object(job, "LAST_HORIZON", 1024),
    ):
        main()
