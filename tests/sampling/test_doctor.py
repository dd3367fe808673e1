"""`gpudpp doctor`, its report, and the benchmarks of the GPU."""

import getpass
import importlib
import json
import socket
import sys
from dataclasses import replace
from pathlib import Path

import pytest
from helpers import ROOT

import gpudpp as dpp
from gpudpp._cli import doctor
from gpudpp._cli.main import main
from gpudpp._core import driver
from gpudpp._engines.devices import start_up


def test_doctor_checks_and_times_a_gpu_in_one_build(devices, monkeypatch, capsys):
    monkeypatch.setattr(doctor, "SECONDS_TIMED", 0)
    monkeypatch.setattr(start_up, "done", type(start_up.done)())
    assert main(["doctor", "--device", "0"]) == 0
    assert "equals the CPU in all 7 checks" in capsys.readouterr().out
    assert len(start_up.done.modules) <= 5


@pytest.mark.slow
def test_the_full_doctor(devices, monkeypatch, capsys):
    monkeypatch.setattr(doctor, "REPLICATES_CHECKED", 2)
    # One model of the five in each dimension will do, which leaves 57 of the 189 checks.
    models = doctor._models
    monkeypatch.setattr(doctor, "_models", lambda d, top: list(models(d, top))[d - 1 : d])
    monkeypatch.setattr(doctor, "patterns_per_second", lambda *_, **__: 1)
    assert main(["doctor", "--device", "0", "--full", "--json"]) == 0
    (found,) = json.loads(capsys.readouterr().out)["cards"]
    assert (found["agreed"], found["problem"]) == (57, None)


@pytest.fixture
def report(monkeypatch, tmp_path):
    """Call it to write a report with few checks and one timing. It returns the status and text."""
    cases, checks = doctor.timed_cases(), doctor._uncoupled_checks
    monkeypatch.setattr(doctor, "SECONDS_TIMED", 0)
    monkeypatch.setattr(doctor, "REPLICATES_CHECKED", 2)
    monkeypatch.setattr(doctor, "timed_cases", lambda: dict(list(cases.items())[:1]))
    monkeypatch.setattr(doctor, "_uncoupled_checks", lambda _: checks(False))
    monkeypatch.setattr(driver, "gpus_listed", lambda: [("580.65.06", 9.0)])
    monkeypatch.chdir(tmp_path)
    return lambda: (main(["doctor", "--report"]), Path("gpudpp-report.json").read_text())


def test_a_report_has_each_check_and_timing(emulate, report):
    emulate("forward", fault="a wrong reflection")
    status, text = report()
    found = json.loads(text)
    (gpu,) = found["gpus"]
    assert (status, found["software"]["driver"], gpu["name"]) == (1, "580.65.06", "Fake")
    assert [bool(check["problem"]) for check in gpu["checks"]] == [False] * 6 + [True]
    assert "gives other points than the CPU" in gpu["checks"][-1]["problem"]
    (rates,) = gpu["patterns_a_second"].values()
    assert min(rates["gpu"], rates["cpu"], gpu["checks"][0]["seconds"]) > 0


def test_a_report_holds_no_name_or_path_even_from_an_error(emulate, report, tmp_path):
    names = "Jane van Doe", getpass.getuser(), socket.gethostname(), tmp_path.name

    def fail(*_):
        raise RuntimeError(f"no libnvrtc.so.13 in /home/{'/'.join(names)}: NVRTC_ERROR_COMPILATION")

    emulate().executor.parameters = fail
    status, text = report()
    assert status == 1
    assert text.count("GpuError, libnvrtc.so.13, NVRTC_ERROR_COMPILATION, RuntimeError") == 8
    assert not {*text.replace('"', " ").split()} & {word for n in names for word in n.split()}
    assert not {"/", "\\"} & set(text)


def test_a_report_with_no_gpu_says_so_and_replaces_no_file(report, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "cupy", None)
    status, text = report()
    assert (status, json.loads(text)["problem"]) == (0, "NoGpuError")
    assert report() == (2, text)
    assert main(["doctor", "--report", "nowhere/report.json"]) == 2
    first, second = capsys.readouterr().err.splitlines()
    assert "'gpudpp-report.json' exists" in first
    assert "cannot write to 'nowhere'" in second


@pytest.mark.slow
def test_every_case_that_a_report_times_can_be_drawn():
    for model, options in doctor.timed_cases().values():
        assert dpp.sample(model, 0, backend="cpu", **options).info["method"] == options["method"]


@pytest.mark.slow
def test_the_gpu_benchmark_is_ready_to_run(emulate, monkeypatch, capsys):
    emulate("forward")
    monkeypatch.syspath_prepend(ROOT / "bench")
    benchmark = importlib.import_module("gpu")
    large = replace(benchmark.CASES[10], model=benchmark.gpu_cases.gaussian(1000, 0.25))
    monkeypatch.setattr(benchmark, "CASES", [*(benchmark.CASES[i] for i in (0, 3, 12)), large])
    monkeypatch.setattr(benchmark, "VARIANTS", benchmark.VARIANTS[1::8])
    monkeypatch.setattr(benchmark, "timed", lambda work, _=None: (1, work()))
    monkeypatch.setattr(benchmark, "STUDY_LENGTH", 1)
    monkeypatch.setattr(benchmark.gpu_cases, "LIST_REPLICATES", (1,))
    assert not benchmark.main(
        ["speed", "lists", "summaries", "kernels", "scaling", "variants", "--scale", "3e-5"]
    )
    printed = capsys.readouterr().out
    assert printed.count(" equal |") == 6
    assert "decide_narrow" in printed

    # Its new processes would not have the fake, so there the CPU stands in for the GPU.
    def run_here(command, env):
        script, *arguments = (part.replace('"cuda"', '"cpu"') for part in command[3:])
        monkeypatch.setattr(sys, "argv", ["-c", "5", arguments[1]])
        capsys.readouterr()
        exec(script, {})
        return capsys.readouterr().out

    monkeypatch.setattr(benchmark.subprocess, "check_output", run_here)
    assert set(benchmark.main(["auto"])) <= {"auto"}
    assert capsys.readouterr().out.count("|") == 8


@pytest.mark.slow
def test_the_hosts_benchmark_is_ready_to_run(monkeypatch, capsys):
    pytest.importorskip("cupy")
    monkeypatch.syspath_prepend(ROOT / "bench")
    benchmark = importlib.import_module("gpu_host")
    cases = benchmark.gpu_cases
    monkeypatch.setattr(cases, "CASES", [cases.CASES[i] for i in (0, 3, 13, 15)])
    monkeypatch.setattr(cases, "TILED_MODELS", cases.TILED_MODELS[1:])
    benchmark.main(["--scale", "1e-3"])
    rows = [line.split(" | ") for line in capsys.readouterr().out.splitlines()]
    launches = [int(row[1].replace(",", "")) for row in rows if row[1:] and row[1][0].isdigit()]
    assert len(launches) == 9
    assert min(launches) > 0
