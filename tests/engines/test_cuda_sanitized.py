"""The emulated kernels run clean under the sanitizers, which do catch planted faults."""

import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest
from gpu_helpers import SMALL, assert_as_on_cpu, repulsive_run
from helpers import PAPER

pytestmark = pytest.mark.filterwarnings("ignore::gpudpp.ThinBoxWarning")

# Each has a library, and flags for the compiler.
SANITIZERS = {
    "address": ("libasan.so", "-fsanitize=address,undefined -fno-sanitize-recover=all"),
    "thread": ("libtsan.so", "-fsanitize=thread"),
}
# What each must say of each fault.
REPORTS = {
    "address": {"no guard on the last block": "heap-buffer-overflow"},
    "thread": {
        "replicates share an outcome": "data race",
        "a flag that is set without an atomic": "data race",
        "a missing barrier": "data race",
    },
}
# Between them these launch every kernel of the plane, but for those of tiles.
_FOR_BOTH = (
    "(rarer_kernels and 2) or (ragged and 129 and sweep) or overflow_changes or a_wide_tier"
    " or short_horizon or (closed_forms and (only or disc))"
    " or (numerical_bases and (polar or mirrored)) or (in_every_window and holed and small)"
    " or short_launches or (a_list_with and emulated) or are_planted"
)
SELECTIONS = {
    "address": f"{_FOR_BOTH} or (binned and plots) or pausing or halves or on_its_edge"
    " or (outlying and 2) or small_launches",
    "thread": _FOR_BOTH,
}
PLANTING = "Planting: "


@pytest.mark.skipif("GPUDPP_TEST_SANITIZER" not in os.environ, reason="the next test runs it")
def test_faults_are_planted(emulate):
    for fault in REPORTS[os.environ["GPUDPP_TEST_SANITIZER"]]:
        print(PLANTING, fault, sep="", file=sys.stderr, flush=True)
        emulate("forward", fault=fault)
        with suppress(AssertionError):
            assert_as_on_cpu(PAPER, 40, method="sweep", **SMALL)
            repulsive_run()


@pytest.mark.slow
@pytest.mark.usefixtures("emulate")
@pytest.mark.parametrize("sanitizer", SANITIZERS)
def test_a_sanitizer_finds_the_planted_faults_and_no_other(builds, sanitizer):
    """It runs some of the tests in a new process, and then plants the faults one by one."""
    library, flags = SANITIZERS[sanitizer]
    paths = [
        subprocess.check_output(["g++", f"-print-file-name={name}"], text=True).strip()
        for name in (library, "libstdc++.so")
    ]
    environment = {k: v for k, v in os.environ.items() if not k.startswith("PYTEST")} | {
        "LD_PRELOAD": " ".join(paths),
        "ASAN_OPTIONS": "detect_leaks=0:protect_shadow_gap=0:detect_stack_use_after_return=0",
        # pyarrow holds many locks across a fork, and starts a thread after it.
        "TSAN_OPTIONS": "ignore_noninstrumented_modules=1:symbolize=0:detect_deadlocks=0"
        ":die_after_fork=0",
        "GPUDPP_TEST_BUILDS": str(builds),
        "GPUDPP_TEST_FLAGS": flags,
        "GPUDPP_TEST_SANITIZER": sanitizer,
    }
    others = "test_cuda.py", "test_cuda_spectral.py", "../statistics/test_on_device.py"
    others += "test_cuda_lists.py", "../sampling/test_backends.py"
    files = [*(Path(__file__).parent / name for name in others), __file__]
    options = ["-vxs", "-p", "no:cacheprovider", f"--basetemp={builds}/{sanitizer}"]
    options += ["-m", "not gpu", "-k", SELECTIONS[sanitizer]]
    command = [sys.executable, "-m", "pytest", *files, *options]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=900)

    clean, *planted = done.stderr.split(PLANTING)
    assert len(planted) == len(REPORTS[sanitizer]), done.stdout + done.stderr
    assert "Sanitizer" not in clean
    assert "SKIPPED" not in done.stdout
    assert done.stdout.count("PASSED") > 15
    for said, (fault, report) in zip(planted, REPORTS[sanitizer].items(), strict=True):
        assert report in said, fault
