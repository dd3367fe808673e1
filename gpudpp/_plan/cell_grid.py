"""What every coupling has, whatever its tables: a torus, its cells and tiles, and a bound."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
import shapely

from gpudpp._core.types import Floats, Ints
from gpudpp._models.base import SpectralModel
from gpudpp._plan.cell_blocks import Tiling
from gpudpp._plan.tables import screening
from gpudpp._spaces.box import Box, Space
from gpudpp._spaces.grids import cells_meeting
from gpudpp._spaces.polygon import Polygon

_ROWS_TOGETHER = 256
_MOST_TRIMMED = 1024  # among more tiles, few are on the edge


@dataclass(frozen=True, eq=False)
class CellGrid(ABC):
    """Locations on the torus are measured from the window's lower corner."""

    model: SpectralModel
    window: Box
    periodic: bool
    sides: Floats
    cells: Ints  # along each axis
    tiling: Tiling  # of the cells that meet the window
    bound: float  # H, the birth rate of the dominating process
    mean_count: float
    kernel_error: float  # relative to rho

    along_axis = False  # whether its time is a coordinate of space

    @property
    @abstractmethod
    def errors(self) -> dict[str, float]:
        """What `info` records. `j_error` is that of the table that decisions read, over H."""

    @property
    @abstractmethod
    def point_seconds(self) -> float:
        """About how long one thread takes for a point of the pattern."""

    @abstractmethod
    def reach(self, schur: str) -> Floats:
        """Return the squared distance that a decision searches, for each of screening.MARGINS."""

    @property
    def last_horizon(self) -> float:
        """A chain that is still open there has stalled, if the engines' limit is not lower."""
        return math.inf

    @property
    def d(self) -> int:
        return self.model.d

    @property
    def cell_sides(self) -> Floats:
        return self.sides / self.cells

    @property
    def cell_count(self) -> int:
        return int(np.prod(self.cells))

    @property
    def cell_rate(self) -> float:
        return self.bound * float(np.prod(self.cell_sides))

    @property
    def crowding(self) -> float:
        """By what share the dominating process is denser than the pattern."""
        return self.bound * self.window.volume / self.mean_count - 1

    @property
    def padding(self) -> float:
        return float((self.sides - self.window.sides).max())

    @cached_property
    def neighbours_needed(self) -> Floats:
        """How many neighbours a screened decision takes in, for each of screening.MARGINS."""
        return screening.neighbours_within(self.reach("screened"), self.sides, self.bound)

    def masked(self, locations: Floats) -> Floats:
        """Return those of the torus's locations that lie in the window."""
        return (
            locations if self.periodic else locations[(locations <= self.window.sides).all(axis=1)]
        )

    def in_window(self, locations: Floats) -> Floats:
        """Return locations in the window's coordinates. Rounding never puts one outside."""
        lower, upper = self._corners
        if len(locations) <= _ROWS_TOGETHER:
            return np.minimum(locations + lower[: len(locations)], upper[: len(locations)])
        # NumPy is several times slower if it must repeat a corner for every point.
        moved, whole = np.empty(locations.shape), len(locations) // _ROWS_TOGETHER * _ROWS_TOGETHER
        blocks = moved[:whole].reshape(-1, *lower.shape)
        np.minimum(
            np.add(locations[:whole].reshape(blocks.shape), lower, blocks), upper, out=blocks
        )
        moved[whole:] = self.in_window(locations[whole:])
        return moved

    @cached_property
    def _corners(self) -> list[Floats]:
        return [np.tile(x, (_ROWS_TOGETHER, 1)) for x in (self.window.lower, self.window.upper)]

    def canonical_order(self, cells: Ints) -> Ints:
        """Return the stable sort from rising numbers of cells to the order of the points."""
        along = np.array(np.unravel_index(cells, tuple(self.cells), order="F"))
        return np.lexsort(along >> self.tiling.bits[:, None])

    def tiling_over(self, region: Box) -> Tiling:
        """Return the tiling of every cell that may have a point in the region, despite rounding."""
        corners = np.array([region.lower, region.upper])
        slack = 4 * np.spacing(np.abs([self.window.lower, self.window.upper]).max(axis=0))
        along = (corners - self.window.lower + [-slack, slack]) / self.cell_sides
        first, last = np.clip(np.floor(along).astype(np.int64), 0, self.tiling.end - 1)
        return replace(self.tiling, first=first, end=last + 1)

    def tiling_of(self, window: Polygon, whole: Tiling) -> Tiling:
        """Keep only the tiles that meet a window which fills little of its box, trimmed to it."""
        if whole.count == 1 or not is_sparse(window):
            return whole
        return _listed(self, window, tuple(whole.first), tuple(whole.end))

    def share_drawn(self, window: Space) -> float:
        """Return the share of the window's box that is drawn."""
        if not isinstance(window, Polygon):
            return 1.0
        extents = self.tiling_of(window, self.tiling).extents
        return float(np.minimum(extents * self.cell_sides / self.window.sides, 1).prod(1).sum())


def is_sparse(window: Space) -> bool:
    return window.volume <= window.bounds.volume / 4


@lru_cache(maxsize=8)
def _listed(
    plan: CellGrid, window: Polygon, first: tuple[int, ...], end: tuple[int, ...]
) -> Tiling:
    whole = Tiling(np.array(first), np.array(end), plan.tiling.bits)
    origin, step = np.array(plan.window.lower), plan.cell_sides
    counts = ((whole.end - 1) >> whole.bits) + 1
    blocks, _ = cells_meeting(window, origin, step * 2.0**whole.bits, counts, step / 100)
    cells = np.stack([blocks, blocks + 1], axis=1) << whole.bits
    if len(cells) <= _MOST_TRIMMED:
        # The margin of a hundredth of a cell is far above any rounding.
        margin = np.array([[-0.01], [0.01]])
        boxes = shapely.box(*(origin + step * (cells + margin)).reshape(-1, 4).T)
        held = shapely.bounds(shapely.intersection(boxes, window.geometry)).reshape(-1, 2, 2)
        held = np.floor((np.nan_to_num(held) - origin) / step + margin).astype(np.int64)
        held[:, 1] += 1
        cells = np.clip(held, cells[:, :1], cells[:, 1:])
    cells = np.clip(cells, whole.first, whole.end)
    return replace(whole, listed=cells[(cells[:, 0] < cells[:, 1]).all(axis=1)])
