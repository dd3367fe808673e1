"""The determinants of blocks, of which many with one shape are taken at once.

In a block, let A be the kernel in some modes b, and G their inner products over the part that is in
the window, weighted by the retention. The modes' share of the kernel is treated exactly, and the
remainder to first order, with its mean effect at the second:

    J = K + b ((1/A - G)^-1 - A) b*        log det(I - K) = log det(I - AG) + tr AG - tr K
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.linalg import lapack

from gpudpp._core.types import Bools, Floats, Ints
from gpudpp._models.base import Isotropic
from gpudpp._spectra.basis import Features
from gpudpp._spectra.numerical import block_modes

NUMBERS_AT_ONCE = 2**18
_FEW_POINTS = 1024  # which take less time than a call does


class Shape:
    """What all blocks with the same sides share."""

    def __init__(
        self,
        model: Isotropic,
        sides: tuple[float, ...],
        closed: tuple[bool, ...],
        cut: float,
        gap: float,
    ) -> None:
        self.rho, self.modes = model._core.rho, block_modes.modes_for(model, sides, closed, cut)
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


shape_of = lru_cache(maxsize=8)(Shape)


@dataclass(frozen=True)
class Batch:
    """Some blocks of one shape. If it has a single matrix of walks, all its blocks share that."""

    shape: Shape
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

    def ratios(self, holders: Ints, places: Floats, numbers: Ints, spots: Floats | None) -> Floats:
        """Return the Papangelou intensity over rho at each spot, given its block's points.

        With no spots, return that at each of the points, given the others.
        """
        ratios, modes = np.zeros(len(numbers)), self.walks.shape[-1]
        sets, blocks, count = holders, np.arange(holders.max(initial=0) + 1), len(holders)
        if spots is not None:
            given, sets, blocks = _in_parts(holders, numbers)
            places, count = np.vstack([places[given], spots]), len(given)
        for rows, is_real in _padded(sets, modes + 64, modes**2 * (len(self.walks) > 1)):
            j, is_given = self._j(blocks[sets[rows[:, 0]]], places[rows]), is_real & (rows < count)
            across = np.where(is_given[:, :, None], j, 0)
            among = np.where(is_given[:, :, None] & is_given[:, None], j, np.eye(rows.shape[1]))
            if spots is None:
                ratios[rows[is_real]] = 1 / np.linalg.inv(among).diagonal(0, 1, 2).real[is_real]
            else:
                left = j.diagonal(0, 1, 2) - (across.conj() * np.linalg.solve(among, across)).sum(1)
                ratios[rows[is_real & ~is_given] - count] = left.real[is_real & ~is_given]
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


def _in_parts(holders: Ints, numbers: Ints) -> tuple[Ints, Ints, Ints]:
    """Cut each block's spots into parts, each of which gets a copy of the block's points.

    Returns the rows of those copies, the part of each copy and then of each spot, and each part's
    block.
    """
    by_block, order = np.argsort(holders, kind="stable"), np.argsort(numbers, kind="stable")
    rising = numbers[order]
    first, end = (np.searchsorted(holders[by_block], x) for x in (rising, rising + 1))
    ranks = np.arange(len(order)) - np.searchsorted(rising, rising)
    opens = ranks % np.maximum(end - first, 32) == 0
    of_spots, sizes = np.empty(len(order), np.int64), (end - first)[opens]
    of_spots[order] = np.cumsum(opens) - 1
    of_copies = np.repeat(np.arange(len(sizes)), sizes)
    copies = np.arange(sizes.sum()) + (first[opens] - np.cumsum(sizes) + sizes)[of_copies]
    return by_block[copies], np.append(of_copies, of_spots), rising[opens]


def _inverted(matrices: Features) -> tuple[Floats, Features]:
    """Return the log determinant and the inverse of each positive definite matrix."""
    factors = np.linalg.cholesky(matrices)
    logs = 2 * np.log(factors.diagonal(0, 1, 2).real).sum(axis=1)
    from_factor: Any = lapack.zpotri if np.iscomplexobj(factors) else lapack.dpotri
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
        count = min(count, 1 + NUMBERS_AT_ONCE // (longest * for_a_point + for_a_set))
        is_real = np.arange(longest) < sizes[:count, None]
        yield order[starts[:count, None] + np.arange(longest) * is_real], is_real
        starts, sizes = starts[count:], sizes[count:]
