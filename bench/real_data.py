"""Time and memory of reading, summaries and fits, for large data and odd windows.

    python bench/real_data.py [sizes | workbooks | windows]

`sizes` takes 10^5 and 10^6 points, each job in a process of its own, and fails if a job's time or
memory grows over twice as fast as the points. `workbooks` fails if a stray cell far from a small
table costs over 3 times what the table alone does. `windows` times far plots and many corners, and
needs Rscript with spatstat for its last row. They need pandas and openpyxl, and Linux to measure
memory.
"""

import argparse
import re
import sys
import tempfile
import time
import timeit
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import shapely
from against_spatstat import in_r
from timing import machine, table

import gpudpp as dpp

MODEL = dpp.Gaussian(1, 0.3)
SUMMARIES = ("k_function", "l_function", "pcf", "g_function", "f_function", "j_function")
JOBS = {
    "`pandas.read_csv`": lambda patterns, folder: pd.read_csv(folder / "p.csv"),
    "`read`, CSV": lambda patterns, folder: dpp.read(folder / "p.csv", patterns.window),
    "`read`, decimal commas": lambda patterns, folder: dpp.read(folder / "p.txt", patterns.window),
    "`read`, Parquet": lambda patterns, folder: dpp.read(folder / "p.parquet", patterns.window),
    **{
        f"`{name}`": lambda patterns, _, name=name: getattr(dpp, name)(patterns, workers=1)
        for name in (*SUMMARIES, "structure_factor")
    },
    **{
        f"`fit`, {name}": lambda patterns, _, name=name: dpp.fit(patterns, "gaussian", method=name)
        for name in ("contrast_k", "contrast_pcf", "composite", "palm")
    },
}


def written(folder: Path, points: int) -> Path:
    patterns = dpp.sample(MODEL, window=dpp.Box([0, 0], [points**0.5] * 2), rng=1)
    patterns.save(folder / str(points) / "p.npz")
    frame, folder = patterns.to_pandas()[["x", "y"]], folder / str(points)
    frame.to_csv(folder / "p.csv", index=False)
    frame.to_csv(folder / "p.txt", index=False, sep=";", decimal=",")
    frame.to_parquet(folder / "p.parquet")
    return folder


def megabytes(field: str) -> float:
    return int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1e3


def measured(job: str, warm_up: Path, folder: Path) -> tuple[float, float]:
    """Its seconds, and the memory that it adds at its peak, once its imports are done."""
    warnings.simplefilter("ignore", dpp.DataWarning)
    JOBS[job](dpp.read(warm_up / "p.npz"), warm_up)
    patterns = dpp.read(folder / "p.npz")
    Path("/proc/self/clear_refs").write_text("5")  # which resets the peak
    before, start = megabytes("VmRSS"), time.perf_counter()
    JOBS[job](patterns, folder)
    return time.perf_counter() - start, megabytes("VmHWM") - before


def sizes() -> bool:
    found = {}
    with (
        tempfile.TemporaryDirectory() as scratch,
        ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool,
    ):
        warm_up, *folders = (written(Path(scratch), n) for n in (2000, 10**5, 10**6))

        def row(job: str) -> list[str]:
            found[job] = [pool.submit(measured, job, warm_up, path).result() for path in folders]
            return [job, *(f"{seconds:.2g} s, {memory:.0f} MB" for seconds, memory in found[job])]

        table(["job", "10⁵ points", "10⁶ points"], map(row, JOBS))
    ratio = found["`read`, CSV"][1][0] / found["`pandas.read_csv`"][1][0]
    print(f"\nA CSV of 10⁶ rows takes {ratio:.2g} times as long as in pandas (at most 3).")
    is_linear = all(
        large[0] < 20 * small[0] and large[1] < 20 * max(small[1], 10)
        for small, large in found.values()
    )
    fit_memory = max(found[f"`fit`, {name}"][1][1] for name in ("composite", "palm"))
    return is_linear and ratio <= 3 and fit_memory < 500


