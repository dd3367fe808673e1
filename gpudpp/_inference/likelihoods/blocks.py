"""The likelihood of a stationary model or a thinning of one, from those of small blocks.

Given what lies between them, points that are far apart hardly affect each other. So the log density
of a window is a sum, with signs, over overlapping blocks of cells (Kikuchi's cluster expansion),
and each term is the likelihood of one block by itself. A window of few cells is one block.

Each `level` has wider cells and more modes, so the gap between two levels shows the error.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from gpudpp._core.types import Floats, Ints
from gpudpp._inference.likelihoods.block_algebra import NUMBERS_AT_ONCE, Batch, shape_of
from gpudpp._inference.likelihoods.block_layout import (
    Blocks,
    Grid,
    grids_for,
    rows_of,
    split_by_grid,
)
from gpudpp._inference.likelihoods.density import Density
from gpudpp._inference.likelihoods.retention import Retention, pixels_at
from gpudpp._models.setting import Setting
from gpudpp._patterns.patterns import Patterns
from gpudpp._spaces.box import Box
from gpudpp._spectra.numerical import block_modes

_MOST_MODES, _MOST_CELLS, _MOST_NODES = 4096, 2**22, 2**26
_MOST_DEGREE = 200  # of the polynomials along a block's side
_MOST_BATCHED = 100  # modes, past which blocks are quicker one by one


def is_rigid(model: Any) -> bool:
    """Whether it is a Ginibre model whose points feel each other too far apart for small blocks."""
    return bool(model._field and model.beta > 0.8)


class BlockDensity(Density):
    def __init__(self, setting: Setting, level: int) -> None:
        model: Any = setting.base._core
        self.whole: Any = setting.base  # with any types
        self.model, self.level, self.retention = model, level, Retention.of(setting)
        self.grids: list[Grid] = []
        if model.is_poisson:
            return
        top, self.gap = model.top_eigenvalue, max(1e-4 / 10**level, 1e-10)
        self.cut = min(0.035 * math.sqrt(top), 0.2 * top) / 2.5**level
        self.band = block_modes.band_of(model, self.cut)
        # A kernel that oscillates, or turns in phase, reaches much further.
        self.is_slow = not (model.has_scale_mixture or model.as_mixture())
        first, growth = (1.2 + 1.5 * top, 1.45) if self.is_slow else (0.95 + 0.35 * top, 1.2)
        reach = first * growth**level
        reach *= (top / model.rho) ** (1 / model.d) * (3 if model.d == 1 else 1)
        self.grids = grids_for(setting.window, setting.periodic, reach, is_rigid(model))

    @property
    def error_ratio(self) -> float:
        if self.model.is_poisson or all(max(grid.counts) == 1 for grid in self.grids):
            return 0.0
        return 0.4 if self.is_slow else 0.15

    def work(self, count: int) -> float:
        """Return about the arithmetic for so many points, or inf if it would not fit in memory."""
        sampling = 0 if self.retention.is_smooth else 1e3 * pixels_at(self.level)
        return sampling + sum(self._work_in(grid, count) for grid in self.grids)

    def evaluated(self, patterns: Patterns) -> tuple[Floats, None]:
        points, count = patterns.points, len(patterns)
        owners = patterns._owners()
        with np.errstate(divide="ignore"):
            values = np.bincount(owners, np.log(self.model.rho * self.retention.at(points)), count)
        values = values - self.whole.rho * self.retention.integral(self.level)
        is_impossible = np.zeros(count, bool)
        for grid, inside in zip(self.grids, split_by_grid(self.grids, points), strict=True):
            chances = self._chances(grid)
            for blocks in grid.blocks:
                rows, numbers, places = grid.members(blocks, points[inside])
                terms = np.zeros(count)
                for batch, (members,) in self._batches(grid, blocks, chances, numbers):
                    sets = numbers[members] * count + owners[inside[rows[members]]]
                    terms += batch.normalizer + batch.log_determinants(sets, places[members], count)
                is_impossible |= terms == -math.inf
                values += blocks.sign * np.where(is_impossible, 0, terms)
        return np.where(is_impossible, -math.inf, values), None

    def papangelou(self, points: Floats, locations: Floats | None) -> Floats:
        are_own, locations = locations is None, points if locations is None else locations
        logs, is_zero = np.zeros(len(locations)), np.zeros(len(locations), bool)
        of_points, of_locations = (split_by_grid(self.grids, x) for x in (points, locations))
        for grid, inside, asked in zip(self.grids, of_points, of_locations, strict=True):
            chances = self._chances(grid)
            for blocks in grid.blocks:
                _, holders, places = grid.members(blocks, points[inside])
                rows, numbers, spots = grid.members(blocks, locations[asked])
                for batch, (given, new) in self._batches(grid, blocks, chances, holders, numbers):
                    at = None if are_own else spots[new]
                    ratios = batch.ratios(holders[given], places[given], numbers[new], at)
                    is_zero[asked[rows[new]][~(ratios > 0)]] = True
                    terms = np.log(np.where(ratios > 0, ratios, 1))
                    logs += blocks.sign * np.bincount(asked[rows[new]], terms, len(logs))
        return np.where(is_zero, 0, self.model.rho * self.retention.at(locations) * np.exp(logs))

    def _work_in(self, grid: Grid, count: int) -> float:
        spans, cells = np.minimum(grid.counts, 2), math.prod(grid.counts)
        sides, nodes = grid.cell * spans, math.prod(self._orders(grid))
        modes = block_modes.count_of(self.model, sides.tolist(), self.cut)
        modes *= len(self.whole.labels) or 1
        unlike = grid.plot.volume / grid.cell.prod()  # the blocks with a matrix of their own
        if self.retention.keeps_all:
            on_edge = 0 if isinstance(grid.plot, Box) else 8 * cells ** (1 - 1 / len(sides))
            unlike = min(unlike, on_edge)
        degrees = np.array([block_modes.degree_of(self.band, side) for side in sides], float)
        if degrees.max() > _MOST_DEGREE and not self.model._field:
            return math.inf
        if modes > _MOST_MODES or cells > _MOST_CELLS or unlike * nodes > _MOST_NODES:
            return math.inf
        for_a_block = 2 * modes**3 + 1e3 * nodes
        if self.model._field:
            for_a_block += 8 * nodes * spans.prod() * modes**2
        for_a_point = spans.prod() * (4 * modes * (modes + self.model.rho * sides.prod()) + 5e4)
        points = count * grid.plot.volume / self.retention.window.volume
        for_the_modes = 0 if self.model._field else 15 * np.sum(degrees**4) / len(self.grids)
        return float(
            (unlike + 1) * for_a_block + points * for_a_point + 300 * cells + for_the_modes
        )

    def _orders(self, grid: Grid) -> tuple[int, ...]:
        """A cell's nodes along each axis integrate the product of any two modes."""
        degrees = (block_modes.degree_of(self.band, side) for side in grid.cell)
        return tuple(4 * math.ceil(degree / 2) for degree in degrees)

    def _chances(self, grid: Grid) -> tuple[Ints, Floats] | None:
        """Return each cell's row of the retention at its nodes, and those rows."""
        if self.retention.keeps_all:
            return None
        rows = np.zeros(grid.counts, np.int64)
        rows[tuple(grid.cells.T)] = np.arange(len(grid.cells))
        lowers = grid.plot.bounds.lower + grid.cells * grid.cell
        return rows, self.retention.on_cells(lowers, grid.cell, self._orders(grid), self.level)

    def _batches(
        self, grid: Grid, blocks: Blocks, chances: tuple[Ints, Floats] | None, *numbers: Ints
    ) -> Iterator[tuple[Batch, list[Ints]]]:
        """Yield some of the blocks at a time, and where each array of `numbers` names them."""
        sides = tuple(float(f"{side:.12g}") for side in grid.cell * blocks.span)
        shape = shape_of(self.whole, sides, grid.closed, self.cut, self.gap)
        orders, modes, d = self._orders(grid), shape.modes, len(sides)
        axes, size = grid.axes(blocks, orders), len(modes.operator)
        is_plain, step = blocks.is_inside & (chances is None), 1
        if size <= _MOST_BATCHED:
            step += NUMBERS_AT_ONCE // (size**2 + math.prod(map(len, axes)))
        # The plain blocks are all alike, so the first stands for them in a batch of their own.
        others = np.flatnonzero(~is_plain)
        parts = [np.flatnonzero(is_plain), *np.split(others, np.arange(step, len(others), step))]
        ranks = np.zeros(len(is_plain), np.int64)
        ranks[others] = 1 + np.arange(len(others)) // step
        members = [rows_of(ranks[named], len(parts)) for named in numbers]
        for rank, part in enumerate(parts):
            if not len(part):
                continue
            cells = grid.cells_of(blocks, part if rank else part[:1])
            weights, kept = grid.weights(cells, orders), np.ones(1)
            if chances is not None:
                kept = chances[1][chances[0][tuple(np.moveaxis(cells, -1, 0))]]
            weights = weights * kept
            squares = float(np.sum(weights * kept)) / math.prod(sides)
            if rank or not modes.is_orthonormal:
                by_axis = [0, *(1 + axis + d * inner for axis in range(d) for inner in (0, 1))]
                grams = modes.gram(axes, weights.transpose(by_axis).reshape(-1, *map(len, axes)))
            else:
                grams = np.eye(size)[None]
            normalizer, walks = shape.solved(grams)
            normalizer = (normalizer + shape.left_out * squares / 2) * (1 if rank else len(part))
            batch = Batch(shape, part if rank else part[:1], normalizer, walks)
            yield batch, [rows[rank] for rows in members]
