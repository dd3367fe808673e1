"""How far a decision must look for neighbours, given its margin.

The slack at r is a bound on what all points beyond r can take from c / H. It is calibrated, not
proven (see docs/exactness.md). An event is accepted once its margin exceeds the slack.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from gpudpp._core.types import Floats
from gpudpp._models.base import sphere_area
from gpudpp._models.families.family import MixtureFamily
from gpudpp._models.families.mixture import Mixture
from gpudpp._native import slack_of
from gpudpp._plan.tables.resolvent import resolvent

# Margins from 2^-52 to 1, indexed by their leading bits, as in kernels/coupling/screening.hpp.
MARGIN_BITS = 2
MARGIN_OCTAVES = 52
MARGINS = np.outer(
    2.0 ** np.arange(-MARGIN_OCTAVES, 1), 1 + np.arange(2**MARGIN_BITS) / 2**MARGIN_BITS
).ravel()[: MARGIN_OCTAVES * 2**MARGIN_BITS + 1]

SAFETY = 20.0
# Above this top eigenvalue J grows a long tail, but the points near an event screen it off.
_SCREENED_TOP = 0.8


class Slack(NamedTuple):
    r: Floats  # rising
    values: Floats  # before the factor of safety
    reach2: Floats  # for each of MARGINS, the squared distance beyond which the slack is below it


def whole_torus(sides: Floats) -> Floats:
    """The squared reach, for every margin, that screens nothing."""
    return np.full(len(MARGINS), 1.001 * np.sum((sides / 2) ** 2))


def slack_curve(model: MixtureFamily, sides: Floats, j: Mixture, bound: float) -> Slack:
    """Return the slack by the rule in kernels/cpu/coupling/planning.cpp, which lists use too."""
    if model.top_eigenvalue > _SCREENED_TOP:
        j, _ = resolvent(model, sides, _SCREENED_TOP)
    return Slack(*map(np.array, slack_of(j.heights, j.scales, sides, model.alpha, bound, SAFETY)))


def neighbours_within(reach2: Floats, sides: Floats, bound: Any) -> Floats:
    """Return about how many dominating points lie within each reach, on one torus or on many."""
    d, r = sides.shape[-1], np.sqrt(reach2)
    in_box = math.prod(np.minimum(2 * r, sides[..., axis, None]) for axis in range(d))
    return np.asarray(np.minimum(in_box, sphere_area(d) / d * r**d) * np.asarray(bound)[..., None])
