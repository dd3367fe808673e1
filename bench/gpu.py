"""Test and time a real GPU beside its machine's CPU, in one run of under six minutes.

    python bench/gpu.py [--device 0] [speed] [tiles] [lists] [summaries] [kernels] [doctor]
        [auto] [scaling] [tests]

`tests` runs those marked gpu, and needs the extra `dev`. `speed` goes through the public calls, and
holds the points against the CPU's. It fails if a check does, or on an H100 if a target is missed.
`variants`, which is run only if it is named, times other settings of the kernels.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from unittest import mock

import numpy as np
from timing import PAPER, PAPER_MODELS, machine, model_of, seconds_per_pattern, table

import gpudpp as dpp
from gpudpp._core import threads
from gpudpp._engines.cuda import blocks, engine, tiers, wavefront
from gpudpp._engines.devices.device import Device

TORUS = {"periodic": True}
SPECTRAL = TORUS | {"method": "spectral"}


@dataclass(frozen=True)
class Case:
    label: str
    model: dpp.Model
    replicates: int
    options: dict = field(default_factory=dict)
    targets: dict = field(default_factory=dict)  # patterns a second on an H100, by call


def gaussian(rho: float, top: float, d: int = 2):
    return model_of(dpp.Gaussian, (), d, top, rho)


CASES = [
    Case("ρ=50, α=0.04, torus", PAPER, 10**6, TORUS, {"kept": 1e7, "fetched": 3e6, "study": 7e6}),
    Case("the same, 2,499 patterns", PAPER, 2499, TORUS),
    Case("the same, not periodic", PAPER, 10**6),
    Case("the same by sweep", PAPER, 10**5, TORUS | {"method": "sweep"}),
    Case("Matérn, ν=5", PAPER_MODELS["Matérn"], 10**6, TORUS),
    Case("Cauchy, ν=5", PAPER_MODELS["Cauchy"], 10**6, TORUS),
    Case("d=3, ρ=300, q=0.25", gaussian(300, 0.25, 3), 10**5, TORUS),
    Case("ρ=100, q=0.5", gaussian(100, 0.5), 400_000, TORUS, {"kept": 5e5}),
    Case("ρ=300, q=0.7", gaussian(300, 0.7), 5000, TORUS),
    Case("one pattern of 10⁶ points", gaussian(1e6, 0.25), 1, targets={"kept": 1 / 0.025}),
    Case("one pattern of 10⁸ points", gaussian(1e8, 0.25), 1, targets={"kept": 1 / 0.3}),
    Case("spectral, ρ=50, α_max", gaussian(50, 1), 500_000, SPECTRAL, {"kept": 2e6}),
    Case("spectral, ρ=100, α_max", gaussian(100, 1), 100_000, SPECTRAL, {"kept": 4e5}),
    Case("spectral, ρ=1000, α_max", gaussian(1000, 1), 600, SPECTRAL, {"kept": 1500}),
    Case("spectral, Matérn, ν=1", model_of(dpp.Matern, (1,), 2, 1, 50), 200_000, SPECTRAL),
    Case("Ginibre, ρ=50", dpp.Ginibre(50), 20_000, {"method": "spectral"}),
    Case("Bessel, α=0.02", dpp.Bessel(100, 0.02, 0), 200, {"method": "spectral"}),
]
# A study has a fixed cost of about a third of a second, for its theory.
STUDY_LENGTH = 30
VARIANTS = [
    {},
    {"narrow_rows": lambda _: 8},
    {"narrow_rows": lambda _: 12},
    {"CELLS": tiers.CELLS // 4},
    {"CELLS": tiers.CELLS * 2},
    {"BLOCKS": 5},
    {"ROUNDS_UNSEEN": 1},
    {"ROUNDS_UNSEEN": 12},
    {"WIDE_WARPS": (16, 8, 2, 2)},
    {"MOST_TAKEN": 24},
    {"MOST_TAKEN": 64},
    {"ENTRIES_AT_ONCE": blocks.ENTRIES_AT_ONCE // 4},
]


def timed(work, repeats: int = 3):
    """The least seconds of a few calls after one that may compile and allocate, and a result."""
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
    """One pattern each, in one call, after a small one that is held against the CPU's."""
    passed = []

    def row(model):
        options = {"method": "tiles", "rng": 1, "progress": False}
        small, large = (dpp.Box([0, 0], [(n * given.scale) ** 0.5] * 2) for n in (2000, 1e6))
        found = dpp.sample(model, window=small, device=given.device, **options).points
        same = np.array_equal(
            found, dpp.sample(model, window=small, backend="cpu", **options).points
        )
        start = time.perf_counter()
        drawn = dpp.sample(model, window=large, device=given.device, **options)
        seconds = time.perf_counter() - start
        passed.append(same and not ("H100" in given.name and seconds > 60))
        return [type(model).__name__, f"{len(drawn.points):,}", f"{seconds:.1f}", same]

    table(
        ["by tiles", "points", "seconds (target 60)", "equal"],
        map(row, (gaussian(1, 1), dpp.Ginibre(1))),
    )
    return all(passed)


def lists(given) -> bool:
    """The builds for a list of models and for given points."""
    passed, each = [], max(1, round(200 * given.scale))

    def row(label: str, model, replicates: int, options: dict):
        def drawn(**where):
            return dpp.sample(model, replicates, rng=1, progress=False, **options, **where)

        passed.append(
            np.array_equal(drawn(device=given.device).points, drawn(backend="cpu").points)
        )
        on_gpu = timed(lambda: drawn(device=given.device), 1)[0]
        times = on_gpu, timed(lambda: drawn(backend="cpu"), 1)[0]
        return [label, *(f"{seconds:.3f}" for seconds in times), passed[-1]]

    models = dpp.grid(
        dpp.Gaussian, rho=50, q=np.linspace(0.05, 0.4, max(4, round(1000 * given.scale)))
    )
    cases = [
        (f"{len(models):,} models, {each} patterns each", models, each, {}),
        ("one given point", PAPER, 1000 * each, {"given": [0.5, 0.5], "method": "lazy"}),
    ]
    table(["seconds", "GPU", "CPU", "equal"], (row(*case) for case in cases))
    return all(passed)


def summaries(given) -> bool:
    """Of patterns that are on the GPU already."""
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
        rows = arguments[2]["rows"] if name == "decide_wide" else ""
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
        attempts = [name for name in work if name.startswith(("narrow", "wide"))]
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
    return [case for case in CASES if "kept" in case.targets or "q=0.7" in case.label]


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
    folder, workers = Path(__file__).parents[1] / "tests", min(6, threads.worker_count(None))
    command = [sys.executable, "-Pm", "pytest", "-q", "-m", "gpu", f"-n{workers}", "--tb=short"]
    try:
        return not subprocess.run([*command, folder], timeout=170).returncode
    except subprocess.TimeoutExpired:
        return False


def only(device: int) -> dict[str, str]:
    """An environment in which this GPU is the only one."""
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    return os.environ | {
        "CUDA_VISIBLE_DEVICES": visible.split(",")[device] if visible else str(device)
    }


PARTS = {
    part.__name__: part
    for part in (speed, tiles, lists, summaries, kernels, doctor, auto, scaling, tests, variants)
}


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
