"""Tiles: blocks of cells that are computed alone, and the order of a pattern's points."""

import math
from dataclasses import dataclass

import numpy as np

from gpudpp._core.types import Ints


@dataclass(frozen=True, eq=False)
class Tiling:
    """The cells from `first` up to `end` along each axis, in tiles that start at cell 0."""

    first: Ints
    end: Ints
    bits: Ints

    @property
    def tiles(self) -> Ints:
        return ((self.end - 1) >> self.bits) - (self.first >> self.bits) + 1

    @property
    def count(self) -> int:
        return math.prod(map(int, self.tiles))

    @property
    def largest(self) -> Ints:
        """No tile has more cells than this along each axis."""
        return np.asarray(np.minimum(1 << self.bits, self.end - self.first))

    def cells_of(self, tile: int) -> tuple[Ints, Ints]:
        """The first and the end, along each axis."""
        along = (self.first >> self.bits) + np.unravel_index(tile, tuple(self.tiles), order="F")
        return (
            np.maximum(along << self.bits, self.first),
            np.minimum((along + 1) << self.bits, self.end),
        )
