"""The likelihood and the Papangelou intensity of any model, by the most exact way that applies."""

import math
from functools import lru_cache
from typing import Any, NoReturn, cast

import numpy as np
from numpy.typing import ArrayLike

from gpudpp._core import checks
from gpudpp._core.errors import InputError
from gpudpp._core.types import Floats
from gpudpp._inference.density import (
    MOST_MODES,
    MOST_NODES,
    Density,
    TorusDensity,
    WindowDensity,
    parities,
)
from gpudpp._inference.local import LocalDensity, PoissonDensity
from gpudpp._inference.near import MOST_DENSE, NearDensity
from gpudpp._inference.radial import BulkDensity, RadialDensity
from gpudpp._inference.tiled import TileDensity
from gpudpp._inference.transform import Transform
from gpudpp._models.base import Isotropic, Model, has_spectrum, is_isotropic
from gpudpp._models.family import has_mixture
from gpudpp._models.ginibre import Ginibre
from gpudpp._models.setting import Setting, given_points, setting_of
from gpudpp._patterns.patterns import Patterns
from gpudpp._patterns.twins import twins_in
from gpudpp._plan import tiles
from gpudpp._spaces.box import Box
from gpudpp._spaces.given import Window
from gpudpp._spaces.polygon import Polygon
from gpudpp._statistics.curves import on_host

_MOST_MICROSECONDS = 6000  # for each point, past which "auto" prefers an approximation to tiles
_WEAK, _WEAK_GINIBRE = 0.25, 0.05  # top eigenvalues at which a fit needs no tiles


class LogLikelihoods(np.ndarray[Any, np.dtype[np.float64]]):
    """An array with a value for each pattern. `error` is an estimate of the error of each."""

    error: float

    def __array_finalize__(self, source: object) -> None:
        self.error = getattr(source, "error", math.nan)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()] if return_scalar else np.asarray(array)

    def __repr__(self) -> str:
        return repr(np.asarray(self))


def log_likelihood(
    model: Model, patterns: Patterns, *, method: str = "auto", tolerance: float = 1e-6
) -> LogLikelihoods:
    """The log density of each pattern, against the Poisson process of intensity 1 in its window.

    The result is an array, with the largest `error` of its values.

    Args:
        model: The process.
        patterns: From `read`, `sample` or `Patterns.from_arrays`.
        method: "tiles" is exact at any size, for kernels of short range. "dense" is exact on a
            torus or in a small window, and corrects for the edge of a larger one. "auto" takes
            an exact one unless that would be very slow.
        tolerance: For "tiles", the error of the kernel, relative to rho. It is lowered for
            patterns that are so unlikely as to magnify it.
    """
    method = checks.choice("method", method, ("auto", "tiles", "dense"))
    tolerance = checks.between("tolerance", tolerance, 1e-12, 1e-3)
    values = less_volume(model, on_host(patterns), method, tolerance)
    np.add(values, patterns.window.volume, out=values)
    return values


def less_volume(
    model: Model, patterns: Patterns, method: str = "auto", tolerance: float = 1e-6
) -> LogLikelihoods:
    setting = setting_of(model, patterns.window, patterns.periodic)
    density = _chosen(setting, int(patterns.counts.max(initial=0)), method, tolerance)
    may_meet = model.base.is_poisson
    found = [
        density.with_error(x) if may_meet or not has_twins(x) else (-math.inf, 0.0)
        for x in patterns
    ]
    values = np.array([value for value, _ in found], np.float64).view(LogLikelihoods)
    values.error = max((error for _, error in found), default=0.0)
    return values


def _chosen(setting: Setting, count: int, method: str, tolerance: float) -> Density | TileDensity:
    if method == "tiles":
        return TileDensity(setting, tolerance)
    if setting.base.is_poisson:
        return PoissonDensity(setting)
    tiled = None
    if method == "auto" and (count > MOST_DENSE or not _is_resolved(setting)):
        tiled = _tiled(setting, tolerance)
    mean = getattr(setting.base, "rho", 0) * setting.window.volume
    # Every tile of a thinned model has its own inner products to find.
    most = _MOST_MICROSECONDS * max(mean, 1000) / (3 if setting.model.thinnings else 1)
    if tiled and tiled.plan.microseconds <= most:
        return tiled
    if count <= MOST_DENSE and (has_spectrum(setting.model) or _is_resolved(setting)):
        return density_in(setting)
    if near := _near(setting, count):
        return near
    return tiled or (density_in(setting) if count <= MOST_DENSE else _refuse(setting.model, count))


def papangelou(
    model: Model,
    pattern: Patterns | ArrayLike,
    x: ArrayLike,
    *,
    window: Window | None = None,
    periodic: bool = False,
) -> Floats:
    """The intensity at each of the locations `x`, (m, d), given that `pattern` is all the rest.

    `pattern` is a `Patterns` of length 1, or an (n, d) array with its `window` and `periodic`.
    """
    if isinstance(pattern, Patterns):
        if len(pattern) != 1 or window is not None:
            raise InputError(
                f"pattern is {pattern}: pass one, as in patterns[:1], and leave out the window."
            )
        window, periodic, pattern = pattern.window, pattern.periodic, pattern.to_host()[0]
    setting = setting_of(model, window, periodic)
    points, locations = given_points(setting, pattern, "pattern"), given_points(setting, x, "x")
    if len(points) > MOST_DENSE:
        raise InputError(
            f"the pattern has {len(points):,} points, and papangelou takes up to {MOST_DENSE:,}. "
            "Use a part of the window."
        )
    if has_twins(points) and not model.base.is_poisson:
        return np.zeros(len(locations))
    return density_in(setting).papangelou(points, locations)


