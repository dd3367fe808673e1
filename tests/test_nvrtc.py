"""The headers that the CPU runs also compile for a GPU. That needs no GPU."""

from pathlib import Path

import pytest

nvrtc = pytest.importorskip("cuda.bindings.nvrtc", reason="NVRTC exists for Linux only")

KERNELS = Path(__file__).parents[1] / "kernels"
SOURCE = """
#include "advance.hpp"
#include "pairs.hpp"
using namespace gpudpp;

extern "C" __global__ void advance_chains(Domain domain, Tables tables, Layout layout, char* memory,
                                          Chain* chains, double* places, i64 fuel) {
  const i32 lane = threadIdx.x;
  Run<DIMENSION, Arrays<32>> run = {domain, tables, {layout, memory, lane}, chains[lane], fuel};
  advance<Schedule::SCHEDULE>(run);
  chains[lane] = run.chain;
  write_places(run, places);
}
"""


@pytest.mark.parametrize("schedule", ["lazy", "sweep"])
@pytest.mark.parametrize("d", [1, 2, 3])
def test_nvrtc_compiles_the_schedules(d, schedule):
    _, program = nvrtc.nvrtcCreateProgram(SOURCE.encode(), b"chains.cu", 0, [], [])
    options = f"--std=c++17 -arch=sm_80 --fmad=false -DDIMENSION={d} -DSCHEDULE={schedule}".split()
    options = [option.encode() for option in [*options, f"-I{KERNELS}"]]
    (status,) = nvrtc.nvrtcCompileProgram(program, len(options), options)
    log = b" " * nvrtc.nvrtcGetProgramLogSize(program)[1]
    nvrtc.nvrtcGetProgramLog(program, log)
    assert (status, log.strip(b" \0").decode()) == (nvrtc.nvrtcResult.NVRTC_SUCCESS, "")
    assert nvrtc.nvrtcGetCUBINSize(program)[1] > 10_000
