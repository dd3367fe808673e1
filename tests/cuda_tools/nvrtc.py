"""Compiling through CuPy's own code, with only its questions to the GPU answered for it."""

import io
import os
import re
from dataclasses import dataclass
from unittest import mock

from gpudpp._engines.devices import kernels

ARCHITECTURES = (75, 80, 89, 90, 120)
# These give the CPU's results to the last bit.
EXACT = ("wavefront", "axis", "sweep", "select", "accumulate", "summaries", "tridiagonal")
FUSING = ("wavefront", "axis")  # by name, in the wide tiers' solves


@dataclass(frozen=True)
class Resources:
    registers: int
    stack: int
    spills: int
    shared: int


def compiled(code, options, architecture):
    """Build what a RawModule would load. Returns its PTX, and the compiler's log."""
    from cupy._core.core import assemble_cupy_compiler_options
    from cupy.cuda import compiler

    log, ptx, compile_program = io.StringIO(), [], compiler._NVRTCProgram.compile

    def keeping_ptx(program, *arguments):
        result = compile_program(program, *arguments)
        ptx.append(compiler.nvrtc.getPTX(program.ptr))
        return result

    target = f"-arch=sm_{architecture}", "cubin"
    with (
        mock.patch.dict(os.environ, CUPY_CACHE_IN_MEMORY="1"),
        mock.patch.object(compiler, "_get_arch_for_options_for_nvrtc", return_value=target),
        mock.patch.object(compiler._NVRTCProgram, "compile", keeping_ptx),
        mock.patch.object(compiler, "function"),
    ):
        # NVRTC's own cache would skip the assembler, and so its report.
        options = assemble_cupy_compiler_options((*options, "--ptxas-options=-v", "--no-cache"))
        compiler._compile_module_with_cache(code, options, arch=str(architecture), log_stream=log)
    return ptx[-1].decode(), log.getvalue()


def checked_build(architecture, source, d, is_complex=False, is_general=False):
    """Build a module, check what the compiler made of it, and return each kernel's resources."""
    module = kernels.module(source, d, is_complex, is_general)
    ptx, log = compiled(module.code, module.options, architecture)
    assert "warning" not in log, log
    found = _resources_in(log)
    assert len(found) == module.code.count("__global__")
    for name, resources in found.items():
        assert resources.registers > 0
        # A kernel that asks for all of the shared memory can have none that is static.
        asks_for_all = name in ("decide_wide", "decide_rounded", "place_in_block")
        assert resources.shared <= (0 if asks_for_all else 48 * 1024)
        if (d == 2 or source in ("blocks", "tiles")) and not is_general:
            assert (resources.stack, resources.spills) == (0, 0), name
    if source in EXACT:
        opcodes = set(re.findall(r"^\s*([a-z][\w.]+)\s", ptx, re.MULTILINE))
        assert not [op for op in opcodes if re.match(r"(atom|red)\..*\.f\d\d", op)]
        # Without a rounding mode, the assembler would be free to fuse them.
        assert not opcodes & {"add.f64", "sub.f64", "mul.f64"}
        assert ("fma.rn.f64" in opcodes) == (source in FUSING)
    return found


def _resources_in(log):
    found = {}
    for report in log.split("Compiling entry function")[1:]:

        def number(pattern, report=report):
            return sum(map(int, re.findall(pattern, report)))

        found[report.split("'")[1]] = Resources(
            registers=number(r"Used (\d+) registers"),
            stack=number(r"(\d+) bytes stack frame"),
            spills=number(r"(\d+) bytes spill"),
            shared=number(r"(\d+) bytes smem"),
        )
    return found
