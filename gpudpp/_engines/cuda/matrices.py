"""The matrix models on a GPU: the driver of kernels/cuda/tridiagonal.cu."""

from dataclasses import dataclass

import numpy as np

from gpudpp._engines.cpu.whole import matrix_model
from gpudpp._engines.cuda.engine import GpuEngine
from gpudpp._engines.device_batch import DeviceBatch
from gpudpp._engines.devices import kernels
from gpudpp._engines.devices.device import Device
from gpudpp._engines.job import WholeJob, split
from gpudpp._engines.protocol import WholeEngine
from gpudpp._native import Stop

# For each processor, the points times the order of their matrix. It keeps a launch short.
_WORK_PER_LAUNCH = 2**23


class GpuMatrices(GpuEngine[WholeJob], WholeEngine):
    method, source = "matrix", "tridiagonal"

    def drawer(self, device: Device, job: WholeJob, memory: int) -> "_Drawer":
        return _Drawer(device, self.module(job), job, memory // (48 * job.plan.mean_count))

    def guess(self, job: WholeJob) -> tuple[float, float]:
        return 3e-4 + 5e-6 * job.plan.mean_count, job.plan.seconds / 500


@dataclass(frozen=True)
class _Drawer:
    device: Device
    module: kernels.Module
    job: WholeJob
    most_chains: int

    def draw(self, chains: range, stop: Stop) -> DeviceBatch:
        device, model, n = self.device, matrix_model(self.job), self.job.plan.mean_count
        count = len(chains)
        drawn = device.empty((count, 2 * n), np.float64), device.empty(count, np.float64)
        points, numbers = device.empty((count * n, 1), np.float64), np.array([chains.start, count])
        device.launch(self.module, "draw_matrices", count, model, *numbers, *drawn)
        for rows in split(range(count * n), device.processors * max(64, _WORK_PER_LAUNCH // n)):
            stop.check()
            ends = np.int64(rows.start), np.int64(rows.stop)
            device.launch(self.module, "find_points", len(rows), model, *ends, *drawn, points)
        return DeviceBatch(device, chains.start, points, device.upload(n * np.arange(count + 1)))
