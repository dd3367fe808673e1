"""Choosing between the GPU and the CPU, and what the user is told."""

import itertools
import json
import os
import re
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import coupled
import pytest
from gpu_helpers import SMALL
from helpers import PAPER, ROOT, assert_same, assert_same_figures, cube

import gpudpp as dpp
from gpudpp._cli.main import main
from gpudpp._core import driver, gpus
from gpudpp._engines import costs, table
from gpudpp._engines.cuda import engine
from gpudpp._engines.devices import start_up
from gpudpp._engines.job import Job
from gpudpp._plan.plan import make_plan
from gpudpp._sampling import backends

EXPECTED = coupled.sample(PAPER, 90, method="lazy", backend="cpu", **SMALL)
CPU, GPU = (table.engine_for(PAPER, "lazy", backend) for backend in ("cpu", "cuda"))


@pytest.fixture
def gpu_pays(monkeypatch):
    """A chain takes a CPU a second, and a GPU takes nothing but 60 seconds to start."""
    monkeypatch.setattr(CPU, "seconds", lambda job: job.size)
    monkeypatch.setattr(GPU, "seconds", lambda job: 0 if job.devices else 60)


@pytest.fixture(params=["no CuPy", "no driver", "no GPU"])
def missing(request, monkeypatch):
    """Takes away CuPy, the driver or the GPU, and gives the words that should say so."""
    if request.param == "no CuPy":
        monkeypatch.setitem(sys.modules, "cupy", None)
        return "CuPy is not installed"
    cupy = request.getfixturevalue("emulate")(devices=0)
    if request.param == "no GPU":
        return "none is listed"
    from cupy.cuda.runtime import CUDARuntimeError

    def fail():
        raise CUDARuntimeError(35)

    cupy.cuda.runtime.getDeviceCount = fail
    return "cudaErrorInsufficientDriver"


def run_auto(backend):
    patterns = dpp.sample(PAPER, 90, method="lazy", **SMALL)
    assert_same(patterns, EXPECTED)
    assert patterns.info["backend"] == backend


def job_of(replicates, workers=16, side=1):
    job = Job(make_plan(PAPER, cube(2, side), True, 1e-6), "lazy", key=1, workers=workers)
    return replace(job, chains=job.chains_of(range(replicates)))


def test_the_docs_list_the_engines():
    rows = re.findall(
        r'^\| `"(\w+)"` \|.*\| (`".*) \|$', (ROOT / "docs/methods.md").read_text(), re.M
    )
    listed = [(method, backend) for method, on in rows for backend in re.findall(r"\w+", on)]
    assert listed == [(engine.method, engine.backend) for engine in table.ENGINES]


@pytest.mark.usefixtures("gpu_pays")
def test_auto_uses_a_gpu_that_works_and_would_finish_first(devices):
    run_auto("cuda")
    assert coupled.sample(PAPER, 59, **SMALL).info["backend"] == "cpu"


@pytest.mark.usefixtures("gpu_pays")
def test_the_readmes_study_is_the_same_on_either_backend(devices, tmp_path):
    """It has fewer replicates here."""
    command = "study gaussian --rho 50 --alpha 0.04 --replicates 500 --method lazy --seed 1 --out"
    records = []
    for backend in ("auto", "cpu"):
        assert main([*command.split(), f"{tmp_path}/{backend}", "--backend", backend]) == 0
        records.append(json.loads((tmp_path / backend / "study.json").read_text()))
    assert [record.pop("run")["backend"] for record in records] == ["cuda", "cpu"]
    assert records[0] | {"crc32": 0} == records[1] | {"crc32": 0}


