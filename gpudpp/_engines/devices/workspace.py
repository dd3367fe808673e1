"""Arrays on a GPU that are allocated once and then lent in any shape.

CuPy's pool keeps every block that is freed, and cannot join two for a larger request. So a loop
that allocated new sizes in each round would leave it holding several times what is in use.
"""

import math

from numpy.typing import DTypeLike

from gpudpp._engines.devices.device import Device, DeviceArray

HEADROOM = 1.1  # for the next batch, whose largest pattern may be a little larger


class Workspace:
    def __init__(self, device: Device) -> None:
        self.device = device
        self._arrays: dict[str, DeviceArray] = {}

    def array(
        self, name: str, shape: tuple[int, ...], dtype: DTypeLike, growth: float = 1
    ) -> DeviceArray:
        """Lend the array of this name, unset. A later request may be `growth` times as large."""
        size = math.prod(shape)
        if len(self._arrays.get(name, ())) < size:
            self._arrays.pop(name, None)
            self._arrays[name] = self.device.empty(int(HEADROOM * growth * size), dtype)
        return self._arrays[name][:size].reshape(shape)
