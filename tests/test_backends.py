"""Choosing between the GPU and the CPU, and what the user is told."""

import importlib
import itertools
import json
import sys
from pathlib import Path

import pytest
from helpers import PAPER, assert_same
from test_cuda import SMALL

import gpudpp as dpp
from gpudpp import _cards
from gpudpp._cli import doctor
from gpudpp._cli.main import main
from gpudpp._engines.cuda import card, engine

pytestmark = pytest.mark.usefixtures("coupling")

EXPECTED = dpp.sample(PAPER, 90, method="lazy", backend="cpu", **SMALL)


def miscounting(code):
    return code.replace("entry * entry", "entry * entry + 0.3")


@pytest.fixture(autouse=True)
def small_jobs_suit_a_gpu(monkeypatch):
    monkeypatch.setattr(_cards, "AUTO_REPLICATES", 50)
    monkeypatch.setattr(_cards, "AUTO_POINTS", 100)
    monkeypatch.setattr(doctor, "SECONDS_TIMED", 0)


@pytest.fixture(params=["no CuPy", "no driver", "no card"])
def missing(request, monkeypatch):
    """The words that should tell what is missing."""
    if request.param == "no CuPy":
        monkeypatch.setitem(sys.modules, "cupy", None)
        return "CuPy is not installed"
    cupy = request.getfixturevalue("emulate")(cards=0)
    if request.param == "no card":
        return "none is listed"
    from cupy.cuda.runtime import CUDARuntimeError

    def fail():
        raise CUDARuntimeError(35)

    cupy.cuda.runtime.getDeviceCount = fail
    return "cudaErrorInsufficientDriver"


def run_auto(backend):
    patterns = dpp.sample(PAPER, 90, **SMALL)
    assert_same(patterns, EXPECTED)
    assert patterns.info["backend"] == backend


def test_auto_uses_a_card_that_works_for_a_large_enough_job(cards):
    run_auto("cuda")
    assert dpp.sample(PAPER, 49, **SMALL).info["backend"] == "cpu"


def test_with_no_gpu_auto_is_quiet_and_cuda_says_what_to_install(missing, capsys):
    run_auto("cpu")
    with pytest.raises(dpp.GpuError, match=rf"{missing}.*pip install '\.\[cuda13]'"):
        dpp.sample(PAPER, backend="cuda")
    assert main(["doctor"]) == 0
    assert missing in capsys.readouterr().out
    assert main(["study", "gaussian", "--rho", "50", "--alpha", "0.04", "--backend", "cuda"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert missing in line


def test_a_card_that_gives_wrong_points_is_never_used(emulate):
    emulate(edit=miscounting)
    with pytest.warns(dpp.GpuWarning, match="card 0 gives other counts than the CPU") as caught:
        run_auto("cpu")
    assert caught[0].filename == __file__
    with pytest.raises(dpp.GpuError, match="other counts"):
        dpp.study(PAPER, 1, backend="cuda")


def test_a_card_that_cannot_compile_is_reported(emulate, capsys):
    def fail(*_):
        raise RuntimeError("CuPy failed to load\nlibnvrtc.so.13")

    emulate(executor=fail)
    with pytest.warns(dpp.GpuWarning, match=r"card 0 failed: CuPy failed to load libnvrtc"):
        run_auto("cpu")
    assert main(["doctor"]) == 1
    assert "GPU 0: card 0 failed: CuPy failed to load" in capsys.readouterr().out


def test_a_broken_cupy_is_reported(monkeypatch):
    def fail(_):
        raise ImportError("libcudart.so.13: cannot open shared object file")

    monkeypatch.setattr(card, "import_module", fail)
    with pytest.warns(dpp.GpuWarning, match=r"CuPy does not load \(libcudart"):
        run_auto("cpu")


def test_a_full_card_is_reported_and_tried_again(emulate):
    cupy = emulate(memory=1000)
    with pytest.warns(dpp.GpuWarning, match="no memory to spare"):
        run_auto("cpu")
    cupy.memory = cupy.promised = 2**26
    run_auto("cuda")


def test_when_a_card_fails_midway_auto_loses_nothing_and_cuda_raises(emulate, monkeypatch):
    from cupy.cuda.runtime import CUDARuntimeError

    emulate()
    run_auto("cuda")
    drawn = engine._Worker._drawn

    def times_out(worker, replicates, stop):
        if replicates.start > 0:
            raise CUDARuntimeError(702)
        return drawn(worker, replicates, stop)

    monkeypatch.setattr(engine, "_LARGEST_BATCH", 30)
    monkeypatch.setattr(engine._Worker, "_drawn", times_out)
    with pytest.warns(dpp.GpuWarning, match="cudaErrorLaunchTimeout") as caught:
        run_auto("cuda and cpu")
    assert caught[0].filename == __file__
    with pytest.raises(dpp.GpuError, match="cudaErrorLaunchTimeout"):
        dpp.sample(PAPER, 90, backend="cuda", **SMALL)


def test_doctor_checks_and_times_a_card(cards, monkeypatch, capsys):
    monkeypatch.setattr(doctor, "REPLICATES_CHECKED", 2)
    assert main(["doctor", "--device", "0", "--json"]) == 0
    (found,) = json.loads(capsys.readouterr().out)["cards"]
    assert (found["agreed"], found["problem"]) == (120, None)
    assert found["rate"] > 0
    monkeypatch.setattr(
        doctor, "_checks", lambda every=doctor._checks: itertools.islice(every(), 2)
    )
    assert main(["doctor", "--device", "0"]) == 0
    assert "equals the CPU in all 2 checks" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"device": 2}, "device=2 is out of range.* from 0 to 1"),
        ({"device": -1}, "device=-1"),
        ({"device": 0.5}, r"device=0\.5"),
        ({"device": "every"}, "choose from 'all'"),
        ({"device": []}, "one or more cards"),
        ({"device": [0, 0]}, "each once"),
        ({"device": 0, "backend": "cpu"}, "leave one out"),
        ({"on_device": True, "backend": "cpu"}, "needs backend='cuda'"),
        ({"on_device": True, "device": "all"}, "one call for each card"),
        ({"on_device": True, "replicates": 10**6}, "card 0 has 67.1 MB"),
    ],
)
def test_bad_input_is_named(emulate, options, words):
    emulate(cards=2)
    with pytest.raises(dpp.InputError, match=words):
        dpp.sample(PAPER, **options)


def test_the_gpu_benchmark_is_ready_to_run(cards, monkeypatch, capsys):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "bench")
    benchmark = importlib.import_module("gpu")
    monkeypatch.setattr(benchmark, "ROWS", benchmark.ROWS[:3])
    benchmark.main(["--seconds", "0"])
    assert capsys.readouterr().out.count("| the same") == 2
