"""What only a fake GPU can show: any order of threads, what is copied, and planted faults."""

import os
import subprocess
import sys
from functools import cache
from pathlib import Path

import coupled
import numpy as np
import pytest
from cuda_tools import fake_cupy, signatures
from cuda_tools.emulator import ORDERS
from gpu_helpers import SHAPES, SMALL, assert_as_on_cpu, assert_same_study
from helpers import PAPER, assert_same, cube, model_with

import gpudpp as dpp
from gpudpp._engines.cuda import engine, sweep, tiers
from gpudpp._engines.devices import device, kernels
from gpudpp._engines.records import record

pytestmark = pytest.mark.filterwarnings("ignore::gpudpp.ThinBoxWarning")

# Each replaces some text of one module.
EDITS = {
    "a missing barrier": {"__syncwarp();  // this row is whole": ""},
    "a barrier that one lane skips": {
        "__syncwarp();  // every distance is known": "if (threadIdx.x) __syncwarp();"
    },
    "a flag that is set without an atomic": {
        "return atomicOr(reinterpret_cast<u32*>(w.states) + event / 4, flag << shift) >> shift & 255;":  # noqa: E501
        "const u32 before = w.states[event]; w.states[event] = before | flag; return before;"
    },
    "replicates share an outcome": {"outcomes[index]": "outcomes[0]"},
    "no guard on the last block": {"if (row >= rows) return;": ""},
    "coarse times": {
        "birth_of(label.last_death, exponential(words.b))": (
            "floorf(8 * birth_of(label.last_death, exponential(words.b))) / 8"
        ),
        "birth, float(label.last_death)": "birth, floorf(8 * label.last_death) / 8",
        "{float(label.last_death),": "{float(label.last_death > 0 ? label.last_death : floorf(8 * label.last_death) / 8),",  # noqa: E501
    },
}


@cache
def planted(name):
    def edit(code):
        found = [text in code for text in EDITS[name]]
        assert all(found) or not any(found)
        for text, replacement in EDITS[name].items():
            code = code.replace(text, replacement)
        return code

    modules = [kernels.module(each, 2) for each in ("wavefront", "sweep", "select")]
    assert any(edit(module.code) != module.code for module in modules)
    return edit


def repulsive_run():
    """It takes the narrow tier and a wide one."""
    assert_as_on_cpu(model_with("gaussian", 2, 0.3, 100), 3, periodic=True, rng=1)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["lazy", "sweep"])
@pytest.mark.parametrize("order", ORDERS)
def test_the_order_of_the_threads_changes_nothing(emulate, monkeypatch, order, method):
    monkeypatch.setattr(sweep, "SLOTS_PER_PROCESSOR", 160)
    monkeypatch.setattr(sweep, "FIRST_WORK_BUDGET", 500)
    emulate(order)
    options = {"window": cube(2, 0.2), "tolerance": 0.01, "rng": 1}
    found = coupled.sample(PAPER, 300, backend="cuda", method=method, **options)
    assert_same(found, coupled.sample(PAPER, 300, backend="numpy", **options))
    repulsive_run()


def test_times_that_tie_as_floats_are_told_apart(emulate):
    emulate(edit=planted("coarse times"))
    repulsive_run()


@pytest.mark.parametrize("stated", [True, False])
def test_a_float32_error_is_harmless_within_the_bound_and_caught_outside(
    emulate, monkeypatch, stated
):
    """Every entry of the table of J is put out by 0.01."""
    sound = tiers.narrow_tier

    def spoilt(*arguments):
        tables = sound(*arguments)
        cubics = tables.cubics + np.float32([0.01, 0, 0, 0])
        return type(tables)(
            **vars(tables) | {"cubics": cubics, "error": tables.error + stated / 100}
        )

    monkeypatch.setattr(tiers, "narrow_tier", spoilt)
    emulate(gated=True)
    if stated:
        assert_as_on_cpu(PAPER, 200, rng=1)
    else:
        with pytest.raises(dpp.GpuError, match="gives other counts than the CPU"):
            coupled.sample(PAPER, backend="cuda")


@pytest.mark.parametrize("fault", ["a missing barrier", "a barrier that one lane skips"])
def test_a_warp_whose_lanes_part_is_caught(emulate, fault):
    emulate("reverse", edit=planted(fault))
    with pytest.raises(AssertionError, match="decide_wide: threads wait at different places"):
        repulsive_run()


