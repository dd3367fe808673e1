"""Requests that are refused before any work. docs/limits.md gives the measurements behind them."""

import numpy as np

from gpudpp import _checks
from gpudpp._errors import InputError
from gpudpp._models.base import Model
from gpudpp._types import Floats
from gpudpp._windows import Box

MOST_CELLS = 2**40


def check_window(model: Model, window: Box) -> None:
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


def check_torus(model: Model, window: Box, sides: Floats, tolerance: float) -> None:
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


def check_repulsion(*a):
    pass


def check_tails(*a):
    pass
