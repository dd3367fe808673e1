"""An approximate density, which is quick and whose error falls with the repulsion.

It takes the model to be stationary round each pair of points. A constant retention only scales the
kernel. So J and det(I - K) are tabulated for a few constants, and interpolated at the retention
that each pair or location has.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.spatial import KDTree

from gpudpp._core.numerics import chebyshev
from gpudpp._core.types import Floats, Ints
from gpudpp._inference.likelihoods.density import MOST_DENSE, MatrixDensity
from gpudpp._inference.likelihoods.edge_tables import GinibreTable, RadialTable
from gpudpp._inference.likelihoods.retention import Retention
from gpudpp._models.base import has_spectrum, sphere_area
from gpudpp._models.multitype import Multitype
from gpudpp._models.setting import Setting
from gpudpp._native import close_pairs
from gpudpp._spectra.basis import Features
from gpudpp._statistics.edges import probes

_CONSTANTS = 5
_DAMPING = 0.97  # keeps the interpolation's variable finite at the bound
_FEW = 1000  # points, all of whose pairs are quicker to look at than to search


class EdgeCorrectedDensity(MatrixDensity):
    """J vanishes beyond some reach, so a large pattern's is held as a sparse matrix."""

    def __init__(self, setting: Setting, level: int = 0) -> None:
        base: Any = setting.base._core
        self.vectors: Floats | None = None  # of the types, for each table
        self.base, self.retention, window = base, Retention.of(setting), setting.window
        self.torus = window.bounds if setting.periodic else None
        self.top, self.constants = _DAMPING * base.top_eigenvalue, np.ones(1)
        if not self.retention.keeps_all:
            (nodes,) = chebyshev.nodes(np.array([0, -math.log1p(-self.top)]), _CONSTANTS)
            self.constants = -np.expm1(-nodes) / self.top
        if isinstance(setting.base, Multitype):
            self.constants, self.vectors = setting.base._parts
        self.tables = [
            RadialTable(base, window, setting.periodic, constant)
            if has_spectrum(base)
            else GinibreTable(base, window, constant)
            for constant in self.constants
        ]
        self.reach = max(table.reach for table in self.tables)
        self.normalizer = math.fsum(table.normalizer for table in self.tables)
        self.error = math.fsum(table.error for table in self.tables)
        if self.retention.keeps_all:
            return
        found = _sampled(self.retention, setting.periodic)
        inside, on_edge = self._mean_weights(found.inside), self._mean_weights(found.on_edge)
        edges = np.array([table.edge for table in self.tables])
        bulks = np.array([table.normalizer for table in self.tables]) - edges
        self.normalizer = float(inside @ bulks + on_edge @ edges)
        # The first term, the mean count, needs a better rule than the others.
        exact = self.retention.integral(level + 2)
        self.normalizer += base.rho * (window.volume * float(found.inside.mean()) - exact)
        self.error = base.rho * abs(exact - self.retention.integral(level + 1))
        self.error += abs(float(on_edge @ [table.error for table in self.tables]))
        # What a retention that changes within the kernel's range does to the term in K^2:
        # in the mean, and by chance.
        change = np.interp((self.top / base.rho) ** (1 / base.d) / 2, found.lengths, found.changes)
        mean = base.rho * self.top * window.volume * float(change) / 4
        self.error += mean + math.sqrt(self.top * mean)

    def suits(self, count: int) -> bool:
        """Whether the factor of so many points' J would fit in memory."""
        d = self.base.d
        neighbours = self.base.rho * sphere_area(d) / d * self.reach**d
        return count <= MOST_DENSE or bool(neighbours < 500 and count * neighbours < 2e7 / d**2)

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
        box, (points, types) = self.torus, np.hsplit(points, [self.base.d])
        if len(points) > _FEW:
            sides = None if box is None else box.sides
            wrapped = points if box is None else (points - box.lower) % box.sides % box.sides
            pairs = KDTree(wrapped, boxsize=sides).query_pairs(self.reach, output_type="ndarray")
            j, i = np.hstack([pairs.T, [np.arange(len(points))] * 2])
            apart = np.abs(points[i] - points[j])
            squared = ((apart if sides is None else np.minimum(apart, sides - apart)) ** 2).sum(1)
        else:
            turns = [math.inf] * points.shape[1] if box is None else box.sides.tolist()
            found = close_pairs(np.ascontiguousarray(points, np.float64), turns, self.reach**2)
            found = found.reshape(-1, 3)
            (i, j), squared = np.ascontiguousarray(found.T[:2], np.int64), found[:, 2]
        each = [table.entries(points, i, j, squared) for table in self.tables]
        if self.vectors is not None:
            of_points = self.vectors[:, types[:, 0].astype(np.int64)]
            return i, j, (of_points[:, i] * of_points[:, j] * each).sum(axis=0)
        if self.retention.keeps_all:
            return i, j, each[0]
        chances = self.retention.at(points)
        weights = self._weights((chances[i] + chances[j]) / 2)
        return i, j, np.sqrt(chances[i] * chances[j]) * sum(map(np.multiply, weights.T, each))

    def _weights(self, chances: Floats) -> Floats:
        """Return each table's weight, for a figure per unit of retention."""
        t = 2 * np.log1p(-self.top * chances) / math.log1p(-self.top) - 1
        to_series = chebyshev.values_to_series(_CONSTANTS)
        return np.asarray(chebvander(t, _CONSTANTS - 1) @ to_series / self.constants)

    def _mean_weights(self, chances: Floats) -> Floats:
        # A grid of retentions stands in for the many locations.
        lower, beyond = np.divmod(chances * 1024, 1)
        rows = lower.astype(np.int64)
        shares = np.bincount(rows, 1 - beyond, 1026) + np.bincount(rows + 1, beyond, 1026)
        grid = np.arange(1026) / 1024
        return np.asarray(shares * grid @ self._weights(grid) / len(chances))


@dataclass(frozen=True)
class _Sampled:
    """A retention on a grid in the window and along its edge."""

    inside: Floats
    on_edge: Floats
    lengths: Floats
    changes: Floats  # its mean squared change over each length


@lru_cache(maxsize=64)
def _sampled(retention: Retention, periodic: bool) -> _Sampled:
    window, box = retention.window, retention.window.bounds
    nodes = probes(window, 2**14)[0] + box.lower
    inside, step = retention.at(nodes), 1 + len(nodes) // 1999
    lengths, changes = window.volume ** (1 / window.d) * np.geomspace(1e-4, 1, 9), []
    for length in lengths:
        moved = nodes[::step] + length / math.sqrt(window.d)
        if periodic:
            moved = box.lower + (moved - box.lower) % box.sides
        stays = window.contains(moved)
        changes.append(
            np.sum((retention.at(moved[stays]) - inside[::step][stays]) ** 2) / len(moved)
        )
    return _Sampled(inside, retention.at(window._edge(2**12)), lengths, np.array(changes))
