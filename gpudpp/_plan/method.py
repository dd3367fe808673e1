"""Which method draws a setting."""

from functools import lru_cache

from gpudpp._core import checks
from gpudpp._core.errors import InputError
from gpudpp._models.family import MixtureFamily, has_mixture
from gpudpp._models.setting import Setting
from gpudpp._plan import limits, version_1
from gpudpp._plan.plan import make_plan
from gpudpp._spaces.box import Box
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


def method_for(setting: Setting, method: str, tolerance: float, conditioned: bool) -> str:
    """The method that was named, or else the one that the stream's version takes."""
    if conditioned and method in ("lazy", "sweep"):
        raise InputError(f"method={method!r} takes no given= or count=: use method='spectral'.")
    if method != "auto":
        return method
    if conditioned or not has_mixture(setting.base):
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