def test_a_gpus_estimate_includes_what_is_left_of_its_start_up(emulate, monkeypatch):
    emulate()
    job, module = job_of(10**6), GPU.module(job_of(1))
    with monkeypatch.context() as cold:
        cold.setattr(gpus, "is_loaded", lambda: False)
        never_run = GPU.seconds(job)
        assert never_run > CPU.seconds(job) > GPU.seconds(job) - start_up.seconds(module)
        assert GPU.seconds(job_of(10**8)) < CPU.seconds(job_of(10**8))
    coupled.sample(PAPER, backend="cuda", **SMALL)
    assert start_up.seconds(module) == 0
    assert GPU.seconds(job_of(1)) > CPU.seconds(job_of(1))
    assert GPU.seconds(job_of(1, side=140)) < CPU.seconds(job_of(1, side=140))

    # A later process finds the kernels cached, and the time that the last start took.
    start_up.note_opening(2.5)
    monkeypatch.setattr(start_up, "done", type(start_up.done)())
    monkeypatch.setattr(gpus, "is_loaded", lambda: False)
    assert 2.5 < start_up.seconds(module) < 3 < never_run


@pytest.mark.parametrize("wrong_by", [1 / 4, 4])
def test_a_close_race_is_decided_by_what_the_cpu_really_takes(emulate, monkeypatch, wrong_by):
    emulate()
    monkeypatch.setattr("gpudpp._engines.cpu.engine._THREAD_SECONDS", 0)
    job, record = job_of(10_000, workers=2), CPU.meter.record
    monkeypatch.setattr(
        CPU.meter, "record", lambda job, guess, _: record(job, guess, wrong_by * guess)
    )
    guess = CPU.seconds(job)
    monkeypatch.setattr(GPU, "seconds", lambda _: guess * wrong_by**0.5)
    assert bool(backends.on_faster(CPU, GPU, job).devices) == (wrong_by > 1)
    assert CPU.seconds(job) == pytest.approx(wrong_by * guess)


def test_a_gpu_that_proves_slower_hands_over_and_is_not_taken_again(emulate, monkeypatch):
    emulate()
    record = GPU.meter.record
    monkeypatch.setattr(GPU.meter, "record", lambda job, guess, _: record(job, guess, 1e9 * guess))
    monkeypatch.setattr(CPU, "seconds", lambda job: job.size)
    monkeypatch.setattr(engine, "LARGEST_BATCH", 10)
    run_auto("cuda and cpu")
    run_auto("cpu")


def test_the_guesses_rise_with_the_work():
    job = job_of(1)
    heavier = [replace(job, method="sweep"), replace(job, schur="dense"), job_of(1, side=3)]
    assert all(costs.thread_seconds(each) > 2 * costs.thread_seconds(job) for each in heavier)


@pytest.mark.parametrize(
    ("model", "method"), [(PAPER, "sweep"), (dpp.Ginibre(5, 0.3), "sweep"), (PAPER, "spectral")]
)
def test_the_reference_engines_size_an_executors_tasks_too(model, method):
    options = SMALL | {"method": method, "backend": "numpy"}
    with ThreadPoolExecutor(1) as pool:
        assert_same(
            coupled.sample(model, 9, executor=pool, **options), coupled.sample(model, 9, **options)
        )


@pytest.mark.usefixtures("gpu_pays")
@pytest.mark.parametrize(("replicates", "backend"), [(90, "cuda"), (50, "cpu")])
def test_an_executor_reports_what_its_workers_used(emulate, tmp_path, replicates, backend):
    emulate()
    with ThreadPoolExecutor(1) as pool:
        options = SMALL | {"executor": pool}
        patterns, study = (
            call(PAPER, replicates, **options) for call in (coupled.sample, coupled.study)
        )
        coupled.sample_to(tmp_path / "p.npz", PAPER, replicates, **options)
    assert_same(patterns, EXPECTED[:replicates])
    assert_same_figures(study, coupled.study(PAPER, replicates, backend="cpu", **SMALL))
    for info in (patterns.info, study.info, dpp.read(tmp_path / "p.npz").info):
        assert info["backend"] == backend
        assert info.get("devices") == (["0: Fake"] if backend == "cuda" else None)


