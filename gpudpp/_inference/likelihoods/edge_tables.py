"""The J of all space with a correction for the edge, at a cost that the window does not affect.

In a window, J - K = K^2 + K^3 + ... sums over walks that stay inside. Those that leave are taken
off by the method of images: each point is mirrored in its nearest boundary, set back by the mean
overshoot of a walk. Walks long enough to meet several sides are damped at the window's lowest
frequency. det(I - K) sums the same walks, closed, so the two stay consistent up to the bound.
The two constants were calibrated against quadrature, in windows that are wider than the kernel.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np
import shapely

from gpudpp._core.types import Floats, Ints
from gpudpp._models.base import SpectralModel, sphere_area
from gpudpp._models.families.ginibre import Ginibre
from gpudpp._spaces.box import Space
from gpudpp._spaces.polygon import Polygon
from gpudpp._spaces.round import Ball
from gpudpp._spectra.basis import Features
from gpudpp._spectra.numerical.transform import FARTHEST, Transform
from gpudpp._statistics.edges import geometry, longest_in_a_plot

_OVERSHOOT = 1.15  # over the mean length, along one axis, of a step with density K^2
_LOWEST_FREQUENCY = 1.1  # over that of a cube with the window's ratio of surface to volume
_NEGLIGIBLE = 1e-9


class GinibreTable:
    """Ginibre's kernel is beta times a projection, so away from the edge J = K / (1 - beta)."""

    edge = 0.0

    def __init__(self, model: Ginibre, window: Space, retention: float) -> None:
        self.model, beta, rho = model, model.beta * retention, model.rho * retention
        self.factor = retention / (1 - beta)
        self.reach = math.sqrt(-2 * math.log(_NEGLIGIBLE) / model._field)
        self.normalizer = rho * window.volume * math.log1p(-beta) / beta
        self.error = beta**2 / (1 - beta) * _surface(window) * math.sqrt(rho / beta) / 4
        self.error += math.sqrt(beta * self.error)  # which a pattern adds by chance

    def entries(self, points: Floats, i: Ints, j: Ints, squared: Floats) -> Features:
        (x, y), (dx, dy) = (points[j] - points[:1]).T, (points[i] - points[j]).T
        phases = np.exp(1j * self.model._field * (x * dy - y * dx))
        return np.asarray(self.model.kernel(np.sqrt(squared)) * phases * self.factor)