def test_a_gpu_with_less_memory_than_it_claims(emulate):
    cupy = emulate(memory=400_000, promised=2**30)
    assert_as_on_cpu(PAPER, 400, **SMALL)
    assert cupy.events["out of memory"] >= 2
    assert cupy.used[0] == 0


@pytest.mark.slow
@pytest.mark.parametrize("method", ["lazy", "sweep"])
def test_a_small_gpu_gets_batches_that_fit(emulate, method):
    cupy = emulate(memory=14_000_000)
    assert_as_on_cpu(PAPER, 2700, method=method, rng=1)
    assert cupy.events["out of memory"] == 0
    assert cupy.events["move_points", 0] > 3


def test_one_large_pattern_is_one_batch_and_is_fetched_through_pinned_memory(emulate):
    cupy = emulate()
    points = assert_as_on_cpu(PAPER, 1, window=cube(2, 18), rng=1).points
    assert cupy.events["make_cells", 0] == 1
    assert cupy.events["bytes fetched"] == points.nbytes > 100 * cupy.events["bytes downloaded"]


@pytest.mark.parametrize(
    ("model", "replicates", "options"),
    [
        (PAPER, 2000, {}),
        (PAPER, 2, {"window": dpp.Box([5, 5], [23, 22])}),
        *((SHAPES[name][0], 1000, SHAPES[name][1]) for name in ("polygon", "region", "part")),
    ],
    ids=["small", "tiled", "polygon", "region", "thinned"],
)
def test_both_gpus_work_and_a_study_brings_back_only_sums(emulate, model, replicates, options):
    cupy = emulate("forward", devices=2)
    assert_same_study(model, replicates, device="all", rng=1, **options)
    assert min(cupy.events["count_sizes", index] for index in (0, 1)) > 0
    assert cupy.events["bytes fetched"] == 0
    # In a polygon, each GPU first repeats the CPU's pair correlation of one pattern.
    sums = 10_000 if options is SHAPES["polygon"][1] else 2000
    assert cupy.events["bytes downloaded"] < (60_000 if replicates == 2 else 8 * replicates + sums)


def test_no_gpu_is_touched_but_the_one_named(emulate, figures):
    cupy = emulate(devices=3, gated=True)
    assert_as_on_cpu(PAPER, 5, device=2, **SMALL)
    assert_same_study(PAPER, 5, device=2, **SMALL)
    kept = coupled.sample(PAPER, 5, device=2, on_device=True, **SMALL)
    assert len(kept.counts) == len(list(kept)) == len(kept[::-1]) == 5
    kept[1:].plot()
    assert cupy.contexts == {2}


def test_launches_of_a_sweep_stay_short():
    assert sweep.next_work_budget(1000, seconds=1e-6) == 2000
    assert sweep.next_work_budget(10_000, seconds=0.5) == 1000
    assert sweep.next_work_budget(sweep.MOST_WORK_BUDGET, seconds=0) == sweep.MOST_WORK_BUDGET


def test_every_call_of_the_fake_is_made_and_held_against_cupy(emulate, monkeypatch):
    monkeypatch.setattr(signatures, "CALLED", set())
    monkeypatch.setattr(engine, "LARGEST_BATCH", 300)
    emulate(devices=2, memory=400_000, promised=2**30)
    assert len(list(coupled.sample(PAPER, 400, on_device=True, device=1, **SMALL))) == 400
    assert len(coupled.sample(PAPER, backend="cuda", **SMALL)) == 1
    assert len(dpp.sample(dpp.Sine(1), backend="cuda", rng=1, window=cube(1, 3)).points)
    dpp.study(PAPER, 1, backend="cuda", statistics=dpp.batched(lambda some: some.counts), **SMALL)
    declared = Path(fake_cupy.__file__).read_text().count("@like(")
    assert len(signatures.CALLED) == declared


@pytest.mark.parametrize(
    "spoil",
    [
        lambda given: given[:-1],
        lambda given: (int(given[0]), *given[1:]),
        lambda given: (np.int32(given[0]), *given[1:]),
        lambda given: (np.float64(given[0]), *given[1:]),
        lambda given: (record("Failure"), *given[1:]),
        lambda given: (*given[:3], given[4], given[3]),
    ],
)
def test_wrong_arguments_are_caught(emulate, spoil):
    emulate()
    gpu, module = device.device_numbered(0), kernels.module("accumulate", 2)

    def launch(change):
        arrays = gpu.zeros(2, np.int64), gpu.zeros(2, np.uint64)
        gpu.launch(module, "count_sizes", 1, *change((*np.int64([1, 0, 1]), *arrays)))
        return gpu.download(arrays[1]).tolist()

    assert gpu.call(lambda: launch(tuple)) == [1, 0]
    with pytest.raises(AssertionError, match="wrong"):
        gpu.call(lambda: launch(spoil))


