import re
import signal
import subprocess
import sys
import threading

import coupled
import numpy as np
import pytest
from helpers import FAMILIES, PAPER, assert_same, cube, model_with, replanned

import gpudpp as dpp
from gpudpp._core import progress
from gpudpp._engines import job
from gpudpp._engines.capacity import Capacity
from gpudpp._engines.cpu import chains as cpu


@pytest.mark.parametrize("backend", ["cpu", "numpy"])
def test_the_type_and_first_pattern_do_not_depend_on_the_replicates(backend):
    options = {"rng": 1, "backend": backend, "window": cube(2, 0.3)}
    none, one, many = (coupled.sample(PAPER, n, **options) for n in (0, 1, 1e2))
    assert [type(p) for p in (none, one, many)] == [dpp.Patterns] * 3
    assert [len(p) for p in (none, one, many)] == [0, 1, 100]
    assert none.points.shape == (0, 2)
    assert_same(one, many[:1])


@pytest.mark.parametrize("lower", [10, -3e6])
def test_points_lie_in_an_offset_window(lower):
    window = dpp.Box([lower] * 3, [lower + 1] * 3)
    points = coupled.sample(dpp.Gaussian(50, 0.03, d=3), 200, window=window, rng=1).points
    assert window.contains(points).all()
    assert (np.ptp(points, axis=0) > 0.99).all()


@pytest.mark.parametrize(
    "rng", [None, 2**200, [1, 2], np.random.SeedSequence(1), np.random.MT19937(1), np.int64(4)]
)
def test_the_recorded_seed_repeats_any_run(rng):
    patterns = coupled.sample(PAPER, 3, rng=rng)
    assert_same(coupled.sample(PAPER, 3, rng=patterns.info["seed"]), patterns)


def test_a_generator_moves_on():
    rng = np.random.default_rng(1)
    first, second = (coupled.sample(PAPER, rng=rng)[0] for _ in range(2))
    assert not np.isin(first, second).any()
    np.testing.assert_array_equal(coupled.sample(PAPER, rng=np.random.default_rng(1))[0], first)


def test_info_records_how_the_patterns_were_made():
    info = coupled.sample(PAPER, 2, first=7, rng=3, tolerance=1e-9).info
    assert 0 < info.pop("kernel_error") <= 1e-9
    assert 0 < info.pop("j_error") < 1e-12
    assert 4 * PAPER.alpha < info.pop("padding") < 6 * PAPER.alpha
    assert info == {
        "model": PAPER,
        "seed": 3,
        "replicates": range(7, 9),
        "method": "lazy",
        "backend": "cpu",
        "schur": "screened",
        "tolerance": 1e-9,
        "version": dpp.__version__,
        "basis": None,
    }


def test_progress_shows_only_when_asked_or_on_a_terminal(capsys):
    coupled.sample(PAPER, 10, rng=1)
    assert capsys.readouterr() == ("", "")
    coupled.sample(PAPER, 10, rng=1, progress=True)
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "lasy"}, "'lasy' is not known: choose from 'auto', 'lazy', 'sweep', .*'lazy'"),
        ({"backend": "CPU"}, "Did you mean 'cpu'"),
        ({"schur": None}, "choose from 'screened', 'dense'"),
        ({"backend": "numpy", "method": "lazy"}, "use method='sweep'"),
        ({"replicates": -1}, "replicates=-1"),
        ({"replicates": 2.5}, r"replicates=2\.5"),
        ({"replicates": 10**11}, "GB.* Use stream, sample_to or study"),
        ({"first": 2**40}, "first=1099511627776"),
        ({"first": 2**40 - 1, "replicates": 2}, "replicates=2 .* from 0 to 1"),
        ({"workers": 0}, "workers=0"),
        ({"tolerance": np.nan}, "tolerance=nan"),
        ({"tolerance": 0}, "tolerance=0"),
        ({"periodic": "no"}, "periodic='no'"),
        ({"progress": "yes"}, "progress='yes'"),
        ({"rng": -1}, "rng=-1"),
        ({"rng": 1.5}, r"rng=1\.5"),
        ({"model": dpp.Gaussian}, "not a model"),
        ({"window": (0, 1)}, r"Box\(lower, upper\)"),
        ({"window": cube(3, 1)}, "model has d=2 but the window has d=3"),
        ({"window": cube(2, 1e9)}, r"5e\+19 points"),
        ({"window": dpp.Box([0, 0], [1, 1e-12])}, "side of 1e-12"),
        ({"window": dpp.Box([1e15, 0], [1e15 + 1, 1])}, "nearer to the origin"),
        ({"window": cube(2, 30), "schur": "dense"}, "schur='screened'"),
        ({"window": cube(2, 30), "backend": "numpy"}, "backend='cpu'"),
        ({"model": model_with("gaussian", 1, 0.8, 400), "schur": "dense"}, "would never close"),
        ({"model": dpp.Cauchy(50, 0.01, 0.05), "tolerance": 1e-12}, "falls so slowly.* would work"),
        ({"model": dpp.Cauchy(50, 0.016, 0.05)}, "reaches so far"),
    ],
)
def test_bad_input_is_named(options, words):
    with pytest.raises(dpp.InputError, match=words):
        coupled.sample(**{"model": PAPER} | options)


