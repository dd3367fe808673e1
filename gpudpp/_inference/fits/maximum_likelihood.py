"""Maximising a likelihood whose error is known to be small at the result."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from gpudpp._inference.fits.criteria import OutOfReach
from gpudpp._inference.fits.search import Problem
from gpudpp._inference.likelihoods.choice import MOST_ERROR, Evaluation, refined
from gpudpp._models.base import Model
from gpudpp._models.setting import Setting
from gpudpp._patterns.patterns import Patterns


@dataclass(frozen=True)
class Maximum:
    problem: Problem  # with the level that was needed, and starting from the models
    models: list[Model]
    value: float  # the log likelihood, less the windows' volumes
    error: float


def maximized(problem: Problem, groups: Sequence[Patterns]) -> Maximum | None:
    """Search at the roughest level, and again at as fine a one as the result shows to be needed.

    Return None if no level within reach has an error under `MOST_ERROR`.
    """
    level = 0
    while True:
        try:
            models, least = problem.solve(groups, 0)
        except OutOfReach:
            return None
        if least == math.inf:
            return Maximum(problem, models, -math.inf, 0.0)
        found = evaluation_of(models, groups, max(level - 1, 0))
        if found is None or not found.error <= MOST_ERROR:
            return None
        needed = max(found.level, level, 1)
        problem = replace(problem, level=needed, start=tuple(models))
        if needed == level:
            return Maximum(problem, models, math.fsum(found.values), found.error)
        level = needed


def evaluation_of(
    models: Sequence[Model], groups: Sequence[Patterns], first: int = 0
) -> Evaluation | None:
    settings = [Setting(m, g.window, g.periodic) for m, g in zip(models, groups, strict=True)]
    return refined(settings, groups, first=first)
