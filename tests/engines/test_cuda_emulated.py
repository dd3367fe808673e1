"""What only a fake GPU can show: any order of threads, what is copied, and planted faults."""

from pathlib import Path

import coupled
import numpy as np
import pytest
from cuda_tools import fake_cupy, fake_memory, signatures
from cuda_tools.emulator import ORDERS
from gpu_helpers import SHAPES, SMALL, assert_as_on_cpu, assert_same_study, repulsive_run
from helpers import PAPER, assert_same, cube

import gpudpp as dpp
from gpudpp._core.records import record
from gpudpp._engines.cuda import engine, sweep, tiers
from gpudpp._engines.devices import device, kernels

pytestmark = pytest.mark.filterwarnings("ignore::gpudpp.ThinBoxWarning")


@pytest.mark.slow
@pytest.mark.parametrize("method", ["lazy", "sweep"])
@pytest.mark.parametrize("order", ORDERS)
def test_the_order_of_the_threads_changes_nothing(emulate, monkeypatch, order, method):
    monkeypatch.setattr(sweep, "SLOTS_PER_PROCESSOR", 160)
    monkeypatch.setattr(sweep, "FIRST_WORK_BUDGET", 500)
    emulate(order)
    options = {"window": cube(2, 0.2), "tolerance": 0.01, "rng": 1}
    found = coupled.sample(PAPER, 300, backend="cuda", method=method, **options)
    assert_same(found, coupled.sample(PAPER, 300, backend="cpu", **options))
    if method == "lazy":
        repulsive_run()


def test_times_that_tie_as_floats_are_told_apart(emulate):
    emulate(fault="coarse times")
    repulsive_run()


@pytest.mark.parametrize("stated", [True, False])
def test_a_float32_error_is_harmless_within_the_bound_and_caught_outside(
    emulate, monkeypatch, stated
):
    """Every entry of the table of J is put out by 0.01."""
    sound = tiers.narrow_tier

    def spoilt(*arguments):
        scale, tables, _ = sound(*arguments)
        cubics = tables["cubics"] + np.float32([0.01, 0, 0, 0])
        error = scale["error"] + stated / 100
        return tiers.NarrowTier(scale | {"error": error}, tables | {"cubics": cubics})

    monkeypatch.setattr(tiers, "narrow_tier", spoilt)
    emulate(gated=True)
    if stated:
        assert_as_on_cpu(PAPER, 200, rng=1)
    else:
        with pytest.raises(dpp.GpuError, match="gives other counts than the CPU"):
            coupled.sample(PAPER, backend="cuda")


@pytest.mark.parametrize("fault", ["a missing barrier", "a barrier that one lane skips"])
def test_a_warp_whose_lanes_part_is_caught(emulate, fault):
    emulate("reverse", fault=fault)
    with pytest.raises(AssertionError, match="decide_wide: threads wait at different places"):
        repulsive_run()


def test_a_gpu_with_less_memory_than_it_claims(emulate):
    cupy = emulate(memory=400_000, promised=2**30)
    assert_as_on_cpu(PAPER, 400, **SMALL)
    assert cupy.events["out of memory"] >= 2
    assert cupy.pools[0].used == 0


@pytest.mark.slow
@pytest.mark.parametrize("method", ["lazy", "sweep"])
def test_a_small_gpu_gets_batches_that_fit(emulate, method):
    cupy = emulate("forward", memory=14_000_000)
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
    emulate(devices=2, memory=500_000, promised=2**30)
    assert len(list(coupled.sample(PAPER, 400, on_device=True, device=1, **SMALL))) == 400
    assert len(coupled.sample(PAPER, backend="cuda", **SMALL)) == 1
    on_host = dpp.Expansion([1], lambda x: np.ones((len(x), 1)), dpp.Box([0], [1]))
    assert len(dpp.sample(on_host, backend="cuda", rng=1).points) == 1
    dpp.study(PAPER, 1, backend="cuda", statistics=dpp.batched(lambda some: some.counts), **SMALL)
    declared = sum(Path(m.__file__).read_text().count("@like(") for m in (fake_cupy, fake_memory))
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
