"""Test and time a real GPU beside its machine's CPU, in one run of about eight minutes.

    python bench/gpu.py [--device 0] [speed] [tiles] [lists] [summaries] [kernels] [doctor]
        [auto] [scaling] [tests] [races]

`tests` runs those marked gpu, and needs the extra `dev`. `races` needs NVIDIA's compute-sanitizer.
`speed` goes through the public calls, and holds the points against the CPU's. The run fails if a
check does, or on an H100 if a target is missed.
`variants`, which is run only if it is named, times other settings of the kernels.
"""

import argparse
import itertools
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from unittest import mock

import gpu_cases
import gpu_races
import numpy as np
from gpu_cases import CASES, STUDY_LENGTH, TORUS, Case
from timing import PAPER, machine, seconds_per_pattern, table

import gpudpp as dpp
from gpudpp._core import threads
from gpudpp._engines.cuda import engine, tiers, wavefront
from gpudpp._engines.cuda.spectral import blocks
from gpudpp._engines.devices.device import Device

VARIANTS = [
    {},
    {"narrow_rows": lambda _: 8},
    {"narrow_rows": lambda _: 12},
    {"CELLS": tiers.CELLS // 4},
    {"CELLS": tiers.CELLS * 2},
    {"BLOCKS": 5},
    {"LATER_ROUNDS_UNSEEN": 16},
    {"GUESSING_ATTEMPTS": 0},
    {"TAIL_ATTEMPTS": 0},
    {"WIDE_THREADS": (32,) * 4, "AXIS_THREADS": (32,) * 4, "ROUNDED_THREADS": (32,) * 3},
    {"MOST_TAKEN": 24},
    {"MOST_TAKEN": 64},
    {"ENTRIES_AT_ONCE": blocks.ENTRIES_AT_ONCE // 4},
]


def timed(work, repeats: int = 3):
    """Return the least seconds of a few calls after one that may compile, and the result."""
    seconds = []
    while len(seconds) <= repeats and sum(seconds[1:]) < 2:
        result, start = None, time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - start)
    return min(seconds[1:]), result


def drawing(case: Case, given, **more):
    options = {"method": "lazy", "rng": 1, "progress": False} | case.options | more
    replicates = max(1, round(case.replicates * given.scale))
    return replicates, options


def rate_kept(case: Case, given) -> float:
    replicates, options = drawing(case, given, device=given.device, on_device=True)
    return replicates / timed(lambda: dpp.sample(case.model, replicates, **options))[0]


def speed(given) -> bool:
    passed, is_h100 = [], "H100" in given.name

    def row(case: Case):
        replicates, options = drawing(case, given)
        on_gpu = options | {"device": given.device}
        rates = {"kept": rate_kept(case, given)}
        seconds, found = timed(lambda: dpp.sample(case.model, replicates, **on_gpu), 1)
        rates["fetched"] = replicates / seconds
        many = replicates * (STUDY_LENGTH if "study" in case.targets else 1)
        rates["study"] = many / timed(lambda: dpp.study(case.model, many, **on_gpu), 1)[0]

        # The CPU draws a share of the patterns, or of the one pattern.
        share = min(1.0, 0.02 * threads.worker_count(None), 2e7 / len(found.points))
        share /= 8 if options["method"] == "spectral" else 1
        few = max(1, round(replicates * share))
        region = dpp.Box([0, 0], [1, share]) if case.replicates == 1 else None
        start = time.perf_counter()
        expected = dpp.sample(case.model, few, backend="cpu", region=region, **options).points
        on_cpu = replicates * len(expected) / len(found.points) / (time.perf_counter() - start)
        points = found[:few].points
        same = np.array_equal(points[region.contains(points)] if region else points, expected)

        missed = {name for name, target in case.targets.items() if rates[name] < target}
        passed.append(same and not (is_h100 and missed))
        shown = [
            f"{rate:,.4g}"
            + (f" (target {case.targets[name]:,.3g})" if name in case.targets else "")
            for name, rate in rates.items()
        ]
        return [
            case.label,
            f"{on_cpu:,.4g}",
            *shown,
            f"{len(expected):,} {'equal' if same else 'DIFFER'}",
        ]

    header = ["patterns a second", "CPU, all threads", "kept on the GPU", "fetched", "`study`"]
    table([*header, "points compared"], map(row, CASES))
    return all(passed)


def tiles(given) -> bool:
    """Time one large pattern of each model, after a small one that is held against the CPU's."""
    passed = []

    def row(model):
        options = {"method": "tiles", "rng": 1, "progress": False}
        small, large = (
            dpp.Box([0, 0], [(n * given.scale) ** 0.5] * 2) for n in (2000, gpu_cases.TILED_POINTS)
        )
        found = dpp.sample(model, window=small, device=given.device, **options).points
        same = np.array_equal(
            found, dpp.sample(model, window=small, backend="cpu", **options).points
        )
        start = time.perf_counter()
        drawn = dpp.sample(model, window=large, device=given.device, **options)
        seconds = time.perf_counter() - start
        passed.append(same and not ("H100" in given.name and seconds > gpu_cases.TILED_SECONDS))
        return [type(model).__name__, f"{len(drawn.points):,}", f"{seconds:.1f}", same]

    table(
        ["by tiles", "points", f"seconds (target {gpu_cases.TILED_SECONDS})", "equal"],
        map(row, gpu_cases.TILED_MODELS),
    )
    return all(passed)


def lists(given) -> bool:
    """Time lists of models beside one CPU thread, and check the build for given points."""
    passed, options = [], {"rng": 1, "method": "lazy", "progress": False}

    def is_as_on_cpu(*arguments, **more) -> bool:
        found = dpp.sample(*arguments, device=given.device, **options, **more).points
        return np.array_equal(
            found, dpp.sample(*arguments, backend="cpu", **options, **more).points
        )

    def row(each: int):
        # A tenth of the list at a time keeps the points within 2 GB.
        models = gpu_cases.listed_models(max(10, round(gpu_cases.LIST_LENGTH * given.scale)))
        each, parts = max(1, round(each * given.scale)), 10 if each * given.scale > 10 else 1
        same, start = is_as_on_cpu(models[:200], each), time.perf_counter()
        for part in range(parts):
            dpp.sample(models[part::parts], each, device=given.device, **options)
        seconds = time.perf_counter() - start
        gain = len(models) * gpu_cases.thread_seconds_per_model(models, each) / seconds
        passed.append(same and not ("H100" in given.name and gain < gpu_cases.LIST_GAIN))
        return [f"{len(models):,} models, {each} each", f"{seconds:.2f}", f"{gain:.1f}", same]

    header = ["", "seconds", f"times one thread (target {gpu_cases.LIST_GAIN})", "equal"]
    table(header, map(row, gpu_cases.LIST_REPLICATES))
    same = is_as_on_cpu(PAPER, max(2, round(20_000 * given.scale)), given=[0.5, 0.5])
    print(f"\nWith a given point, the patterns are {'equal' if same else 'DIFFERENT'}.")
    return all(passed) and same


def summaries(given) -> bool:
    """Time the summaries of patterns that are on the GPU already."""
    passed, torus, disc = [], TORUS | {"window": None}, {"window": dpp.Ball([0, 0], 0.564)}

    def row(function, replicates: int, options: dict):
        size = max(2, round(replicates * given.scale))
        kept = dpp.sample(PAPER, size, rng=1, device=given.device, on_device=True, **options)
        few = kept[: 1 + size // 10]
        on_gpu, host = timed(lambda: function(kept), 1)[0], few.to_host()
        on_cpu, expected = timed(lambda: function(host), 1)
        passed.append(same := np.array_equal(function(few).values, expected.values, equal_nan=True))
        rates = f"{len(host) / on_cpu:,.4g}", f"{size / on_gpu:,.4g}"
        return [f"{function.__name__} in a {type(kept.window).__name__}", *rates, same]

    rows = [(f, 200_000, where) for f in (dpp.k_function, dpp.pcf) for where in (torus, disc)]
    rows += [(dpp.g_function, 200_000, disc), (dpp.f_function, 20_000, disc)]
    rows += [(dpp.structure_factor, 50_000, torus)]
    table(["patterns a second", "CPU, all threads", "GPU", "equal"], (row(*each) for each in rows))
    return all(passed)


def kernels(given) -> bool:
    """Each launch is waited for here, so these are shares and not times."""
    launch, product, seconds = Device.launch, Device.product, Counter()

    def waited(self, module, name, *arguments, **options):
        self.wait()
        start = time.perf_counter()
        launch(self, module, name, *arguments, **options)
        self.wait()
        rows = arguments[2]["rows"] if name in ("decide_wide", "decide_rounded") else ""
        seconds[f"{name} {rows}".strip()] += time.perf_counter() - start

    def multiplied(self, *matrices):
        self.wait()
        start, found = time.perf_counter(), product(self, *matrices)
        self.wait()
        seconds["matrix products"] += time.perf_counter() - start
        return found

    def row(case: Case):
        replicates, options = drawing(case, given, device=given.device, on_device=True)
        dpp.sample(case.model, 1, **options)
        seconds.clear()
        work.clear()
        with (
            mock.patch.object(Device, "launch", waited),
            mock.patch.object(Device, "product", multiplied),
            mock.patch.object(engine.GpuEngine, "streams_for", return_value=1),
        ):
            dpp.sample(case.model, replicates, **options)
        attempts = [name for name in work if name.startswith(("narrow", "rounded", "wide"))]
        return [
            case.label,
            f"{work['rounds'] / work['batches']:.0f}" if work else "",
            ", ".join(f"{name}: {work[name] / work['points']:.3f}" for name in attempts),
            ", ".join(
                f"{name} {each / seconds.total():.0%}" for name, each in seconds.most_common(5)
            ),
        ]

    work = wavefront.work
    table(["", "rounds a batch", "attempts a point", "time"], map(row, profiled()))
    return True


def profiled() -> list[Case]:
    return [case for case in CASES if case.targets or "q=0.7" in case.label]


def variants(given) -> bool:
    def row(changes):
        with ExitStack() as stack:
            for name, value in changes.items():
                owner = tiers if hasattr(tiers, name) else blocks
                stack.enter_context(mock.patch.object(owner, name, value))
            shown = {name: each(None) if callable(each) else each for name, each in changes.items()}
            return [shown, *(f"{rate_kept(case, given):,.4g}" for case in profiled())]

    table(["patterns a second, kept", *(case.label for case in profiled())], map(row, VARIANTS))
    return True


def scaling(given) -> bool:
    """`study` keeps no points. Where only `sample` falls behind, the one thread that collects them
    is the limit; where both do, the threads share cores."""
    most, rows = threads.worker_count(None), []
    for workers in sorted({1, *(2**power for power in range(1, most.bit_length())), most}):
        each = seconds_per_pattern(
            PAPER, 0.4 * given.scale, periodic=True, backend="cpu", workers=workers
        )
        many = round(given.scale * 2 / each) + 1
        options = {"periodic": True, "backend": "cpu", "workers": workers, "progress": False}
        fixed = timed(lambda: dpp.study(PAPER, 1, **options), 1)[0]  # noqa: B023
        start = time.perf_counter()
        dpp.study(PAPER, many, **options)
        rows.append((workers, 1 / each, many / max(time.perf_counter() - start - fixed, 1e-9)))
    gains = ([n, f"{a:,.0f}", f"{a / rows[0][1]:.1f}", f"{b / rows[0][2]:.1f}"] for n, a, b in rows)
    table(["threads", "patterns a second", "gain in `sample`", "gain in `study`"], gains)
    return True


def auto(given) -> bool:
    """Each figure is the first call of a new process, and then the same call again."""
    script = (
        "import json, sys, time, gpudpp as dpp; found = []\n"
        "for backend in json.loads(sys.argv[2]):\n"
        "    start = time.perf_counter()\n"
        "    dpp.study(dpp.Gaussian(50, 0.04), int(sys.argv[1]), backend=backend, progress=False)\n"
        "    found.append(time.perf_counter() - start)\n"
        "print(json.dumps(found))"
    )
    per_second, ratios = 1 / seconds_per_pattern(PAPER, 0.2, backend="cpu", workers=None), []

    def row(cpu_seconds: float):
        replicates = round(cpu_seconds * per_second)

        def run(*backends: str) -> list[float]:
            command = [sys.executable, "-P", "-c", script, str(replicates), json.dumps(backends)]
            return json.loads(subprocess.check_output(command, env=only(given.device)))

        (on_cpu,), (cold, warm, warm_auto), (cold_auto,) = (
            run("cpu"),
            run("cuda", "cuda", "auto"),
            run("auto"),
        )
        ratios.extend([cold_auto / min(on_cpu, cold), warm_auto / min(on_cpu, warm)])
        times = (f"{each:.2f}" for each in (on_cpu, cold, cold_auto, warm, warm_auto))
        return [f"{replicates:,}", *times, f"{max(ratios[-2:]):.2f}"]

    header = ["study", "CPU", "GPU, new process", "auto", "GPU, started", "auto", "worst ratio"]
    table(header, map(row, (0.02, 0.5, 2, 6)))
    return max(ratios) <= 1.5


def doctor(given) -> bool:
    with tempfile.TemporaryDirectory() as empty:
        start, environment = time.perf_counter(), only(given.device) | {"CUPY_CACHE_DIR": empty}
        failed = subprocess.run(
            [sys.executable, "-Pm", "gpudpp", "doctor"], env=environment
        ).returncode
    print(
        f"with nothing cached: {(seconds := time.perf_counter() - start):.1f} s (target: under 20)"
    )
    return not failed and seconds < 20


def tests(given) -> bool:
    folder, workers = Path(__file__).parents[1] / "tests", min(8, threads.worker_count(None))
    command = [sys.executable, "-Pm", "pytest", "-q", "-m", "gpu", f"-n{workers}", "--tb=short"]
    command += ["-p", "no:benchmark"]  # where that plugin is installed, it objects to workers
    try:
        return not subprocess.run([*command, folder], timeout=170).returncode
    except subprocess.TimeoutExpired:
        return False


def races(given) -> bool:
    if not (checker := shutil.which("compute-sanitizer")):
        print("compute-sanitizer is not on the path: it comes with the CUDA toolkit.")
        return False

    def verdict(tool: str, job: str) -> str:
        command = [checker, "--tool", tool, "--error-exitcode", "1", sys.executable]
        done = subprocess.run(
            [*command, gpu_races.__file__, job], env=only(given.device), capture_output=True
        )
        return (done.stdout + done.stderr).decode()[-500:] if done.returncode else "clean"

    runs = list(itertools.product(("racecheck", "memcheck"), gpu_races.JOBS))
    with ThreadPoolExecutor(threads.worker_count(None)) as pool:
        found = list(pool.map(lambda run: verdict(*run), runs))
    table(["tool", "job", ""], ([*run, said] for run, said in zip(runs, found, strict=True)))
    return set(found) == {"clean"}


def only(device: int) -> dict[str, str]:
    """Return an environment in which this GPU is the only one."""
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    return os.environ | {
        "CUDA_VISIBLE_DEVICES": visible.split(",")[device] if visible else str(device)
    }


_TIMINGS = speed, tiles, lists, summaries, kernels, doctor, auto, scaling
PARTS = {part.__name__: part for part in (*_TIMINGS, tests, races, variants)}


def main(arguments=None) -> list[str]:
    """Returns the parts that failed."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(PARTS))
    parser.add_argument("--device", type=int, default=0)
    parser.add_argument(
        "--scale", type=float, default=1, help="the share of the replicates to draw"
    )
    given = parser.parse_args(arguments)
    if unknown := set(given.parts) - PARTS.keys():
        parser.error(f"there is no part {unknown.pop()!r}")
    (given.name,) = dpp.sample(PAPER, device=given.device).info["devices"]
    print(f"GPU {given.name} beside {machine()}")
    failed = []
    for name in given.parts or list(PARTS)[:-1]:
        start = time.perf_counter()
        print(f"\n## {name}", flush=True)
        if not PARTS[name](given):
            failed.append(name)
        print(f"({time.perf_counter() - start:.0f} s)", flush=True)
    return failed


if __name__ == "__main__":
    try:
        failures = main()
    except dpp.GpuError as error:
        sys.exit(str(error))
    sys.exit(f"\nfail: {', '.join(failures)}" if failures else print("\npass"))
