"""The density of a thinned stationary model, as if it were stationary round each pair of points.

A constant retention only scales the kernel. So J and det(I - K) are found for a few constants, and
interpolated at the retention that each pair or location has.
"""

import math
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import cast

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from gpudpp._core import chebyshev
from gpudpp._core.types import Floats, Ints
from gpudpp._inference.density import Density
from gpudpp._inference.near import NearDensity
from gpudpp._inference.radial import BulkDensity, RadialDensity
from gpudpp._inference.transform import Transform
from gpudpp._models.base import Isotropic, Model, has_spectrum
from gpudpp._models.ginibre import Ginibre
from gpudpp._models.poisson import Poisson
from gpudpp._models.setting import Setting
from gpudpp._models.thinned import Thinned
from gpudpp._models.trend import Trend
from gpudpp._spaces.box import Space
from gpudpp._spectra.basis import Features
from gpudpp._statistics.edges import probes

_LEVELS = 5
_DAMPING = 0.97  # keeps the interpolation's variable finite at the bound


class PoissonDensity(Density):
    def __init__(self, setting: Setting) -> None:
        self.model, self.box = setting.model, setting.window.bounds
        self.rho = cast(Isotropic, setting.base).rho
        mean, self.error = self.rho * setting.window.volume, 0.0
        if self.model.thinnings:
            sizes = (2**16, 2**14)
            fine, coarse = (_sampled(self.model, setting.window, n).inside.mean() for n in sizes)
            mean, self.error = mean * fine, mean * abs(fine - coarse)
        self.normalizer = -float(mean)

    def matrix(self, points: Floats) -> tuple[Features, Features]:
        return np.diag(self._intensities(points)), np.zeros((len(points), 0))

    def log_density(self, points: Floats) -> float:
        with np.errstate(divide="ignore"):
            return self.normalizer + float(np.log(self._intensities(points)).sum())

    def papangelou(self, points: Floats, locations: Floats) -> Floats:
        return self._intensities(locations)

    def _intensities(self, points: Floats) -> Floats:
        return self.rho * self.model.chances(points, self.box)


class LocalDensity(NearDensity):
    def __init__(self, setting: Setting) -> None:
        self.model, base, window = setting.model, cast(Isotropic, setting.base), setting.window
        self.box, self.torus = window.bounds, window.bounds if setting.periodic else None
        self.top = _DAMPING * float(getattr(base, "top_eigenvalue"))  # noqa: B009
        (nodes,) = chebyshev.nodes(np.array([0, -math.log1p(-self.top)]), _LEVELS)
        self.constants = -np.expm1(-nodes) / self.top
        self.levels: list[RadialDensity] | list[BulkDensity]
        if has_spectrum(base):
            transform = Transform(base)
            self.levels = [
                RadialDensity(base, window, setting.periodic, transform, t) for t in self.constants
            ]
        else:
            self.levels = [BulkDensity(cast(Ginibre, base), window, t) for t in self.constants]
        self.reach = max(level.reach for level in self.levels)

        found = _sampled(self.model, window, 2**16)
        inside, on_edge = self._mean_weights(found.inside), self._mean_weights(found.on_edge)
        edges = np.array([level.edge for level in self.levels])
        bulks = np.array([level.normalizer for level in self.levels]) - edges
        self.normalizer = float(inside @ bulks + on_edge @ edges)
        # What a retention that changes within the kernel's range does to the first term in K^2.
        change = np.interp((self.top / base.rho) ** (1 / base.d) / 2, found.lengths, found.changes)
        self.error = abs(float(on_edge @ [level.error for level in self.levels]))
        self.error += base.rho * self.top * window.volume * float(change) / 4

    def entries(self, points: Floats, i: Ints, j: Ints, squared: Floats) -> Features:
        chances = self.model.chances(points, self.box)
        weights = self._weights((chances[i] + chances[j]) / 2)
        each = (level.entries(points, i, j, squared) for level in self.levels)
        return np.asarray(np.sqrt(chances[i] * chances[j]) * sum(map(np.multiply, weights.T, each)))

    def _weights(self, chances: Floats) -> Floats:
        """Of each level, for a figure per unit of retention."""
        t = 2 * np.log1p(-self.top * chances) / math.log1p(-self.top) - 1
        return np.asarray(
            chebvander(t, _LEVELS - 1) @ chebyshev.values_to_series(_LEVELS) / self.constants
        )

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


def _sampled(model: Model, window: Space, size: int) -> _Sampled:
    """A search tries many models with one retention."""
    if all(isinstance(own, Trend) for own in model.thinnings):
        return _of_trends(model.thinnings, window, size)
    return _sample(model, window, size)


@lru_cache(maxsize=64)
def _of_trends(trends: tuple[Trend, ...], window: Space, size: int) -> _Sampled:
    return _sample(reduce(Thinned, trends, cast(Model, Poisson(1, window.d))), window, size)


def _sample(model: Model, window: Space, size: int) -> _Sampled:
    box = window.bounds
    nodes = probes(window, size, 2)[0] + box.lower
    inside, step = model.chances(nodes, box), 1 + len(nodes) // 499
    lengths, changes = window.volume ** (1 / window.d) * np.geomspace(1e-4, 1, 9), []
    for length in lengths:
        moved = nodes[::step] + length / math.sqrt(window.d)
        stays = window.contains(moved)
        changes.append(
            np.sum((model.chances(moved[stays], box) - inside[::step][stays]) ** 2) / len(moved)
        )
    return _Sampled(
        inside, model.chances(window._edge(size // 16), box), lengths, np.array(changes)
    )
