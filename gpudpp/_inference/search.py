"""Finding the model of a family that minimises a criterion."""

import math
from collections.abc import Callable, Mapping
from concurrent.futures import CancelledError
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar

from gpudpp._inference.criteria import CRITERIA
from gpudpp._models.base import Isotropic
from gpudpp._native import Stop
from gpudpp._patterns.patterns import Patterns

# Repulsion is searched as alpha / alpha_max, down to this.
LEAST_REPULSION = 1e-3
_REPULSIONS = (LEAST_REPULSION, 0.2, 0.4, 0.6, 0.8, 1.0)


@dataclass(frozen=True)
class Problem:
    """All that a fit depends on but the data."""

    family: Any
    method: str
    fixed: Mapping[str, float]
    r_max: float

    @property
    def free(self) -> list[str]:
        return [name for name in self.family.parameters() if name not in ("d", *self.fixed)]

    @property
    def shapes(self) -> list[str]:
        return [name for name in self.free if name not in ("rho", self.family.repulsion)]

    def solve(
        self, patterns: Patterns, precision: float, stop: Stop | None = None
    ) -> tuple[Isotropic, float]:
        """The best model and its criterion. Unless fixed, rho is the count over the volume."""
        family, window, declared = self.family, patterns.window, self.family.parameters()
        of_model = CRITERIA[self.method](patterns, self.r_max)

        def criterion(model: Isotropic) -> float:
            if stop is not None and stop.requested:
                raise CancelledError
            return of_model(model)

        def best(values: dict[str, Any], shapes: list[str]) -> tuple[Isotropic, float]:
            if shapes:
                # A shape is searched in its logarithm, after a shift if it can be 0.
                name, (low, high) = shapes[0], declared[shapes[0]].fitted
                shift = 0 if low > 0 else 1 - low

                def at(t: float) -> tuple[Isotropic, float]:
                    value = (low + shift) * ((high + shift) / (low + shift)) ** t - shift
                    return best(values | {name: min(max(value, low), high)}, shapes[1:])

                return at(_minimum(lambda t: at(t)[1], (0, 0.33, 0.67, 1), 0.01)[0])
            if family.repulsion in self.fixed:
                return (model := family(**values)), criterion(model)
            model_at = partial(family.with_repulsion, **values)
            share, least = _minimum(lambda t: criterion(model_at(t)), _REPULSIONS, precision)
            return model_at(share), least

        known = {"rho": max(len(patterns.points), 1) / len(patterns) / window.volume}
        known |= {"d": window.d} if "d" in declared else {}
        return best(known | dict(self.fixed), self.shapes)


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
