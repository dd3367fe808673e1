"""What a fit warns of: data that no DPP describes, and estimates that are not to be trusted."""

import numpy as np
from scipy.special import pdtrc

from gpudpp._core.errors import DataWarning, InputError, warn
from gpudpp._inference.fits.forms import limit_at
from gpudpp._inference.fits.search import Problem
from gpudpp._models.base import Model
from gpudpp._patterns.patterns import Patterns
from gpudpp._statistics.summaries.curves import estimate
from gpudpp._statistics.summaries.groups import renormalized
from gpudpp._statistics.summaries.pair_summaries import RipleyK
from gpudpp._statistics.summaries.summary import Design

# The chance of a false alarm at each distance, for a Poisson process. A DPP's is less.
_FALSE_ALARM = 1e-5


def warn_if_clustered(patterns: Patterns, model: Model) -> None:
    """Hold the pairs within a few mean spacings against a Poisson process's of that intensity."""
    if any(trend.vanishes for trend in model.thinnings):
        return  # the edge correction does not know of the edge round an intensity of 0
    design, known, spread = Design.of(patterns), None, 1.0
    if model.thinnings and len(patterns.points):
        known = renormalized(patterns, model.chances(patterns.points, patterns.window.bounds), 1)
        # Uneven weights raise the variance too.
        spread = float(np.mean((design.rho / known) ** 3))
    r = min(2 * design.spacing, design.pair_range) / np.array([16, 8, 4, 2, 1])
    summary = RipleyK(design, r, None)
    try:
        ratios = estimate(summary, patterns, known).mean / summary.poisson()
    except InputError:  # an edge weight is infinite
        return
    counts = patterns.counts.astype(np.float64)
    # Edge weights raise the variance, as if there were fewer pairs. Half of them allows for that.
    pairs = counts @ (counts - 1) / 2 * summary.poisson() / patterns.window.volume / 2 / spread
    chances = pdtrc(np.maximum(np.floor(ratios * pairs) - 1, 0), pairs)
    worst = np.argmin(np.nan_to_num(chances, nan=1))
    if chances[worst] < _FALSE_ALARM and ratios[worst] * pairs[worst] >= 2:
        warn(
            f"the points are clustered: they have {ratios[worst]:.3g} times as many pairs within "
            f"{r[worst]:.3g} as a Poisson process, and a DPP has fewer. If their intensity varies, "
            "or the window is larger than the area observed, that may be the cause: see trend= "
            "(--trend).",
            DataWarning,
        )


def warn_of_shapes(whole: Model, problem: Problem) -> None:
    if limit := limit_at(getattr(whole.base, "ratio", 1)):
        warn(
            f"the ratio is at the limit of its search, {limit:g}, so these data do not settle "
            "it. Few points often line up by chance: test the fit against an isotropic one.",
            DataWarning,
        )
    model = whole._core
    for name in problem.shapes:
        low, high = problem.family.parameters()[name].fitted
        value = getattr(model, name)
        if np.isclose(value, (low, high), rtol=1e-9, atol=1e-12).any():
            warn(
                f"{name}={value:g} is at the limit of its search, from {low:g} to {high:g}, so "
                f"these data do not settle it. Hold it with {name}= (--{name}), or try another "
                "family.",
                DataWarning,
            )
