"""R for Ginibre's kernel with beta < 1, which has no spectral density, and whose R is complex.

In the tables' unit, K is beta times the projection onto the waves exp(2 pi i s y) across the axis,
each times a Gaussian round the depth s. A half-space keeps those waves orthogonal. So with m the
mean of two depths a and b, and y the step across the axis,

    R = exp(-pi (a - b)^2 / 2) exp(2 pi i m y) T(m, y).
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy.interpolate import NdBSpline
from scipy.special import ndtr

from gpudpp._core.types import Floats
from gpudpp._plan.axis.half_space import Sheets, Spectrum
from gpudpp._plan.axis.slack import Gaps, gaps_of_ginibre
from gpudpp._plan.axis.splines import DEGREE, Grid
from gpudpp._plan.axis.tables import HalfSpaceKernel, Tables

# Further than this from the half-space's edge, T does not depend on the depth. It is `edge_layer`
# in kernels/coupling/half_space.hpp.
_EDGE_LAYER = 4.0


class OneLevel(Spectrum):
    """Every eigenvalue is `top`. `kernel` is K's modulus, and `density` has no meaning."""

    @cached_property
    def bound(self) -> float:
        return float(self.logarithm(np.zeros(1))[0])


class ComplexKernel(HalfSpaceKernel):
    """The sheets are the real and imaginary parts of T, by the mean depth and y >= 0."""

    def at(self, a: Floats, b: Floats, y: Floats) -> Any:
        depths, widths, mean = self.sheets.depths, self.sheets.widths, (a + b) / 2
        layer = np.clip(mean + _EDGE_LAYER, 0, depths.end)
        where = np.stack([depths.position(layer), widths.position(np.abs(y))], -1)
        real, imaginary = (
            NdBSpline((depths.knots, widths.knots), part, DEGREE)(where)
            for part in self.sheets.coefficients[:, 0]
        )
        factor = np.exp(-np.pi / 2 * (a - b) ** 2 + 2j * np.pi * mean * y) / self.bound
        return factor * (real + 1j * np.sign(y) * imaginary)


@dataclass(frozen=True, eq=False)
class GinibreTables(Tables):
    is_complex = True

    @cached_property
    def gaps(self) -> Gaps:
        return gaps_of_ginibre(self.spectrum)

    @cached_property
    def coefficients(self) -> float:
        return 1500 * self.reach

    def kernel(self, has_ahead: bool = False) -> HalfSpaceKernel:
        """Return R. The one formula holds ahead of the candidate too."""
        return super().kernel()

    def _depths(self, fineness: float, even: float | None = None) -> Grid:
        return Grid(1, 10 * fineness, 1, 2 * _EDGE_LAYER)

    def _made(self, fineness: float) -> HalfSpaceKernel:
        depths, widths = self._depths(fineness), Grid(1, 14 * fineness, 1, 2 * self.reach)
        # The trapezoid rule errs only by T at a distance of 1 / step further across.
        step, beta = 1 / (4 * widths.end + 16), self.spectrum.top
        t = np.arange(-2.6, 2.6, step)
        behind = ndtr(2 * np.sqrt(np.pi) * (depths.nodes[:, None] - _EDGE_LAYER + t))
        weights = np.sqrt(2) * step * np.exp(-2 * np.pi * t**2) * beta / (1 - beta * behind)
        waves = np.exp(2j * np.pi * np.outer(t, widths.nodes)) @ widths.to_coefficients.T
        fitted = depths.to_coefficients @ weights @ waves
        sheets = Sheets(depths, widths, np.stack([fitted.real, fitted.imag])[:, None])
        return ComplexKernel(None, sheets, widths, np.zeros(0), self.spectrum.bound)


@lru_cache(maxsize=32)
def ginibre_tables(beta: float, tolerance: float) -> Tables:
    """Return the tables of the model whose `rho` equals its `beta`."""
    spectrum = OneLevel(lambda k: beta + 0 * k, lambda r: beta * np.exp(-np.pi * r**2 / 2), beta, 2)
    return GinibreTables(spectrum, tolerance, True)
