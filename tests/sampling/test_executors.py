import os
import signal
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import pytest
from helpers import PAPER, assert_same, assert_same_figures, cube

import gpudpp as dpp
from gpudpp._cli.main import main
from gpudpp._sampling import executors

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def client():
    """A scheduler and two worker processes on the loopback interface. None is restarted."""
    with (
        distributed.LocalCluster(
            n_workers=0,
            host="127.0.0.1",
            dashboard_address=None,
            processes=True,
            silence_logs=50,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        options = ["--no-nanny", "--no-dashboard", "--nthreads", "1", "--host", "127.0.0.1"]
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        workers = [
            subprocess.Popen([*command, *options], stderr=subprocess.DEVNULL) for _ in range(2)
        ]
        try:
            client.wait_for_workers(2, timeout=120)
            yield client
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


@pytest.mark.slow
def test_the_commands_take_a_scheduler(client, tmp_path, capsys):
    model = f"gaussian --rho 50 --alpha 0.04 --seed 1 --scheduler {client.scheduler.address}"
    assert main([*f"sample {model} --window 0,0,30,30 --out".split(), f"{tmp_path}/p.npz"]) == 0
    assert_same(dpp.read(tmp_path / "p.npz"), dpp.sample(PAPER, window=cube(2, 30), rng=1))
    assert (
        main([*f"study {model} --replicates 99 --statistics g --out".split(), str(tmp_path)]) == 0
    )
    assert_same_figures(dpp.read_study(tmp_path), dpp.study(PAPER, 99, statistics="g", rng=1))


def test_a_study_is_the_same_when_a_worker_is_killed_midway(client, tmp_path):
    fatal, ours = dpp.sample(PAPER, first=2500, rng=1)[0][0, 0], os.getpid()
    marker, kill = tmp_path / "killed", signal.SIGKILL

    def leftmost(points):
        if points[0, 0] == fatal and os.getpid() != ours and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), kill)
        return points[:, 0].min()

    options = {"statistics": ["l", leftmost], "rng": 1}
    found = dpp.study(PAPER, 5000, executor=client, **options)
    assert marker.exists()
    assert len(client.nthreads()) == 1
    assert_same_figures(found, dpp.study(PAPER, 5000, workers=1, **options))


@pytest.mark.parametrize("model", [PAPER, dpp.Thinned(dpp.Ginibre(10), 0.5)])
def test_threads_of_an_executor(model):
    with ThreadPoolExecutor(3) as pool:
        assert_same(dpp.sample(model, 50, rng=1, executor=pool), dpp.sample(model, 50, rng=1))
        assert_same_figures(dpp.study(model, 50, rng=1, executor=pool), dpp.study(model, 50, rng=1))


def test_processes_of_an_executor_and_what_they_cannot_take(monkeypatch):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        found = dpp.study(PAPER, 50, statistics=["k", len], executor=pool)
        expected = dpp.study(PAPER, 50, statistics=["k", len], rng=found.info["seed"])
        assert_same_figures(found, expected)
        with pytest.raises(dpp.InputError, match="top of a module"):
            dpp.study(PAPER, 5, statistics=lambda x: 1, executor=pool)
        monkeypatch.setattr(executors, "VERSION", "0.0.1")
        with pytest.raises(dpp.InputError, match=r"the client has 0\.0\.1"):
            dpp.sample(PAPER, executor=pool)
    with pytest.raises(dpp.InputError, match="cannot take tasks"):
        dpp.sample(PAPER, executor=4)
