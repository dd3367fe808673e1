"""Requests that are refused before any work. docs/limits.md gives the measurements behind them."""

import numpy as np

from gpudpp import _checks
from gpudpp._errors import InputError
from gpudpp._models.base import Isotropic
from gpudpp._models.cauchy import Cauchy
from gpudpp._models.family import MixtureFamily
from gpudpp._models.matern import Matern
from gpudpp._plan.screening import MARGINS
from gpudpp._spaces.box import Box
from gpudpp._types import Floats

MOST_CELLS = 2**40
MOST_NEIGHBOURS = 2**15  # the Cholesky factor has 32-bit indices

# Top eigenvalues, from bench/coupling_limits.py. On a line, smoother kernels stall sooner.
_HIGHEST_LIMIT = 0.95
_LIMITS_ON_A_LINE = (  # family, largest nu, limit
    (Matern, 0.5, 0.95),
    ((Matern, Cauchy), 1, 0.9),
    ((Matern, Cauchy), 5, 0.85),
)
# A torus with a side under THICK mean spacings acts as a line, or as one point.
THICK = 2.0
_THIN_LIMIT = 0.8
_ROUNDING = 1 + 1e-12

_MOST_WORK = 1e8
_MOST_RISK = 1e-3


def check_window(model: Isotropic, window: Box) -> None:
    spacing = model.rho ** (-1 / model.d)
    for side in window.sides:
        if not 1e-6 <= side / spacing <= 1e12:
            raise InputError(
                f"the window has a side of {side:g}, and at rho={model.rho:g} sides must lie "
                f"between {1e-6 * spacing:.3g} and {1e12 * spacing:.3g}. Check that the window "
                "and rho use the same units."
            )
    far = max(map(abs, window.lower + window.upper))
    detail = min(spacing, float(window.sides.min()))
    if np.spacing(far) > 1e-3 * detail:
        raise InputError(
            f"coordinates near {far:g} are rounded to steps of {np.spacing(far):.2g}, too coarse "
            f"for lengths of {detail:.2g}. Move the window nearer to the origin, or shrink it."
        )


def check_torus(model: MixtureFamily, window: Box, sides: Floats, tolerance: float) -> None:
    points = model.rho * float(np.prod(sides))
    if points <= MOST_CELLS / 16:
        return
    inside = model.rho * window.volume
    if inside > points / 2:
        raise InputError(
            f"the window holds about {inside:.2g} points, and the limit is {MOST_CELLS / 16:.2g}. "
            "Use a smaller window."
        )
    raise InputError(
        f"the kernel of {model} falls so slowly that tolerance={tolerance:g} needs a padded torus "
        f"of {points:.2g} points, and the limit is {MOST_CELLS / 16:.2g}. Raise the tolerance or "
        "nu, or use a periodic box."
    )


def coupling_limit(model: MixtureFamily) -> float:
    """The largest top eigenvalue at which the coupling reliably closes, on a thick torus."""
    if model.d > 1:
        return _HIGHEST_LIMIT
    for family, largest_nu, limit in _LIMITS_ON_A_LINE:
        if isinstance(model, family) and model.nu <= largest_nu:
            return limit
    return _THIN_LIMIT


def least_side(model: MixtureFamily) -> float:
    """The shortest side of a torus on which the model's coupling limit holds."""
    is_mild = model.top_eigenvalue <= _THIN_LIMIT * _ROUNDING
    return 0.0 if is_mild else THICK * float(model.rho ** (-1 / model.d))


def check_repulsion(model: MixtureFamily, sides: Floats) -> None:
    limit, where, remedy = coupling_limit(model), f"in d={model.d}", ""
    if model.top_eigenvalue <= limit * _ROUNDING:
        if sides.min() * _ROUNDING >= least_side(model):
            return
        limit, where = _THIN_LIMIT, f"on a periodic box with a side of {sides.min():g}"
        remedy = f", or use sides of {1.01 * least_side(model):.3g} or more, or no periodic box"
    alpha = model.alpha * (limit / model.top_eigenvalue) ** (1 / model.d)
    raise InputError(
        f"{model} is too repulsive for coupling from the past: its top eigenvalue is "
        f"{model.top_eigenvalue:.4g}, and {where} the chains close only up to {limit:g}. "
        f"Lower alpha to {_checks.rounded_down(alpha)}{remedy}, or use method='spectral' for up to "
        "20,000 points."
    )


def check_tails(model: MixtureFamily, neighbours: Floats, mean_count: float) -> None:
    """Refuse a kernel whose tail would make patterns wait on vast solves, or outgrow them.

    `neighbours` is how many a decision takes in for each of MARGINS, and a margin is below m with
    probability about m.
    """
    work = np.diff(MARGINS) @ neighbours[:-1] ** 3 / 6
    risk = mean_count * MARGINS[neighbours > MOST_NEIGHBOURS].max(initial=0)
    if work > _MOST_WORK:
        problem = f"take {work:.1g} operations on average, and the limit is {_MOST_WORK:g}"
    elif risk > _MOST_RISK:
        problem = f"need over {MOST_NEIGHBOURS:,} neighbours in {min(risk, 1):.1%} of patterns"
    else:
        return
    raise InputError(
        f"{model} reaches so far that a decision in this window would {problem}. Use a smaller "
        "window, a larger tolerance or nu, or a lower alpha."
    )
