"""Densities whose J vanishes beyond some reach."""

import math
from abc import abstractmethod

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.spatial import KDTree

from gpudpp._core.types import Floats, Ints
from gpudpp._inference.density import Density
from gpudpp._models.base import sphere_area
from gpudpp._native import close_pairs
from gpudpp._spaces.box import Box
from gpudpp._spectra.basis import Features

MOST_DENSE = 5000
_FEW = 1000  # points, all of whose pairs are quicker to look at than to search


class NearDensity(Density):
    """A large pattern's J is held as a sparse matrix."""

    reach: float
    torus: Box | None = None

    @abstractmethod
    def entries(self, points: Floats, i: Ints, j: Ints, squared: Floats) -> Features:
        """J at these pairs of points, whose squared distances are given."""

    def suits(self, rho: float, d: int, count: int) -> bool:
        """Whether the factor of so many points' J would fit in memory."""
        neighbours = rho * sphere_area(d) / d * self.reach**d
        return count <= MOST_DENSE or (neighbours < 500 and count * neighbours < 2e7 / d**2)

    def matrix(self, points: Floats) -> tuple[Features, Features]:
        i, j, values = self._lower(points)
        matrix = np.zeros((len(points), len(points)), values.dtype)
        matrix[j, i], matrix[i, j] = values.conj(), values
        return matrix, np.zeros((len(points), 0))

    def log_density(self, points: Floats) -> float:
        if len(points) <= _FEW:
            return super().log_density(points)
        i, j, values = self._lower(points)
        if len(values) > len(points) ** 2 / 40:
            return super().log_density(points)
        half = sparse.csc_array((values / (1 + (i == j)), (i, j)))
        try:
            factor = splu(half + half.conj().T, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
        except RuntimeError:
            return -math.inf
        pivots = factor.U.diagonal().real
        return self.normalizer + float(np.log(pivots).sum()) if pivots.min() > 0 else -math.inf

    def _lower(self, points: Floats) -> tuple[Ints, Ints, Features]:
        sides = None if self.torus is None else self.torus.sides
        if len(points) > _FEW:
            own = points if self.torus is None else _wrapped(points, self.torus)
            pairs = KDTree(own, boxsize=sides).query_pairs(self.reach, output_type="ndarray")
            j, i = np.hstack([pairs.T, [np.arange(len(points))] * 2])
            apart = np.abs(points[i] - points[j])
            squared = ((apart if sides is None else np.minimum(apart, sides - apart)) ** 2).sum(1)
            return i, j, self.entries(points, i, j, squared)
        turns = [math.inf] * points.shape[1] if sides is None else sides.tolist()
        found = close_pairs(np.ascontiguousarray(points, np.float64), turns, self.reach**2).reshape(
            -1, 3
        )
        i, j = np.ascontiguousarray(found.T[:2], np.int64)
        return i, j, self.entries(points, i, j, found[:, 2])


def _wrapped(points: Floats, box: Box) -> Floats:
    return np.asarray((points - box.lower) % box.sides % box.sides)
