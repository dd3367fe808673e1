"""The tile sampler on a GPU: the driver of kernels/cuda/tiles.cu."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gpudpp._core.errors import GpuError
from gpudpp._core.memory import in_units
from gpudpp._core.records import Record
from gpudpp._engines import costs
from gpudpp._engines.cuda.engine import GpuEngine
from gpudpp._engines.device_batch import DeviceBatch
from gpudpp._engines.devices import kernels
from gpudpp._engines.devices.device import Device, DeviceArray, address
from gpudpp._engines.job import TileJob
from gpudpp._engines.protocol import TileEngine
from gpudpp._engines.tiles.rounds import Rounds
from gpudpp._native import Stop
from gpudpp._plan.tiles import MOST_TILES, TilePlan

# For each processor. The pairs keep a launch short, and a dissection's open fronts few.
_BLOCKS, _TILES, _PAIRS = 4, 8, 2048


class GpuTiles(GpuEngine[TileJob], TileEngine):
    source = "tiles"

    def check(self, job: TileJob) -> None:
        needed = costs.tile_bytes(job.plan)
        for device in job.devices:
            if needed > (memory := device.call(device.free_bytes)):
                raise GpuError(
                    f"method='tiles' would need about {in_units(needed)} for {job.model} in this "
                    f"window, and GPU {device.index} has {in_units(memory)}. Use a smaller window, "
                    "or backend='cpu'."
                )

    def streams_for(self, job: TileJob) -> int:
        """While the host lists one batch's tasks, the GPU runs another's, if both fit."""
        return 1 if costs.tile_bytes(job.plan) > 2**28 else super().streams_for(job)

    def drawer(self, device: Device, job: TileJob, memory: int) -> "_Drawer":
        return _Drawer(_Blocks(device, self.module(job), job.plan, memory), job, memory)

    def guess(self, job: TileJob) -> tuple[float, float]:
        return costs.gpu_tile_seconds(job)


class _Drawer:
    def __init__(self, machine: "_Blocks", job: TileJob, memory: int) -> None:
        self.machine, self.job = machine, job
        self.most_chains = int(
            min(memory / 2 / costs.tile_bytes(job.plan), MOST_TILES / job.plan.size)
        )
        self.rounds: Rounds | None = None

    def draw(self, chains: range, stop: Stop) -> DeviceBatch:
        # After an error its arrays go, and if memory ran short, the next try takes fewer tiles.
        rounds, self.rounds = self.rounds, None
        rounds = rounds or Rounds(self.job.plan, self.machine)
        try:
            batch = rounds.batch(self.job.key, chains, stop)
        except MemoryError:
            self.machine.most_tiles = max(1, self.machine.most_tiles // 4)
            raise
        self.rounds = rounds
        return DeviceBatch.uploaded(batch, self.machine.device)


class _Blocks:
    """Runs the steps of `Rounds` on a GPU, with a block of threads to each task."""

    def __init__(self, device: Device, module: kernels.Module, plan: TilePlan, memory: int) -> None:
        self.device, self.module, processors = device, module, device.processors
        fitting = max(1, int(memory / 4 / costs.bytes_per_pivot(plan)))
        self.teams = min(_BLOCKS * processors, fitting)
        self.most_tiles, self.most_pairs = min(_TILES * processors, fitting), _PAIRS * processors

    def empty(self, size: int, dtype: DTypeLike) -> DeviceArray:
        return self.device.empty(size, dtype)

    def upload(self, array: NDArray[Any]) -> DeviceArray:
        return self.device.upload(array)

    def download(self, array: DeviceArray) -> NDArray[Any]:
        return self.device.download(array)

    def address(self, array: DeviceArray) -> int:
        return address(array)

    def run(self, step: str, tasks: int, tables: Record, this: Record) -> None:
        # Updates need no scratch, so as many blocks as fit can run.
        blocks = min(tasks, self.teams * (16 if step == "updates" else 1))
        arguments = tables, this, np.int32(tasks)
        self.device.launch(self.module, f"run_{step}", kernels.BLOCK_SIZE * blocks, *arguments)
