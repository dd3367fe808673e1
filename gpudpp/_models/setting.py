"""A model in a window, checked."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from gpudpp._core import checks
from gpudpp._core.errors import InputError, LimitError
from gpudpp._core.types import Floats
from gpudpp._models.base import Isotropic, Model, as_model, has_spectrum, is_isotropic
from gpudpp._models.thinned import Thinned
from gpudpp._spaces.as_window import window_for
from gpudpp._spaces.box import Box, Space
from gpudpp._spaces.finite import FiniteSet, Items
from gpudpp._spaces.outlines import outline_of, window_of
from gpudpp._spaces.polygon import Polygon
from gpudpp._spaces.round import Sphere


@dataclass(frozen=True)
class Setting:
    model: Model
    window: Space
    periodic: bool

    @property
    def base(self) -> Model:
        return self.model.base

    @property
    def wraps(self) -> bool:
        """Whether the window is a torus, by the caller's choice or by the model's nature."""
        return self.periodic or (self.base.is_periodic and self.window == self.base.space)


def setting_of(model: object, window: object, periodic: object) -> Setting:
    model = as_model(model)
    base, periodic = model.base, checks.flag("periodic", periodic)
    model_space = base.space
    if base.needs_window and window is None:
        raise InputError(f"{base} needs a window: pass one such as window=Box(-10, 5).")
    space = window_for(model.d, model_space if window is None else window)
    periodic &= not (base.is_periodic and space == model_space)  # which it is anyway
    if is_isotropic(base) and base.d > 3 and not (periodic and has_spectrum(base)):
        raise InputError(
            f"with d={base.d}, which is over 3, a stationary model lives only on a torus, and "
            "needs a spectral density: pass periodic=True."
        )
    if periodic and base.is_wrapper:
        raise InputError(f"{base} does not live on a torus: leave out periodic=True.")
    if periodic and not (isinstance(space, Box) and (has_spectrum(base) or base.is_poisson)):
        raise InputError(
            f"periodic=True needs a Box and a model with a spectral density, not {space} and "
            f"{base}: leave it out."
        )
    if is_isotropic(core := base._core):
        if isinstance(space, Sphere | FiniteSet):
            raise InputError(f"{base} lives in a window, not on {space}: use Kernel or Expansion.")
        _check_window(core, space.bounds)
    has_no_parts = isinstance(space, Sphere | FiniteSet) or base.eigenfunctions_on == "items"
    if model_space is not None and space != model_space and has_no_parts:
        raise InputError(
            f"{base} has its own space, so window={space} cannot be another: leave it out."
        )
    if isinstance(model, Thinned):
        model.check_window(space)
    return Setting(model, space, periodic)


def within_space(setting: Setting) -> Setting | None:
    """Return the setting in the part of its window that the model's space can reach, if any.

    Nodes that were spread over all of a large window would miss the points.
    """
    model, window, space = setting.model, setting.window, setting.base.space
    if space is None or window == space or isinstance(window, Sphere | FiniteSet):
        return setting
    box, whole = window.bounds, space.bounds
    lower, upper = np.maximum(box.lower, whole.lower), np.minimum(box.upper, whole.upper)
    if isinstance(window, Polygon):
        is_whole = window.geometry.covers(outline_of(whole))
    else:
        is_whole = window.contains(whole._vertices()).all()
    part: Space | None = space
    if not is_whole:
        if isinstance(space, Sphere | FiniteSet):
            raise LimitError(f"the law of {model} in a part of its space is not known: draw it.")
        if (lower >= upper).any():
            return None
        if (part := Box(lower, upper)) == box:
            return setting
        if window.d == 2 and not isinstance(window, Box):
            part = window_of(outline_of(window).intersection(outline_of(part)), 0)
        elif window.d == 3 and not isinstance(window, Box):
            raise LimitError(f"{window} cuts the edge of the space of {model}: pass a Box.")
    if any(not callable(each) and each.size > 1 for each in model.thinnings):
        model = Thinned(model.base, partial(model.chances, box=box))
    return None if part is None else Setting(model, part, setting.periodic)


def given_points(setting: Setting, given: object, name: str = "given") -> Floats:
    if given is None:
        return np.zeros((0, setting.window.d))
    if isinstance(setting.window, Items):
        given = setting.window._unmasked(name, given)
    points = checks.points(name, given, setting.window.d)
    if len(outside := points[~setting.window.contains(points)]):
        raise InputError(
            f"the {name} point {outside[0].tolist()} is outside {setting.window}: widen it."
        )
    return points


def _check_window(model: Isotropic, window: Box) -> None:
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