class RadialTable:
    """On a torus it leaves out all images but the nearest, so it serves short ranges only."""

    edge = 0.0  # the part of `normalizer` that the window's edge adds

    def __init__(
        self, model: SpectralModel, window: Space, periodic: bool, retention: float
    ) -> None:
        transform = Transform(model)
        self.window, self.transform, rho = window, transform, model.rho * retention
        self.torus = window.bounds if periodic else None
        self.cusp = rho * (1 - transform.correlation[1])
        terms = [(1, 1 - 1e-12)]
        if not periodic:
            lowest = _LOWEST_FREQUENCY * _surface(window) / window.volume / 4 / math.sqrt(window.d)
            kept = min(float(model.spectral_density(lowest)) / model.top_eigenvalue, 1 - 1e-6)
            terms = [(3, kept), (-3, kept**2), (1, kept**3)]  # 1 - (1 - kept^steps)^3
        spectra = np.zeros((3, len(transform.spectrum)))
        for weight, factor in terms:
            phi = factor * retention * transform.spectrum
            spectra[0] += weight * phi**2 / (1 - phi)
            spectra[1] -= weight * (np.log1p(-phi) + phi) * (phi > 1e-12)
        spectra[2] = (retention * transform.spectrum) ** 2 / 2
        self.walks, loops, shortest = transform.of(spectra)
        self.table = rho * transform.correlation + self.walks
        matters = np.abs(self.table) + np.abs(self.walks) > _NEGLIGIBLE * rho
        self.reach = float(transform.r[np.flatnonzero(matters)[-1]])

        self.normalizer = -window.volume * (rho + loops[1])
        if periodic:
            far = transform.r >= window.bounds.sides.min() / 2
            self.error = 10 * window.volume * float(np.abs(self.table[far]).max(initial=0))
            return
        step = transform.correlation**2 * transform.r**window.d
        step *= transform.r < window.volume ** (1 / window.d)
        length = float(step @ transform.r / max(step.sum(), 1e-300))
        self.overshoot = _OVERSHOOT * length * (1, 2 / np.pi, 1 / 2)[window.d - 1]
        depths, volumes = _layers(window)
        self.edge = float(transform.at(loops, 4 * (depths + self.overshoot) ** 2) @ volumes)
        self.normalizer += self.edge
        # Images understate the edge's share in a narrow window, and for a kernel that oscillates.
        # That share is, by Szego's theorem, half of log(I - K)^2 over the pairs that it parts.
        r, d = transform.r, window.d
        parted = np.minimum(r * (0.5, 1 / np.pi, 0.25)[d - 1] * _surface(window), window.volume)
        squares = (loops + rho * transform.correlation) ** 2 * (r < FARTHEST * transform.unit)
        shells = sphere_area(d) * r**d * transform.step
        self.error = abs(self.edge) + float(squares * shells @ parted) / 2
        # A narrow window damps even the shortest walks, which may well stay in it.
        self.error += 2 * window.volume * float(shortest[1]) * (1 - kept**2) ** 3

    def entries(self, points: Floats, i: Ints, j: Ints, squared: Floats) -> Features:
        values = self.transform.at(self.table, squared)
        if self.torus is None:
            depth = geometry(self.window).boundary_distances(points - self.window.bounds.lower)
            values -= self._leaving(squared, depth + self.overshoot, i, j)
        # The table starts just short of 0, which a kernel with a cusp would show.
        values[i == j] += self.cusp
        return values

    def _leaving(self, squared: Floats, depth: Floats, i: Ints, j: Ints) -> Floats:
        at = self.transform.at
        if not self.transform.rings:
            return at(self.walks, squared + 4 * depth[i] * depth[j])
        # The image of a kernel that oscillates may leave J with negative eigenvalues. Scaling the
        # walks from each point cannot.
        staying = np.sqrt(np.maximum(1 - at(self.walks, 4 * depth**2) / self.walks[1], 0))
        return np.asarray(at(self.walks, squared) * (1 - staying[i] * staying[j]))


def _surface(window: Space) -> float:
    if isinstance(window, Polygon):
        return float(window.geometry.length)
    if isinstance(window, Ball):
        return window.d * window.volume / window.radius
    return float(2 * window.volume * np.sum(1 / window.bounds.sides))


@lru_cache(maxsize=8)
def _layers(window: Space) -> tuple[Floats, Floats]:
    """Return distances from the boundary, and the volume at each."""
    edges = longest_in_a_plot(window, "periodic") * np.append(0, np.geomspace(1e-4, 1, 128))
    if isinstance(window, Polygon):
        inside = np.array(list(_eroded_areas(window.geometry.simplify(1e-4 * edges[-1]), edges)))
    else:
        shrunk = np.prod(np.maximum(1 - 2 * edges[:, None] / window.bounds.sides, 0), axis=1)
        inside = window.volume * shrunk
    return (edges[1:] + edges[:-1]) / 2, -np.diff(inside)


def _eroded_areas(outline: Any, depths: Floats) -> Iterator[float]:
    """Eroding a jagged outline deeply is slow, so it goes in steps while it has many corners."""
    done = 0.0
    for depth in depths:
        eroded = outline.buffer(done - depth, quad_segs=4)
        yield eroded.area
        if shapely.get_num_coordinates(outline) > 256:
            outline, done = eroded.simplify(depth / 1000, preserve_topology=False), depth
