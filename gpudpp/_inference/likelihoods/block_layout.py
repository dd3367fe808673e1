"""A window cut into cells, and the overlapping blocks of cells whose likelihoods make the whole."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np
import shapely
from numpy.typing import NDArray

from gpudpp._core.numerics.quadrature import gauss, panels, product
from gpudpp._core.types import Bools, Floats, Ints
from gpudpp._spaces.box import Box, Space
from gpudpp._spaces.grids import cells_meeting
from gpudpp._spaces.moments import weights_within
from gpudpp._spaces.polygon import Polygon

_OUTSIDE, _INSIDE, _FIRST_CUT = 0, 1, 2
_COUNTS_IN_AN_OCTAVE = 6  # a search tries few numbers of cells, and so meets each again


@dataclass(frozen=True, eq=False)
class Blocks:
    """The blocks that span so many cells along each axis."""

    span: tuple[int, ...]
    sign: int
    corners: Ints  # the lowest cell of each
    is_inside: Bools  # whether the plot covers each
    numbers: Ints  # on the grid of cells, the block that starts there, or -1


@dataclass(frozen=True, eq=False)
class Grid:
    """The cells of one plot.

    Along an axis, the blocks are each two neighbouring cells, less each cell that two of them
    share. Those of the grid are the products. Each cell then counts once, and so does each pair
    of cells that touch.
    """

    plot: Space
    periodic: bool
    counts: tuple[int, ...]
    _cut_weights: dict[tuple[int, ...], Floats] = field(default_factory=dict)

    @cached_property
    def cell(self) -> Floats:
        return np.asarray(self.plot.bounds.sides / self.counts)

    @property
    def closed(self) -> tuple[bool, ...]:
        """Whether blocks go all the way round a torus, along each axis."""
        return tuple(self.periodic and count == 1 for count in self.counts)

    @cached_property
    def blocks(self) -> list[Blocks]:
        found = []
        for kinds in itertools.product(*map(self._kinds, self.counts)):
            span, signs, starts = zip(*kinds, strict=True)
            corners = product(starts).astype(np.int64)
            rules = np.array([self._rules[self._index(corners + step)] for step in _steps(span)])
            is_met, numbers = rules.any(axis=0), np.full(self.counts, -1)
            numbers[self._index(corners[is_met])] = np.arange(np.count_nonzero(is_met))
            is_inside = (rules == _INSIDE).all(axis=0)[is_met]
            found.append(Blocks(span, math.prod(signs), corners[is_met], is_inside, numbers))
        return found

    def members(self, blocks: Blocks, points: Floats) -> tuple[Ints, Ints, Floats]:
        """Return each pair of a point and a block that holds it, and its place from the centre."""
        points, types = np.hsplit(points, [len(self.counts)])
        scaled = (points - self.plot.bounds.lower) / self.cell
        # A point on a cell's lower edge is in that cell, whichever way its coordinates rounded.
        cells = np.clip(np.floor(scaled + 1e-9), 0, np.subtract(self.counts, 1)).astype(np.int64)
        # A block that starts before the grid wraps to its last cell, where only a torus has one.
        steps, d = _steps(blocks.span)[:, None], len(self.counts)
        numbers = blocks.numbers[self._index((cells - steps).reshape(-1, d))]
        places = (scaled - cells + steps - np.divide(blocks.span, 2)) * self.cell
        (kept,) = np.nonzero(numbers >= 0)
        rows = kept % max(len(points), 1)
        return rows, numbers[kept], np.hstack([places.reshape(-1, d)[kept], types[rows]])

    def axes(self, blocks: Blocks, orders: Sequence[int]) -> list[Floats]:
        """Return the Gauss nodes of a block's cells along each axis, from its centre."""
        return [
            side * panels(np.linspace(-span / 2, span / 2, span + 1), order)[0]
            for side, span, order in zip(self.cell, blocks.span, orders, strict=True)
        ]

    def cells_of(self, blocks: Blocks, numbers: Ints) -> Ints:
        """Return the cells of some blocks, in an array of shape (blocks, *span, d)."""
        cells = (blocks.corners[numbers, None] + _steps(blocks.span)) % self.counts
        return np.asarray(cells.reshape(len(numbers), *blocks.span, -1))

    def weights(self, cells: Ints, orders: tuple[int, ...]) -> Floats:
        """Return weights at these cells' Gauss nodes, for their parts that are in the plot."""
        if orders not in self._cut_weights:
            whole = math.prod(np.ix_(*(gauss(order)[1] for order in orders)))
            lowers = self.plot.bounds.lower + np.argwhere(self._rules >= _FIRST_CUT) * self.cell
            cut = weights_within(self.plot, lowers, self.cell, orders)
            rows = np.reshape([0 * np.ravel(whole), np.ravel(whole), *cut], (-1, *orders))
            self._cut_weights[orders] = self.cell.prod() * rows
        return self._cut_weights[orders][self._rules[self._index(cells)]]

    @cached_property
    def cells(self) -> Ints:
        """The cells that meet the plot."""
        return np.argwhere(self._rules)

    def _kinds(self, count: int) -> Iterator[tuple[int, int, Floats]]:
        if count == 1:
            yield 1, 1, np.zeros(1)
        else:
            yield 2, 1, np.arange(count - 1.0 + self.periodic)
            yield 1, -1, np.arange(1.0 - self.periodic, count - 1 + self.periodic)

    def _index(self, cells: Ints) -> tuple[Ints, ...]:
        return tuple(np.moveaxis(cells % self.counts, -1, 0))

    @cached_property
    def _rules(self) -> NDArray[np.int32]:
        """Each cell's row of weights. Every cell that the plot's edge cuts has its own."""
        if isinstance(self.plot, Box):
            return np.full(self.counts, _INSIDE, np.int32)
        rules, lower = np.full(self.counts, _OUTSIDE, np.int32), self.plot.bounds.lower
        cells, is_inside = cells_meeting(self.plot, lower, self.cell, self.counts, 1e-6 * self.cell)
        rules[tuple(cells.T)] = np.where(is_inside, _INSIDE, _FIRST_CUT)
        rules[rules == _FIRST_CUT] += np.arange(np.count_nonzero(~is_inside))
        return rules


