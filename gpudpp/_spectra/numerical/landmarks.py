"""Eigenfunctions that are sums of the kernel round some landmarks."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.spatial.distance import cdist

from gpudpp._core.numerics.piecewise import Piecewise
from gpudpp._core.numerics.quadrature import graded
from gpudpp._core.types import Floats
from gpudpp._models.base import SpectralModel
from gpudpp._spaces.box import Space
from gpudpp._spectra.basis import Features, FiniteBasis, Modes

Matrix = Callable[[Floats, Floats], Features]


class LandmarkBasis(FiniteBasis):
    radial: SpectralModel | None = None  # the model, if its kernel is a function of distance

    def __init__(
        self,
        eigenvalues: Floats,
        matrix: Matrix,
        landmarks: Floats,
        turn: Features,
        space: Space,
        probes: Floats,
        error: float,
    ) -> None:
        self.matrix, self.landmarks, self.turn = matrix, landmarks, turn
        super().__init__(eigenvalues, lambda x: matrix(x, landmarks) @ turn, space, probes, error)

    def width(self, modes: float) -> float:
        return len(self.landmarks)

    def primitives(self, points: Floats) -> Features:
        return self.matrix(points, self.landmarks)

    def combined(self, primitives: Features, modes: Modes) -> Features:
        return np.asarray(primitives @ self.turn.take(modes, axis=1))

    def radial_table(self) -> Piecewise:
        assert self.radial is not None
        return kernel_table(self.radial, float(np.linalg.norm(self.space.bounds.sides)))


@lru_cache(maxsize=8)
def kernel_table(model: SpectralModel, farthest: float) -> Piecewise:
    """Tabulate K within rounding. The table is much quicker than most kernels' formulas."""
    return Piecewise.of(model.kernel, 1.001 * farthest * graded(30), lambda _: model.rho, 1e-13)


def tabulated_matrix(model: SpectralModel, sides: Floats) -> Matrix:
    """Return the kernel between the points of a box with these sides, read from a table."""
    table = kernel_table(model, float(np.linalg.norm(sides)))
    return lambda x, y: table(cdist(x, y))
