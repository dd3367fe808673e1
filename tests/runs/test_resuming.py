import itertools
import json
import os
import resource
import signal
import threading
import time

import coupled
import numpy as np
import pytest
from helpers import PAPER, assert_same, assert_same_figures, cube, killed_at_step
from test_folders import no_figures

import gpudpp as dpp
from gpudpp._engines.cpu import chains as cpu
from gpudpp._files.results import writing
from gpudpp._runs import checkpoint, spool

pytestmark = [
    pytest.mark.usefixtures("often", no_figures.__name__),
    pytest.mark.filterwarnings("ignore:.*multi-threaded.*fork:DeprecationWarning"),
]


@pytest.fixture
def often(monkeypatch):
    """Small batches and pieces, and a checkpoint after each."""
    monkeypatch.setattr(checkpoint, "SECONDS_BETWEEN_SAVES", 0)
    monkeypatch.setattr(cpu, "_POINTS_PER_TASK", 1000)
    monkeypatch.setattr(cpu.CpuChains, "brief_seconds", 0)
    for module in (spool, writing):
        monkeypatch.setattr(module, "ROWS_AT_ONCE", 5000)


def fail_after(monkeypatch, batches, error=KeyboardInterrupt):
    """Lets so many batches be drawn, once. Returns the list of all the chains that are."""
    run, drawn = cpu.Workspace.run, []

    def failing(self, chains, stop):
        drawn.append(chains)
        if len(drawn) == batches + 1:
            raise error
        return run(self, chains, stop)

    monkeypatch.setattr(cpu.Workspace, "run", failing)
    return drawn


@pytest.mark.parametrize("suffix", [".parquet", ".npz", ".csv"])
@pytest.mark.parametrize(
    ("replicates", "options"),
    [(300, {"method": "sweep", "window": cube(2, 0.2)}), (2, {"window": cube(2, 20)}), (0, {})],
    ids=["small", "tiled", "none"],
)
def test_the_file_holds_the_patterns_of_sample(tmp_path, suffix, replicates, options):
    coupled.sample_to(tmp_path / f"p{suffix}", PAPER, replicates, first=9, rng=1, **options)
    found, expected = (
        dpp.read(tmp_path / f"p{suffix}"),
        coupled.sample(PAPER, replicates, first=9, rng=1, **options),
    )
    assert_same(found, expected)
    assert found.info.keys() == expected.info.keys()
    for key, value in expected.info.items():
        assert np.array_equal(found.info[key], value), key
    np.testing.assert_equal(found._times, expected._times)
    assert not list(tmp_path.glob(".*"))


def test_twenty_kills_at_random_steps_lose_nothing(tmp_path):
    path, rng = tmp_path / "p.parquet", np.random.default_rng(1)
    for step in rng.integers(0, 40, 20):
        assert killed_at_step(step, lambda: coupled.sample_to(path, PAPER, 2000))
        assert not path.exists()
    seed = int(
        json.loads((tmp_path / ".p.parquet.checkpoint/state.json").read_text())["settings"]["seed"]
    )
    assert coupled.sample_to(path, PAPER, 2000)["seed"] == seed
    assert_same(dpp.read(path), coupled.sample(PAPER, 2000, rng=seed))
    assert os.listdir(tmp_path) == ["p.parquet"]


def test_a_kill_at_any_step_of_a_short_run_loses_nothing(tmp_path):
    expected = coupled.sample(PAPER, 1, rng=1)
    for step in range(100):
        path = tmp_path / str(step) / "p.csv"
        was_killed = killed_at_step(step, lambda path=path: coupled.sample_to(path, PAPER, rng=1))
        coupled.sample_to(path, PAPER, rng=1)
        assert_same(dpp.read(path), expected)
        assert sorted(os.listdir(path.parent)) == ["p.csv", "p.csv.json"]
        if not was_killed:
            break
    assert 15 < step < 99


def test_a_full_disk_stops_the_run_and_the_rest_is_drawn_later(tmp_path, monkeypatch):
    path, limits = tmp_path / "p.npz", resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (200_001, limits[1]))
    try:
        with pytest.raises(OSError, match="too large"):
            coupled.sample_to(path, PAPER, 500, rng=1)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    drawn = fail_after(monkeypatch, 10**9)
    coupled.sample_to(path, PAPER, 500, rng=1)
    assert min(chains.start for chains in drawn) > 200
    assert_same(dpp.read(path), coupled.sample(PAPER, 500, rng=1))


