"""Stream version 1: every choice that fixes which pattern a seed gives. This file is frozen.

The events themselves are specified by _engines/reference/stream.py. Nothing here may depend on the
backend, the threads or the replicates, or on a figure that is tuned elsewhere. To choose otherwise,
add a version. tests/test_released.py holds both sides of each choice.
"""

import math
from typing import Protocol

import numpy as np

from gpudpp._core.types import Floats, Ints
from gpudpp._models.families.cauchy import Cauchy
from gpudpp._models.families.family import MixtureFamily, mixture_of
from gpudpp._models.families.matern import Matern
from gpudpp._models.families.mixture import Mixture
from gpudpp._plan import screening

# The torus, its cells and its tiles

_EVENTS_PER_CELL = 3.0
# A tile has up to 2 to this power cells, by dimension. Smaller ones would repeat more of their
# neighbours' events, and larger ones leave the cache.
TILE_BITS = (12, 12, 15)


def image_error(kernel: Mixture, window_sides: Floats, sides: Floats) -> float:
    """A bound on the sum of K's periodic images between two points of the window."""
    near, others = [], []
    for width, side in zip(window_sides, sides, strict=True):
        # Each term's images are largest where the points are farthest apart, or at 0 for a term
        # wider than the torus.
        x = np.array([0.0, min(width, side - width)])
        images = kernel.other_images(x, side)
        if width > side / 2:
            images[1] += kernel.nearest_image(x[1]) - kernel.nearest_image(np.array(width))
        others.append(images.max(axis=0))
        near.append(images[0] + 1)
    # All images but one, as a sum over the first axis along which the image is shifted.
    shifted = sum(np.prod(near[axis + 1 :], axis=0) * others[axis] for axis in range(kernel.d))
    return float(kernel.heights @ shifted)


def padding(model: MixtureFamily, window_sides: Floats, tolerance: float) -> float:
    """The least padding, in steps of 9%, at which `image_error` is within the tolerance."""
    kernel = mixture_of(model)
    low, high = -32, 640
    while high - low > 1:
        middle = (low + high) // 2
        sides = window_sides + model.alpha * 2 ** (middle / 8)
        if image_error(kernel, window_sides, sides) <= tolerance * model.rho:
            high = middle
        else:
            low = middle
    return float(model.alpha * 2 ** (high / 8))


def padded_sides(model: MixtureFamily, window_sides: Floats, tolerance: float) -> Floats:
    """Those of the coupling's torus, for a window that is not periodic."""
    return np.maximum(window_sides + padding(model, window_sides, tolerance), least_side(model))


def cells(sides: Floats, bound: float) -> Ints:
    """Along each axis. They are as near to cubes as the torus allows."""
    counts, volume = np.ones(len(sides), np.int64), _EVENTS_PER_CELL / bound
    for done, axis in enumerate(np.argsort(sides, kind="stable")):
        counts[axis] = max(1, round(sides[axis] / volume ** (1 / (len(sides) - done))))
        volume /= sides[axis] / counts[axis]
    return counts


def tile_bits(window_cells: Ints) -> Ints:
    bits = np.zeros(len(window_cells), np.int64)
    for _ in range(TILE_BITS[len(window_cells) - 1]):
        bits[np.argmin(np.where(1 << bits < window_cells, bits, 63))] += 1
    return bits


# What the coupling takes. Past these, method="auto" is spectral.

# Top eigenvalues, from bench/coupling_limits.py. On a line, smoother kernels stall sooner.
_HIGHEST_LIMIT = 0.95
_LIMITS_ON_A_LINE = (  # family, largest nu, limit
    (Matern, 0.5, 0.95),
    ((Matern, Cauchy), 1, 0.9),
    ((Matern, Cauchy), 5, 0.85),
)
# A torus with a side under THICK mean spacings acts as a line, or as one point.
THICK = 2.0
THIN_LIMIT = 0.8
ROUNDING = 1 + 1e-12

