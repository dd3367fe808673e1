"""./run installs the extra that suits the driver. Here the driver and pip are stand-ins."""

import os
import shutil
import subprocess
import sys

import pytest
from helpers import ROOT

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the extras are for Linux")

PIP = """#!/bin/sh
echo "$@" >>"$(dirname "$0")/../calls"
echo "Collecting numpy"; echo "  [3/7] Building CXX object"; echo "error: the last words"
[ -z "$PIP_FAILS" ]
"""


@pytest.fixture
def run(tmp_path):
    """Call it with what nvidia-smi prints, or None if there is none. It returns pip's arguments."""
    root, tools = tmp_path / "a clone", tmp_path / "tools"
    for name in ("run", "pyproject.toml", "CMakeLists.txt", "gpudpp/_core/driver.py"):
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, root / name)
    for folder in (root / "kernels", root / ".venv/bin", tools):
        folder.mkdir(parents=True)
    # A real nvidia-smi must not be found.
    needed = "bash cat cksum dirname find grep rm sort tail tee tr uname xargs"
    for name in needed.split():
        (tools / name).symlink_to(shutil.which(name))

    def script(path, text):
        path.write_text(text)
        path.chmod(0o755)

    script(root / ".venv/bin/pip", PIP)
    for command in ("gpudpp", "pytest"):
        script(root / ".venv/bin" / command, "#!/bin/sh\necho ran\n")
    script(tools / "R", '#!/bin/sh\necho "$RETICULATE_PYTHON"\n')

    def call(answer, command="gpudpp", status=0, **more):
        (tools / "nvidia-smi").unlink(missing_ok=True)
        if answer is not None:
            script(tools / "nvidia-smi", f"#!/bin/sh\necho '{answer}'\nexit {status}\n")
        (calls := root / ".venv/calls").write_text("")
        environment = {k: v for k, v in os.environ.items() if k != "GPUDPP_EXTRA"}
        environment |= {"PATH": str(tools), "PYTHON": sys.executable} | more
        call.done = subprocess.run(
            [root / "run", command], env=environment, capture_output=True, text=True
        )
        return [line.split()[-1] for line in calls.read_text().splitlines()]

    call.venv, call.tools, call.script = root / ".venv", tools, script
    return call


@pytest.mark.parametrize(
    ("answer", "status", "installed"),
    [
        ("580.65.06, 9.0", 0, "clone[cuda13]"),
        ("575.57.08, 8.6", 0, "clone[cuda12]"),
        ("525.60.13, 6.1\n525.60.13, 7.5", 0, "clone[cuda12]"),
        ("515.105.01, 8.0", 0, "clone"),
        ("580.65.06, 6.1", 0, "clone"),
        ("NVIDIA-SMI has failed because it could not communicate with the driver.", 9, "clone"),
        (None, 0, "clone"),
    ],
)
def test_it_installs_the_extra_that_suits_the_driver_once(run, answer, status, installed):
    assert run(answer, status=status) == [installed]
    assert (run.done.returncode, run.done.stdout) == (0, "ran\n")
    assert "[3/7] Building" in run.done.stderr
    assert "Collecting" not in run.done.stderr
    assert run(answer, status=status) == []
    assert (run.done.stdout, run.done.stderr) == ("ran\n", "")


def test_the_tests_get_cupy_with_no_gpu_and_a_gpu_then_gets_its_own(run):
    assert run(None, "pytest") == ["clone[cuda13,dev]"]
    (run.venv / "lib/python3.11/site-packages/cupy_cuda13x-14.2.0.dist-info").mkdir(parents=True)
    assert run("550.54.15, 8.0") == ["cupy-cuda13x", "clone[cuda12,dev]"]
    # As on a cluster's login node, which shares the folder.
    assert run(None) == run(None, "pytest") == []


def test_the_user_can_choose_the_extra(run):
    assert run("580.65.06, 9.0", "pytest", GPUDPP_EXTRA="none") == ["clone[dev]"]
    assert run(None, GPUDPP_EXTRA="cuda12") == ["clone[cuda12,dev]"]
    assert run(None, GPUDPP_EXTRA="cuda11") == []
    assert run.done.returncode == 2
    assert "choose cuda12, cuda13 or none" in run.done.stderr


def test_a_failed_build_shows_why_and_is_tried_again(run):
    assert run("580.65.06, 9.0", PIP_FAILS="1") == ["clone[cuda13]"]
    assert (run.done.returncode, run.done.stdout) == (1, "")
    assert "the last words" in run.done.stderr
    assert "GPUDPP_EXTRA=none" in run.done.stderr
    assert run("580.65.06, 9.0") == ["clone[cuda13]"]


def test_r_gets_this_python_and_no_tools_for_developers(run):
    assert run(None, "R") == ["clone"]
    assert run.done.stdout == f"{run.venv}/bin/python\n"


def test_a_mac_gets_no_cupy_and_its_finder_causes_no_build(run):
    (run.tools / "uname").unlink()
    run.script(run.tools / "uname", "#!/bin/sh\necho Darwin\n")
    assert run(None, "pytest") == ["clone[dev]"]
    (run.venv.parent / "kernels/.DS_Store").write_text("icons")
    assert run(None, "pytest") == []


def test_a_python_that_is_too_old_is_passed_over_or_named(run):
    (run.venv / "bin/pip").rename(run.venv / "pip")
    run.script(run.tools / "python3", "#!/bin/sh\nexit 1\n")
    assert run(None, PYTHON="") == []
    assert run.done.returncode == 1
    assert "needs Python 3.11 or later, which python3 is not" in run.done.stderr
    makes_venv = f'[ "$1" = -c ] || {shutil.which("mv")} "$3/pip" "$3/bin/"'
    run.script(run.tools / "python3.12", f"#!/bin/sh\n{makes_venv}\n")
    assert run(None, PYTHON="python3") == []
    assert run(None, PYTHON="") == ["clone"]
