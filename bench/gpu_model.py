"""What can be measured of the GPU's code with no GPU: the tables of docs/gpu-kernels.md.

    python bench/gpu_model.py

It fails if building every kernel for one architecture takes 10 s.
"""

import sys
import time
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from cuda_tools import nvrtc
from cuda_tools.fake_cupy import FakeCupy
from cuda_tools.occupancy import occupancy
from cuda_tools.warps import Warps

import gpudpp as dpp
from gpudpp import _cards
from gpudpp._engines.cuda import chains, engine, kernels
from gpudpp._engines.job import Job
from gpudpp._engines.packing import OUTCOME
from gpudpp._plan.plan import make_plan

PAPER = dpp.Gaussian(rho=50, alpha=0.04)
SQUARE = dpp.Box([0, 0], [1, 1])
REPLICATES = 128


def print_row(*cells) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_head(*cells) -> None:
    print()
    print_row(*cells)
    print_row(*["---"] * len(cells))


def resources() -> float:
    """Print registers / stack / spills / occupancy, and return the longest build in seconds."""
    rows, seconds = {}, []
    for architecture in nvrtc.ARCHITECTURES:
        start, found = time.perf_counter(), {}
        for d in (2, 1, 3):
            for method in ("lazy", "sweep"):
                each = nvrtc.resources_of(kernels.chains(d, method), architecture)
                found[f"`advance_chains`, {method}, d={d}"] = [each["advance_chains"]]
        for d in (1, 2, 3):
            for name, each in sorted(nvrtc.resources_of(kernels.patterns(d), architecture).items()):
                found.setdefault(f"`{name}`, worst d", []).append(each)
        seconds.append(time.perf_counter() - start)
        for label, builds in found.items():
            worst = max(builds, key=lambda each: (each.spills, each.registers))
            share = occupancy(worst, architecture)
            cell = f"{worst.registers} / {worst.stack} / {worst.spills} / {share:.0%}"
            rows.setdefault(label, []).append(cell)
    print_head("kernel", *(f"sm_{architecture}" for architecture in nvrtc.ARCHITECTURES))
    for label, cells in rows.items():
        print_row(label, *cells)
    print_row("seconds to build all", *(f"{each:.1f}" for each in seconds))
    return max(seconds)


def replay(label, *, method="lazy", periodic=True, steps=chains.ROUND, prefetch=True) -> None:
    """Run one warp's PTX over real replicates, in a single launch for each pass."""
    job = Job(make_plan(PAPER, SQUARE, periodic, 1e-6), 1, range(REPLICATES), method, "screened", 1)
    room, warps = engine.first_room(job), Warps(count_traffic=True)
    room = replace(room, prefetch=room.prefetch * prefetch)
    with (
        FakeCupy(warps).installed(),
        mock.patch.object(engine, "first_room", return_value=room),
        mock.patch.multiple(chains, ROUND=steps, FIRST_FUEL=2**30, SLOTS_PER_PROCESSOR=32),
    ):
        ((_, outcomes),) = engine.batches(
            job,
            [_cards.cuda.card_numbered(0)],
            lambda batch, _: batch.card.download(batch.outcomes, OUTCOME),
        )
    tally, decisions = warps.tallies["advance_chains"], np.sum(outcomes["decisions"])
    print_row(
        label,
        f"{chains.bytes_per_chain(job, room):,}",
        f"{decisions / REPLICATES:.0f}",
        f"{tally['bytes'] / decisions:,.0f}",
        f"{tally['missed bytes'] / decisions:,.0f}",
        f"{tally['issued'] / REPLICATES:,.0f}",
        f"{tally['useful'] / tally['issued'] / kernels.WARP_SIZE:.0%}",
    )


def main() -> int:
    longest = resources()
    print_head(
        "setting",
        "bytes per chain",
        "decisions per pattern",
        "bytes accessed per decision",
        "of them past the cache",
        "warp instructions per pattern",
        "lanes at work",
    )
    replay("lazy")
    replay("lazy, not periodic", periodic=False)
    replay("sweep", method="sweep")
    replay("lazy, refilling at every step", steps=1)
    replay("lazy, that and making events on demand", steps=1, prefetch=False)
    return longest >= 10


if __name__ == "__main__":
    sys.exit(main())
