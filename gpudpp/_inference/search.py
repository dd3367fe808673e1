"""Finding the model of a family that minimises a criterion."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar

from gpudpp._inference.criteria import CRITERIA
from gpudpp._models.base import Isotropic
from gpudpp._models.ginibre import Ginibre
from gpudpp._patterns import Patterns

# Repulsion is searched as alpha / alpha_max, down to this.
LEAST_REPULSION = 1e-3
_REPULSIONS = (LEAST_REPULSION, 0.2, 0.4, 0.6, 0.8, 1.0)
# A shape is searched in the logarithm of itself plus this offset.
SHAPE_RANGES = {"nu": (0.5, 50.0, 0.0), "sigma": (0.0, 50.0, 1.0)}


@dataclass(frozen=True)
class Problem:
    """All that a fit depends on but the data."""

    family: Any
    method: str
    fixed: Mapping[str, float]
    r_max: float

    @property
    def free(self) -> list[str]:
        return [f.name for f in fields(self.family) if f.name not in ("d", *self.fixed)]

    def solve(self, patterns: Patterns, precision: float) -> tuple[Isotropic, float]:
        """The best model and its criterion. Unless fixed, rho is the count over the volume."""
        values: dict[str, Any] = dict(self.fixed)
        values.setdefault(
            "rho", max(len(patterns.points), 1) / len(patterns) / patterns.window.volume
        )
        if self.family is not Ginibre:
            values["d"] = patterns.window.d
        criterion = CRITERIA[self.method](patterns, self.r_max)

        def best_for(shape: Mapping[str, float]) -> tuple[Isotropic, float]:
            if not {"alpha", "beta"} & set(self.free):
                return (model := self.family(**values, **shape)), criterion(model)
            repulsion, least = _minimum(
                lambda t: criterion(self._model(values | dict(shape), t)), _REPULSIONS, precision
            )
            return self._model(values | dict(shape), repulsion), least

        for name in SHAPE_RANGES.keys() & self.free:
            low, high, offset = SHAPE_RANGES[name]

            def shape_at(t: float) -> dict[str, float]:
                return {name: (low + offset) * ((high + offset) / (low + offset)) ** t - offset}  # noqa: B023

            share, _ = _minimum(lambda t: best_for(shape_at(t))[1], (0, 0.33, 0.67, 1), 0.01)
            return best_for(shape_at(share))
        return best_for({})

    def _model(self, values: Mapping[str, Any], repulsion: float) -> Isotropic:
        if self.family is Ginibre:
            return Ginibre(values["rho"], max(repulsion**2, 1e-6))
        model: Isotropic = self.family(alpha=repulsion * self.family.alpha_max(**values), **values)
        return model


def _minimum(
    function: Callable[[float], float], grid: tuple[float, ...], precision: float
) -> tuple[float, float]:
    """Brent's method round the best of a grid. An end of the range is returned exactly."""
    values = [function(t) for t in grid]
    best = int(np.argmin(values))
    inward = {0: precision, len(grid) - 1: -precision}.get(best)
    if inward and values[best] < function(grid[best] + max(1, 1e-4 / precision) * inward):
        return grid[best], values[best]
    # Where a model is impossible, a slope leads back to the grid's best.
    wall = values[best] + 1e3 * (1 + abs(values[best]))
    found = minimize_scalar(
        lambda t: min(function(t), wall * (1 + abs(t - grid[best]))),
        bounds=(grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]),
        method="bounded",
        options={"xatol": precision},
    )
    if math.isfinite(values[best]) and found.fun < values[best]:
        return float(found.x), float(found.fun)
    return grid[best], values[best]
