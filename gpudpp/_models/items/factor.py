"""A Cholesky factor that grows by chosen items, and reads only their rows of the matrix."""

import math

import numpy as np
import scipy.linalg

from gpudpp._core.errors import InputError
from gpudpp._core.numerics.graded import Matrix
from gpudpp._core.types import Floats, Ints
from gpudpp._models.items.entries import ALL, Entries

_OFFERED = 24  # items for each block of pivots
_LEAST_SHARE = 0.1  # of a pivot, that the others of its block must leave


class Factor:
    """`rows`* `rows` is the matrix less a positive semidefinite one, whose diagonal is `left`.

    The `given` items are its first pivots. The `excluded` ones count as rows of zeros.
    """

    def __init__(self, entries: Entries, given: Ints, excluded: Ints) -> None:
        self.entries, self.excluded, self.given = entries, excluded, len(given)
        self.left = entries.diagonal.copy()
        self.left[excluded] = 0
        self.floors = max(2e-14, 8 * entries.step) * self.left  # of rounding
        self.pivots: list[int] = []
        self._rows, self.gram = np.zeros((0, entries.size)), np.zeros((0, 0))
        self._draws = np.random.Generator(np.random.Philox(key=0))
        if len(given) and not self.add(given, 100 * self.floors[given]).all():
            item = next(item for item in given.tolist() if item not in self.pivots)
            raise InputError(
                f"the given items are nearly impossible together: within rounding, item {item} is "
                "in no pattern, or repeats or combines the others. Leave it out."
            )

    @property
    def rows(self) -> Matrix:
        return self._rows[: len(self.pivots)]

    @property
    def unexplained(self) -> Floats:
        """`left`, with 0 where that is only rounding."""
        return np.where(self.left > self.floors, self.left, 0)

    def eigenvalues(self) -> Floats:
        """Return those of the matrix that it holds, given the `given` items. They are rough."""
        values = np.linalg.eigvalsh(self.gram[self.given :, self.given :])
        return np.asarray(np.maximum(values, 1e-17 * values.max(initial=0)))

    def grow(self) -> bool:
        """Add pivots, drawn by what is left of each (Chen, Epperly, Tropp and Webber, 2025).

        Returns False if there are none.
        """
        if (totals := np.cumsum(self.unexplained))[-1] == 0:
            return False
        ticks = self._draws.random(_OFFERED + len(self.pivots) // 8) * totals[-1]
        items = np.searchsorted(totals, ticks, side="right")
        least = np.maximum(_LEAST_SHARE * self.left[items], self.floors[items])
        if not self.add(items, least).any():
            self.floors[items] = np.inf  # Their own entries show that they were rounding.
        return True

    def add(self, items: Ints, least: Floats) -> Matrix:
        """Take each item in turn whose pivot is then above its least. Returns which were taken."""
        name, before = self.entries.name, self.rows[:, items]
        small, roots = self.entries.block(items, items), np.sqrt(self.entries.diagonal[items])
        excused = max(2e-6, 1000 * self.entries.step)
        if not (np.abs(small - small.conj().T) <= excused * np.outer(roots, roots)).all():
            raise InputError(f"{name} is not Hermitian, or not finite, among {items[:9].tolist()}.")
        small -= before.conj().T @ before
        taken = np.zeros(len(items), bool)
        for i in range(len(items)):
            if (pivot := small[i, i].real) > least[i]:
                taken[i], small[i:, i] = True, small[i:, i] / math.sqrt(pivot)
                small[i + 1 :, i + 1 :] -= np.outer(small[i + 1 :, i], small[i + 1 :, i].conj())
        if not taken.any():
            return taken
        new = self.entries.block(items[taken], ALL)
        if len(self.pivots):
            new -= before[:, taken].conj().T @ self.rows
        new[:, self.excluded] = 0
        lower = np.tril(small[np.ix_(taken, taken)])
        trsm = scipy.linalg.get_blas_funcs("trsm", [new])
        self._append(
            trsm(1, lower, new.T, side=1, lower=1, trans_a=1, overwrite_b=1).T, items[taken]
        )
        if not (is_sound := self.left >= -excused * self.entries.diagonal).all():
            item = int(is_sound.argmin())
            raise InputError(
                f"{name} is not positive semidefinite: given {len(self.pivots)} other items, "
                f"item {item} has the variance {self.left[item]:.3g}."
            )
        return taken

    def _append(self, new: Matrix, items: Ints) -> None:
        start, end = len(self.pivots), len(self.pivots) + len(items)
        if end > len(self._rows):  # Pages that are never written take no memory.
            longer = np.empty((4 * end, self.entries.size), new.dtype)
            longer[:start], self._rows = self.rows, longer
        self._rows[start:end] = new
        self.pivots += items.tolist()
        self.left -= np.einsum("ij,ij->j", new.conj(), new).real
        self.left[items] = 0
        across = self.rows @ new.conj().T
        self.gram = np.block([[self.gram, across[:start]], [across.conj().T]])


def greedy(entries: Entries, count: int) -> Ints:
    """Return items, each of which raises the determinant the most. A tie goes to the first."""
    factor = Factor(entries, *np.zeros((2, 0), np.int64))
    while len(factor.pivots) < count:
        left = factor.unexplained
        best = np.argmax(left >= (1 - 1e-12) * left.max(), keepdims=True)
        if not (left[best] > 0 and factor.add(best, factor.floors[best]).all()):
            raise InputError(
                f"k={count} is more than the matrix's rank, which is {len(factor.pivots)} within "
                "rounding: every larger set has the probability 0."
            )
    return np.array(factor.pivots, np.int64)