def grids_for(window: Space, periodic: bool, reach: float, is_whole: bool) -> list[Grid]:
    """Cells are at least `reach` wide, or whole plots. Plots further apart have a grid each."""
    is_split = _plots_of(window)[1] >= reach
    plots = _plots_of(window)[0] if is_split else [window]
    counts = np.array([plot.bounds.sides for plot in plots]) / reach * (1 + 1e-6)
    steps = np.floor(_COUNTS_IN_AN_OCTAVE * np.log2(counts)) / _COUNTS_IN_AN_OCTAVE
    counts = np.floor(np.minimum(counts, np.maximum(2**steps, 10)))
    # An axis of fewer cells costs no more if it is left whole.
    counts[(counts < 3 + periodic) | is_whole] = 1
    return _grids(window, periodic, is_split, tuple(tuple(map(int, row)) for row in counts))


def split_by_grid(grids: Sequence[Grid], points: Floats) -> list[Ints]:
    """Return the indices of the points that are in each grid's plot."""
    if len(grids) <= 1:
        return [np.arange(len(points))] * len(grids)
    tree = shapely.STRtree(_boxes([grid.plot for grid in grids]))
    owners = tree.query_nearest(shapely.points(points[:, :2]), all_matches=False)[1]
    return rows_of(owners, len(grids))


def rows_of(labels: Ints, count: int) -> list[Ints]:
    """Return the indices at which each label from 0 up to `count` stands."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.searchsorted(labels[order], np.arange(1, count)))


@lru_cache(maxsize=16)
def _grids(
    window: Space, periodic: bool, is_split: bool, counts: tuple[tuple[int, ...], ...]
) -> list[Grid]:
    plots = _plots_of(window)[0] if is_split else [window]
    return [Grid(plot, periodic, row) for plot, row in zip(plots, counts, strict=True)]


@lru_cache(maxsize=16)
def _plots_of(window: Space) -> tuple[Sequence[Space], float]:
    """Return the plots, and the least distance between the boxes round two of them."""
    if not isinstance(window, Polygon):
        return [window], math.inf
    plots = [
        plot.bounds if plot.volume > (1 - 1e-9) * plot.bounds.volume else plot
        for plot in window._plots
    ]
    tree = shapely.STRtree(boxes := _boxes(plots))
    if tree.query(boxes, "intersects").shape[1] > len(boxes):
        return plots, 0.0
    gaps = tree.query_nearest(boxes, exclusive=True, return_distance=True)[1]
    return plots, float(gaps.min(initial=math.inf))


def _boxes(plots: Sequence[Space]) -> NDArray[np.object_]:
    corners = np.array([(*plot.bounds.lower, *plot.bounds.upper) for plot in plots])
    return np.asarray(shapely.box(*corners.T))


@lru_cache
def _steps(span: tuple[int, ...]) -> Ints:
    return np.indices(span).reshape(len(span), -1).T
