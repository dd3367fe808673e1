"""R = K (I - K)^-1 on a half-space, from the spectrum, by Wiener and Hopf's factorisation.

Each frequency across the axis is a problem on a half-line. Their sum is the table of R - K, by the
depths of two points behind the candidate and their distance across the axis.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.interpolate import NdBSpline

from gpudpp._core.numerics.quadrature import panels
from gpudpp._core.types import Floats
from gpudpp._plan.axis.splines import DEGREE, Grid
from gpudpp._plan.axis.waves import ORDER, resolved, wave_weights

_SCAN = 2.0 ** np.arange(-12, 24, 0.25)
_AT_ONCE = 2**22  # numbers in a passing array
# The knots along the axis, and the entries of all frequencies' systems. More take many seconds.
_MOST_KNOTS, _MOST_ENTRIES = 1000, 4e7


class TooLargeError(Exception):
    """A table of this fineness would take too much time or memory."""


@dataclass(frozen=True, eq=False)
class Spectrum:
    """A model in the tables' unit of length, in which its intensity equals its top eigenvalue."""

    density: Callable[[Floats], Floats]
    kernel: Callable[[Floats], Floats]
    top: float
    d: int

    def logarithm(self, k: Floats) -> Floats:
        """Return -log(1 - density). Thinning by 10^-10 keeps rounding out of it at the bound."""
        return -np.log1p(-(1 - 1e-10) * self.density(k))

    @cached_property
    def _scanned(self) -> Floats:
        return self.density(_SCAN)

    def band(self, tolerance: float, power: int = 2) -> float:
        """Return the frequency past which a power of the density is negligible beside R."""
        mass = self._scanned**power * _SCAN ** (self.d + power - 2)
        counts = np.flatnonzero(mass > tolerance * self.top)
        return float(_SCAN[min(counts[-1] + 1, len(_SCAN) - 1)]) if len(counts) else 1.0

    def edges(self, lowest: float, highest: float) -> Floats:
        """Return panels of an octave each."""
        octaves = max(1, round(np.log2(highest / lowest)))
        return np.append(0, np.geomspace(lowest, highest, octaves + 1))

    @cached_property
    def bound(self) -> float:
        """H = R(x, x), the intensity of the candidates."""

        def excess(k: Floats) -> Floats:
            return (self.logarithm(k) - self.density(k)) * k ** (self.d - 1)

        edges = self.edges(2.0**-12, self.band(1e-13))
        edges, values = resolved(excess, edges, np.ones(1), 1e-8 * self.top)
        area = (2, 2 * np.pi, 4 * np.pi)[self.d - 1]
        return self.top + area * float(values[0] @ panels(edges, ORDER)[1])


@dataclass(frozen=True, eq=False)
class Sheets:
    """Spline coefficients of R - K, by two depths and then the distance across the axis.

    Sheet 0 is for two points behind the candidate, by the lesser depth and the difference. Given
    points may lie ahead: sheet 1 is for one ahead and one behind, and sheet 2 as 0 for two ahead.
    """

    depths: Grid
    widths: Grid
    coefficients: Floats  # (sheets, depths, depths, widths), with one width if d = 1

    def at(self, a: Floats, b: Floats, y: Floats) -> Floats:
        """Return R - K at depths a and b, which are negative ahead of the candidate."""
        a, b = np.minimum(a, b), np.maximum(a, b)
        sheets = (a < 0).astype(int) + (b < 0)
        first, second = np.choose(sheets, [a, -a, -b]), np.choose(sheets, [b - a, b, b - a])
        where = np.stack([*map(self.depths.position, (first, second)), self.widths.position(y)], -1)
        values, axes = np.empty(a.shape), 3 if self.coefficients.shape[-1] > 1 else 2
        knots = (self.depths.knots, self.depths.knots, self.widths.knots)[:axes]
        for sheet in np.unique(sheets):
            spline = NdBSpline(knots, self.coefficients[sheet].squeeze(), DEGREE)
            values[sheets == sheet] = spline(where[sheets == sheet][:, :axes])
        return values


