"""Runs that are too large for the tests: their memory, their cost, and their law.

    python bench/large_runs.py pattern | study | kills | cluster [--folder SCRATCH]

`pattern` writes 10^8 points to Parquet, which takes 4 GB of disk. `study` compares the memory of
10^6 and 10^7 replicates. `kills` kills the command at 20 random moments. `cluster` times a study
on one thread, and on two Dask workers of this machine. Each fails if it misses a target.
"""

import argparse
import filecmp
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from pyarrow import parquet
from scipy.spatial import KDTree
from timing import half_repulsive, machine, seconds_per_pattern, table

import gpudpp as dpp
from gpudpp._plan.plan import make_plan

COMMAND = [sys.executable, "-m", "gpudpp"]
PAPER = "gaussian --rho 50 --alpha 0.04"
SIDE = 10_000
UNIT = half_repulsive(dpp.Gaussian, 1)
NODES, WEIGHTS = np.polynomial.legendre.leggauss(40)


def measured(arguments: str) -> tuple[float, float]:
    """Return the command's seconds, and its peak memory in MB."""
    start = time.perf_counter()
    process = subprocess.Popen([*COMMAND, *arguments.split()], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"gpudpp {arguments} failed")
    return time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e6


def pairs_across(points: np.ndarray, line: float, radii: np.ndarray) -> np.ndarray:
    """Count the pairs within each radius that lie on both sides of x = line."""
    near = points[np.abs(points[:, 0] - line) <= radii[-1]]
    left, right = (KDTree(near[side]) for side in (near[:, 0] < line, near[:, 0] >= line))
    return left.count_neighbors(right, radii)


def law_in(path: Path) -> bool:
    """Each row of tiles is one observation, and each seam within it another."""
    plan = make_plan(UNIT, dpp.Box([0, 0], [SIDE, SIDE]), False, 1e-6)
    width, height = plan.cell_sides * 2**plan.tiling.bits
    radii, count, waiting = UNIT.alpha * np.array([0.5, 1, 2]), 0, np.zeros((0, 2))
    found = {
        "pair correlation": [],
        "pairs across upright seams": [],
        "pairs across level seams": [],
    }
    for batch in parquet.ParquetFile(path).iter_batches(2**20, columns=["x", "y"]):
        count += batch.num_rows
        waiting = np.vstack([waiting, np.column_stack([batch["x"], batch["y"]])])
        # The strip round a level seam is whole once the points have passed the row above it.
        while waiting[-1, 1] > (row := len(found["pair correlation"]) + 1) * height + height:
            box = dpp.Box([0, (row - 0.5) * height], [SIDE, (row + 0.5) * height])
            strip, waiting = waiting[box.contains(waiting)], waiting[waiting[:, 1] > box.upper[1]]
            g = dpp.pcf(dpp.Patterns.from_arrays([strip], box), radii, bandwidth=0.05, intensity=1)
            seams = np.arange(width, SIDE - width, width)
            near = strip[np.abs((strip[:, 0] + width / 2) % width - width / 2) <= radii[-1]]
            found["pair correlation"].append(g.mean)
            found["pairs across upright seams"].append(
                np.mean([pairs_across(near, x, radii) for x in seams], axis=0)
            )
            found["pairs across level seams"].append(
                pairs_across(strip[:, ::-1], row * height, radii)
            )

    def crossing(length: float) -> np.ndarray:
        r, weights = radii[:, None] * (NODES + 1) / 2, radii[:, None] * WEIGHTS / 2
        return (UNIT.pcf(r) * r * (2 * r * length - r**2) * weights).sum(axis=1)

    theory = [next(iter(g._summary.theory(UNIT).values())), crossing(height), crossing(SIDE)]
    spread = np.sqrt(SIDE**2 * (1 - np.pi * UNIT.alpha**2 / 2))
    scores = {f"count, {count:,}": np.array([(count - SIDE**2) / spread])}
    for (name, rows), expected in zip(found.items(), theory, strict=True):
        scores[name] = (
            (np.mean(rows, axis=0) - expected) / np.std(rows, axis=0, ddof=1) * len(rows) ** 0.5
        )
    table(
        ["", "standard errors from theory"],
        ([name, z.round(1).tolist()] for name, z in scores.items()),
    )
    return all(np.abs(z).max() < 4.5 for z in scores.values())


