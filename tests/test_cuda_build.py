"""What can be known of the GPU's code from its compiler. None of this needs a GPU."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from cuda_tools import nvrtc
from cuda_tools.occupancy import occupancy
from cuda_tools.signatures import signature_of
from helpers import PAPER, cube

from gpudpp._engines import packing, room
from gpudpp._engines.cuda import card, chains, engine, kernels, records
from gpudpp._engines.job import Job
from gpudpp._plan.plan import make_plan
from gpudpp._statistics.estimator import ESTIMATOR

pytest.importorskip("cupy", reason="compiling needs CuPy and NVRTC, which need Linux here")

CHAIN_RECORDS = {
    "Domain": packing.DOMAIN,
    "Layout": room.LAYOUT,
    "Outcome": packing.OUTCOME,
    "Chunk<2>": room.chunk_record(2, room.GPU_CHUNK),
    "Launch": records.LAUNCH,
    "Counters": records.COUNTERS,
    "Failure": records.FAILURE,
}
PATTERN_RECORDS = {
    "Rows": records.ROWS,
    "Corners": records.CORNERS,
    "Pooling": records.POOLING,
    "Sums": records.SUMS,
    "Estimator": ESTIMATOR,
}


@pytest.mark.parametrize("d", [1, 2, 3])
@pytest.mark.parametrize("architecture", nvrtc.ARCHITECTURES)
def test_every_kernel_compiles_and_the_planar_ones_stay_in_registers(architecture, d):
    modules = kernels.chains(d, "lazy"), kernels.chains(d, "sweep"), kernels.patterns(d)
    found = [item for m in modules for item in nvrtc.resources_of(m, architecture).items()]
    assert len(found) == 6
    for name, resources in found:
        assert resources.registers > 0
        if d == 2:
            assert (resources.stack, resources.spills) == (0, 0), name
            assert occupancy(resources, architecture) >= 0.25, name


def test_the_sources_are_the_installed_ones_and_need_no_other_file():
    assert kernels.SOURCES.parent.parent.name == "site-packages"
    assert "#include" not in kernels.chains(2, "lazy").code + kernels.patterns(2).code


@pytest.mark.parametrize(
    "module", [kernels.chains(2, "sweep"), kernels.patterns(2)], ids=["0", "1"]
)
def test_threads_work_alone_and_round_as_the_cpu_does(module):
    opcodes = set(re.findall(r"^\s*([a-z][\w.]+)\s", nvrtc.ptx_of(module), re.MULTILINE))
    assert {op for op in opcodes if op.startswith(("atom", "red"))} == {"atom.global.add.u64"}
    assert not [op for op in opcodes if re.match(r"bar|shfl|vote|match|fma|.*\.f32|.*approx", op)]
    # Without a rounding mode, the assembler would be free to fuse them.
    assert not opcodes & {"add.f64", "sub.f64", "mul.f64"}


def assert_mirrored(module, mirrors):
    lines = [module.code, "using namespace gpudpp; using namespace gpudpp::cuda;"]
    for name, record in mirrors.items():
        lines.append(f"static_assert(sizeof({name}) == {record.itemsize});")
        for field, (kind, offset) in record.fields.items():
            member, is_real = f"(({name}*)0)->{field}", str(kind.base.kind == "f").lower()
            lines += [
                f"static_assert(__INTADDR__(&{member}) == {offset});",
                f"static_assert(sizeof({member}) == {kind.itemsize});",
                f"static_assert(real<decltype({member}{'[0]' * kind.ndim})> == {is_real});",
            ]
    traits = "template <class> constexpr bool real = false;" + "".join(
        f"template <> constexpr bool real<{kind}> = true;" for kind in ("double", "double&")
    )
    assert nvrtc.compiled("\n".join([traits, *lines]), module.options, 80, "ptx")[0]


def test_every_field_of_every_record_lies_where_the_compiler_puts_it():
    assert_mirrored(kernels.chains(2, "lazy"), CHAIN_RECORDS)
    assert_mirrored(kernels.patterns(2), PATTERN_RECORDS)


def test_swapped_fields_are_caught():
    swapped = np.dtype([(name, "i8") for name in ("radii", "patterns", "group")])
    with pytest.raises(Exception, match="static assertion failed"):
        assert_mirrored(kernels.patterns(2), {"Pooling": swapped})


@pytest.mark.parametrize("periodic", [True, False])
def test_100_000_of_the_papers_chains_fit_in_4_gb(periodic):
    job = Job(make_plan(PAPER, cube(2, 1), periodic, 1e-6), 1, range(1), "lazy", "screened", 1)
    assert 100_000 * chains.bytes_per_chain(job, engine.first_room(job)) <= 4e9


def test_a_call_that_cupy_would_refuse_is_caught():
    for name, keywords in [("RawModule", {"source": ""}), ("asnumpy", {"a": 1, "block": True})]:
        with pytest.raises(TypeError):
            signature_of(name).bind(**keywords)
    assert "shared_mem" in signature_of("RawKernel.__call__").parameters


def test_only_one_file_reaches_cupy_and_importing_gpudpp_does_not():
    package = Path(card.__file__).parents[2]
    users = [path for path in package.rglob("*.py") if "cupy" in path.read_text()]
    assert users == [Path(card.__file__)]
    script = "import sys, gpudpp._cli.main; sys.exit('cupy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
