"""Which method draws a setting."""

from functools import lru_cache
from typing import cast

from gpudpp._core import checks
from gpudpp._core.errors import InputError
from gpudpp._core.refusals import LimitError
from gpudpp._models.base import Isotropic, Model, has_spectrum, is_isotropic
from gpudpp._models.families.family import MixtureFamily, has_mixture
from gpudpp._models.setting import Setting
from gpudpp._plan import limits, tiles, torus_layout, version_2
from gpudpp._plan.bases import plots_drawn, points_drawn
from gpudpp._plan.given import MOST_GIVEN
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
    setting: Setting, method: str, tolerance: float, latest: int, given: int, count: int | None
) -> tuple[str, Model, int]:
    """The method that was named, or else the one that the stream's rules take; the model as that
    method takes it; and the lowest stream version that allows both."""
    base, window, periodic = setting.base, setting.window, setting.periodic
    if base.is_poisson:
        if count is not None or method in ("spectral", "tiles") or given > MOST_GIVEN:
            raise InputError(
                f"{base} has no eigenfunctions, so it is drawn by method='lazy' or 'sweep', with "
                f"no count= and up to {MOST_GIVEN:,} given points. Those do not change its law, "
                "and given their number its points are uniform."
            )
        return "lazy" if method == "auto" else method, base.as_mixture() or base, 1
    if given > MOST_GIVEN and not isinstance(window, FiniteSet):
        raise InputError(
            f"given has {given:,} points, and the limit is {MOST_GIVEN:,} except on a finite set. "
            "Pass fewer."
        )
    if method == "auto" and not given and count is None:
        return _auto(base, window, periodic, tolerance, latest)
    drawn = (base.as_mixture() if method == "lazy" and latest > 1 else None) or base
    may_couple = count is None and has_mixture(drawn) and latest > 1
    if method == "auto":
        couples = may_couple and _couples_given(drawn, window.bounds, periodic, tolerance)
        return ("lazy", base, 2) if couples else ("spectral", base, 1)
    if method == "spectral" or (not given and count is None):
        return method, drawn, 2 if method == "tiles" or drawn is not base else 1
    if method == "tiles" or count is not None:
        refused = "given= or count=" if method == "tiles" else "count="
        raise LimitError(f"method={method!r} takes no {refused}.")
    if not may_couple:
        raise LimitError(
            f"method={method!r} takes given= for the Gaussian, Matern and Cauchy families, from "
            "stream version 2."
        )
    return method, drawn, 2


@lru_cache(maxsize=32)
def _couples_given(model: MixtureFamily, box: Box, periodic: bool, tolerance: float) -> bool:
    try:
        limits.check_tails(plan := make_plan(model, box, periodic, tolerance))
    except InputError:
        return False
    points = model.rho * float(plan.sides.prod())
    if torus_layout.tries_nystrom(points, model.rho * box.volume):
        return version_2.nystrom_is_slow(model, box, tolerance) and model.top_eigenvalue <= 0.25
    lazy = torus_layout.lazy_microseconds(plan)
    return points > MOST_POINTS or version_2.couples_given(model.top_eigenvalue, points, lazy)


@lru_cache(maxsize=32)
def _auto(
    model: Model, window: Space, periodic: bool, tolerance: float, latest: int
) -> tuple[str, Model, int]:
    if latest == 1 or not (is_isotropic(model) and tiles.takes(model)):
        return _untiled(model, window, periodic, tolerance, latest)

    def tile_plan() -> tiles.TilePlan | None:
        try:
            plan = tiles.plan_tiles(model, window, periodic, tolerance)
            return plan if plan.size else None
        except InputError:
            return None

    try:
        method, drawn, _ = choice = _untiled(model, window, periodic, tolerance, latest)
    except InputError:
        if tile_plan():
            return "tiles", model, 2
        raise
    rival = _microseconds(method, cast(Isotropic, drawn), window, periodic, tolerance)
    plan = tile_plan() if version_2.prefers_tiles(rival) else None
    if plan and version_2.prefers_tiles(rival, plan.microseconds):
        return "tiles", model, 2
    return choice


def _untiled(
    model: Model, window: Space, periodic: bool, tolerance: float, latest: int
) -> tuple[str, Model, int]:
    mixed = model.as_mixture() if latest > 1 else None
    if mixed and _couples(model, window, periodic, tolerance):
        return "lazy", mixed, 2
    if not has_mixture(model):
        return "spectral", model, 1
    try:
        return _cheaper(model, window.bounds, periodic, tolerance), model, 1
    except InputError:
        if latest == 1 or len(plots_drawn(model, window, tolerance)) == 1:
            raise
        return "spectral", model, 2


def _microseconds(
    method: str, model: Isotropic, window: Space, periodic: bool, tolerance: float
) -> float:
    if method == "lazy":
        plan = make_plan(cast(MixtureFamily, model), window.bounds, periodic, tolerance)
        return torus_layout.lazy_microseconds(plan) * window.volume / window.bounds.volume
    if periodic:
        return version_2.spectral_rival(model, window, tolerance, model.rho * window.volume)
    return sum(
        version_2.spectral_rival(model, plot, tolerance, points_drawn(model, plot, tolerance))
        for plot in plots_drawn(model, window, tolerance)
    )


def _cheaper(model: MixtureFamily, box: Box, periodic: bool, tolerance: float) -> str:
    try:
        plan = make_plan(model, box, periodic, tolerance)
        limits.check_tails(plan)
    except InputError:
        if model.rho * box.volume > torus_layout.MOST_SPECTRAL_POINTS:
            raise
        return "spectral"
    return torus_layout.method_within_limits(plan, tolerance)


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
    return version_2.couples(model, window, tolerance, points, torus_layout.lazy_microseconds(plan))
