"""Patterns whose points stay on a GPU while they are measured."""

from collections.abc import Callable, Hashable
from typing import Any, cast
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from gpudpp._core import checks, gpus
from gpudpp._core.errors import GpuError, InputError
from gpudpp._engines.device_batch import DeviceBatch
from gpudpp._engines.devices.device import Device, DeviceArray, device_numbered
from gpudpp._patterns.patterns import Patterns

Sums = NDArray[Any]

_POINTS_CHECKED = 300
_trusted: WeakKeyDictionary[Device, set[Hashable]] = WeakKeyDictionary()


class Resident(Patterns):
    """Patterns with their points on a GPU and their offsets on the host. Slices have no step."""

    def __init__(self, device: Device, points: DeviceArray, like: Patterns) -> None:
        super().__init__(points, like.offsets, like.window, like.periodic, like.info)
        self.device = device

    @staticmethod
    def uploaded(patterns: Patterns, device: Device) -> "Resident":
        points = device.call(lambda: device.upload(np.asarray(patterns.points, np.float64)))
        return Resident(device, points, patterns)

    def to_host(self) -> Patterns:
        points = self.device.call(lambda: self.device.download(self.points))
        return Patterns(points, self.offsets, self.window, self.periodic, self.info)

    def _sliced(self, index: Any) -> "Resident":
        part = super()._sliced(index)
        return Resident(self.device, part.points, part)


def measured(
    patterns: Patterns,
    kind: Hashable,
    on_device: Callable[[DeviceBatch], Sums | None],
    on_host: Callable[[Patterns], Sums],
) -> Sums:
    """Measure the patterns on the GPU if they are there, and on the host if not or if it declines.

    The first sums of each kind are held against the CPU's, so both calls must take any prefix.
    """
    if not (isinstance(patterns, Resident) and len(patterns.points)):
        return on_host(patterns.to_host())
    gpu, kind = patterns.device, (kind, type(patterns.window), patterns.window.d)

    def on_gpu(some: Resident) -> Sums | None:
        return gpu.call(
            lambda: on_device(DeviceBatch(gpu, 0, some.points, gpu.upload(some.offsets)))
        )

    if kind not in (trusted := _trusted.setdefault(gpu, set())):
        size = min(len(patterns.points), _POINTS_CHECKED)
        few = Resident(gpu, patterns.points[:size], patterns)
        few.offsets = np.append(patterns.offsets[patterns.offsets < size][:8], size)
        found, expected = on_gpu(few), on_host(few.to_host())
        scale = np.abs(np.nan_to_num(expected)).max(initial=0)
        if found is not None and not np.allclose(found, expected, 0, 1e-5 * scale, equal_nan=True):
            raise GpuError(f"GPU {gpu.index} gives other sums than the CPU: use backend='cpu'.")
        trusted.add(kind)
    return on_host(patterns.to_host()) if (found := on_gpu(patterns)) is None else found


def checked_device(backend: str, device: int | None) -> int | None:
    checks.choice("backend", backend, ("auto", "cpu", "cuda"))
    if device is not None and backend == "cpu":
        raise InputError(
            f"device={device!r} names a GPU, and backend='cpu' uses none: leave one out."
        )
    return None if device is None else checks.whole("device", device, 0, gpus.device_count() - 1)


def located(patterns: Patterns, backend: str, device: int | None) -> Patterns:
    """Move the patterns to where they are to be measured. "auto" leaves them where they are."""
    index, is_on_gpu = checked_device(backend, device), not isinstance(patterns.points, np.ndarray)
    if backend == "cpu" or not (is_on_gpu or backend == "cuda" or index is not None):
        return patterns.to_host()
    points: DeviceArray = patterns.points
    if is_on_gpu and index in (None, points.device.id):
        gpu = device_numbered(points.device.id)
        offsets = patterns._beside(cast(DeviceArray, patterns.offsets).get)
        like = Patterns(patterns.points, offsets, patterns.window, patterns.periodic, patterns.info)
        return Resident(gpu, gpu.call(lambda: gpu.joined([patterns.points])), like)
    gpus.device_count()
    gpu = device_numbered(gpus.current_device() if index is None else index)
    return Resident.uploaded(patterns.to_host(), gpu)
