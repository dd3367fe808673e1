"""Time the coupling along an axis on one thread, beside its rivals.

    python bench/axis.py large [PROBE] | small | first | stream | limits | picture

`large` draws 10^6 points. PROBE is the path of a scalar prototype's Python file, which is then
timed too. `small` draws 100 points at the bound, `first` a new model's first pattern, and `stream`
one pattern of 10^8 points to Parquet. `limits` shows how the cost soars with the crowding, and
`picture` draws docs/axis.png.
"""

import importlib.util
import math
import multiprocessing
import resource
import sys
import tempfile
import threading
import time
from concurrent.futures import CancelledError
from contextlib import suppress
from itertools import starmap
from pathlib import Path
from unittest import mock

import numpy as np
import pyarrow.parquet
from matplotlib import pyplot
from timing import machine, model_of, seconds_per_pattern, table

import gpudpp as dpp
from gpudpp import _native
from gpudpp._engines.cpu import chains as cpu
from gpudpp._engines.job import Job, split
from gpudpp._engines.reference.axis import candidates, couple
from gpudpp._plan.axis import plan as plans
from gpudpp._plan.axis.tables import tables_for

# The family, its shape, d and the top eigenvalue.
CASES = [
    *((dpp.Gaussian, (), 2, top) for top in (0.25, 0.5, 0.8, 1)),
    *((dpp.Matern, (nu,), 2, 1) for nu in (5, 0.5)),
    (dpp.PowerExponential, (3,), 2, 1),
    *((dpp.Gaussian, (), 3, top) for top in (0.5, 1)),
]
ALONE = {"workers": 1, "backend": "cpu", "progress": False, "rng": 1}


def name_of(family, shape, d: int, top: float) -> str:
    return f"{family.__name__}{''.join(f', nu={nu}' for nu in shape)}, d={d}, q={top}"


def microseconds(model, **options) -> float:
    """Return the time for each point of one pattern, once it is planned."""
    dpp.sample(model, 0, **ALONE, **options)
    start = time.process_time()
    points = dpp.sample(model, **ALONE, **options).points
    return 1e6 * (time.process_time() - start) / len(points)


def large(probe_path: str | None = None) -> bool:
    probe, ratios, ours = None, [], {}
    if probe_path:
        spec = importlib.util.spec_from_file_location("probe", probe_path)
        spec.loader.exec_module(probe := importlib.util.module_from_spec(spec))

    def row(*case) -> list[str]:
        ours[case] = microseconds(model_of(*case, 1e6), method="axis")
        if probe is None:
            return [name_of(*case), f"{ours[case]:.2g}", "", ""]
        d, rng = case[2], np.random.default_rng(1)
        axis = probe.Axis(model_of(*case), 8 if d == 2 else 5)
        counts, spent, _ = axis.decide(axis.candidates([400] * 2 if d == 2 else [50] * 3, rng))
        ratios.append((theirs := 1e6 * spent / counts[0] * axis.bound) / ours[case])
        return [name_of(*case), f"{ours[case]:.2g}", f"{theirs:.2g}", f"{ratios[-1]:.1f}"]

    table(["model", "µs a point", "prototype", "ratio (1.5)"], (row(*case) for case in CASES))
    tiles = microseconds(model_of(*CASES[3], 1e4), method="tiles")
    print(f"\ntiles take {tiles:.0f} µs at the bound: {tiles / ours[CASES[3]]:.0f} times (200)")
    return min(ratios, default=2) >= 1.5 and tiles >= 200 * ours[CASES[3]]


def small() -> bool:
    model = model_of(dpp.Gaussian, (), 2, 1, 100)
    axis, spectral = (seconds_per_pattern(model, 0.5, method=m) for m in ("axis", "spectral"))
    print(f"axis {1e6 * axis:.0f} µs, spectral {1e6 * spectral:.0f}: {spectral / axis:.2f} (2)")
    return spectral >= 2 * axis


def first() -> bool:
    dpp.sample(dpp.Cauchy(50, 0.01, 3), method="axis")  # so that no case pays for an import

    def milliseconds(case) -> float:
        start = time.process_time()
        dpp.sample(model_of(*case, 100), method="axis", **ALONE)
        return 1e3 * (time.process_time() - start)

    found = [milliseconds(case) for case in CASES]
    table(["model", "ms (50)"], zip((name_of(*c) for c in CASES), map(round, found), strict=True))
    return max(found) < 50


def written(path: Path, model) -> None:
    dpp.sample_to(path, model, rng=1, progress=False)


