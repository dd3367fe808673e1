"""How far a decision must look for neighbours, given its margin.

The slack at r is a bound on what all points beyond r can take from c / H. It is calibrated, not
proven (see docs/exactness.md). An event is accepted once its margin exceeds the slack.
"""

import numpy as np

from gpudpp._core.types import Floats
from gpudpp._models.base import sphere_area
from gpudpp._models.families.family import MixtureFamily
from gpudpp._models.families.mixture import Mixture
from gpudpp._plan.resolvent import resolvent

# Margins from 2^-52 to 1, indexed by their leading bits, as in kernels/coupling/screening.hpp.
MARGIN_BITS = 2
MARGIN_OCTAVES = 52
MARGINS = np.outer(
    2.0 ** np.arange(-MARGIN_OCTAVES, 1), 1 + np.arange(2**MARGIN_BITS) / 2**MARGIN_BITS
).ravel()[: MARGIN_OCTAVES * 2**MARGIN_BITS + 1]

SAFETY = 20.0
# Above this top eigenvalue J grows a long tail, but the points near an event screen it off.
_SCREENED_TOP = 0.8


def whole_torus(sides: Floats) -> Floats:
    """The squared reach, for every margin, that screens nothing."""
    return np.full(len(MARGINS), 1.001 * np.sum((sides / 2) ** 2))


def screened_reach(r: Floats, slack: Floats, sides: Floats) -> Floats:
    """For each of MARGINS, the squared distance beyond which the slack is below it."""
    enough = np.searchsorted(-slack, -MARGINS)
    return np.asarray(np.minimum(np.append(r**2, np.inf)[enough], whole_torus(sides)))


def slack_curve(
    model: MixtureFamily, sides: Floats, j: Mixture, bound: float
) -> tuple[Floats, Floats]:
    """Rising distances, and the slack at each, before any factor of safety."""
    if model.top_eigenvalue > _SCREENED_TOP:
        j, _ = resolvent(model, sides, _SCREENED_TOP)
    farthest = np.sqrt(whole_torus(sides)[0])
    start = min(model.alpha, farthest) / 16
    r = np.geomspace(start, farthest, int(8 * np.log2(farthest / start)))
    log_j = np.log(np.maximum(_envelope(j, sides, r), 1e-100))

    fine = np.geomspace(start, farthest, 8 * len(r))
    j2 = np.exp(2 * np.interp(fine, r, log_j))
    density = j2 * _shell(sides, fine)
    beyond = np.cumsum((density * np.gradient(fine))[::-1])[::-1]
    thick_axes = np.maximum(1, (sides > fine[:, None]).sum(axis=1))
    chained = np.exp((thick_axes + 3) / 2 * np.interp(0.4 * fine, r, log_j))
    return fine, _falling(j2 + bound * beyond + chained)


def neighbours_within(reach2: Floats, sides: Floats, bound: float) -> Floats:
    """Roughly how many points of the dominating process lie within each reach."""
    d = len(sides)
    box = np.prod(np.minimum(2 * np.sqrt(reach2)[:, None], sides), axis=1)
    return np.asarray(bound * np.minimum(box, sphere_area(d) / d * reach2 ** (d / 2)))


def _envelope(j: Mixture, sides: Floats, r: Floats) -> Floats:
    """The largest J / J(0) at each distance or more, sought along the axes and the diagonal."""
    half = sides / 2
    largest = np.zeros(len(r))
    for axis in range(j.d):
        # Past the end of an axis, the largest values lie on the face where it ends.
        along = np.minimum(r, half[axis])
        across = np.sqrt((r**2 - along**2) / max(1, j.d - 1))
        x = np.minimum(np.where(np.arange(j.d) == axis, along[:, None], across[:, None]), half)
        reached = (x**2).sum(axis=1) > 0.8 * r**2
        largest[reached] = np.maximum(largest[reached], j.on_torus(x[reached], sides))
    diagonal = np.minimum(r[:, None] * half / np.linalg.norm(half), half)
    largest = np.maximum(largest, j.on_torus(diagonal, sides))
    return _falling(largest) / j.on_torus(np.zeros(j.d), sides)


def _shell(sides: Floats, r: Floats) -> Floats:
    """The area at distance r: that of a sphere, or of a lower one times the thin sides."""
    d, thin = len(sides), np.sort(sides)
    areas = [np.prod(thin[:n]) * sphere_area(d - n) * r ** (d - n - 1) for n in range(d)]
    return np.asarray(np.min(areas, axis=0))


def _falling(values: Floats) -> Floats:
    return np.maximum.accumulate(values[::-1])[::-1]
