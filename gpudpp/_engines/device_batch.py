"""A batch of finished chains that is still on its GPU."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpudpp._core.records import TYPES
from gpudpp._core.types import Floats
from gpudpp._engines.batch import Batch, times_in
from gpudpp._engines.devices.device import Device, DeviceArray
from gpudpp._patterns.patterns import offsets_of


@dataclass(frozen=True)
class DeviceBatch:
    """Chain `first + i` has the rows of `points` from `offsets[i]` up to `offsets[i + 1]`."""

    device: Device
    first: int
    points: DeviceArray
    offsets: DeviceArray
    outcomes: DeviceArray = None  # of sweeps

    @property
    def chains(self) -> int:
        return len(self.offsets) - 1

    @property
    def d(self) -> int:
        return int(self.points.shape[1])

    @staticmethod
    def uploaded(batch: Batch, device: Device) -> "DeviceBatch":
        arrays = batch.locations, offsets_of(batch.counts)
        return DeviceBatch(device, batch.first, *map(device.upload, arrays))

    @staticmethod
    def joined(parts: Sequence["DeviceBatch"]) -> "DeviceBatch":
        if len(parts) == 1:
            return parts[0]
        head, device = parts[0], parts[0].device
        starts = np.cumsum([len(part.points) for part in parts]).tolist()
        later = [part.offsets[1:] + start for part, start in zip(parts[1:], starts, strict=False)]
        return replace(
            head,
            points=device.joined([part.points for part in parts]),
            offsets=device.joined([head.offsets, *later]),
            outcomes=None if head.outcomes is None else device.joined([p.outcomes for p in parts]),
        )

    def merged(self, per_pattern: int) -> "DeviceBatch":
        """Join each pattern's chains into one. The batch must hold whole patterns."""
        offsets = self.device.joined([self.offsets[::per_pattern]])
        return replace(self, first=self.first // per_pattern, offsets=offsets)

    def times(self) -> Floats | None:
        if self.outcomes is None:
            return None
        return times_in(self.device.download(self.outcomes, TYPES["Outcome"]))

    def on_host(self) -> Batch:
        return self._with(self.device.download(self.points))

    def fetcher(self, target: Callable[[int], Floats] | None = None) -> Callable[[], Batch]:
        """Return a call that fetches the batch on any thread, into the array `target(rows)`."""
        rest, rows = self._with(np.zeros((0, self.d))), len(self.points)

        def fetch() -> Batch:
            locations = np.empty((rows, self.d)) if target is None else target(rows)
            self.device.fetch(self.points, locations)
            return replace(rest, locations=locations)

        return fetch

    def _with(self, locations: Floats) -> Batch:
        return Batch(
            self.first, locations, np.diff(self.device.download(self.offsets)), self.times()
        )
