"""What the host does with a GPU's memory, streams and time, as the fake CuPy sees it."""

import os
import signal
import threading
import time

import coupled
import numpy as np
import pytest
from cuda_tools import fake_cupy
from gpu_helpers import SMALL, assert_as_on_cpu
from helpers import PAPER, assert_same, drawn_by

import gpudpp as dpp
from gpudpp._engines import table
from gpudpp._engines.cuda.spectral import blocks
from gpudpp._engines.devices import device
from gpudpp._plan.planner import Sampler

STRONG = dpp.Gaussian.with_repulsion(1, rho=60)
SPECTRAL = {"method": "spectral", "periodic": True, "rng": 1}


@pytest.fixture
def by_products(monkeypatch):
    """Every spectral pattern goes by rounds of matrix products, and takes many."""
    monkeypatch.setattr(table.engine_for(PAPER, "spectral", "cuda"), "most_in_block", 0)
    monkeypatch.setattr(blocks, "MOST_TAKEN", 8)


def test_records_are_sent_as_plain_bytes(emulate):
    cupy = emulate("forward")
    assert_as_on_cpu(PAPER, 5, **SMALL)
    assert cupy.events["end_round", 0] > 0
    assert cupy.events["fields copied"] == 0


@pytest.mark.usefixtures("by_products")
@pytest.mark.parametrize("name", ["MODULE_BYTES", "HANDLE_BYTES"])
def test_a_gpu_too_full_for_a_module_or_cublas_is_not_taken_for_broken(emulate, monkeypatch, name):
    emulate("forward", gated=True)
    with monkeypatch.context() as full:
        full.setattr(fake_cupy, name, 2**30)
        with pytest.raises(dpp.GpuError) as caught:
            dpp.sample(PAPER, backend="cuda", **SPECTRAL)
    assert dpp.sample(PAPER, backend="cuda", **SPECTRAL).info["backend"] == "cuda"
    assert "no memory to spare" in str(caught.value)


def test_memory_that_the_pool_holds_idle_makes_way_for_a_module(emulate, monkeypatch):
    cupy = emulate("forward", memory=2**24)
    monkeypatch.setattr(fake_cupy, "MODULE_BYTES", 2**22)
    cupy.empty(13 * 2**20, np.dtype(np.uint8))
    assert_as_on_cpu(PAPER, 5, **SMALL)


@pytest.mark.usefixtures("by_products")
@pytest.mark.parametrize("basis", ["fourier", "polar"])
def test_rounds_of_products_leave_the_pool_little_more_than_they_use(emulate, basis):
    (pool,) = emulate("forward").pools
    model, periodic = (STRONG, True) if basis == "fourier" else (dpp.Bessel(30, 0.05, 0), False)
    drawn_by(Sampler("spectral", basis), model, 2, backend="cuda", periodic=periodic, rng=1)
    assert pool.most_held < 1.2 * pool.most_used


@pytest.mark.usefixtures("by_products")
def test_the_host_downloads_once_in_a_round_of_products(emulate, monkeypatch):
    cupy = emulate("forward")
    monkeypatch.setattr(blocks, "MOST_TAKEN", 3)
    dpp.sample(STRONG, 2, on_device=True, **SPECTRAL)
    rounds = cupy.events["accept_proposals", 0]
    assert rounds >= 15
    # A download waits for the launches, and then for its own copy.
    assert cupy.events["waits"] < 2 * rounds + 20


@pytest.mark.parametrize("call", ["fetched", "kept", "study", "summary"])
def test_a_large_job_hands_its_memory_back(emulate, call):
    cupy = emulate("forward", memory=2**18 if call == "summary" else 2**21)
    (pool,), kept = cupy.pools, None
    if call == "summary":
        dpp.k_function(dpp.sample(PAPER, 30, rng=1, backend="cpu"), backend="cuda")
    elif call == "study":
        coupled.study(PAPER, 200, backend="cuda", **SMALL)
    else:
        kept = coupled.sample(PAPER, 200, backend="cuda", on_device=call == "kept", **SMALL)
    assert pool.most_held > cupy.memory / 4
    assert pool.free_bytes() <= cupy.memory / 8
    del kept


