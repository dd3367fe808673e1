"""A shared machine: the job's own limits, BLAS's threads, and a scheduler that goes away."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import dask
import numpy as np
import pytest
from distributed import LocalCluster
from helpers import PAPER, assert_same, assert_same_figures
from threadpoolctl import threadpool_info, threadpool_limits

import gpudpp as dpp
from gpudpp._cli.main import main
from gpudpp._core import cgroups, memory, threads
from gpudpp._runs import checkpoint

REPULSIVE = dpp.Gaussian(30, dpp.Gaussian.alpha_max(30))


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (
            "0::/slurm/job_7/step_0\n",
            {
                "slurm/job_7/memory.max": "3000000",
                "slurm/job_7/step_0/memory.max": "max",
                "slurm/job_8/memory.max": "5",
                "slurm/cpu.max": "max 100000",
                "slurm/job_7/step_0/cpu.max": "50000 100000",
            },
        ),
        (
            "5:memory:/slurm/job_7\n3:cpu,cpuacct:/slurm/job_7\n",
            {
                "memory/slurm/job_7/memory.limit_in_bytes": "3000000",
                "cpu/slurm/cpu.cfs_quota_us": "-1",
                "cpu/slurm/cpu.cfs_period_us": "100000",
                "cpu/slurm/job_7/cpu.cfs_quota_us": "100000",
                "cpu/slurm/job_7/cpu.cfs_period_us": "100000",
            },
        ),
    ],
    ids=["version 2", "version 1"],
)
def test_the_limits_of_the_jobs_own_group_count(monkeypatch, request, tmp_path, membership, files):
    for name, text in (files | {"own": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(cgroups, "ROOT", tmp_path)
    monkeypatch.setattr(cgroups, "MEMBERSHIP", tmp_path / "own")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64))
    for cached in (memory.available_bytes, threads._quotas):
        cached.cache_clear()
        request.addfinalizer(cached.cache_clear)
    assert threads.worker_count(None) == 1
    with pytest.raises(dpp.InputError, match="has 3 MB"):
        dpp.sample(PAPER, 10**4)


def test_a_limit_on_addresses_counts():
    script = (
        "import resource; resource.setrlimit(resource.RLIMIT_AS, (3 * 10**9,) * 2);"
        "import gpudpp as dpp; dpp.sample(dpp.Gaussian(50, 0.04), 3 * 10**6, workers=1)"
    )
    finished = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "InputError: 3,000,000 patterns" in finished.stderr


def blas_threads():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


def test_blas_threads_are_left_as_they_were_found():
    def draw(seed):
        return dpp.sample(REPULSIVE, 20 * seed, periodic=True, workers=1, rng=seed)

    with threadpool_limits(2):
        assert blas_threads() == {2}
        with ThreadPoolExecutor(4) as pool:
            assert list(map(len, pool.map(draw, range(1, 9)))) == list(range(20, 180, 20))
        assert blas_threads() == {2}
        batches = dpp.stream(REPULSIVE, 600, batch=50, periodic=True, workers=1)
        assert [blas_threads() for _ in batches] == [{2}] * 12


def test_repeated_eigenvalues_give_one_pattern_whatever_basis_lapack_picks(monkeypatch):
    def kernel(x, y):
        return 0.15 * np.exp(-((x[:, None] - y) ** 2).sum(axis=2) / 2)

    def draw():
        space = dpp.FiniteSet(np.indices((20, 20)).reshape(2, -1).T)
        return dpp.sample(dpp.Kernel(lambda x, y: kernel(x, y)), 30, window=space, rng=1)

    def shuffled(matrix, eigh=np.linalg.eigh):
        order = np.random.default_rng(1).permutation(len(matrix))
        values, vectors = eigh(matrix[np.ix_(order, order)])
        return values, vectors[np.argsort(order)]

    expected = draw()
    monkeypatch.setattr(np.linalg, "eigh", shuffled)
    assert_same(draw(), expected)


@pytest.mark.slow
def test_a_lost_scheduler_is_one_line_and_the_run_resumes(tmp_path, monkeypatch, capsys):
    local = {
        "n_workers": 1,
        "threads_per_worker": 1,
        "dashboard_address": None,
        "host": "127.0.0.1",
    }
    study = f"study gaussian --rho 50 --alpha 0.04 --replicates 8000 --seed 1 --out {tmp_path}"
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "2s"}),
        LocalCluster(**local, processes=False, protocol="tcp") as cluster,
    ):
        save = checkpoint.Checkpoint.save

        def save_and_lose(self, changes):
            save(self, changes)
            if changes:
                cluster.close()

        with monkeypatch.context() as patch:
            patch.setattr(checkpoint, "SECONDS_BETWEEN_SAVES", 0)
            patch.setattr(checkpoint.Checkpoint, "save", save_and_lose)
            assert main([*study.split(), "--scheduler", cluster.scheduler_address]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("gpudpp: error: the Dask scheduler was lost")
    assert main(study.split()) == 0
    assert_same_figures(dpp.read_study(tmp_path), dpp.study(PAPER, 8000, rng=1))