@pytest.mark.parametrize(("is_kept", "words"), [(False, "wrong address"), (True, "wrong array")])
def test_a_wrong_array_in_a_record_is_caught(emulate, is_kept, words):
    emulate()
    gpu, module = device.device_numbered(0), kernels.module("wavefront", 2)

    def launch():
        arrays = [gpu.zeros(9, np.float64)]
        given = record("Wavefront", ready=device.address(arrays[0]))
        del arrays[is_kept:]
        gpu.launch(module, "reopen", 1, given)

    with pytest.raises(AssertionError, match=words):
        gpu.call(launch)


def test_a_fault_that_a_sanitizer_is_to_find(emulate):
    """With no fault named, this is a plain run."""
    fault = os.environ.get("GPUDPP_TEST_FAULT")
    emulate("forward", edit=fault and planted(fault))
    if fault in (None, "", "replicates share an outcome"):
        assert_as_on_cpu(PAPER, 40, method="sweep", **SMALL)
    repulsive_run()


def sanitized(builds, sanitizer, selection, fault=""):
    """Run some of these tests in a new process, with the kernels built for a sanitizer."""
    library, flags = {
        "address": ("libasan.so", "-g1 -fsanitize=address,undefined -fno-sanitize-recover=all"),
        "thread": ("libtsan.so", "-g1 -fsanitize=thread"),
    }[sanitizer]
    paths = [
        subprocess.check_output(["g++", f"-print-file-name={name}"], text=True).strip()
        for name in (library, "libstdc++.so")
    ]
    environment = {k: v for k, v in os.environ.items() if not k.startswith("PYTEST")} | {
        "LD_PRELOAD": " ".join(paths),
        "ASAN_OPTIONS": "detect_leaks=0:protect_shadow_gap=0:detect_stack_use_after_return=0",
        "TSAN_OPTIONS": "halt_on_error=1:ignore_noninstrumented_modules=1",
        "GPUDPP_TEST_BUILDS": str(builds),
        "GPUDPP_TEST_FLAGS": flags,
        "GPUDPP_TEST_FAULT": fault,
    }
    others = "test_cuda.py", "test_cuda_spectral.py", "../statistics/test_on_device.py"
    files = [__file__, *(Path(__file__).parent / name for name in others)]
    options = ["-qxs", "-p", "no:cacheprovider", f"--basetemp={builds}/{sanitizer}{len(fault)}"]
    command = [sys.executable, "-m", "pytest", *files, *options, "-m", "not gpu", "-k", selection]
    return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=600)


@pytest.mark.slow
@pytest.mark.usefixtures("emulate")
@pytest.mark.parametrize("sanitizer", ["address", "thread"])
def test_the_kernels_run_clean_under_sanitizers(builds, sanitizer):
    selection = (
        "(ragged and 129) or overflow_changes or every_tier or a_wide_tier or small_launches or "
        "(region_and_thinning and (polygon or part)) or (last_bit and 2-periodic) or is_to_find"
        " or (closed_forms and (modes or disc)) or (numerical_bases and (polar or mirrored))"
        " or (in_every_window and (box or holed) and small) or short_launches"
    )
    if sanitizer == "address":
        selection += (
            " or (binned and plots) or pausing or several or halves or on_its_edge or outlying"
        )
    finished = sanitized(builds, sanitizer, selection)
    assert finished.returncode == 0, finished.stdout + finished.stderr
    assert "skipped" not in finished.stdout


@pytest.mark.slow
@pytest.mark.usefixtures("emulate")
@pytest.mark.parametrize(
    ("sanitizer", "fault", "report"),
    [
        ("address", "no guard on the last block", "heap-buffer-overflow"),
        ("thread", "replicates share an outcome", "data race"),
        ("thread", "a missing barrier", "data race"),
        ("thread", "a flag that is set without an atomic", "data race"),
    ],
)
def test_a_planted_fault_is_caught(builds, sanitizer, fault, report):
    finished = sanitized(builds, sanitizer, "a_fault_that_a_sanitizer_is_to_find", fault)
    assert finished.returncode != 0
    assert report in finished.stderr
