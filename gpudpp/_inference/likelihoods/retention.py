"""The chance that a thinned model keeps a point, in the forms that a likelihood needs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from gpudpp._core.numerics.quadrature import gauss, product
from gpudpp._core.types import Floats
from gpudpp._models.anisotropic import Pulled
from gpudpp._models.base import Model
from gpudpp._models.setting import Setting
from gpudpp._models.thinned import rule_for
from gpudpp._models.trends.covariate import MOST_NODES
from gpudpp._models.trends.trend import Trend
from gpudpp._spaces.box import Space
from gpudpp._spaces.cells import staggered
from gpudpp._spaces.moments import from_pixels

_POINTS_AT_ONCE = 2**20


@dataclass(frozen=True)
class Retention:
    """Models with the same thinnings have equal retentions, so that a search can reuse its work."""

    window: Space
    identities: tuple[int, ...]
    model: Model = field(compare=False)  # which keeps those identities in use

    @staticmethod
    def of(setting: Setting) -> "Retention":
        return Retention(setting.window, tuple(map(id, setting.model.thinnings)), setting.model)

    @property
    def keeps_all(self) -> bool:
        return not self.identities

    def at(self, points: Floats) -> Floats:
        parts = np.array_split(points[:, : self.window.d], 1 + len(points) // _POINTS_AT_ONCE)
        return np.concatenate([self.model.chances(part, self.window.bounds) for part in parts])

    def on_cells(self, lowers: Floats, sides: Floats, orders: Sequence[int], level: int) -> Floats:
        """Return values at each box's Gauss nodes that integrate polynomials as the retention does.

        A retention that may jump is taken from many pixels, where the boxes are few.
        """
        nodes = math.prod(orders) * max(self.window.volume / sides.prod(), len(lowers))
        finer = int((pixels_at(level) / nodes) ** (1 / len(sides)))
        is_sampled = finer > 1 and not self.is_smooth
        counts = [order * (finer if is_sampled else 1) for order in orders]
        places = staggered(counts) if is_sampled else product([gauss(n)[0] for n in orders])
        values = self.at((lowers[:, None] + sides * places).reshape(-1, len(sides)))
        values = values.reshape(len(lowers), *counts)
        for order in orders if is_sampled else ():
            edges = np.linspace(0, 1, finer * order + 1)
            values = np.tensordot(values, from_pixels(edges, order), (1, 0))
        return values

    def integral(self, level: int) -> float:
        """Return its integral over the window, by a rule that is finer at each level."""
        if self.keeps_all:
            return self.window.volume
        if self._before_stretch:
            return self._before_stretch.integral(level)
        return _integral(self, 2**12 if self.is_smooth else min(4 ** (7 + level), MOST_NODES))

    @property
    def _before_stretch(self) -> "Retention | None":
        pulled = next(iter(self.model.thinnings), None)
        return Retention.of(pulled.setting) if isinstance(pulled, Pulled) else None

    @property
    def is_smooth(self) -> bool:
        if self._before_stretch:
            return self._before_stretch.is_smooth
        return all(
            isinstance(thinning, Trend) and thinning.terms.is_polynomial
            for thinning in self.model.thinnings
        )


def pixels_at(level: int) -> float:
    """Return the locations at which a retention that may jump is sampled."""
    return 2.0 ** (18 + level)


@lru_cache(maxsize=64)
def _integral(retention: Retention, size: int) -> float:
    nodes, weights, _ = rule_for(retention.model, retention.window, size)
    return float(retention.at(nodes) @ weights)
