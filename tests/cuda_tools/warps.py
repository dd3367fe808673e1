"""Running compiled PTX warp by warp, as a card would, and counting what that costs."""

import heapq
from collections import Counter, OrderedDict

import numpy as np

from cuda_tools import nvrtc, ptx
from cuda_tools.instructions import LANES, Registers, instruction

SECTOR = 32
# A warp's fair share of the L1 and L2 caches of a large card, with 16 warps to a processor.
CACHED_SECTORS = 32_768 // SECTOR
_GAP = 256


class Memory:
    """One address space, with gaps between the arrays. A stray or unaligned access raises."""

    def __init__(self, contents, first_global, tally):
        sizes = [-(-len(content) // _GAP) * _GAP + _GAP for content in contents]
        self.starts = np.cumsum([_GAP, *sizes]).tolist()
        self.bytes, self.valid = np.zeros(self.starts[-1], "u1"), np.zeros(self.starts[-1], bool)
        for start, content in zip(self.starts, contents, strict=False):
            self.bytes[start : start + len(content)] = content
            self.valid[start : start + len(content)] = True
        self.first_global, self.tally, self.cached = self.starts[first_global], tally, OrderedDict()

    def touch(self, addresses, size):
        if addresses.min() < 0 or (addresses % size).any() or not self.valid[addresses].all():
            raise IndexError(f"a kernel accesses {size} bytes at {addresses}")
        if self.tally is not None:
            sectors = (addresses[addresses >= self.first_global] // SECTOR).tolist()
            self.tally["bytes"] += size * len(sectors)
            for sector in set(sectors):
                self.tally["missed bytes"] += SECTOR * self.cached.pop(sector, 1)
                self.cached[sector] = 0
            while len(self.cached) > CACHED_SECTORS:
                self.cached.popitem(last=False)


class Warps:
    """An executor for the fake CuPy. `tallies` holds each kernel's counts."""

    def __init__(self, architecture=80, count_traffic=False):
        self.architecture, self.count_traffic = architecture, count_traffic
        self.tallies = {}

    def __call__(self, module, name, blocks, threads, arguments):
        kernel = ptx.kernels_in(nvrtc.ptx_of(module, self.architecture))[name]
        tally = self.tallies.setdefault(name, Counter())
        values = [np.zeros(p.size, "u1") for p in kernel.parameters]
        shared = [np.zeros(size, "u1") for size in kernel.shared.values()]
        arrays = [argument.bytes for argument in arguments if argument.is_pointer]
        fixed = len(values) + len(shared)
        memory = Memory([*values, *shared, *arrays], fixed, tally if self.count_traffic else None)

        addresses = iter(memory.starts[fixed:])
        for start, argument in zip(memory.starts, arguments, strict=False):
            value = (
                np.array([next(addresses)]).view("u1") if argument.is_pointer else argument.bytes
            )
            memory.bytes[start : start + len(value)] = value
        names = [parameter.name for parameter in kernel.parameters] + list(kernel.shared)
        program = _Program(kernel, Registers(dict(zip(names, memory.starts, strict=False))), memory)

        with np.errstate(all="ignore"):
            for block, first in np.ndindex(blocks, threads // LANES):
                # Shared memory holds rubbish at the start, and no warp may need another's.
                memory.bytes[memory.starts[len(values)] : memory.starts[fixed]] = 0xA5
                program.run(block, first * LANES, tally)
        for start, array in zip(memory.starts[fixed:], arrays, strict=False):
            array[:] = memory.bytes[start : start + len(array)]


class _Program:
    def __init__(self, kernel, registers, memory):
        self.registers, self.blocks = registers, kernel.blocks
        self.order = ptx.running_order(kernel.blocks)
        self.rank = {place: i for i, place in enumerate(self.order)}
        self.code = {
            label: [instruction(*each, registers, memory) for each in block.instructions]
            for label, block in kernel.blocks.items()
        }

    def run(self, block_number, first_thread, tally):
        self.registers.stored("%ctaid.x")[:] = block_number
        self.registers.stored("%tid.x")[:] = first_thread + np.arange(LANES)
        waiting, ranks = {0: np.ones(LANES, bool)}, [0]

        def send(mask, place):
            if place and mask.any():
                if (rank := self.rank[place]) not in waiting:
                    heapq.heappush(ranks, rank)
                waiting[rank] = mask | waiting.get(rank, False)

        while ranks:
            rank = heapq.heappop(ranks)
            place, mask = self.order[rank], waiting.pop(rank)
            if isinstance(place, tuple):
                send(mask, place[1])
                continue
            block = self.blocks[place]
            for run in self.code[place]:
                run(mask)
            issued = len(block.instructions) + (block.target is not None)
            tally["issued"] += issued
            tally["useful"] += issued * int(mask.sum())

            jumps = block.target is not None
            if block.guard:
                jumps = self.registers.stored(block.guard.lstrip("!")) ^ (block.guard[0] == "!")
            for label, lanes in ((block.target, mask & jumps), (block.follower, mask > jumps)):
                goes_back = label and self.rank.get(label, np.inf) <= rank
                send(lanes, ("again", label) if goes_back else label)
