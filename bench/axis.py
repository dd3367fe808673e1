"""Time the coupling along an axis on one thread, beside its rivals.

    python bench/axis.py large [PROBE] | small | first | stream

`large` draws 10^6 points. PROBE is the path of a scalar prototype's Python file, which is then
timed too. `small` draws 100 points at the bound, `first` a new model's first pattern, and `stream`
one pattern of 10^8 points to Parquet.
"""

import importlib.util
import math
import multiprocessing
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow.parquet
from timing import machine, model_of, seconds_per_pattern, table

import gpudpp as dpp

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


if __name__ == "__main__":
    parts = {"large": large, "small": small, "first": first, "stream": stream}
    if len(sys.argv) < 2 or sys.argv[1] not in parts:
        sys.exit(__doc__)
    print(machine())
    sys.exit(not parts[sys.argv[1]](*sys.argv[2:]))
