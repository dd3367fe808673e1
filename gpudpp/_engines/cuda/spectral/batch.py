"""A batch of spectral patterns on a GPU, from when their modes are chosen until they are placed."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpudpp._core.records import TYPES, Record, record
from gpudpp._core.types import Floats, Ints
from gpudpp._engines.devices.device import Device, DeviceArray, address
from gpudpp._engines.spectral.choosing import Choices
from gpudpp._patterns.patterns import offsets_of

TEAM_SIZE = 256  # kernels/cuda/records.hpp


@dataclass(frozen=True)
class Chosen:
    """The modes of a batch's patterns, in the GPU's `arrays`, to which `record` points.

    The host has a copy of the choices.
    """

    device: Device
    replicates: range
    capacity: int
    given: int
    arrays: dict[str, DeviceArray]
    choices: Record
    uploaded_modes: Floats | None = None

    @staticmethod
    def blank(device: Device, replicates: range, capacity: int) -> "Chosen":
        arrays = {
            "choices": device.zeros(len(replicates), TYPES["Choice"]),
            "modes": device.empty((len(replicates) * capacity, 3), np.float64),
            "accepted": device.empty((len(replicates), capacity), np.uint32),
        }
        return Chosen(device, replicates, capacity, 0, arrays, np.zeros(0, TYPES["Choice"]))

    @staticmethod
    def uploaded(
        device: Device, replicates: range, given: int, parts: Sequence[Choices]
    ) -> "Chosen":
        choices = np.concatenate([part.records for part in parts])
        capacity = max(1, int(choices["size"].max()))
        modes = np.zeros((len(choices), capacity, parts[0].modes.shape[1]))
        is_used = np.arange(capacity) < choices["size"][:, None]
        modes[is_used] = np.concatenate([part.modes for part in parts])
        arrays = {
            "choices": device.upload(choices),
            "modes": device.upload(modes),
            "accepted": device.zeros((len(choices), capacity), np.uint32),
        }
        return Chosen(device, replicates, capacity, given, arrays, choices, modes)

    @cached_property
    def record(self) -> Record:
        return record(
            "Chosen",
            first_replicate=self.replicates.start,
            patterns=len(self.replicates),
            capacity=self.capacity,
            **{name: address(array) for name, array in self.arrays.items()},
        )

    @cached_property
    def sizes(self) -> Ints:
        return np.ascontiguousarray(self.choices["size"])

    @cached_property
    def offsets(self) -> Ints:
        """Each pattern's points start at this row. The given points are left out."""
        return offsets_of(self.sizes - self.given)

    @cached_property
    def modes(self) -> Floats:
        """The host's copy has the shape (patterns, capacity, 3)."""
        if self.uploaded_modes is not None:
            return self.uploaded_modes
        return self.device.download(self.arrays["modes"]).reshape(-1, self.capacity, 3)

    def downloaded_choices(self) -> Record:
        return self.device.download(self.arrays["choices"], TYPES["Choice"])