class HalfLines:
    """The problem of each frequency across the axis, for points within `depths.end` of x."""

    def __init__(self, spectrum: Spectrum, depths: Grid, tolerance: float) -> None:
        self.depths, self.widths = depths, replace(depths, end=2 * depths.nodes[-1])
        across, weights = np.zeros(1), np.ones(1)
        self.to_space = np.ones((1, 1))
        if spectrum.d > 1:
            edges = _across(spectrum, depths, tolerance)
            across = panels(edges, ORDER)[0]
        if self.widths.size > _MOST_KNOTS or len(across) * self.widths.size**2 > _MOST_ENTRIES:
            raise TooLargeError
        if spectrum.d > 1:
            waves = wave_weights(edges, self.widths.nodes, spectrum.d - 1)
            weights, self.to_space = waves[:, 0], waves @ self.widths.to_coefficients.T

        edges = spectrum.edges(1 / 8, spectrum.band(tolerance / 100, power=1))
        edges, logarithm = resolved(
            lambda k: spectrum.logarithm(np.sqrt(across[:, None] ** 2 + k**2)),
            edges,
            np.abs(weights),
            tolerance * spectrum.top,
        )
        to_spline = self.widths.to_coefficients @ wave_weights(edges, self.widths.nodes, 1).T
        # These, and the factors, are splines along the axis with a column for each frequency.
        self.logarithm = to_spline @ logarithm.T
        self.kernel = to_spline @ -np.expm1(-logarithm.T)

    def sheets(self, has_ahead: bool) -> Sheets:
        behind = self.factor(1)
        values = [self._one_side(behind, 1)]
        if has_ahead:
            ahead = self.factor(-1)
            values += [self._both_sides(ahead, behind), self._one_side(ahead, -1)]
        fit, size = self.depths.to_coefficients, self.depths.size
        in_space = np.stack(values).reshape(-1, len(self.to_space)) @ self.to_space
        fitted = fit @ (fit @ in_space.reshape(len(values), size, -1)).reshape(
            -1, size, in_space.shape[1]
        )
        return Sheets(self.depths, self.widths, fitted.reshape(len(values), size, size, -1))

    def factor(self, side: int) -> Floats:
        """Return R between the candidate and a point behind it (side 1), or ahead of it (-1).

        With l the logarithm, it solves t g(t) = t l(t) + side * the integral of u l(u) g(t - u).
        """
        grid, t = self.widths, self.widths.nodes
        u, weights = self._both_ends(t)
        weighted = (grid.basis(u) @ self.logarithm).reshape(*u.shape, -1)
        weighted *= (side * weights * u / np.maximum(t, t[1])[:, None])[..., None]
        at_nodes = grid.basis(t).toarray()
        systems = np.tile(at_nodes, (weighted.shape[2], 1, 1))
        step = max(1, _AT_ONCE // u[0].size // grid.size)
        for rows in (slice(first, first + step) for first in range(0, len(t), step)):
            earlier = grid.basis(t[rows, None] - u[rows]).toarray().reshape(*u[rows].shape, -1)
            systems[:, rows] -= (weighted[rows].transpose(0, 2, 1) @ earlier).transpose(1, 0, 2)
        return np.linalg.solve(systems, (at_nodes @ self.logarithm).T[..., None])[..., 0].T.copy()

    def _both_ends(self, lengths: Floats) -> tuple[Floats, Floats]:
        """Return a rule from 0 to each length, whose nodes crowd at both ends as the grid's do."""
        unit, weights = panels(np.array([0.0, 1.0]), self.widths.size // 2)
        middles = self.widths.position(lengths / 2)[:, None]
        u, slopes = self.widths.located(middles * unit)
        u = np.minimum(u, lengths[:, None])
        return np.hstack([u, lengths[:, None] - u]), np.tile(middles * weights * slopes, 2)

    def _one_side(self, factor: Floats, side: int) -> Floats:
        """Return g(t) - K(t) + side * the integral of g(v) g(v + t) from 0 to s, by s and t."""
        grid, t = self.widths, self.depths.nodes
        positions, weights = panels(self.depths.steps, 3)
        v, slopes = self.depths.located(positions)
        nearer = (grid.basis(v) @ factor) * (side * weights * slopes)[:, None]
        farther = (grid.basis(v[:, None] + t) @ factor).reshape(len(t) - 1, 3, len(t), -1)
        values = np.empty((len(t), *farther.shape[2:]))
        values[0] = grid.basis(t) @ (factor - self.kernel)
        np.einsum("sqk,sqtk->stk", nearer.reshape(len(t) - 1, 3, -1), farther, out=values[1:])
        for before, after in pairwise(values):
            after += before
        return values

    def _both_sides(self, ahead: Floats, behind: Floats) -> Floats:
        """Return R - K by how far one point lies ahead, and how far the other lies behind."""
        grid, b = self.widths, self.depths.nodes
        rows = []
        for a, u, weights in zip(b, *self._both_ends(b), strict=True):
            nearer = (grid.basis(a - u) @ ahead) * weights[:, None]
            farther = (grid.basis(u[:, None] + b) @ behind).reshape(len(u), len(b), -1)
            whole = grid.basis(a + b) @ (behind - self.kernel)
            rows.append(whole - np.einsum("uk,ubk->bk", nearer, farther))
        return np.array(rows)


def _across(spectrum: Spectrum, depths: Grid, tolerance: float) -> Floats:
    """Return the panels of the frequencies across the axis."""
    lowest, highest = 1 / (4 * depths.end), spectrum.band(tolerance / 30)
    edges = np.union1d(spectrum.edges(lowest, highest), lowest * np.array([1 / 16, 1 / 4]))
    if depths.even:
        # A kernel that oscillates along the axis does so at a rate that varies with these.
        strong = min(spectrum.band(1e-3), highest)
        edges = np.union1d(edges, np.linspace(0, strong, 2 + int(depths.even * depths.end / 6)))

    def squared(k: Floats) -> Floats:
        return spectrum.density(k) ** 2 * k ** (spectrum.d - 2)

    return resolved(squared, edges, np.ones(1), 3 * tolerance * spectrum.top)[0]
