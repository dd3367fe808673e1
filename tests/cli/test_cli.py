import json
import os
import pty
import subprocess
import sys
import termios
from contextlib import suppress

import pytest
from helpers import PAPER

import gpudpp as dpp
from gpudpp._cli import study
from gpudpp._cli.main import main

STUDY = "study gaussian --rho 50 --alpha 0.04 --replicates 200 --seed 1"


def test_the_study_prints_its_counts_beside_theory_and_writes_its_files(tmp_path, capsys):
    assert main([*STUDY.split(), "--out", str(tmp_path)]) == 0
    out, err = capsys.readouterr()
    rows = {words[0]: words[1:] for words in map(str.split, out.splitlines()) if words}
    expected = dpp.sample(PAPER, 200, rng=1).counts
    assert rows["mean"][::2] == [f"{expected.mean():.4f}", "50.0000"]
    assert rows["variance"][::2] == [f"{expected.var(ddof=1):.4f}", "43.9157"]
    assert err == ""
    assert len(list(tmp_path.iterdir())) == 5


def test_json_carries_every_option(capsys):
    command = (
        "study Matern --rho 5 --alpha 0.05 --nu 2 --window -1,-1,-1,1,1,2 --periodic --first 3 "
        "--replicates 1e1 --method sweep --schur dense --workers 1 --bandwidth 0.1 --json"
    )
    assert main(command.split()) == 0
    record = json.loads(capsys.readouterr().out)
    expected = dpp.study(
        dpp.Matern(5, 0.05, 2, d=3),
        10,
        window=dpp.Box([-1, -1, -1], [1, 1, 2]),
        periodic=True,
        first=3,
        bandwidth=0.1,
        rng=int(record["settings"]["seed"]),
    )
    assert record["pcf"]["mean"] == expected.pcf.mean.tolist()
    plan = {"method": "sweep", "basis": None, "padding": 0}
    assert record["run"] == plan | {"backend": "cpu", "schur": "dense"}


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("", "COMMAND"),
        ("stduy", "study"),
        ("study gaussian --rho 50", "needs --alpha"),
        ("study gaussian --rho 50 --alpah 0.04", "--alpah is not an option; try --alpha"),
        ("study gausian --rho 50 --alpha 0.04", "Did you mean 'gaussian'"),
        ("study matern --rho 50 --alpha 0.004", "needs --nu"),
        (f"{STUDY} --nu 5", "leave it out"),
        (f"{STUDY} --alpha 0.09", "alpha <= 0.0797884"),
        (f"{STUDY} --alpha 0.079 --method lazy", "too repulsive"),
        (f"{STUDY} --rho nan", "rho=nan"),
        (f"{STUDY} --rho many", "'many'"),
        (f"{STUDY} --replicates 0", "replicates=0"),
        (f"{STUDY} --replicates 2.5", "replicates=2.5"),
        (f"{STUDY} --seed -1", "--seed -1"),
        (f"{STUDY} --window 0,0,1", "lower corner, then the upper"),
        (f"{STUDY} --window POLYGON((0,0))", "ParseException"),
        (f"{STUDY} --window 0,1,0,1", "empty along axis 0"),
        (f"{STUDY} --window 0,0,1,1 --d 3", "d=3 but the window has d=2"),
        (f"{STUDY} --method sweeep", "Did you mean 'sweep'"),
    ],
)
def test_a_mistake_is_one_line_and_status_2(capsys, command, words):
    assert main(command.split()) == 2
    out, err = capsys.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    assert words in err


def test_a_warning_is_one_line(capsys):
    assert main(f"{STUDY} --alpha 0.07 --window 0,0,1,0.05 --periodic".split()) == 0
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("gpudpp: warning: the periodic box is thin")


@pytest.mark.parametrize(
    ("error", "status", "line"),
    [(KeyboardInterrupt, 130, "interrupted"), (MemoryError, 1, "error: out of memory")],
)
def test_a_failure_is_one_line(monkeypatch, capsys, error, status, line):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr(study, "study", fail)
    assert main(STUDY.split()) == status
    assert capsys.readouterr().err == f"gpudpp: {line}\n"


def test_a_terminal_gets_a_progress_bar():
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 80))
    command = [sys.executable, "-m", "gpudpp", *STUDY.split(), "--json"]
    finished = subprocess.run(command, stdout=subprocess.PIPE, stderr=theirs, check=True)
    os.close(theirs)
    shown = b""
    with suppress(OSError):
        while part := os.read(ours, 4096):
            shown += part
    os.close(ours)
    assert b"100%" in shown
    assert json.loads(finished.stdout)["settings"]["replicates"] == 200
