"""What only a fake card can show: any order of threads, the real PTX, and faults."""

import os
import subprocess
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from cuda_tools import fake_cupy, nvrtc, signatures
from cuda_tools.threads import ORDERS
from cuda_tools.warps import Warps
from helpers import PAPER, assert_same, cube, model_with
from test_cuda import SMALL, assert_as_on_cpu, assert_same_study

import gpudpp as dpp
from gpudpp import _cards
from gpudpp._engines.cuda import card, chains, engine, kernels, records

pytestmark = [
    pytest.mark.filterwarnings("ignore::gpudpp.ThinBoxWarning"),
    pytest.mark.usefixtures("coupling"),
]

FAULTS = {
    "replicates share an outcome": ("outcomes[index]", "outcomes[0]"),
    "no guard on the last block": ("if (row >= rows.end_row) return;", ""),
}
DRIVER_TESTS = "overflow_changes or several or halves or small_launches"


def planted(fault):
    assert FAULTS[fault][0] in kernels.chains(2, "lazy").code + kernels.patterns(2).code
    return lambda code: code.replace(*FAULTS[fault])


@pytest.fixture
def trusting():
    """Leaves out the known-answer run."""
    with mock.patch.object(_cards, "failure", return_value=None):
        yield


@pytest.mark.parametrize("method", ["lazy", "sweep"])
@pytest.mark.parametrize("order", ORDERS)
def test_the_order_of_the_threads_changes_nothing(emulate, monkeypatch, order, method):
    monkeypatch.setattr(chains, "SLOTS_PER_PROCESSOR", 160)
    monkeypatch.setattr(chains, "FIRST_FUEL", 500)
    emulate(order)
    options = {"window": cube(2, 0.2), "tolerance": 0.01, "rng": 1}
    found = dpp.sample(PAPER, 300, backend="cuda", method=method, **options)
    assert_same(found, dpp.sample(PAPER, 300, backend="numpy", **options))


@pytest.mark.usefixtures("trusting")
@pytest.mark.parametrize(("d", "method"), [(1, "sweep"), (2, "lazy"), (3, "lazy")])
def test_the_compiled_ptx_gives_the_reference_points(emulate, monkeypatch, d, method):
    monkeypatch.setattr(chains, "FIRST_FUEL", 3000)
    monkeypatch.setattr(chains, "next_fuel", lambda fuel, _: fuel)
    cupy = emulate(executor=Warps())
    model = model_with("matern-5", d, 0.3)
    options = {"window": cube(d, 5 ** (1 / d)), "periodic": d == 2, "tolerance": 0.3, "rng": 1}
    found = dpp.sample(model, 12, backend="cuda", method=method, first=2**35, **options)
    assert_same(found, dpp.sample(model, 12, backend="numpy", first=2**35, **options))
    assert cupy.events["advance_chains", 0] > 1
    assert_same_study(model, 4, r=[0.3, 0.5], bandwidth=0.2, **options)


def test_a_card_with_less_memory_than_it_claims(emulate):
    cupy = emulate(memory=2_500_000, promised=2**30)
    assert_as_on_cpu(PAPER, 400, **SMALL)
    assert cupy.events["out of memory"] >= 2
    assert cupy.used[0] == 0


def test_a_small_card_gets_batches_that_fit(emulate):
    cupy = emulate(memory=6_000_000)
    assert_as_on_cpu(PAPER, 2200, rng=1)
    assert cupy.events["out of memory"] == 0
    assert cupy.events["compact", 0] > 3


def test_both_cards_work_and_a_study_brings_back_only_sums(emulate):
    cupy = emulate(cards=2)
    dpp.sample(PAPER, 0, device="all")
    cupy.events.clear()
    assert_same_study(PAPER, 2000, device="all", rng=1)
    assert min(cupy.events["add_pairs", index] for index in (0, 1)) > 0
    assert cupy.events["bytes downloaded"] < 2000 * 8


def test_launches_stay_short():
    assert chains.next_fuel(1000, seconds=1e-6) == 2000
    assert chains.next_fuel(10_000, seconds=0.5) == 1000
    assert chains.next_fuel(chains.MOST_FUEL, seconds=0) == chains.MOST_FUEL


def test_every_call_of_the_fake_is_made_and_held_against_cupy(emulate, monkeypatch):
    monkeypatch.setattr(signatures, "CALLED", set())
    monkeypatch.setattr(engine, "_LARGEST_BATCH", 300)
    emulate(memory=2_500_000, promised=2**30)
    assert len(next(iter(dpp.sample(PAPER, 400, on_device=True, **SMALL))).get()) > 0
    declared = Path(fake_cupy.__file__).read_text().count("@like(")
    assert len(signatures.CALLED) == declared