@pytest.mark.usefixtures("gpu_pays")
def test_with_no_gpu_auto_is_quiet_and_cuda_says_what_to_install(missing, capsys):
    run_auto("cpu")
    with pytest.raises(dpp.GpuError, match=rf"{missing}.*pip install '\.\[cuda13]'"):
        coupled.sample(PAPER, backend="cuda")
    assert main(["doctor"]) == 0
    assert missing in capsys.readouterr().out
    assert main(["study", "gaussian", "--rho", "50", "--alpha", "0.04", "--backend", "cuda"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert missing in line


@pytest.mark.parametrize(
    ("version", "seconds", "visible", "extra"),
    [
        ("580.65.06", 1000, "0", "cuda13"),
        ("550.54.15", 1000, "0", "cuda12"),
        ("470.57.02", 1000, "0", None),
        ("580.65.06", 10, "0", None),
        ("580.65.06", 1000, "", None),
    ],
)
def test_a_long_job_tells_once_of_an_idle_gpu(monkeypatch, version, seconds, visible, extra):
    monkeypatch.setattr(gpus, "is_installed", lambda: False)
    monkeypatch.setattr(gpus, "has_extra", lambda _: False)
    monkeypatch.setattr(driver, "gpus_listed", lambda: [(version, 9.0)])
    monkeypatch.setattr(backends, "_asking_driver", threading.Lock())
    monkeypatch.setattr(CPU, "seconds", lambda _: seconds)
    monkeypatch.setattr(GPU, "seconds", lambda _: 1)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", visible)
    coupled.sample(PAPER, 90, backend="cpu", **SMALL)
    if extra:
        with pytest.warns(dpp.GpuWarning, match=rf"has an NVIDIA GPU.*pip install '\.\[{extra}]'"):
            run_auto("cpu")
    run_auto("cpu")


def test_cupy_loads_in_a_home_that_cannot_be_written_to(tmp_path):
    pytest.importorskip("cupy")
    (tmp_path / "file").touch()
    environment = {name: value for name, value in os.environ.items() if "CUPY" not in name}
    script = "from gpudpp._core import gpus; gpus.load_cupy(); assert not gpus.caches_on_disk()"
    # Not even root can make a folder inside a file.
    home = {"HOME": str(tmp_path / "file")}
    subprocess.run([sys.executable, "-c", script], env=environment | home, check=True)


@pytest.mark.usefixtures("gpu_pays")
def test_a_gpu_that_gives_wrong_points_is_never_used(emulate):
    emulate(fault="a wrong intensity", gated=True)
    with pytest.warns(dpp.GpuWarning, match="GPU 0 gives other counts than the CPU") as caught:
        run_auto("cpu")
    assert caught[0].filename == __file__
    with pytest.raises(dpp.GpuError, match="other counts"):
        coupled.study(PAPER, 1, backend="cuda")


@pytest.mark.parametrize(("d", "method"), [(1, "lazy"), (2, "lazy"), (3, "lazy"), (2, "sweep")])
def test_the_known_answers_reach_the_rarer_kernels(emulate, d, method):
    cupy = emulate("forward", gated=True)
    coupled.sample(dpp.Gaussian(5, 0.01, d), 0, method=method, backend="cuda")
    launched = {key[0] for key in cupy.events if isinstance(key, tuple)}
    rarer = {
        "lazy": {"decide_narrow_12", "decide_widest", "fill_bins"},
        "sweep": {"order_patterns"},
    }[method]
    assert launched >= rarer | {"keep_points", "pool_curves"}


@pytest.mark.parametrize(
    ("model", "method"), [(dpp.ensembles.GUE(5), "matrix"), (dpp.Ginibre(9, 0.3), "axis")]
)
def test_a_sound_gpu_gives_the_known_answers_of_the_other_builds(emulate, model, method):
    cupy = emulate("forward", gated=True)
    assert dpp.sample(model, 0, method=method, backend="cuda").info["backend"] == "cuda"
    assert ("keep_points", 0) in cupy.events


@pytest.mark.usefixtures("gpu_pays")
def test_a_gpu_that_cannot_compile_is_reported(emulate, capsys):
    def fail(*_):
        raise RuntimeError("CuPy failed to load\nlibnvrtc.so.13")

    emulate(gated=True).executor.parameters = fail
    with pytest.warns(dpp.GpuWarning, match=r"GPU 0 failed: CuPy failed to load libnvrtc"):
        run_auto("cpu")
    assert main(["doctor"]) == 1
    assert "GPU 0: GPU 0 failed: CuPy failed to load" in capsys.readouterr().out


@pytest.mark.usefixtures("gpu_pays")
@pytest.mark.parametrize("error", [ImportError, PermissionError])
def test_a_broken_cupy_is_reported(monkeypatch, error):
    def fail(_):
        raise error("libcudart.so.13: cannot open shared object file")

    monkeypatch.setattr(gpus, "is_installed", lambda: True)
    monkeypatch.setattr(gpus, "import_module", fail)
    with pytest.warns(dpp.GpuWarning, match=r"CuPy does not load \(libcudart"):
        run_auto("cpu")


@pytest.mark.usefixtures("gpu_pays")
def test_a_full_gpu_is_reported_and_tried_again(emulate):
    cupy = emulate("forward", memory=1000, gated=True)
    with pytest.warns(dpp.GpuWarning, match="no memory to spare"):
        run_auto("cpu")
    cupy.memory = cupy.promised = 2**27
    run_auto("cuda")


@pytest.mark.usefixtures("gpu_pays")
@pytest.mark.parametrize("stage", ["draw", "fetch"])
def test_when_a_gpu_fails_midway_auto_loses_nothing_and_cuda_raises(emulate, monkeypatch, stage):
    from cupy.cuda.runtime import CUDARuntimeError

    cupy = emulate()
    drawn, pinned, fetches = engine._Worker._drawn, cupy.cuda.alloc_pinned_memory, itertools.count()

    def draw(worker, replicates, stop):
        if replicates.start > 0:
            raise CUDARuntimeError(702)
        return drawn(worker, replicates, stop)

    def fetch(size):
        if next(fetches) > 0:
            raise CUDARuntimeError(702)
        return pinned(size)

    monkeypatch.setattr(engine, "LARGEST_BATCH", 30)
    if stage == "draw":
        monkeypatch.setattr(engine._Worker, "_drawn", draw)
    else:
        cupy.cuda.alloc_pinned_memory = fetch
    with pytest.warns(dpp.GpuWarning, match="cudaErrorLaunchTimeout") as caught:
        run_auto("cuda and cpu")
    assert caught[0].filename == __file__
    with pytest.raises(dpp.GpuError, match="cudaErrorLaunchTimeout"):
        coupled.sample(PAPER, 90, backend="cuda", **SMALL)


@pytest.mark.usefixtures("gpu_pays")
def test_a_study_of_large_patterns_goes_on_on_the_cpu(emulate, monkeypatch):
    emulate("forward")
    monkeypatch.setattr(engine, "LARGEST_BATCH", 1)
    monkeypatch.setattr(GPU, "seconds", lambda job: 1e9 * (job.chains.start > 0))
    options = {"window": dpp.Box([1, 1], [18, 16]), "rng": 1}
    found = coupled.study(PAPER, 3, **options)
    assert found.info["backend"] == "cuda and cpu"
    assert_same_figures(found, coupled.study(PAPER, 3, backend="cpu", **options))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"device": 2}, "device=2 is out of range.* from 0 to 1"),
        ({"device": -1}, "device=-1"),
        ({"device": 0.5}, r"device=0\.5"),
        ({"device": "every"}, "choose from 'all'"),
        ({"device": []}, "one or more GPUs"),
        ({"device": [0, 0]}, "each once"),
        ({"device": 0, "backend": "cpu"}, "leave one out"),
        ({"on_device": True, "backend": "cpu"}, "needs backend='cuda'"),
        ({"on_device": True, "device": "all"}, "one call for each GPU"),
        ({"on_device": True, "replicates": 10**6}, "GPU 0 has 134 MB"),
    ],
)
def test_bad_input_is_named(emulate, options, words):
    emulate(devices=2)
    with pytest.raises(dpp.InputError, match=words):
        coupled.sample(PAPER, **options)