def workbooks() -> bool:
    def attempt(path: Path) -> None:
        with suppress(dpp.InputError):
            dpp.read(path, "0,0,1,1")

    found = {}
    with tempfile.TemporaryDirectory() as folder:
        for cell in ("D1", "Z1048576", "XFD1048576"):
            book, path = openpyxl.Workbook(), Path(folder) / "p.xlsx"
            for row in [["x", "y"], *np.random.default_rng(1).random((20, 2)).tolist()]:
                book.active.append(row)
            book.active[cell] = "note"
            book.save(path)
            Path("/proc/self/clear_refs").write_text("5")
            before = megabytes("VmRSS")
            seconds = min(timeit.repeat(partial(attempt, path), number=1, repeat=9))
            found[cell] = seconds, megabytes("VmHWM") - before
    rows = ([cell, f"{1e3 * s:.2g} ms, {memory:.0f} MB"] for cell, (s, memory) in found.items())
    table(["20 points, and a note in", "read or refused in"], rows)
    near = found["D1"]
    return all(s <= 3 * near[0] and memory <= 3 * max(near[1], 10) for s, memory in found.values())


def two_squares(gap: float) -> dpp.Polygon:
    return dpp.Polygon(shapely.box(0, 0, 1, 1) | shapely.box(gap, gap, gap + 1, gap + 1))


def lake(corners: int, scale: float = 1) -> dpp.Polygon:
    """Its shore winds at every scale."""
    angles, waves = np.linspace(0, 2 * np.pi, corners, endpoint=False), np.arange(2, corners // 4)
    radii = 1 + np.cos(np.outer(angles, waves) + waves**2) @ (0.2 * waves**-1.5)
    return dpp.Polygon(scale * radii[:, None] * np.c_[np.cos(angles), np.sin(angles)])


def first_call(prepare) -> float:
    """The median seconds for a window that is new, so that nothing of it is kept from before."""
    return float(np.median([timeit.timeit(prepare(1 + i / 999), number=1) for i in range(5)]))


def windows() -> bool:
    def sampling(gap: float, stretch: float):
        return partial(dpp.sample, dpp.Gaussian(100, 0.03), window=two_squares(gap * stretch))

    def in_lake(corners: int, stretch: float) -> dpp.Patterns:
        window = lake(corners, stretch)
        return dpp.sample(dpp.Gaussian(500 / window.volume, 0.02), window=window, rng=1)

    def summary(corners: int, correction: str, stretch: float):
        return partial(dpp.k_function, in_lake(corners, stretch), correction=correction, workers=1)

    near, *far = (first_call(partial(sampling, gap)) for gap in (2, 100, 10**4))
    rows = [("200 points in two unit squares 2 apart", near)]
    rows += [("100 apart", far[0]), ("10,000 apart", far[1])]
    for corners in (10_000, 800):
        for correction in ("isotropic", "translation"):
            seconds = first_call(partial(summary, corners, correction))
            rows.append((f"K of 500 points in {corners:,} corners, {correction}", seconds))
    patterns = in_lake(800, 1)
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(f"{folder}/p", patterns.points)
        np.savetxt(f"{folder}/w", shapely.get_coordinates(patterns.window.geometry)[:-1])
        (theirs,) = in_r(
            f"p <- read.table('{folder}/p'); w <- read.table('{folder}/w');"
            "X <- ppp(p$V1, p$V2, poly = list(x = w$V1, y = w$V2));"
            "cat(median(replicate(5, seconds(Kest(X, correction = 'translate')))))"
        )
    rows.append(("the last in spatstat", theirs))
    table(["first call", "time"], ([name, f"{1e3 * seconds:.3g} ms"] for name, seconds in rows))
    return max(far) < 2 * near and rows[-2][1] < theirs


if __name__ == "__main__":
    parts = {"sizes": sizes, "workbooks": workbooks, "windows": windows}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=list(parts))
    chosen = parser.parse_args().part
    print(machine())
    missed = [name for name in ([chosen] if chosen else parts) if not parts[name]()]
    sys.exit(f"A target was missed in: {', '.join(missed)}" if missed else 0)