def test_a_study_resumes_after_ctrl_c_to_the_last_bit(tmp_path, monkeypatch):
    options = {"statistics": ["l", len], "workers": 1}
    drawn = fail_after(monkeypatch, 20)
    with pytest.raises(KeyboardInterrupt):
        coupled.study(PAPER, 600, out=tmp_path, **options)
    with pytest.raises(dpp.InputError, match="unfinished: repeat"):
        dpp.read_study(tmp_path)
    with pytest.raises(dpp.InputError, match="another function"):
        coupled.study(PAPER, 600, out=tmp_path, statistics={"l": "l", "len": np.size})
    found = coupled.study(PAPER, 600, out=tmp_path, **options)
    assert sum(map(len, drawn)) < 800
    assert_same_figures(found, coupled.study(PAPER, 600, rng=found.info["seed"], **options))
    assert not list(tmp_path.glob(".*"))


@pytest.mark.parametrize(
    ("change", "words"),
    [({"rng": 2}, "seed"), ({"model": dpp.Gaussian(50, 0.03)}, "model"), ({"first": 1}, "first")],
)
def test_another_run_on_the_same_output_is_refused(tmp_path, monkeypatch, change, words):
    call = {"path": tmp_path / "p.npz", "model": PAPER, "replicates": 100, "rng": 1}
    fail_after(monkeypatch, 3)
    with pytest.raises(KeyboardInterrupt):
        coupled.sample_to(**call)
    with pytest.raises(dpp.InputError, match=f"unfinished run with another {words}"):
        coupled.sample_to(**call | change)
    coupled.sample_to(**call)
    coupled.sample_to(**call)
    with pytest.raises(dpp.InputError, match="already holds"):
        coupled.sample_to(**call | change)
    assert_same(dpp.read(call["path"]), coupled.sample(PAPER, 100, rng=1))
    coupled.sample_to(**call | change, overwrite=True)
    assert not np.isin(dpp.read(call["path"])[0], coupled.sample(PAPER, rng=1)[0]).all()


@pytest.mark.parametrize("name", ["state.json", "points.bin", "chains.bin"])
def test_a_damaged_checkpoint_is_never_used(tmp_path, monkeypatch, name):
    fail_after(monkeypatch, 5)
    with pytest.raises(KeyboardInterrupt):
        coupled.sample_to(tmp_path / "p.npz", PAPER, 100, rng=1, workers=1)
    with (tmp_path / ".p.npz.checkpoint" / name).open("r+b") as file:
        file.write(b"\xff" * 4)
    with pytest.raises(dpp.InputError, match="damaged"):
        coupled.sample_to(tmp_path / "p.npz", PAPER, 100, rng=1)
    assert not (tmp_path / "p.npz").exists()
    coupled.sample_to(tmp_path / "p.npz", PAPER, 100, rng=1, overwrite=True)
    assert_same(dpp.read(tmp_path / "p.npz"), coupled.sample(PAPER, 100, rng=1))


@pytest.mark.parametrize("model", [PAPER, [PAPER, PAPER]], ids=["one", "list"])
def test_ctrl_c_reaches_python_code_in_a_worker(model):
    def endless(points):
        if next(calls) == 0:
            os.kill(os.getpid(), signal.SIGINT)
        for _ in range(2000):
            time.sleep(0.01)
        finished.append(True)

    calls = itertools.count()
    finished, before = [], signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            dpp.study(model, 1, statistics=endless, workers=1)
    finally:
        signal.signal(signal.SIGINT, before)
    for thread in threading.enumerate():
        if thread.name.startswith("gpudpp_"):
            thread.join()  # on a busy machine it may outlive the call's short wait
    assert not finished


def test_two_runs_cannot_share_an_output(tmp_path):
    refused, lock = [], threading.Lock()

    def meddles(_):
        with lock:
            if (tmp_path / ".checkpoint").exists() and not refused:
                with pytest.raises(dpp.InputError, match="another run is at work") as caught:
                    coupled.study(PAPER, 1, out=tmp_path, overwrite=True)
                refused.append(caught)
        return 0

    coupled.study(PAPER, 2, statistics=meddles, out=tmp_path)
    assert refused


def test_a_run_that_cannot_fit_on_the_disk_is_refused_at_once(tmp_path):
    with pytest.raises(dpp.InputError, match=r"GB more of a disk"):
        coupled.sample_to(tmp_path / "p.parquet", PAPER, 2**40)
    assert not os.listdir(tmp_path)
