"""What can be known of the GPU's code from its compiler. None of this needs a GPU."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from cuda_tools import nvrtc
from cuda_tools.signatures import signature_of

import gpudpp
from gpudpp import _native
from gpudpp._core.records import TYPES
from gpudpp._engines.devices import kernels

pytest.importorskip("cupy", reason="compiling needs CuPy and NVRTC, which need Linux here")


# Every source, architecture, dimension and kind of build is here. bench/gpu_builds.py crosses them.
@pytest.mark.slow
@pytest.mark.parametrize(
    "build",
    [
        (90, "wavefront", 2),
        (75, "wavefront", 3, False, True),
        (90, "axis", 2),
        (80, "axis", 2, True, True),
        (89, "sweep", 2),
        (80, "sweep", 1, False, True),
        (120, "select", 2),
        (80, "accumulate", 2),
        (120, "summaries", 2),
        (90, "spectral", 2),
        (75, "spectral", 2, True),
        (120, "features", 3),
        (89, "blocks", 1),
        (90, "blocks", 1, True),
        (80, "tiles", 1, True),
        (90, "tabled", 1),
        (75, "tabled", 1, True),
        (120, "tridiagonal", 1),
    ],
    ids=lambda build: "-".join(map(str, build)),
)
def test_kernels_compile_round_as_on_the_cpu_and_stay_in_registers(build):
    assert nvrtc.checked_build(*build)


def test_the_installed_sources_are_whole_and_compile():
    """.ci/installs runs this one against a wheel."""
    assert kernels.SOURCES.parent == Path(_native.__file__).parent
    names = [path.stem for path in (Path(__file__).parents[2] / "kernels/cuda").glob("*.cu")]
    assert names
    assert not any("#include" in kernels.module(name, 2).code for name in names)
    assert "move_points" in nvrtc.checked_build(75, "select", 1)


def assert_laid_out(types):
    module = kernels.module("sweep", 2)
    lines = [
        module.code.partition('extern "C"')[0],
        "using namespace gpudpp; using namespace gpudpp::cuda;",
        "using namespace gpudpp::spectral; using namespace gpudpp::tiles;",
        f"static_assert(sizeof(Chunk<2>) == {_native.gpu_chunk_bytes(2)});",
    ]
    for name, record in types.items():
        lines.append(f"static_assert(sizeof({name}) == {record.itemsize});")
        for field, (kind, offset) in record.fields.items():
            member = f"(({name}*)0)->{field}"
            lines.append(f"static_assert(__INTADDR__(&{member}) == {offset});")
            lines.append(f"static_assert(sizeof({member}) == {kind.itemsize});")
    nvrtc.compiled("\n".join(lines), module.options, 80)


def test_nvrtc_lays_out_every_record_as_the_hosts_compiler_does():
    assert_laid_out({n: kind for n, kind in TYPES.items() if not re.match("Chunk|Lane|Planned", n)})
    swapped = np.dtype([(name, "i8") for name in ("radii", "patterns", "group")])
    with pytest.raises(Exception, match="static assertion failed"):
        assert_laid_out({"Pooling": swapped})


def test_a_call_that_cupy_would_refuse_is_caught():
    for name, keywords in [("RawModule", {"source": ""}), ("asnumpy", {"a": 1, "block": True})]:
        with pytest.raises(TypeError):
            signature_of(name).bind(**keywords)
    assert "shared_mem" in signature_of("RawKernel.__call__").parameters


def test_only_two_files_reach_cupy_and_importing_gpudpp_does_not():
    paths = Path(gpudpp.__file__).parent.rglob("*.py")
    users = {path.name for path in paths if re.search(r"load_cupy|import cupy", path.read_text())}
    assert users == {"gpus.py", "device.py"}
    script = "import sys, gpudpp._cli.main; sys.exit('cupy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
