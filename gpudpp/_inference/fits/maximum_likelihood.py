"""Maximising a likelihood whose error is known to be small at the result."""

import math
from collections.abc import Sequence
from dataclasses import replace

from gpudpp._inference.fits.criteria import OutOfReach
from gpudpp._inference.fits.search import Problem
from gpudpp._inference.likelihoods.choice import MOST_ERROR, Evaluation, refined
from gpudpp._models.base import Model
from gpudpp._models.setting import Setting
from gpudpp._patterns.patterns import Patterns


def maximized(
    problem: Problem, groups: Sequence[Patterns]
) -> tuple[Problem, list[Model], tuple[float, float]] | None:
    """Search at the roughest level, and again at as fine a one as the result shows to be needed.

    Returns the problem at that level, the models, and their log likelihood (less the windows'
    volumes) with its error; or None if no level within reach has an error under `MOST_ERROR`.
    """
    level = 0
    while True:
        try:
            models, least = problem.solve(groups, 0)
        except OutOfReach:
            return None
        if least == math.inf:
            return problem, models, (-math.inf, 0.0)
        if (evaluation := evaluation_of(models, groups, max(level - 1, 0))) is None:
            return None
        needed = max(evaluation.level, level, 1)
        problem = replace(problem, level=needed, start=tuple(models))
        if needed == level:
            return problem, models, (math.fsum(evaluation.values), evaluation.error)
        level = needed


def evaluation_of(
    models: Sequence[Model], groups: Sequence[Patterns], first: int = 0
) -> Evaluation | None:
    """Return the models' likelihood, unless its error stays over `MOST_ERROR`."""
    settings = [Setting(m, g.window, g.periodic) for m, g in zip(models, groups, strict=True)]
    found = refined(settings, groups, first=first)
    return found if found and found.error <= MOST_ERROR else None