def test_a_misspelt_option_is_refused():
    with pytest.raises(TypeError, match="periodc"):
        coupled.sample(PAPER, periodc=True)


@pytest.mark.parametrize("d", [1, 2, 3])
@pytest.mark.parametrize("name", FAMILIES)
def test_too_repulsive_a_model_is_refused_with_the_largest_alpha_that_works(name, d):
    family, shape = FAMILIES[name]
    options = {"window": cube(d, 2.5), "tolerance": 0.1, "rng": 1}
    with pytest.raises(dpp.InputError, match="too repulsive") as error:
        coupled.sample(model_with(name, d, 1), **options)
    alpha = float(re.search(r"Lower alpha to ([\d.]+\d)", str(error.value))[1])
    assert len(coupled.sample(family(1, alpha, *shape, d), 0, **options)) == 0
    with pytest.raises(dpp.InputError, match="too repulsive"):
        coupled.sample(family(1, alpha * 1.0001, *shape, d), **options)


def test_a_thin_torus_has_the_limit_of_a_line_and_a_thin_window_does_not():
    model, strip = model_with("gaussian", 2, 0.9), dpp.Box([0, 0], [3, 0.1])
    with pytest.raises(dpp.InputError, match=r"side under 2 .* up to 0\.8.* method=.spectral"):
        coupled.sample(model, window=strip, periodic=True)
    assert len(coupled.sample(model, 5, window=strip, tolerance=0.5, rng=1)) == 5


@pytest.mark.parametrize("options", [{}, {"method": "sweep"}, {"backend": "numpy"}])
def test_a_chain_past_its_budget_fails_the_whole_call(monkeypatch, options):
    monkeypatch.setattr(job, "LAST_HORIZON", 16)
    with pytest.raises(dpp.CouplingError, match=r"replicate \d+ .* would bias the law"):
        coupled.sample(model_with("gaussian", 1, 0.8), 20, window=cube(1, 5), rng=1, **options)


def test_a_chain_past_the_memory_fails_the_whole_call(monkeypatch):
    monkeypatch.setattr(cpu, "available_bytes", lambda: 200_000)
    monkeypatch.setattr(cpu, "first_capacity", lambda *_: Capacity(chunks=8, neighbours=8))
    with replanned(), pytest.raises(dpp.CouplingError, match=r"replicate 0 .* outgrew"):
        coupled.sample(model_with("gaussian", 1, 0.8, rho=50), rng=1)


def test_ctrl_c_stops_a_chain_that_would_run_for_hours():
    # The second thread can speak only if the compiled code has released the GIL.
    script = """
import signal, threading, gpudpp as dpp
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
model, options = dpp.Gaussian(8000, 0.003), {"method": "lazy", "schur": "dense", "periodic": True}
dpp.sample(model, 0, **options)
threading.Timer(0.5, print, ["running"], {"flush": True}).start()
dpp.sample(model, **options)
"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as child:
        try:
            assert child.stdout.readline() == "running\n"
            child.send_signal(signal.SIGINT)
            assert "KeyboardInterrupt" in child.communicate(timeout=120)[1]
        finally:
            child.kill()


@pytest.mark.parametrize("step", ["planning", "patterns"])
def test_a_clock_goes_on_during_one_long_step(monkeypatch, step):
    shown = threading.Semaphore(0)
    monkeypatch.setattr(progress, "_TICK_SECONDS", 0.01)
    monkeypatch.setattr(progress, "_PLANNING_DELAY", 0)
    monkeypatch.setattr(progress._Ticking, "display", lambda *_, **__: shown.release())
    with progress.planning_clock(True) if step == "planning" else progress.progress_bar(1, True):
        assert all(shown.acquire(timeout=60) for _ in range(3))
