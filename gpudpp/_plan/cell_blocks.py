"""Tiles: blocks of cells that are computed alone, and the order of a pattern's points."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpudpp._core.types import Ints


@dataclass(frozen=True, eq=False)
class Tiling:
    """The cells from `first` up to `end` along each axis, in tiles that start at cell 0.

    If only some tiles are wanted, `listed` has the first cell and the end of each, in their order.
    """

    first: Ints
    end: Ints
    bits: Ints
    listed: Ints | None = None  # (tiles, 2, d)

    @property
    def tiles(self) -> Ints:
        return ((self.end - 1) >> self.bits) - (self.first >> self.bits) + 1

    @cached_property
    def count(self) -> int:
        return math.prod(map(int, self.tiles)) if self.listed is None else len(self.listed)

    @property
    def extents(self) -> Ints:
        """Cells along each axis, with a row for each listed tile or else one for all."""
        if self.listed is None:
            return np.asarray(self.end - self.first)[None]
        return np.asarray(self.listed[:, 1] - self.listed[:, 0])

    @property
    def largest(self) -> Ints:
        """No tile has more cells than this along each axis."""
        return np.asarray(np.minimum(1 << self.bits, self.extents.max(axis=0)))

    def cells_of(self, tile: int) -> tuple[Ints, Ints]:
        """Return a tile's first cell and its end, along each axis."""
        if self.listed is not None:
            return self.listed[tile, 0], self.listed[tile, 1]
        along = (self.first >> self.bits) + np.unravel_index(tile, tuple(self.tiles), order="F")
        return (
            np.maximum(along << self.bits, self.first),
            np.minimum((along + 1) << self.bits, self.end),
        )

    def numbers_among_all(self) -> Ints:
        """Return the numbers that the listed tiles would have if every tile were wanted."""
        assert self.listed is not None
        along = (self.listed[:, 0] >> self.bits) - (self.first >> self.bits)
        return np.asarray(np.ravel_multi_index(tuple(along.T), tuple(self.tiles), order="F"))
