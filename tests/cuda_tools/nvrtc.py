"""Compiling through CuPy's own code, with only its questions to the GPU answered for it."""

import io
import os
import re
from dataclasses import dataclass
from functools import cache
from unittest import mock

ARCHITECTURES = (75, 80, 89, 90, 120)


@dataclass(frozen=True)
class Resources:
    registers: int
    stack: int
    spills: int
    shared: int


@cache
def compiled(code, options, architecture, form):
    """The "ptx" or "cubin" that a RawModule would load, and the compiler's log."""
    from cupy._core.core import assemble_cupy_compiler_options
    from cupy.cuda import compiler

    target = f"-arch={'compute' if form == 'ptx' else 'sm'}_{architecture}", form
    log = io.StringIO()
    with (
        mock.patch.dict(os.environ, CUPY_CACHE_IN_MEMORY="1"),
        mock.patch.object(compiler, "_get_arch_for_options_for_nvrtc", return_value=target),
        mock.patch.object(compiler, "function") as loader,
    ):
        options = assemble_cupy_compiler_options(options)
        compiler._compile_module_with_cache(code, options, arch=str(architecture), log_stream=log)
    return loader.Module().load.call_args.args[0], log.getvalue()


def ptx_of(module, architecture=80):
    return compiled(module.code, module.options, architecture, "ptx")[0].decode().rstrip("\0")


def resources_of(module, architecture):
    """What the assembler reports for each kernel."""
    # NVRTC's own cache would skip the assembler, and so its report.
    options = (*module.options, "--ptxas-options=-v", "--no-cache")
    log = compiled(module.code, options, architecture, "cubin")[1]
    assert "warning" not in log, log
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
