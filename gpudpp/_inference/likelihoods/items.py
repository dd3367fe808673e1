"""The density of an L-ensemble of items, from its log odds, which serve at any scale of L."""

import math

import numpy as np

from gpudpp._core.types import Floats
from gpudpp._inference.likelihoods.density import Density
from gpudpp._models.items.chances import log_probability
from gpudpp._models.items.finite import Finite
from gpudpp._patterns.patterns import Patterns


class ItemDensity(Density):
    def __init__(self, model: Finite) -> None:
        self.spectrum = model._spectrum

    def evaluated(self, patterns: Patterns) -> tuple[Floats, Floats]:
        values = np.array([self._at(points) for points in patterns], np.float64)
        return values, np.full(len(values), self.spectrum.error())

    def papangelou(self, points: Floats, locations: Floats | None) -> Floats:
        assert locations is not None  # Only a fit asks for the points' own.
        if (without := self._at(points)) == -math.inf:
            return np.zeros(len(locations))
        return np.exp([self._at(np.vstack([points, x])) - without for x in locations])

    def _at(self, points: Floats) -> float:
        return log_probability(self.spectrum, points[:, 0].astype(np.int64), None)
