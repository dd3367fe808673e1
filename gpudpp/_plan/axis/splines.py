"""Quintic splines on a grid that is crowded at 0. kernels/coupling/half_space.hpp reads them."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import BSpline
from scipy.sparse import csr_array

from gpudpp._core.types import Floats

DEGREE = 5


@dataclass(frozen=True)
class Grid:
    """Its knots lie where root (x + shift)^(1/4) + even x has risen by a whole number.

    The root follows a cusp at 0 and a heavy tail, and the even part a kernel that oscillates.
    """

    root: float
    even: float
    shift: float
    end: float

    def position(self, x: Floats) -> Floats:
        """Return the distance in knots from 0."""
        roots = np.sqrt(np.sqrt(x + self.shift)) - self.shift**0.25
        return np.asarray(self.root * roots + self.even * x)

    def located(self, position: Floats) -> tuple[Floats, Floats]:
        """Return x at these positions, and its derivative."""
        target = position + self.root * self.shift**0.25 + self.even * self.shift
        fourth = target / self.root
        if self.even:
            fourth = np.minimum(fourth, (target / self.even) ** 0.25)
            for _ in range(7):  # Newton's steps fall to the root from above.
                cubed = self.even * fourth * fourth * fourth
                fourth -= ((self.root + cubed) * fourth - target) / (self.root + 4 * cubed)
        cubed = fourth * fourth * fourth
        x = np.maximum(cubed * fourth - self.shift, 0)
        return x, 4 * cubed / (self.root + 4 * self.even * cubed)

    @cached_property
    def intervals(self) -> int:
        return max(4, math.floor(self.position(np.array(self.end))) + 1)

    @property
    def size(self) -> int:
        """The number of nodes, and of coefficients."""
        return self.intervals + DEGREE

    @cached_property
    def knots(self) -> Floats:
        return np.arange(-DEGREE, self.size + 1.0)

    @cached_property
    def steps(self) -> Floats:
        """The nodes' positions: each knot, and two more at each end, where a spline errs most."""
        last = self.intervals
        return np.union1d(np.arange(last + 1.0), [0.4, 1.4, last - 1.4, last - 0.4])

    @cached_property
    def nodes(self) -> Floats:
        return np.append(0, self.located(self.steps[1:])[0])

    @cached_property
    def to_coefficients(self) -> Floats:
        """The matrix from values at the nodes to the spline's coefficients."""
        return np.asarray(np.linalg.inv(self.basis(self.nodes).toarray()))

    def basis(self, x: Floats) -> csr_array:
        """Return the matrix from coefficients to values at `x`. Far past the end they stay."""
        position = np.clip(self.position(x.ravel()), 0, self.intervals + 3)
        return BSpline.design_matrix(position, self.knots, DEGREE, extrapolate=True)
