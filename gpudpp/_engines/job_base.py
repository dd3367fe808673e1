"""What every job tells of itself, so that no engine or caller need test its type."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from gpudpp._core.types import Floats
from gpudpp._engines.devices.device import Device
from gpudpp._plan.cell_blocks import Tiling
from gpudpp._spaces.box import Box, Space


@dataclass(frozen=True, kw_only=True)
class BaseJob(ABC):
    """The defaults are for a job with one chain for each pattern, in the window's coordinates."""

    key: int = 0
    chains: range = range(0)
    workers: int = 1
    devices: tuple[Device, ...] = ()

    is_shifted = False  # whether its locations are measured from the lower corner of its box

    @property
    @abstractmethod
    def box(self) -> Box:
        """The box that holds its points."""

    @property
    @abstractmethod
    def kernel_kind(self) -> tuple[Any, ...]:
        """Jobs of one kind run the same builds of their engine's kernels."""

    @abstractmethod
    def fills(self, window: Space) -> bool:
        """Return whether all its points lie in the window, so that none need be cut."""

    @property
    def size(self) -> int:
        """The number of chains, which may be past what `len` can give."""
        return self.chains.stop - self.chains.start

    @property
    def d(self) -> int:
        return self.box.d

    @property
    def origin(self) -> tuple[float, ...]:
        """Where the lower corner of its box is among its locations."""
        return (0.0,) * self.d if self.is_shifted else self.box.lower

    @property
    def periodic(self) -> bool:
        """Whether its chains run on its box as a torus."""
        return False

    @property
    def per_pattern(self) -> int:
        """The number of chains in a pattern."""
        return 1

    @property
    def listed(self) -> Tiling | None:
        """Its tiles, if only some of those in its box are wanted."""
        return None

    def tile_box(self, tile: int) -> Box:
        """Return the box that holds the points of this chain of a pattern."""
        return self.box

    def in_window(self, locations: Floats) -> Floats:
        """Return its locations in the window's coordinates."""
        return locations

    def chains_of(self, replicates: range) -> range:
        return range(replicates.start * self.per_pattern, replicates.stop * self.per_pattern)

    def blocks(self, chains: range, most: int) -> Iterator[range]:
        """Return the chains in runs of up to `most`, each of which a GPU can draw at once."""
        return split(chains, most)


def split(whole: range, size: int) -> Iterator[range]:
    return (range(i, min(i + size, whole.stop)) for i in range(whole.start, whole.stop, size))
