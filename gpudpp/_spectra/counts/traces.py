"""The mean and variance of a stationary model's count, from tr K and tr K^2 with no eigenvalues."""

import math
from collections.abc import Callable
from typing import cast

import numpy as np

from gpudpp._core.numerics.quadrature import panels
from gpudpp._core.types import Floats
from gpudpp._models.base import Isotropic
from gpudpp._models.setting import Setting
from gpudpp._spaces.box import Box
from gpudpp._spaces.polygon import Polygon
from gpudpp._spaces.round import Ball, sphere_rule
from gpudpp._spectra.spectrum import Spectrum

_FINE, _ROUGH = 2**16, 2**14  # the sizes of two rules


def by_traces(setting: Setting, on_torus: Spectrum | None) -> Spectrum:
    """They are exact but for a retention or a stretch, whose error two rules give.

    A periodic setting needs the spectrum of its model before any thinning.
    """
    found = _traces(setting, on_torus, _FINE)
    is_exact = not (setting.model.thinnings or setting.base.is_wrapper)
    return found if is_exact else found.beside(_traces(setting, on_torus, _ROUGH))


def _traces(setting: Setting, on_torus: Spectrum | None, size: int) -> Spectrum:
    model, window, core = setting.model, setting.window, cast(Isotropic, setting.base._core)
    trace = on_torus.trace if on_torus else core.rho * window.volume
    if model.thinnings:
        nodes, weights = window._quadrature_within(size, 4 * size)
        trace *= float(model.chances(nodes, window.bounds) @ weights / weights.sum())
    if core.is_poisson:
        return Spectrum(np.zeros(1), trace, 0.0)
    products = _mean_products(setting, size // 16) if model.thinnings else np.ones_like
    squares = _pair_integral(setting, lambda r: core.kernel(r) ** 2 * products(r), size // 16)
    if on_torus:
        squares *= on_torus.trace_of_square / _pair_integral(
            setting, lambda r: core.kernel(r) ** 2, 0
        )
    return Spectrum(np.zeros(1), trace, squares)


def _pair_integral(setting: Setting, function: Callable[[Floats], Floats], size: int) -> float:
    """Integrate a function of the model's own distance over two points of the window.

    On a torus the result is that of all space, up to a factor.
    """
    window = cast(Box | Ball | Polygon, setting.window)
    if setting.periodic:
        window = Ball([0] * window.d, 20 * float(window.bounds.sides.max()))
    if isinstance(window, Polygon) or not setting.base.is_wrapper:
        return window._pair_integral(function)
    steps, shares = _steps(setting, size)
    longest = np.linalg.norm(window.bounds.sides) / np.linalg.norm(steps, axis=1).min()
    shortest = 1e-4 * min(cast(Isotropic, setting.base).rho ** (-1 / 3), *window.bounds.sides)
    edges = np.geomspace(shortest, longest, math.ceil(8 * math.log2(longest / shortest)))
    r, weights = panels(np.append(0, edges), 4)
    overlaps = [window._overlaps(length * steps) @ shares for length in r]
    return float(window.volume * (function(r) * r**2 * overlaps) @ weights)


def _mean_products(setting: Setting, size: int) -> Callable[[Floats], Floats]:
    """Return the mean product of the retentions at two points of the window, by their distance."""
    model, window, box = setting.model, setting.window, setting.window.bounds
    nodes, weights = window._quadrature_within(size, 4 * size)
    steps, shares = _steps(setting, math.isqrt(size) // 4 * max(1, box.d - 1))
    at_nodes, weights = np.tile(model.chances(nodes, box), len(steps)), np.outer(shares, weights)
    spacing = cast(Isotropic, setting.base).rho ** (-1 / box.d)
    knots = np.append(0, np.geomspace(1e-2, 8, math.isqrt(size) // 2)) * min(
        spacing, box.sides.max()
    )
    products: list[float] = []
    for r in knots:
        others = (nodes + r * steps[:, None]).reshape(-1, box.d)
        if setting.periodic:
            others = box.lower + (others - box.lower) % box.sides
        inside = window.contains(others)
        both, seen = at_nodes[inside] * model.chances(others[inside], box), weights.ravel()[inside]
        products.append(both @ seen / seen.sum() if len(seen) else products[-1])
    return lambda r: np.asarray(np.interp(r, knots, products))


def _steps(setting: Setting, size: int) -> tuple[Floats, Floats]:
    """Return a rule on the unit sphere, with its directions as the model stretches them."""
    steps, shares = sphere_rule(d := setting.window.d, size)
    return steps @ np.transpose(getattr(setting.base, "stretch", np.eye(d))), shares
