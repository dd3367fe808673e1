"""The eigenfunctions of any isotropic kernel on a disc.

Each is a wave round the centre, of some order m, times a function of the radius. So one large
eigenproblem splits into a small one for each order, which Gauss's rule makes a matrix. The radial
functions are the polynomials through its eigenvectors, and that rule keeps them orthonormal.
"""

import math
from functools import cached_property

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebpts2, chebvander
from scipy.fft import dct

from gpudpp._core.numerics.piecewise import Piecewise
from gpudpp._core.numerics.quadrature import panels
from gpudpp._core.types import Floats
from gpudpp._models.base import SpectralModel
from gpudpp._spaces.round import Ball
from gpudpp._spectra.basis import Features, FiniteBasis, Modes
from gpudpp._spectra.numerical.bands import terms_for
from gpudpp._spectra.numerical.eigenproblem import Rule
from gpudpp._spectra.numerical.landmarks import kernel_table

_CHECKED_RADII, _CHECKED_ANGLES = 33, 97


class PolarBasis(FiniteBasis):
    """Mode j is cos + sin of `orders[j]` times the angle, times Chebyshev's `series[:, j]`."""

    space: Ball

    def __init__(self, model: SpectralModel, disc: Ball, band: float, tolerance: float) -> None:
        """It resolves frequencies up to `band`. Its error is the largest on a grid of pairs."""
        table, phase = kernel_table(model, 2 * disc.radius), 2 * math.pi * band * disc.radius
        radii, weights = panels(np.array([0, disc.radius]), terms_for(phase / 2, tolerance))
        rule = Rule(radii, 2 * np.pi * weights * radii)
        terms = chebvander(2 * radii / disc.radius - 1, len(radii) - 1)
        to_series, values, series = np.linalg.inv(terms) / rule.roots, [], []
        for among in _by_order(table, radii, terms_for(phase, tolerance)):
            rising, vectors = rule.eigenpairs(among, model.top_eigenvalue, tolerance)
            values.append(np.minimum(rising, 1))
            series.append(to_series @ vectors)

        orders = np.arange(1 - len(values), len(values))
        self.orders = np.repeat(orders, [len(values[abs(m)]) for m in orders]).astype(np.float64)
        self.series = np.hstack([series[abs(m)] for m in orders])
        self.space, self.all = disc, np.arange(len(self.orders))
        super().__init__(
            np.concatenate([values[abs(m)] for m in orders]),
            lambda x: self.features(self.all, x),
            disc,
            np.array([disc.center]),
            _misfit(table, disc.radius, values, series) / model.rho + table.error,
        )

    def width(self, modes: float) -> float:
        return modes + len(self.series)

    def primitives(self, points: Floats) -> Features:
        """Return the angle whose cosine the series takes, and that round the centre, in turns."""
        x, y = (points - self.space.center).T
        outward = np.arccos(np.minimum(2 * np.hypot(x, y) / self.space.radius - 1, 1))
        return np.asarray(np.column_stack([outward, np.arctan2(y, x)]) / (2 * np.pi))

    def combined(self, primitives: Features, modes: Modes) -> Features:
        outward, around = 2 * np.pi * primitives.T
        radial = chebvander(np.cos(outward), len(self.series) - 1) @ self.series.take(modes, axis=1)
        orders, columns = np.unique(self.orders[modes], return_inverse=True)
        waves = math.sqrt(2) * np.cos(np.outer(around, orders) - np.pi / 4)
        return np.asarray(radial * waves.take(columns, axis=1))

    @property
    def safety(self) -> float:
        """A polynomial is within this of its largest value on four times as many nodes."""
        return 1 / math.cos(math.pi / 8)

    @cached_property
    def probed(self) -> Floats:
        """Each mode has a row of its largest squares round circles, on Chebyshev's radii."""
        grid = chebvander(chebpts1(8 * len(self.series)), len(self.series) - 1)
        return np.asarray((self.series.T @ grid.T) ** 2 * np.where(self.orders, 2, 1)[:, None])


def _by_order(table: Piecewise, radii: Floats, orders: int) -> Floats:
    """Return the Fourier series in the angle of the kernel between circles, as lower triangles."""
    angles = np.pi / orders * np.arange(0.5, orders)
    matrices = np.zeros((orders, len(radii), len(radii)))
    for i, r in enumerate(radii):
        values = table(_distances(r, radii[: i + 1], angles[:, None]))
        matrices[:, i, : i + 1] = dct(values, axis=0) / (2 * orders)
    return matrices


def _misfit(table: Piecewise, radius: float, values: list[Floats], series: list[Floats]) -> float:
    along, angles = chebpts2(_CHECKED_RADII), np.pi * np.linspace(0, 1, _CHECKED_ANGLES) ** 2
    terms, radii = chebvander(along, len(series[0]) - 1), radius * (1 + along) / 2
    at_radii = (terms @ columns for columns in series)
    by_order = np.array([f * weights @ f.T for f, weights in zip(at_radii, values, strict=True)])
    orders = np.arange(len(values))
    found = np.tensordot(np.cos(np.outer(angles, orders)) * (1 + (orders > 0)), by_order, 1)
    exact = table(_distances(radii[:, None], radii, angles[:, None, None]))
    return float(np.abs(found - exact).max())


def _distances(r: Floats, s: Floats, angles: Floats) -> Floats:
    return np.asarray(np.sqrt((r - s) ** 2 + 4 * r * s * np.sin(angles / 2) ** 2))
