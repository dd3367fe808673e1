"""The share of a processor's threads that a kernel can fill, by NVIDIA's own calculator."""

import atexit
import subprocess
import tempfile
from functools import cache
from pathlib import Path

from cuda_tools.nvrtc import toolkit_file
from gpudpp._engines.cuda.kernels import BLOCK_SIZE

# Threads, and KiB of shared memory, for each processor.
PROCESSORS = {75: (1024, 64), 80: (2048, 164), 89: (1536, 100), 90: (2048, 228), 120: (1536, 100)}

_PROGRAM = """
#include <cstdio>
#include <cstdlib>
#include "cuda_occupancy.h"
int main(int, char** words) {
  const auto number = [&](int i) { return atoi(words[i]); };
  cudaOccDeviceProp card;
  card.computeMajor = number(1) / 10;
  card.computeMinor = number(1) % 10;
  card.maxThreadsPerBlock = 1024;
  card.maxThreadsPerMultiprocessor = number(2);
  card.regsPerBlock = card.regsPerMultiprocessor = 65536;
  card.warpSize = 32;
  card.numSms = 1;
  card.sharedMemPerBlock = 48 * 1024;
  card.sharedMemPerMultiprocessor = number(3) * 1024;
  card.reservedSharedMemPerBlock = number(1) >= 80 ? 1024 : 0;
  card.sharedMemPerBlockOptin = card.sharedMemPerMultiprocessor - card.reservedSharedMemPerBlock;
  cudaOccFuncAttributes kernel;
  kernel.maxThreadsPerBlock = number(4);
  kernel.numRegs = number(5);
  kernel.sharedSizeBytes = number(6);
  cudaOccDeviceState state;
  cudaOccResult result;
  if (cudaOccMaxActiveBlocksPerMultiprocessor(&result, &card, &kernel, &state, number(4), 0)) {
    return 1;
  }
  printf("%d", result.activeBlocksPerMultiprocessor);
}
"""


def occupancy(resources, architecture):
    threads, shared = PROCESSORS[architecture]
    numbers = architecture, threads, shared, BLOCK_SIZE, resources.registers, resources.shared
    program = Path(_built().name, "occupancy")
    return int(subprocess.check_output([program, *map(str, numbers)])) * BLOCK_SIZE / threads


@cache
def _built():
    header = toolkit_file("cuda_occupancy.h")
    folder = tempfile.TemporaryDirectory()
    command = ["g++", f"-I{header.parent}", "-x", "c++", "-", "-o", "occupancy"]
    subprocess.run(command, input=_PROGRAM, text=True, check=True, cwd=folder.name)
    atexit.register(folder.cleanup)
    return folder
