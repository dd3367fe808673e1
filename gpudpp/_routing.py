"""Choosing the method and the domain for a model in a window."""

from dataclasses import dataclass
from functools import lru_cache

from gpudpp import _checks
from gpudpp._errors import InputError
from gpudpp._models.base import Isotropic, Model, SpectralModel, as_model
from gpudpp._models.family import MixtureFamily
from gpudpp._models.general import Expansion
from gpudpp._models.thinned import unthinned
from gpudpp._plan import limits, version_1
from gpudpp._plan.plan import make_plan
from gpudpp._spaces.box import Box, Space
from gpudpp._spaces.finite import FiniteSet
from gpudpp._spaces.given import window_for
from gpudpp._spaces.round import Sphere
from gpudpp._types import Floats


@dataclass(frozen=True)
class Setting:
    """A model in a window. `base` is the model before any thinning."""

    model: Model
    base: Model
    window: Space
    periodic: bool


def setting_of(model: object, window: object, periodic: object) -> Setting:
    model = as_model(model)
    base, periodic = unthinned(model), _checks.flag("periodic", periodic)
    own = base.space if isinstance(base, Expansion) else None
    space = window_for(model.d, own if window is None else window)
    if periodic and not (isinstance(space, Box) and isinstance(base, SpectralModel)):
        raise InputError(
            f"periodic=True needs a Box and a model with a spectral density, not {space} and "
            f"{base}: leave it out."
        )
    if isinstance(base, Isotropic):
        if isinstance(space, Sphere | FiniteSet):
            raise InputError(f"{base} lives in a window, not on {space}: use Kernel or Expansion.")
        limits.check_window(base, space.bounds)
    if own is not None and space != own and isinstance(space, Sphere | FiniteSet):
        raise InputError(
            f"{base} has its own space, so window={space} cannot be another: leave it out."
        )
    return Setting(model, base, space, periodic)


def given_points(setting: Setting, given: object, name: str = "given") -> Floats:
    d = setting.window.d
    points = _checks.finite(name, [] if given is None else given)  # type: ignore[arg-type]
    if points.size == 0 or (points.ndim < 2 and (d == 1 or points.size == d)):
        points = points.reshape(-1, d)
    if points.ndim != 2 or points.shape[1] != d:
        raise InputError(f"{name} has shape {points.shape}: pass an array of shape (n, {d}).")
    if len(outside := points[~setting.window.contains(points)]):
        raise InputError(
            f"the {name} point {outside[0].tolist()} is outside {setting.window}: widen it."
        )
    return points


def checked_count(setting: Setting, count: object) -> int | None:
    if count is None:
        return None
    model, window = setting.model, setting.window
    whole_space = isinstance(window, FiniteSet) or (
        isinstance(model, Expansion) and window == model.space
    )
    if model is not setting.base or not (setting.periodic or whole_space):
        raise InputError(
            f"count={count!r} needs a periodic box, a finite set, or an Expansion in its own "
            "space, with no thinning: use one of those."
        )
    return _checks.whole("count", count, 0, version_1.MOST_SPECTRAL_POINTS)


def method_for(setting: Setting, method: str, tolerance: float, conditioned: bool) -> str:
    """The method that was named, or else the one that the stream's version takes."""
    if conditioned and method in ("lazy", "sweep"):
        raise InputError(f"method={method!r} takes no given= or count=: use method='spectral'.")
    if method != "auto":
        return method
    if conditioned or not isinstance(setting.base, MixtureFamily):
        return "spectral"
    return _cheaper(setting.base, setting.window.bounds, setting.periodic, tolerance)


@lru_cache(maxsize=32)
def _cheaper(model: MixtureFamily, box: Box, periodic: bool, tolerance: float) -> str:
    try:
        plan = make_plan(model, box, periodic, tolerance)
        limits.check_tails(plan)
    except InputError:
        if model.rho * box.volume > version_1.MOST_SPECTRAL_POINTS:
            raise
        return "spectral"
    return version_1.method_within_limits(plan, tolerance)