MOST_CELLS = 2**40
MOST_WORK = 1e8
MOST_RISK = 1e-3
MOST_NEIGHBOURS = 2**15  # the Cholesky factor has 32-bit indices
_SAFETY = 20.0  # of the slack that these choices assume, whatever the engines use


class Torus(Protocol):
    """What the choices read of a plan."""

    @property
    def model(self) -> MixtureFamily: ...
    @property
    def sides(self) -> Floats: ...
    @property
    def bound(self) -> float: ...
    @property
    def mean_count(self) -> float: ...
    @property
    def crowding(self) -> float: ...
    def reach_with(self, safety: float) -> Floats: ...


def coupling_limit(model: MixtureFamily) -> float:
    """The largest top eigenvalue at which the coupling reliably closes, on a thick torus."""
    if model.d > 1:
        return _HIGHEST_LIMIT
    for family, largest_nu, limit in _LIMITS_ON_A_LINE:
        if isinstance(model, family) and model.nu <= largest_nu:
            return limit
    return THIN_LIMIT


def least_side(model: MixtureFamily) -> float:
    """The shortest side of a torus on which the model's coupling limit holds."""
    is_mild = model.top_eigenvalue <= THIN_LIMIT * ROUNDING
    return 0.0 if is_mild else THICK * float(model.rho ** (-1 / model.d))


def work_and_risk(torus: Torus) -> tuple[float, float]:
    """A decision's mean operations, and the chance that a pattern needs too many neighbours.

    A margin is below m with probability about m.
    """
    margins, neighbours = screening.MARGINS, _neighbours(torus)
    work = np.diff(margins) @ neighbours[:-1] ** 3 / 6
    return float(work), torus.mean_count * margins[neighbours > MOST_NEIGHBOURS].max(initial=0)


def _neighbours(torus: Torus) -> Floats:
    return screening.neighbours_within(torus.reach_with(_SAFETY), torus.sides, torus.bound)


# The method that "auto" takes, and the spectral sampler's basis

MOST_SPECTRAL_POINTS = 20_000


def method_within_limits(torus: Torus, tolerance: float) -> str:
    model, points = torus.model, torus.model.rho * float(np.prod(torus.sides))
    too_rough = model.intensity_beyond(2.0**35 / torus.sides.max()) > tolerance * model.rho
    if too_rough or points > MOST_SPECTRAL_POINTS:
        return "lazy"
    return "spectral" if spectral_microseconds(points) < lazy_microseconds(torus) else "lazy"


def lazy_microseconds(torus: Torus) -> float:
    """For one pattern on one thread, roughly, as the first release took."""
    crowding, d = torus.crowding, torus.model.d
    decisions = math.exp(min(2.0 * crowding, 1.5 + 1.2 * crowding))
    # Margins shrink as the dominating process gets more crowded.
    neighbours = np.minimum(_neighbours(torus)[:-1], torus.bound * np.prod(torus.sides))
    shares = np.diff(screening.MARGINS)
    rows, pairs, triples = (float(shares @ neighbours**power) for power in (1, 2, 3))
    reach = float(np.sqrt(torus.reach_with(_SAFETY)[-9]))
    wraps = min(1.0, 8 * reach / float(torus.sides.min())) ** 2
    per_pair = 0.003 * (1 + wraps * (0.5, 3, 20)[d - 1])
    decisions *= (0.7, 1.4, 2.3)[d - 1]
    return torus.mean_count * decisions * (0.25 + 0.06 * rows + per_pair * pairs + 1e-4 * triples)


def spectral_microseconds(points: float) -> float:
    """Likewise, for so many points on the torus."""
    return 110 + 0.07 * points**2 + 8e-5 * points**3


def tries_nystrom(torus_points: float, window_points: float) -> bool:
    """Whether the padding is so large that the window's own eigenfunctions are sought first."""
    return torus_points > max(1500, 8 * window_points)