def pattern(folder: Path) -> bool:
    path, window = folder / "large.parquet", dpp.Box([0, 0], [SIDE, SIDE])
    model = f"gaussian --rho 1 --alpha {UNIT.alpha} --window 0,0,{SIDE},{SIDE}"
    seconds, peak = measured(f"sample {model} --seed 1 --out {path}")
    print(f"written in {seconds:.0f} s, peak {peak:.0f} MB; {path.stat().st_size / 1e9:.2f} GB")
    small = half_repulsive(dpp.Gaussian, 1000)
    before, start = seconds_per_pattern(small), time.perf_counter()
    tiles = dpp.stream(UNIT, tiles=True, window=window, rng=1, workers=1, progress=False)
    points = sum(len(tile.points) for tile in tiles)
    ours = (time.perf_counter() - start) / points
    ratio = ours / ((before + seconds_per_pattern(small)) / 2000)
    print(f"{ours * 1e6:.2f} µs a point on one thread, {ratio:.2f} times a 1,000-point pattern's")
    return law_in(path) and peak < 1000 and ratio <= 1.5


def study(folder: Path) -> bool:
    peaks = []
    for n in (10**6, 10**7):
        seconds, peak = measured(f"study {PAPER} --replicates {n} --seed 1 --out {folder / str(n)}")
        print(f"{n:,} replicates: {seconds:.0f} s on {os.cpu_count()} cores, peak {peak:.0f} MB")
        peaks.append(peak)
    return peaks[1] <= 1.2 * peaks[0] and peaks[1] < 500


def kills(folder: Path) -> bool:
    """The run is not seeded, so it must keep the seed that it drew."""
    command = [
        *COMMAND,
        "sample",
        *PAPER.split(),
        "--replicates",
        "2e6",
        "--workers",
        "1",
        "--json",
    ]
    broken, progress = [*command, "--out", folder / "broken.parquet"], []
    for seconds in np.random.default_rng(1).uniform(0.5, 4.5, 20):
        process = subprocess.Popen(broken)
        time.sleep(seconds)
        process.kill()
        if process.wait() == 0:
            sys.exit("The run ended before it could be killed.")
        state = folder / ".broken.parquet.checkpoint/state.json"
        progress.append(
            json.loads(state.read_text())["state"].get("chains", 0) if state.exists() else 0
        )
    seed = json.loads(subprocess.check_output(broken))["settings"]["seed"]
    subprocess.check_output([*command, "--seed", seed, "--out", folder / "whole.parquet"])
    same = filecmp.cmp(folder / "broken.parquet", folder / "whole.parquet", shallow=False)
    print(f"patterns kept after each kill: {progress}\nthe files are the same: {same}")
    return same


def cluster(folder: Path) -> bool:
    from distributed import Client

    def timed(label: str, **options) -> np.ndarray:
        dpp.study(model, 100, rng=1, **options)
        start, worked = time.perf_counter(), time.process_time()
        result = dpp.study(model, 10**6, rng=1, progress=False, **options)
        seconds, worked = time.perf_counter() - start, time.process_time() - worked
        print(
            f"10^6 replicates on {label}: {seconds:.1f} s; this process worked for {worked:.1f} s"
        )
        return result.pcf.mean

    model = dpp.Gaussian(rho=50, alpha=0.04)
    alone = timed("one thread", workers=1)
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": folder}
    with Client(n_workers=2, threads_per_worker=1, **local) as client:
        return np.array_equal(timed("two Dask workers", executor=client), alone)


if __name__ == "__main__":
    parts = {"pattern": pattern, "study": study, "kills": kills, "cluster": cluster}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=list(parts))
    parser.add_argument("--folder", help="where to make the scratch folder")
    options = parser.parse_args()
    print(machine())
    with tempfile.TemporaryDirectory(dir=options.folder) as scratch:
        sys.exit(not parts[options.part](Path(scratch)))
