"""The likelihood of a stationary model or a thinning of one, from those of small blocks.

Given what lies between them, points that are far apart hardly affect each other. So the log density
of a window is a sum, with signs, over overlapping blocks of cells (Kikuchi's cluster expansion),
and each term is the likelihood of one block by itself. A window of few cells is one block.

In a block, let A be the kernel in some modes b, and G their inner products over the part that is in
the window, weighted by the retention. The modes' share of the kernel is treated exactly, and the
remainder to first order, with its mean effect at the second:

    J = K + b ((1/A - G)^-1 - A) b*        log det(I - K) = log det(I - AG) + tr AG - tr K

Each `level` has wider cells and more modes, so the gap between two levels shows the error.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import scipy.linalg

from gpudpp._core.types import Bools, Floats, Ints
from gpudpp._inference.likelihoods import block_modes
from gpudpp._inference.likelihoods.block_layout import Blocks, Grid, grids_for, split_by_grid
from gpudpp._inference.likelihoods.density import Density
from gpudpp._inference.likelihoods.retention import Retention
from gpudpp._models.base import Isotropic
from gpudpp._models.setting import Setting
from gpudpp._patterns.patterns import Patterns
from gpudpp._spectra.basis import Features

MOST_MODES = 4096
_MOST_CELLS, _MOST_NODES = 2**22, 2**26
_NUMBERS_AT_ONCE = 2**18
_FEW_POINTS = 1024  # which take less time than a call does
_MOST_BATCHED = 100  # modes, past which blocks are quicker one by one


class BlockDensity(Density):
    def __init__(self, setting: Setting, level: int, is_whole: bool = False) -> None:
        model: Any = setting.base
        self.model, self.level, self.retention = model, level, Retention.of(setting)
        self.grids: list[Grid] = []
        if model.is_poisson:
            return
        top, self.gap = model.top_eigenvalue, max(1e-4 / 10**level, 1e-10)
        self.cut = min(0.035 * math.sqrt(top), 0.2 * top) / 2.5**level
        self.band = block_modes.band_of(model, self.cut)
        # A kernel that oscillates, or turns in phase, reaches much further.
        self.is_slow = not (model.has_scale_mixture or model.as_mixture())
        reach = (1.2 + 1.5 * top) * 1.45**level if self.is_slow else (0.95 + 0.35 * top) * 1.2**level
        reach *= (top / model.rho) ** (1 / model.d) * (3 if model.d == 1 else 1)
        self.grids = grids_for(setting.window, setting.periodic, reach, is_whole)

    @property
    def error_ratio(self) -> float:
        if self.model.is_poisson or all(max(grid.counts) == 1 for grid in self.grids):
            return 0.0
        return 0.4 if self.is_slow else 0.15

    def work(self, count: int) -> float:
        """Return about the arithmetic for so many points, or inf if it would not fit in memory."""
        total, volume = 0.0, self.retention.window.volume
        for grid in self.grids:
            sides = grid.cell * np.minimum(grid.counts, 2)
            modes, cells = block_modes.count_of(self.model, sides, self.cut), math.prod(grid.counts)
            nodes, overlap = math.prod(self._orders(grid)), math.prod(np.minimum(grid.counts, 2))
            solved = grid.plot.volume / grid.cell.prod()
            if self.retention.keeps_all:
                solved = 0 if grid.plot == grid.plot.bounds else min(solved, 8 * cells ** (1 - 1 / len(sides)))
            if modes > MOST_MODES or cells > _MOST_CELLS or solved * nodes > _MOST_NODES:
                return math.inf
            each = 2 * modes**3 + 1e3 * nodes + (8 * nodes * overlap * modes**2 if self.model._field else 0)
            held = self.model.rho * sides.prod()
            total += (solved + 1) * each + 300 * cells
            total += count * grid.plot.volume / volume * overlap * (4 * modes * (modes + held) + 5e4)
        return total

    def evaluated(self, patterns: Patterns) -> tuple[Floats, None]:
        points, count = patterns.points, len(patterns)
        owners = np.repeat(np.arange(count), patterns.counts)
        with np.errstate(divide="ignore"):
            values = np.bincount(owners, np.log(self.model.rho * self.retention.at(points)), count)
        values = values - self.model.rho * self.retention.integral(self.level)
        is_impossible = np.zeros(count, bool)
        for grid, inside in zip(self.grids, self._split(points), strict=True):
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

    def papangelou(self, points: Floats, locations: Floats) -> Floats:
        logs, is_zero = np.zeros(len(locations)), np.zeros(len(locations), bool)
        for grid, inside, asked in zip(
            self.grids, self._split(points), self._split(locations), strict=True
        ):
            chances = self._chances(grid)
            for blocks in grid.blocks:
                _, holders, places = grid.members(blocks, points[inside])
                rows, numbers, spots = grid.members(blocks, locations[asked])
                for batch, (given, new) in self._batches(grid, blocks, chances, holders, numbers):
                    ratios = batch.ratios(holders[given], places[given], numbers[new], spots[new])
                    is_zero[asked[rows[new]][~(ratios > 0)]] = True
                    terms = np.log(np.where(ratios > 0, ratios, 1))
                    logs += blocks.sign * np.bincount(asked[rows[new]], terms, len(logs))
        return np.where(is_zero, 0, self.model.rho * self.retention.at(locations) * np.exp(logs))

    def _split(self, points: Floats) -> list[Ints]:
        return split_by_grid(self.grids, points) if self.grids else []

    def _orders(self, grid: Grid) -> tuple[int, ...]:
        """A cell's nodes along each axis integrate the product of any two modes."""
        return tuple(4 * math.ceil(block_modes.degree_of(self.band, side) / 2) for side in grid.cell)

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
    ) -> Iterator[tuple["_Batch", list[Ints]]]:
        """Yield some of the blocks at a time, and where each array of `numbers` names them."""
        sides = tuple(float(f"{side:.12g}") for side in grid.cell * blocks.span)
        shape, orders = _shape(self.model, sides, grid.closed, self.cut, self.gap), self._orders(grid)
        axes, modes, d = grid.axes(blocks, orders), shape.modes, len(sides)
        is_plain, size = blocks.is_inside & (chances is None), len(modes.operator)
        step = _NUMBERS_AT_ONCE // (size**2 + math.prod(map(len, axes))) if size <= _MOST_BATCHED else 1
        # The plain blocks are all alike, so the first stands for them in a batch of their own.
        others = np.flatnonzero(~is_plain)
        parts = [np.flatnonzero(is_plain), *np.split(others, np.arange(step, len(others), step))]
        ranks = np.zeros(len(is_plain), np.int64)
        ranks[others] = 1 + np.arange(len(others)) // step
        sorted_rows = [np.argsort(ranks[named], kind="stable") for named in numbers]
        members = [
            np.split(rows, np.searchsorted(ranks[named[rows]], np.arange(1, len(parts))))
            for named, rows in zip(numbers, sorted_rows, strict=True)
        ]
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
            batch = _Batch(shape, part if rank else part[:1], normalizer, walks)
            yield batch, [rows[rank] for rows in members]


