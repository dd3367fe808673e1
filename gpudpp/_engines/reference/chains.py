"""The upper and lower processes of a batch of chains, in padded arrays."""

from collections.abc import Callable

import numpy as np
from numpy.typing import DTypeLike

from gpudpp._core.types import Bools, Floats, Ints
from gpudpp._engines.reference.stream import Events

FIRST_SLOTS = 16

# J(x, y) / sqrt(J(x, x) J(y, y)) for rows of locations x and y. It may be complex.
JKernel = Callable[[Floats, Floats], Floats]


class Chains:
    """Each chain has a row of slots. `upper` and `lower` say which hold a point of U and of L."""

    def __init__(self, count: int, d: int, kind: DTypeLike) -> None:
        self.location = np.zeros((count, FIRST_SLOTS, d), kind)
        self.death = np.zeros((count, FIRST_SLOTS))
        self.gram = np.zeros((count, FIRST_SLOTS, FIRST_SLOTS), kind)
        self.upper = np.zeros((count, FIRST_SLOTS), bool)
        self.lower = np.zeros((count, FIRST_SLOTS), bool)

    def remove_dead(self, rows: Ints, time: Floats) -> None:
        alive = self.death[rows] > time[:, None]
        self.upper[rows] &= alive
        self.lower[rows] &= alive

    def cross(self, rows: Ints, j: JKernel, location: Floats) -> Floats:
        """Return J / H between a new location for each chain and the points of its U."""
        values = np.zeros(self.upper[rows].shape, self.gram.dtype)
        chain, slot = np.nonzero(self.upper[rows])
        values[chain, slot] = j(location[chain], self.location[rows[chain], slot])
        return values

    def insert(self, rows: Ints, births: Events, cross: Floats, joins_lower: Bools) -> None:
        """Put each birth in U, and in L where it joins that too."""
        slot = self.upper[rows].argmin(axis=1)
        self.location[rows, slot] = births.location
        self.death[rows, slot] = births.death
        self.gram[rows, slot, :], self.gram[rows, :, slot] = cross, cross.conj()
        self.gram[rows, slot, slot] = 1
        self.upper[rows, slot] = True
        self.lower[rows, slot] = joins_lower
        if self.upper[rows].all(axis=1).any():
            self._double_slots()

    def _double_slots(self) -> None:
        same, more = (0, 0), (0, self.upper.shape[1])
        self.location = np.pad(self.location, (same, more, same))
        self.gram = np.pad(self.gram, (same, more, more))
        self.death = np.pad(self.death, (same, more))
        self.upper = np.pad(self.upper, (same, more))
        self.lower = np.pad(self.lower, (same, more))