def stream(points: str = "1e8") -> bool:
    model = model_of(dpp.Gaussian, (), 2, 1, float(points))
    with tempfile.TemporaryDirectory() as folder:
        path, start = Path(folder, "pattern.parquet"), time.perf_counter()
        writer = multiprocessing.get_context("spawn").Process(target=written, args=(path, model))
        writer.start()
        writer.join()
        peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024
        count = pyarrow.parquet.read_metadata(path).num_rows
        print(
            f"{count:,} points in {time.perf_counter() - start:.0f} s and {peak / 1e6:.0f} MB (500)"
        )
        low, high = 0.37, 0.37 + 300 / math.sqrt(model.rho)
        inside = [(x, *test) for x in "xy" for test in ((">=", low), ("<=", high))]
        stored = pyarrow.parquet.read_table(path, columns=["x", "y"], filters=inside)
    alone = dpp.sample(model, region=dpp.Box([low] * 2, [high] * 2), rng=1).points
    is_same = np.array_equal(alone, np.column_stack([stored["x"], stored["y"]]))
    print(f"a region of {len(alone):,} points, drawn alone, is {'the same' if is_same else 'NOT'}")
    return peak < 5e8 and is_same


def chain_time(model, seconds: float) -> str:
    """Return the milliseconds for a chain of one point, among those that end in the time."""
    window = dpp.Box([0] * model.d, [1] * model.d)
    job = Job(plans.plan_axis(model, window, 1e-4), "axis", key=1, chains=range(1000))
    space, stop, ended = cpu.Workspace(job, cpu.Setup.of(job)), _native.Stop(), 0
    start = time.perf_counter()
    (timer := threading.Timer(seconds, stop.request)).start()
    try:
        with suppress(CancelledError):
            for replicate in split(job.chains, 1):
                space.run(replicate, stop)
                ended += 1
    except dpp.CouplingError:
        return "stalls"
    finally:
        timer.cancel()
    return f"{1e3 * (time.perf_counter() - start) / ended:.2g}" if ended else "none ends"


def limits(seconds: str = "5") -> bool:
    def row(d: int, nu: float, top: float) -> list:
        model = model_of(dpp.PowerExponential, (nu,), d, top)
        return [
            d,
            nu,
            top,
            f"{tables_for(model, 1e-4).crowding:.2f}",
            chain_time(model, float(seconds)),
        ]

    cases = [(1, 2, top) for top in (0.75, 0.875, 1)]
    cases += [(2, nu, 1) for nu in (2, 3, 3.5, 5)] + [(2, 10, top) for top in (0.75, 0.875)]
    cases += [(3, nu, 1) for nu in (2, 3, 4)]
    with (
        mock.patch.object(plans, "_MOST_CROWDING", (math.inf,) * 3),
        mock.patch.object(plans, "check_served"),
    ):
        table(["d", "power exponential's nu", "q", "crowding", "ms a chain"], starmap(row, cases))
    return True


def picture() -> bool:
    """Decide a strip's candidates in order, knowing nothing of those behind it or beside it."""
    width, depth = 34, 9
    plan = plans.plan_axis(model_of(*CASES[3]), dpp.Box([0, 0], [width, depth]), 1e-6)
    figure, (left, right) = pyplot.subplots(
        1, 2, figsize=(9, 3.6), width_ratios=(2, 1), layout="constrained"
    )
    depths, edges = [], np.arange(0, 5.1, 0.5)
    for replicate in range(60):
        points = candidates(plan, 1, replicate, 3, np.zeros((0, 4)))
        across, along = points.locations.T
        is_outside = (along < 0) | (along > depth) | (across < 0) | (across > width)
        upper, lower = couple(plan, points, is_outside)
        is_central = np.abs(across - width / 2) < width / 2 - 10
        depths.append(along[upper & ~lower & is_central])
        kinds = [
            (upper & ~lower, {"label": "open", "color": "tab:orange", "marker": "o"}),
            (lower, {"label": "in", "color": "black", "marker": "o"}),
            (~upper, {"label": "out", "color": "0.6", "marker": "x"}),
        ]
        for chosen, style in kinds if replicate == 0 else ():
            left.plot(along[chosen], across[chosen], linestyle="", markersize=4, **style)
    left.axvline(0, color="tab:orange", linewidth=1)
    left.set(xlim=(-3, depth), ylim=(width / 2 - 3.5, width / 2 + 3.5), yticks=[], aspect=1)
    left.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    each = len(depths) * (width - 20) * np.diff(edges) * plan.bound
    right.stairs(np.histogram(np.concatenate(depths), edges)[0] / each, edges, color="tab:orange")
    right.set(yscale="log", ylabel="share of candidates that are open")
    for axes in (left, right):
        axes.set_xlabel("mean spacings past the horizon")
    figure.savefig(Path(__file__).parents[1] / "docs/axis.png", dpi=100)
    return True


if __name__ == "__main__":
    parts = {part.__name__: part for part in (large, small, first, stream, limits, picture)}
    if len(sys.argv) < 2 or sys.argv[1] not in parts:
        sys.exit(__doc__)
    print(machine())
    sys.exit(not parts[sys.argv[1]](*sys.argv[2:]))