class _Shape:
    """What all blocks with the same sides share."""

    def __init__(
        self,
        model: Isotropic,
        sides: tuple[float, ...],
        closed: tuple[bool, ...],
        cut: float,
        gap: float,
    ) -> None:
        self.rho, self.modes = model.rho, block_modes.modes_for(model, sides, closed, cut)
        # Eigenvalues are moved off 0, for the inverse, and off 1, which they could round past.
        floor, identity = max(gap / 10, 1e-6), np.eye(len(self.modes.operator))
        self.operator = (1 - gap - floor) * self.modes.operator + floor * identity
        (self.log_size,), (self.inverse,) = _inverted(self.operator[None])
        self.left_out = 0.0  # the sum of the squared eigenvalues that A lacks
        if self.modes.is_orthonormal:
            self.left_out = self.modes.squares - float(np.sum(self.operator**2))

    def solved(self, grams: Features) -> tuple[float, Features]:
        """Return the sum of the blocks' normalizers, and for each (1/A - G)^-1 - A."""
        logs, inverses = _inverted(self.inverse - grams)
        traces = np.vdot(self.operator, grams.sum(axis=0)).real
        return float(np.sum(logs + self.log_size) + traces), inverses - self.operator


_shape = lru_cache(maxsize=8)(_Shape)


