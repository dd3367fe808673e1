"""The kernel that belongs to an isotropic spectral density."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline
from scipy.special import hyp0f1, j0

from gpudpp._core.errors import InputError
from gpudpp._core.numerics.quadrature import panels
from gpudpp._core.types import Floats
from gpudpp._models.base import sphere_area

_MOST_WAVES = 5e4


class Hankel:
    """A density's kernel. Panels are halved until they resolve any cusps and jumps."""

    _waves_of_echoes: float = math.inf  # for one from a pickle of release 0.1

    def __init__(self, density: Callable[[Floats], Floats], d: int) -> None:
        self.density, self.d = density, d
        self._spline: BSpline | None = None  # over the longest distance so far
        scan = 2.0 ** np.arange(-min(100, 900 // d), min(100, 900 // d), 1 / 16)
        mass = density(scan) * scan**d
        if not mass.any() or mass[-1] > 1e-13 * mass.max():
            problem = "does not fall fast enough" if mass.any() else "is 0 wherever it was tried"
            raise InputError(
                f"the spectral density {problem}: its integral must be finite and above 0."
            )
        support = np.flatnonzero(mass > 1e-15 * mass.max())
        coarse = np.append(0, scan[support[0] : support[-1] + 2 : 1][::-8][::-1])
        self.edges = _resolved(density, d, coarse, mass.max())
        # A density with ripples takes more panels, and gives the kernel an echo further out.
        self._waves_of_echoes = 16 * (4 + len(self.edges) - len(coarse))
        self.nodes, weights = panels(self.edges)
        self.rho = float(_weighted(density, d, self.nodes, weights).sum())

    def __call__(self, r: Floats) -> Floats:
        top, farthest = self.edges[-1], float(r.max(initial=0))
        if top * farthest > 2 * self._waves_of_echoes and farthest > self._end:
            values, near = np.zeros(r.shape), r <= self._end
            values[near] = self(r[near])
            return values
        if top * farthest > _MOST_WAVES:
            raise InputError(
                f"the spectral density reaches to {top:.3g}, too far to find the kernel at "
                f"r={farthest:g}. Use a shorter distance, a smaller window or a periodic box."
            )
        spline = self._spline  # another thread may replace it
        if spline is None or farthest > spline.t[-1]:
            grid = np.linspace(0, 1.5 * farthest + 1 / top, 64 + int(48 * top * farthest))
            if r.size < len(grid) / 4:
                return self._at(r.ravel()).reshape(r.shape)
            spline = self._spline = make_interp_spline(grid, self._at(grid), k=7)
        return np.asarray(spline(r))

    @cached_property
    def _end(self) -> float:
        """The distance past which the kernel is lost in rounding, as a smooth density's soon is."""
        for waves in self._waves_of_echoes * 2.0 ** np.arange(4):
            r = waves / self.edges[-1] * np.geomspace(1, 2, 64)
            if waves < _MOST_WAVES / 8 and np.abs(self._at(r)).max() < 1e-13 * self.rho:
                return float(r[0])
        return math.inf

    def _at(self, r: Floats) -> Floats:
        top = self.edges[-1]
        even = np.linspace(0, top, 2 + int(top * r.max(initial=0) / 2))
        k, weights = panels(np.union1d(self.edges, even))
        weights = _weighted(self.density, self.d, k, weights)

        parts = np.array_split(r, 1 + len(r) * len(k) // 2**20)
        waves = (mean_wave(2 * math.pi * np.outer(part, k), self.d) for part in parts)
        return np.concatenate([each @ weights for each in waves])


def mean_wave(z: Floats, d: int) -> Floats:
    """Return the mean of cos(z u) over the first coordinate u of a direction in d dimensions."""
    if d > 3:
        return np.asarray(hyp0f1(d / 2, -(z**2) / 4))
    return np.cos(z) if d == 1 else j0(z) if d == 2 else np.sinc(z / np.pi)


def resolved_beyond(density: Callable[[Floats], Floats], d: int, radius: float) -> float:
    """Return a density's integral outside this radius, even if it has a cusp or a jump there."""
    edges = radius * 2.0 ** np.arange(0, min(80, 320 // d), 0.5)
    if (scale := float((density(edges) * edges**d).max())) > 1e-100:
        edges = _resolved(density, d, edges, 1e4 * scale)
    return float(_weighted(density, d, *panels(edges)).sum())


def _weighted(density: Callable[[Floats], Floats], d: int, k: Floats, weights: Floats) -> Floats:
    return sphere_area(d) * density(k) * k ** (d - 1) * weights


def _resolved(density: Callable[[Floats], Floats], d: int, edges: Floats, scale: float) -> Floats:
    for _ in range(50):
        # An odd order sees a jump near a panel's middle, which two even ones would agree on.
        coarse, fine = (
            _weighted(density, d, *panels(edges, order)).reshape(-1, order).sum(axis=1)
            for order in (9, 16)
        )
        ends = density(np.column_stack([edges[:-1], edges[1:]]).ravel()).reshape(-1, 2)
        inner = density(panels(edges)[0]).reshape(-1, 16)
        unseen = np.abs(ends - inner[:, [0, -1]]).max(axis=1) > np.ptp(inner, axis=1) + 1e-14
        rough = (np.abs(coarse - fine) > 1e-14 * scale) | unseen
        if not rough.any() or len(edges) > 20_000:
            break
        edges = np.union1d(edges, (edges[:-1] + edges[1:])[rough] / 2)
    return edges
