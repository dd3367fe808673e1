"""The Poisson process, which every family tends to as its repulsion vanishes."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gpudpp._core import checks
from gpudpp._core.types import Floats
from gpudpp._models.families.gaussian import Gaussian
from gpudpp._models.parameters import Parametric


@dataclass(frozen=True)
class Poisson(Parametric):
    """The process of independent points, `rho` to a unit of volume."""

    rho: float
    d: int = 2

    is_poisson = True
    top_eigenvalue = 0.0

    def kernel(self, r: ArrayLike) -> Floats:
        """Return the kernel at distances `r`, which is 0 but at distance 0."""
        return np.asarray(self.rho * (checks.distances("r", r) == 0))[()]

    def pcf(self, r: ArrayLike) -> Floats:
        """Return the pair correlation function, which is 1."""
        return np.ones_like(checks.distances("r", r))[()]

    def matrix(self, x: Floats, y: Floats) -> Floats:
        return np.asarray(self.rho * (x[:, None] == y).all(axis=2))

    def as_mixture(self) -> Gaussian:
        """Return a Gaussian whose range is far below the resolution of the coordinates."""
        return Gaussian.with_repulsion(2e-12, rho=self.rho, d=self.d)
