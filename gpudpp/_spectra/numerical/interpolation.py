"""Smooth functions on a rectangle, as the polynomials through their values at Gauss's nodes."""

import numpy as np
from numpy.polynomial.legendre import legvander

from gpudpp._core.numerics.quadrature import gauss, product
from gpudpp._core.types import Floats
from gpudpp._spaces.box import Box, Space
from gpudpp._spectra.basis import Features, FiniteBasis, Modes


class Interpolation:
    """Gives a row for each point, which takes values at the `nodes` to the value there."""

    def __init__(self, box: Box, orders: list[int]) -> None:
        self.box, self.orders = box, orders
        self.nodes = box.lower + box.sides * product([gauss(n)[0] for n in orders])
        self.duals = [np.linalg.inv(legvander(2 * gauss(n)[0] - 1, n - 1)) for n in orders]

    def along_axes(self, points: Floats) -> list[Floats]:
        shares = 2 * ((points - self.box.lower) / self.box.sides).T - 1
        return [
            legvander(t, len(dual) - 1) @ dual for t, dual in zip(shares, self.duals, strict=True)
        ]

    def __call__(self, points: Floats) -> Floats:
        x, y = self.along_axes(points)
        return np.asarray((x[:, :, None] * y[:, None]).reshape(len(points), len(self.nodes)))


class InterpolatedBasis(FiniteBasis):
    """`values` has a column for each eigenfunction. They are summed one axis at a time."""

    def __init__(
        self,
        eigenvalues: Floats,
        grid: Interpolation,
        values: Features,
        space: Space,
        probes: Floats,
        error: float,
    ) -> None:
        self.grid, self.tables = grid, np.ascontiguousarray(values.T).reshape(-1, *grid.orders)
        super().__init__(eigenvalues, lambda x: grid(x) @ values, space, probes, error)

    def width(self, modes: float) -> float:
        return sum(self.grid.orders)

    def primitives(self, points: Floats) -> Features:
        return np.hstack(self.grid.along_axes(points))

    def combined(self, primitives: Features, modes: Modes) -> Features:
        x, y = np.hsplit(primitives, self.grid.orders[:1])
        return np.asarray(np.einsum("mpj,pj->pm", x @ self.tables[modes], y, order="C"))