@dataclass(frozen=True)
class _Batch:
    """Some blocks of one shape. If it has a single matrix of walks, all its blocks share that."""

    shape: _Shape
    numbers: Ints
    normalizer: float
    walks: Features  # J - K in the modes

    def log_determinants(self, sets: Ints, places: Floats, count: int) -> Floats:
        """Sum log det(J / rho) for each of `count` patterns. A set is a pattern in a block."""
        totals = np.zeros(count)
        modes = self.walks.shape[-1]
        for rows, is_real in _padded(sets, modes, modes**2 * (len(self.walks) > 1)):
            numbers, owners = np.divmod(sets[rows[:, 0]], count)
            j, identity = self._j(numbers, places[rows]), np.eye(rows.shape[1])
            signs, logs = np.linalg.slogdet(np.where(is_real[:, None], j, identity))
            totals += np.bincount(owners, np.where(signs.real > 0, logs, -math.inf), count)
        return totals

    def ratios(self, holders: Ints, places: Floats, numbers: Ints, spots: Floats) -> Floats:
        """Return the Papangelou intensity over rho at each spot, given its block's points."""
        ratios = np.zeros(len(spots))
        for number in np.unique(numbers):
            given, (asked,) = places[holders == number], np.nonzero(numbers == number)
            size = len(given)
            for some in np.array_split(asked, 1 + len(asked) // max(size, 64)):
                (j,) = self._j(number[None], np.vstack([given, spots[some]])[None])
                solved = np.linalg.solve(j[:size, :size], j[:size, size:])
                ratios[some] = (j.diagonal()[size:] - np.sum(j[size:, :size].T * solved, 0)).real
        return ratios

    def _j(self, numbers: Ints, points: Floats) -> Features:
        shape = self.shape
        rows = shape.modes.at(points.reshape(-1, points.shape[-1]))
        at = rows.reshape(*points.shape[:2], -1)
        if len(self.walks) == 1:
            walked = (rows @ self.walks[0]).reshape(at.shape)
        else:
            walked = at @ self.walks[np.searchsorted(self.numbers, numbers)]
        return np.asarray((walked @ at.conj().mT + shape.modes.kernel(points)) / shape.rho)


def _inverted(matrices: Features) -> tuple[Floats, Features]:
    """Return the log determinant and the inverse of each positive definite matrix."""
    factors = np.linalg.cholesky(matrices)
    logs = 2 * np.log(factors.diagonal(0, 1, 2).real).sum(axis=1)
    (from_factor,) = scipy.linalg.get_lapack_funcs(["potri"], [factors])
    halves = np.array([from_factor(factor.T)[0].T for factor in factors])
    return logs, halves + np.tril(halves, -1).conj().mT


def _padded(sets: Ints, for_a_point: int, for_a_set: int) -> Iterator[tuple[Ints, Bools]]:
    """Yield the places of equal numbers as rows, padded to one length, and which are not padding.

    Rows of like lengths come together, as many as memory allows at so many numbers for each.
    """
    order = np.argsort(sets, kind="stable")
    starts = np.flatnonzero(np.diff(sets[order], prepend=-1))
    sizes = np.diff(starts, append=len(sets))
    starts, sizes = starts[np.argsort(-sizes, kind="stable")], -np.sort(-sizes)
    while len(sizes):
        longest = int(sizes[0])
        count = max(int(np.searchsorted(-sizes, -0.7 * longest, "right")), _FEW_POINTS // longest)
        count = min(count, 1 + _NUMBERS_AT_ONCE // (longest * for_a_point + for_a_set))
        is_real = np.arange(longest) < sizes[:count, None]
        yield order[starts[:count, None] + np.arange(longest) * is_real], is_real
        starts, sizes = starts[count:], sizes[count:]
