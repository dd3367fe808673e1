"""The estimator of the pair correlation that every study has."""

import numpy as np
from numpy.typing import ArrayLike

from gpudpp._core import checks
from gpudpp._core.errors import InputError
from gpudpp._models.base import Model, is_isotropic
from gpudpp._spaces.box import Box, Space
from gpudpp._spaces.polygon import Polygon
from gpudpp._spaces.round import Ball
from gpudpp._statistics.edges import longest_in_a_plot
from gpudpp._statistics.estimator import Estimator, radii
from gpudpp._statistics.summaries.pair_summaries import corrections_for
from gpudpp._statistics.unseen_pairs import longest_shown

_MOST_RADII = 4096


def pairs_for(
    model: Model | None, window: Space, periodic: bool, r: ArrayLike | None, bandwidth: float | None
) -> Estimator | None:
    """Return the estimator of the model's pair correlation, if it has one that can be estimated."""
    if not (is_isotropic(model) and isinstance(window, Box | Ball | Polygon) and window.d <= 3):
        if r is None and bandwidth is None:
            return None
        raise InputError(
            "r and bandwidth need a stationary model in a Box, Ball or Polygon, with no "
            "conditions: leave them out, or pass statistics=[functools.partial(pcf, r=r)]."
        )
    correction = "periodic" if periodic else corrections_for(window)[0]
    longest = longest_in_a_plot(window, correction)
    longest = min(longest, longest_shown(window, correction, longest))
    trial = model.rho ** (-1 / model.d) * 2.0 ** np.arange(-70, 4, 0.125)
    repelled = trial[np.argmax(np.append(model.pcf(trial[:-1]), 1) > 0.999)]
    repelled = model.rho ** (-1 / model.d) if model.is_poisson else repelled
    # Two digits give a grid that reads well, and that rounding cannot change between machines.
    span = float(checks.rounded_down(min(1.7 * repelled, 0.75 * longest), 2))
    grid = span * np.arange(101) / 100 if r is None else radii(r)
    if len(grid) > _MOST_RADII:
        raise InputError(f"r has {len(grid):,} distances: pass at most {_MOST_RADII:,}.")
    width = span / 40 if bandwidth is None else checks.positive("bandwidth", bandwidth)
    return Estimator(window, correction, grid, width)