def _refuse(model: Model, count: int) -> NoReturn:
    raise InputError(
        f"a pattern has {count:,} points, and past {MOST_DENSE:,} the likelihood needs a kernel "
        f"that is smooth and of short range, or a weak repulsion, which {model} has not. Use a "
        "part of the window, or fit with method='composite'."
    )


def has_twins(points: Floats) -> bool:
    return len(twins_in(points)[0]) > 0


@lru_cache(maxsize=4)
def density_in(setting: Setting) -> Density:
    model, window = setting.model, setting.window
    if setting.base.is_poisson:
        return PoissonDensity(setting)
    if not has_spectrum(model):
        size = 128
        while (density := WindowDensity(setting, size)).error > 1e-7 and size < MOST_NODES:
            size *= 2
        if density.largest > 1 + 1e-6 + density.error or density.error > 0.5:
            raise InputError(
                f"{MOST_NODES:,} nodes give {model} a top eigenvalue of {density.largest:.6g} in "
                f"this window, with an error of {density.error:.2g}. Use a smaller window, and a "
                "kernel whose eigenvalues are at most 1."
            )
        return density
    transform = Transform(model)
    if setting.periodic:
        exact = TorusDensity(model, window.bounds, transform)
        if _is_resolved(setting):
            return exact
        return min(exact, RadialDensity(model, window, True, transform), key=lambda d: d.error)
    if not _is_resolved(setting):
        return RadialDensity(model, window, False, transform)
    size = max(_nodes_needed(setting, transform, 1e-3), MOST_NODES)
    return WindowDensity(setting, min(_nodes_needed(setting, transform, 1e-9), size))


def quick_density(setting: Setting, count: int = 0) -> Density | TileDensity:
    """What a fit to so many points searches with: the quickest that is known to serve."""
    model, window = setting.model, setting.window
    if setting.base.is_poisson:
        return PoissonDensity(setting)
    if model.thinnings:
        return _near(setting, count) or _tiled(setting, 1e-3) or _refuse(model, count)
    if not has_spectrum(model) or count > MOST_DENSE:
        weak, tolerance = (_WEAK, 1e-4) if has_spectrum(model) else (_WEAK_GINIBRE, 1e-6)
        is_weak = getattr(model, "top_eigenvalue", 1) <= weak
        tiled = None if is_weak else _tiled(setting, tolerance)
        return tiled or _near(setting, count) or _tiled(setting, 1e-3) or _refuse(model, count)
    transform = Transform(model)
    suits = has_mixture(model)
    radial = RadialDensity(model, window, setting.periodic, transform)
    doubtful = not (suits or setting.periodic) and radial.error > 0.5
    most = 0.75 * MOST_NODES * parities(setting)
    if doubtful and (size := _nodes_needed(setting, transform, 1e-3)) < most:
        return WindowDensity(setting, size)
    if setting.periodic and not (radial.error < 1e-5 and (suits or model.top_eigenvalue < 0.02)):
        exact = TorusDensity(model, window.bounds, transform)
        return exact if exact.error < max(radial.error, 1e-5) else radial
    return radial


def _tiled(setting: Setting, tolerance: float) -> TileDensity | None:
    try:
        return TileDensity(setting, tolerance)
    except InputError:
        return None


def _near(setting: Setting, count: int) -> NearDensity | None:
    model, window = setting.model, setting.window
    near: NearDensity
    if has_spectrum(model):
        near = RadialDensity(model, window, setting.periodic, Transform(model))
    elif model.thinnings and is_isotropic(setting.base) and tiles.takes(setting.base):
        near = LocalDensity(setting)
    elif model.eigenfunctions_on == "discs" and cast(Ginibre, model).beta <= 0.5:
        near = BulkDensity(cast(Ginibre, model), window)
    else:
        return None
    return near if near.suits(cast(Isotropic, setting.base).rho, model.d, count) else None


def _is_resolved(setting: Setting) -> bool:
    """Whether a series or a quadrature is all but exact."""
    model, base = setting.model, setting.base
    if not has_spectrum(model):
        if not (is_isotropic(base) and tiles.takes(base)):
            return True
        modes = base.rho * setting.window.volume / getattr(base, "top_eigenvalue", 1)
        return bool(modes <= 120)
    transform = Transform(model)
    if setting.periodic:
        sides = setting.window.bounds.sides
        return bool(np.prod(2 * TorusDensity.cutoff(model, transform) * sides + 1) <= MOST_MODES)
    further = 1 if has_mixture(model) else 0.75 * parities(setting)
    return _nodes_needed(setting, transform, 1e-3) <= MOST_NODES * max(1, further)


@lru_cache(maxsize=4)
def _is_intricate(window: Polygon) -> bool:
    """Each of its triangles takes several nodes, however small it is."""
    return window._corners > MOST_NODES or len(window._quadrature(MOST_NODES)[0]) > 1.3 * MOST_NODES


def _nodes_needed(setting: Setting, transform: Transform, share: float) -> int:
    """Enough to resolve all but this share of K^2."""
    # Gauss nodes take pi to a wave. That matters where the spectrum ends sharply.
    window = setting.window
    per_unit = max(2.4 * transform.cutoff(share, 2), 3.4 * transform.cutoff(0.1, 2))
    size = 0.0
    for plot in window._plots:
        filled = 1 if isinstance(plot, Box) else 1.5 * plot.volume / plot.bounds.volume
        size += filled * float(np.prod(plot.bounds.sides * per_unit + 8))
    if isinstance(window, Polygon) and size <= MOST_NODES and _is_intricate(window):
        return 2 * MOST_NODES
    return int(min(size, 1e12))