def test_a_small_job_leaves_its_memory_for_the_next(emulate):
    (pool,) = emulate("forward").pools
    coupled.sample(PAPER, 5, backend="cuda", **SMALL)
    assert pool.free_bytes() == pool.most_held


@pytest.mark.parametrize("has_left_it", [False, True])
def test_a_dropped_result_is_not_overwritten_while_a_users_stream_reads_it(emulate, has_left_it):
    cupy = emulate("forward")
    kept = coupled.sample(PAPER, 20, on_device=True, **SMALL)
    expected = kept.to_host()
    with cupy.cuda.Stream() as _:
        copy = kept.points.copy()
        del kept
        if not has_left_it:
            again = coupled.sample(PAPER, 20, on_device=True, **SMALL)
    if has_left_it:
        again = coupled.sample(PAPER, 20, on_device=True, **SMALL)
    assert_same(again.to_host(), expected)
    np.testing.assert_array_equal(copy.get(), expected.points)


def test_points_that_a_users_stream_is_writing_are_measured_only_after_it(emulate):
    cupy = emulate("forward")
    kept = coupled.sample(PAPER, 5, on_device=True, rng=1)
    expected = dpp.k_function(kept.to_host()).values
    with cupy.cuda.Stream():
        kept.points = kept.points + 0.0
    np.testing.assert_array_equal(dpp.k_function(kept).values, expected)


@pytest.mark.usefixtures("by_products")
def test_cublas_is_started_once_however_many_the_calls(emulate):
    cupy = emulate("forward")
    for _ in range(4):
        dpp.sample(dpp.Gaussian(5, 0.1), backend="cuda", **SPECTRAL)
    assert cupy.events["cuBLAS handles"] == 1


def test_an_upload_pins_little_memory_and_a_small_one_does_not_wait(emulate):
    cupy, large, small = emulate(), np.arange(3e6), np.arange(10)
    gpu = device.device_numbered(0)

    def uploaded():
        waits, arrays = cupy.events["waits"], [gpu.upload(small)]
        waits = cupy.events["waits"] - waits
        return waits, *map(gpu.download, (*arrays, gpu.upload(large)))

    waits, *found = gpu.call(uploaded)
    np.testing.assert_array_equal(np.concatenate(found), np.append(small, large))
    assert (waits, sum(cupy.staging) < large.nbytes / 10) == (0, True)


@pytest.mark.parametrize("basis", ["disc", "polar", "mirrored"])
def test_no_proposal_or_point_of_these_bases_passes_through_the_host(emulate, basis):
    cupy, moved = emulate("forward"), []
    model = dpp.Ginibre(10) if basis == "disc" else dpp.Bessel(10, 0.1, 0)
    for replicates in (1, 9):
        cupy.events.clear()
        drawn_by(
            Sampler("spectral", None if basis == "disc" else basis),
            model,
            replicates,
            on_device=True,
            rng=1,
        )
        moved.append(cupy.events["bytes uploaded"] + cupy.events["bytes downloaded"])
    # Each pattern has a few numbers in each round, which is less than one copy of its points.
    assert moved[1] - moved[0] < 8 * (100 if basis == "disc" else 250)


def test_ctrl_c_reaches_a_users_function_on_a_gpus_thread(emulate):
    emulate()
    finished = []

    def endless():
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        for _ in range(2000):
            time.sleep(0.01)
        finished.append(True)

    gpu, before = (
        device.device_numbered(0),
        signal.signal(signal.SIGINT, signal.default_int_handler),
    )
    try:
        with pytest.raises(KeyboardInterrupt):
            gpu.call(endless)
    finally:
        signal.signal(signal.SIGINT, before)
    assert not finished
    assert gpu.call(lambda: gpu.call(lambda: 7)) == 7


@pytest.mark.filterwarnings("ignore:.*multi-threaded:DeprecationWarning")
def test_a_forked_process_does_not_wait_for_its_parents_threads(emulate):
    emulate()
    gpu = device.device_numbered(0)
    if not (child := os.fork()):
        signal.alarm(20)
        os._exit(gpu.call(lambda: 7))
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 7
