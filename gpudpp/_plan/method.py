"""Which method draws a setting."""

from functools import lru_cache
from typing import cast

from gpudpp._core import checks
from gpudpp._core.errors import InputError
from gpudpp._models.base import Model, has_spectrum
from gpudpp._models.family import MixtureFamily, has_mixture
from gpudpp._models.setting import Setting
from gpudpp._plan import limits, version_1, version_2
from gpudpp._plan.bases import plots_drawn, points_drawn
from gpudpp._plan.plan import make_plan
from gpudpp._spaces.box import Box, Space
from gpudpp._spaces.finite import FiniteSet
from gpudpp._spectra.basis import MOST_POINTS


def checked_count(setting: Setting, count: object) -> int | None:
    if count is None:
        return None
    model, window = setting.model, setting.window
    whole_space = isinstance(window, FiniteSet) or window == model.space
    if model is not setting.base or not (setting.periodic or whole_space):
        raise InputError(
            f"count={count!r} needs a periodic box, a finite set, or an Expansion in its own "
            "space, with no thinning: use one of those."
        )
    return checks.whole("count", count, 0, MOST_POINTS)


def method_for(
    setting: Setting, method: str, tolerance: float, conditioned: bool, latest: int
) -> tuple[str, Model, int]:
    """The method that was named, or else the one that the stream's rules take; the model as that
    method takes it; and the lowest stream version that allows both."""
    base, window, periodic = setting.base, setting.window, setting.periodic
    if conditioned and method in ("lazy", "sweep", "tiles"):
        raise InputError(f"method={method!r} takes no given= or count=: use method='spectral'.")
    mixed = base.as_mixture() if latest > 1 and not conditioned else None
    is_open = mixed is not None and method == "auto"
    if mixed and (method == "lazy" or (is_open and _couples(base, window, periodic, tolerance))):
        return "lazy", mixed, 2
    if method != "auto":
        return method, base, 2 if method == "tiles" else 1
    if conditioned or not has_mixture(base):
        return "spectral", base, 1
    try:
        return _cheaper(base, window.bounds, periodic, tolerance), base, 1
    except InputError:
        if latest == 1 or len(plots_drawn(base, window, tolerance)) == 1:
            raise
        return "spectral", base, 2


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


@lru_cache(maxsize=32)
def _couples(model: Model, window: Space, periodic: bool, tolerance: float) -> bool:
    assert has_spectrum(model)
    points = model.rho * window.volume if periodic else points_drawn(model, window, tolerance)
    if not version_2.couples(model, window, tolerance, points, 0):
        return False
    try:
        plan = make_plan(
            cast(MixtureFamily, model.as_mixture()), window.bounds, periodic, tolerance
        )
        limits.check_tails(plan)
    except InputError:
        return False
    return version_2.couples(model, window, tolerance, points, version_1.lazy_microseconds(plan))
