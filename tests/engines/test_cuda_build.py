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
from gpudpp._engines.devices import kernels
from gpudpp._engines.records import TYPES

pytest.importorskip("cupy", reason="compiling needs CuPy and NVRTC, which need Linux here")


EXACT = ("wavefront", "sweep", "select", "accumulate", "summaries")  # to the CPU's last bit


def modules(d):
    names = [*EXACT, "spectral", "features"]
    of_any_dimension = [("spectral", 2, True)]
    of_any_dimension += [(name, 1, each) for name in ("blocks", "tiles") for each in (False, True)]
    of_any_dimension += [(name, 2, False, True) for name in ("wavefront", "sweep")]
    return [kernels.module(name, d) for name in names] + [
        kernels.module(*own) for own in of_any_dimension if d == 2
    ]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("architecture", "d"),
    [*((each, 2) for each in nvrtc.ARCHITECTURES), (75, 3), (90, 1), (120, 3)],
)
def test_every_kernel_compiles_and_the_planar_ones_stay_in_registers(architecture, d):
    for module in modules(d):
        found = nvrtc.resources_of(module, architecture)
        assert len(found) == module.code.count("__global__")
        for name, resources in found.items():
            assert resources.registers > 0
            # A kernel that asks for all of the shared memory can have none that is static.
            assert resources.shared <= (
                0 if name in ("decide_wide", "place_in_block") else 48 * 1024
            )
            if d == 2 and "-DDPP_GENERAL" not in module.options:
                assert (resources.stack, resources.spills) == (0, 0), name


def test_the_sources_are_the_installed_ones_and_need_no_other_file():
    assert kernels.SOURCES.parent.parent.name == "site-packages"
    assert not any("#include" in module.code for module in modules(2))


@pytest.mark.parametrize("name", EXACT)
def test_float64_rounds_as_on_the_cpu_and_sums_are_of_integers(name):
    module = kernels.module(name, 2)
    opcodes = set(re.findall(r"^\s*([a-z][\w.]+)\s", nvrtc.ptx_of(module), re.MULTILINE))
    assert not [op for op in opcodes if re.match(r"(atom|red)\..*\.f\d\d", op)]
    # Without a rounding mode, the assembler would be free to fuse them.
    assert not opcodes & {"add.f64", "sub.f64", "mul.f64"}
    assert ("fma.rn.f64" in opcodes) == (" fma(" in module.code)


def assert_laid_out(source, types):
    lines = [
        kernels.module(source, 2).code,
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
    assert nvrtc.compiled("\n".join(lines), kernels.module(source, 2).options, 80, "ptx")[0]


def test_nvrtc_lays_out_every_record_as_the_hosts_compiler_does():
    shared = {
        name: kind for name, kind in TYPES.items() if not re.match("Chunk|Lane|Planned", name)
    }
    assert_laid_out("sweep", shared)
    swapped = np.dtype([(name, "i8") for name in ("radii", "patterns", "group")])
    with pytest.raises(Exception, match="static assertion failed"):
        assert_laid_out("accumulate", {"Pooling": swapped})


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