@pytest.mark.parametrize(
    "spoil",
    [
        lambda given: given[:-1],
        lambda given: (int(given[0]), *given[1:]),
        lambda given: (np.int32(given[0]), *given[1:]),
        lambda given: (np.float64(given[0]), *given[1:]),
        lambda given: (np.zeros((), records.FAILURE), *given[1:]),
        lambda given: (*given[:2], given[3], given[2], given[4]),
    ],
)
def test_wrong_arguments_are_caught(emulate, spoil):
    emulate()
    gpu = card.card_numbered(0)
    with gpu.in_use():
        arrays = gpu.zeros(2, np.int64), gpu.zeros(1, np.uint64), gpu.zeros(1, np.uint64)
        given = np.int64(1), np.int64(1), *arrays
        gpu.launch(kernels.patterns(2), "count_sizes", 1, *given)
        assert gpu.download(arrays[1]).tolist() == [1]
        with pytest.raises(AssertionError, match="wrong"):
            gpu.launch(kernels.patterns(2), "count_sizes", 1, *spoil(given))


@pytest.mark.usefixtures("trusting")
def test_a_stray_access_in_the_ptx_is_caught(emulate, monkeypatch):
    sound = kernels.patterns(2)
    faulty = kernels.Module(planted("no guard on the last block")(sound.code), sound.options)
    monkeypatch.setattr(kernels, "patterns", lambda _: faulty)
    emulate(executor=Warps())
    with pytest.raises(IndexError, match="a kernel accesses"):
        dpp.sample(PAPER, 1, backend="cuda", **SMALL)


def test_a_fault_that_a_sanitizer_is_to_find(emulate, trusting, monkeypatch):
    """With no fault named, this is a plain run."""
    fault = os.environ.get("GPUDPP_TEST_FAULT")
    monkeypatch.setattr(chains, "FIRST_FUEL", 150)
    monkeypatch.setattr(chains, "MOST_FUEL", 150)
    emulate(**{"edit": planted(fault)} if fault else {})
    assert_as_on_cpu(PAPER, 140, **SMALL)


def sanitized(builds, sanitizer, selection, fault=""):
    """Run some of these tests in a new process, with the kernels built for a sanitizer."""
    library, flags = {
        "address": ("libasan.so", "-g -fsanitize=address,undefined -fno-sanitize-recover=all"),
        "thread": ("libtsan.so", "-g -fsanitize=thread"),
    }[sanitizer]
    paths = [
        subprocess.check_output(["g++", f"-print-file-name={name}"], text=True).strip()
        for name in (library, "libstdc++.so")
    ]
    environment = {k: v for k, v in os.environ.items() if not k.startswith("PYTEST")} | {
        "LD_PRELOAD": " ".join(paths),
        # A sanitizer's dlopen loses the path by which NVRTC finds its own parts.
        "LD_LIBRARY_PATH": str(nvrtc.toolkit_file("libnvrtc-builtins*").parent),
        "ASAN_OPTIONS": "detect_leaks=0:protect_shadow_gap=0",
        "TSAN_OPTIONS": "halt_on_error=1:ignore_noninstrumented_modules=1",
        "GPUDPP_TEST_FLAGS": flags,
        "GPUDPP_TEST_ORDER": "concurrent" if sanitizer == "thread" else "shuffled",
        "GPUDPP_TEST_FAULT": fault,
    }
    files = [__file__, Path(__file__).with_name("test_cuda.py")]
    options = ["-qxs", "-p", "no:cacheprovider", f"--basetemp={builds}/{sanitizer}{len(fault)}"]
    command = [sys.executable, "-m", "pytest", *files, *options, "-m", "not gpu", "-k", selection]
    return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=240)


@pytest.mark.usefixtures("emulate")
@pytest.mark.parametrize(
    ("sanitizer", "selection"),
    [
        (
            "address",
            f"ragged or hashed or pausing or {DRIVER_TESTS}",
        ),
        ("thread", f"(ragged and 700) or {DRIVER_TESTS}"),
    ],
    ids=["address", "thread"],
)
def test_the_kernels_run_clean_under_sanitizers(builds, sanitizer, selection):
    finished = sanitized(builds, sanitizer, selection)
    assert finished.returncode == 0, finished.stdout + finished.stderr
    assert "skipped" not in finished.stdout


@pytest.mark.usefixtures("emulate")
@pytest.mark.parametrize(
    ("sanitizer", "fault", "report"),
    [
        ("address", "no guard on the last block", "heap-buffer-overflow"),
        ("thread", "replicates share an outcome", "data race"),
    ],
)
def test_a_planted_indexing_bug_is_caught(builds, sanitizer, fault, report):
    finished = sanitized(builds, sanitizer, "a_fault_that_a_sanitizer_is_to_find", fault)
    assert finished.returncode != 0
    assert report in finished.stderr
