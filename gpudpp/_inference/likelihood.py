"""The likelihood and the Papangelou intensity of any model, by the most exact way that applies."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpudpp._core.errors import InputError
from gpudpp._core.types import Floats
from gpudpp._inference.density import MOST_MODES, MOST_NODES, Density, TorusDensity, WindowDensity
from gpudpp._inference.radial import RadialDensity
from gpudpp._inference.transform import Transform
from gpudpp._models.base import Model, has_spectrum
from gpudpp._models.family import has_mixture
from gpudpp._models.setting import Setting, given_points, setting_of
from gpudpp._patterns.patterns import Patterns
from gpudpp._patterns.twins import twins_in
from gpudpp._spaces.box import Box
from gpudpp._spaces.given import Window
from gpudpp._spaces.polygon import Polygon
from gpudpp._statistics.curves import on_host

MOST_POINTS = 5000


class LogLikelihoods(np.ndarray[Any, np.dtype[np.float64]]):
    """An array with a value for each pattern. `error` is an estimate of the error of each."""

    error: float

    def __array_finalize__(self, source: object) -> None:
        self.error = getattr(source, "error", math.nan)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()] if return_scalar else np.asarray(array)

    def __repr__(self) -> str:
        return repr(np.asarray(self))


def log_likelihood(model: Model, patterns: Patterns) -> LogLikelihoods:
    """The log density of each pattern, against the Poisson process of intensity 1 in its window.

    It is exact on a torus. In a window it is found by quadrature, or where that would take over
    2,048 nodes by an edge correction. The result is an array, with the `error` of its values.
    """
    values = less_volume(model, on_host(patterns))
    np.add(values, patterns.window.volume, out=values)
    return values


def less_volume(model: Model, patterns: Patterns) -> LogLikelihoods:
    check_sizes(patterns)
    density = density_in(setting_of(model, patterns.window, patterns.periodic))
    values = np.array(
        [-math.inf if has_twins(x) else density.log_density(x) for x in patterns], np.float64
    ).view(LogLikelihoods)
    values.error = density.error
    return values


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
    check_sizes(Patterns.from_arrays([points], setting.window))
    if has_twins(points):
        return np.zeros(len(locations))
    return density_in(setting).papangelou(points, locations)


def check_sizes(patterns: Patterns) -> None:
    if (largest := patterns.counts.max(initial=0)) > MOST_POINTS:
        raise InputError(
            f"a pattern has {largest:,} points, and the likelihood takes up to {MOST_POINTS:,}. "
            "Use a part of the window, or fit with method='composite'."
        )


def has_twins(points: Floats) -> bool:
    return len(twins_in(points)[0]) > 0


@lru_cache(maxsize=4)
def density_in(setting: Setting) -> Density:
    model, window = setting.model, setting.window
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
        modes = np.prod(2 * TorusDensity.cutoff(model, transform) * window.bounds.sides + 1)
        exact = TorusDensity(model, window.bounds, transform)
        if modes <= MOST_MODES:
            return exact
        return min(exact, RadialDensity(model, window, True, transform), key=lambda d: d.error)
    if _nodes_needed(setting, transform, 1e-3) > MOST_NODES:
        return RadialDensity(model, window, False, transform)
    return WindowDensity(setting, min(_nodes_needed(setting, transform, 1e-9), MOST_NODES))


def quick_density(setting: Setting) -> Density:
    """What a fit searches with: the radial tables, wherever they are known to serve."""
    model, window = setting.model, setting.window
    assert has_spectrum(model)
    transform = Transform(model)
    suits = has_mixture(model)
    radial = RadialDensity(model, window, setting.periodic, transform)
    doubtful = not (suits or setting.periodic) and radial.error > 0.5
    if doubtful and (size := _nodes_needed(setting, transform, 1e-3)) < MOST_NODES * 0.75:
        return WindowDensity(setting, size)
    if setting.periodic and not (radial.error < 1e-5 and (suits or model.top_eigenvalue < 0.02)):
        exact = TorusDensity(model, window.bounds, transform)
        return exact if exact.error < max(radial.error, 1e-5) else radial
    return radial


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
