"""The eigenvalues of any model in any window, by the most exact way that applies."""

import math
from dataclasses import replace
from functools import reduce
from typing import cast

import numpy as np

from gpudpp._core.refusals import LimitError
from gpudpp._core.types import Floats
from gpudpp._models.anisotropic import straightened
from gpudpp._models.base import Isotropic, Model, SpectralModel, has_spectrum, is_isotropic
from gpudpp._models.ensembles.polynomial import PolynomialEnsemble
from gpudpp._models.families.family import has_mixture
from gpudpp._models.families.ginibre import Ginibre
from gpudpp._models.general import Expansion
from gpudpp._models.items.finite import Finite
from gpudpp._models.multitype import Multitype
from gpudpp._models.setting import Setting, within_space
from gpudpp._models.thinned import Thinned
from gpudpp._spaces.box import Box
from gpudpp._spaces.polygon import Polygon
from gpudpp._spaces.round import Ball
from gpudpp._spectra import mirrored, nystrom
from gpudpp._spectra.bands import band_of
from gpudpp._spectra.basis import check_size
from gpudpp._spectra.disc import DiscBasis
from gpudpp._spectra.fourier import FourierBasis
from gpudpp._spectra.in_boxes import box_spectrum, torus_spectrum
from gpudpp._spectra.landmarks import tabulated_matrix
from gpudpp._spectra.polynomials import eigenvalues_between
from gpudpp._spectra.spectrum import Spectrum
from gpudpp._spectra.wide_torus import WideTorusBasis

# Mean counts in a ball or polygon: up to which quadrature finds the eigenvalues, and the variance.
_RESOLVED, _LARGEST = 150, 20_000
_MOST_CORNER_NODES = 1000


def spectrum_in(setting: Setting) -> Spectrum:
    setting, _ = straightened(setting)
    if (inside := within_space(setting)) is None:
        return _of(np.zeros(1))
    setting = inside
    model, window = setting.model, setting.window
    if isinstance(setting.base, Multitype):
        return _of_types(setting, setting.base)
    if is_isotropic(base := setting.base) and isinstance(window, Box | Ball | Polygon):
        is_large = model.thinnings and not setting.periodic and base.rho * window.volume > _RESOLVED
        if base.is_poisson or is_large:
            return _by_moments(model, base, window)
    if window == base.space and not any(callable(p) or p.size > 1 for p in model.thinnings):
        retention = math.prod(p.item() for p in model.thinnings)
        return _of(retention * cast(Expansion | Finite, base).eigenvalues)
    if isinstance(base, PolynomialEnsemble):
        box, powers = window.bounds, [(w.low_power, w.high_power) for w in base._weights]
        if (window == box or base.d == 1) and not any(
            callable(p) or p.size > 1 for p in model.thinnings
        ):
            retention = math.prod(p.item() for p in model.thinnings)
            return _of(retention * eigenvalues_between(base, box.lower, box.upper))
        whole = cast(Box, base.space)
        gaps = np.column_stack(
            [np.subtract(box.lower, whole.lower), np.subtract(whole.upper, box.upper)]
        )
        if ((np.array(powers) < 0) & (gaps < 0.01)).any():
            raise LimitError(
                f"near an infinite weight, the count's law of {model} needs a Box and no thinning."
            )
    if window.d > 3:
        if not has_spectrum(model):
            raise LimitError(f"with d={window.d}, the count's law is known only in a whole space.")
        return WideTorusBasis(model.spectral_density, window.bounds).spectrum
    mixed = model if setting.periodic else model.as_mixture() or model
    if has_mixture(mixed) and isinstance(window, Box):
        return (torus_spectrum if setting.periodic else box_spectrum)(mixed, window.sides)
    if has_spectrum(model) and setting.periodic:
        basis = FourierBasis(model.spectral_density, window.bounds)
        return _of(basis.leading()[1], basis.mean)
    if has_spectrum(model) and isinstance(window, Box):
        return _in_box(model, window)
    if model.eigenfunctions_on == "discs" and isinstance(window, Ball):
        ginibre = cast(Ginibre, model)
        check_size(0, modes=ginibre.rho / ginibre.beta * window.volume)
        return _of(DiscBasis(ginibre, window).eigenvalues)
    return _by_quadrature(setting)


def _of_types(setting: Setting, model: Multitype) -> Spectrum:
    """Each part of the kernel has the eigenvalues of the most repulsive, times its share."""
    core = reduce(Thinned, setting.model.thinnings, cast(Model, model._core))
    found, shares = spectrum_in(replace(setting, model=core)), model._parts[0]
    leading = np.sort(np.outer(shares, found.leading).ravel())[::-1]
    total, squares = float(shares.sum()), float(shares @ shares)
    return Spectrum(
        leading, total * found.trace, squares * found.trace_of_square, total * found.error
    )


def _of(eigenvalues: Floats, trace: float = 0) -> Spectrum:
    leading = np.sort(np.append(eigenvalues, 0))[::-1]
    leading = leading[: max(1, np.count_nonzero(leading > 1e-30))]
    rest = max(0.0, trace - math.fsum(leading))
    return Spectrum(leading, math.fsum(leading) + rest, math.fsum(leading**2), rest * leading[-1])


def _by_moments(model: Model, base: Isotropic, window: Box | Ball | Polygon) -> Spectrum:
    """Find only the mean and variance. With a retention, two rules give their error."""
    if not model.thinnings:  # Poisson's eigenvalues all vanish
        return Spectrum(np.zeros(1), base.rho * window.volume, 0.0)
    (trace, squares), rougher = (_traces(model, base, window, size) for size in (2**16, 2**14))
    gap = abs(trace - rougher[0]) + abs(squares - rougher[1])
    return Spectrum(np.zeros(1), trace, squares, gap / (1 + trace - squares))


def _traces(
    model: Model, base: Isotropic, window: Box | Ball | Polygon, size: int
) -> tuple[float, float]:
    """Return tr K and tr K^2, which needs the retention's mean product at each distance."""
    box, (nodes, weights) = window.bounds, window._quadrature_within(size, 4 * size)
    trace = base.rho * window.volume * float(model.chances(nodes, box) @ weights / weights.sum())
    if base.is_poisson:
        return trace, 0.0
    nodes, weights = window._quadrature_within(size // 16, size // 4)
    at_nodes, directions = model.chances(nodes, box), Ball([0] * box.d, 1)._edge(8)
    knots = np.append(0, np.geomspace(1e-2, 8, 15)) * base.rho ** (-1 / box.d)
    products: list[float] = []
    for r in knots:
        others = (nodes + r * directions[:, None]).reshape(-1, box.d)
        (inside,) = np.nonzero(window.contains(others))
        shares = weights[inside % len(nodes)]
        both = at_nodes[inside % len(nodes)] * model.chances(others[inside], box)
        products.append(both @ shares / shares.sum() if len(shares) else products[-1])
    return trace, window._pair_integral(
        lambda r: base.kernel(r) ** 2 * np.interp(r, knots, products)
    )


def _in_box(model: SpectralModel, box: Box) -> Spectrum:
    """Find the exact mean and variance, and the eigenvalues if a quick rule resolves most."""
    trace, squares = model.rho * box.volume, box._pair_integral(lambda r: model.kernel(r) ** 2)
    for share in (1e-10, 1e-8, 1e-6, 1e-4, 1e-3, 1e-2, 1e-1):
        counts = mirrored.nodes_for(box, band_of(model, share), min(100 * share, 0.5))
        if math.prod(counts) <= _MOST_CORNER_NODES:
            matrix = tabulated_matrix(model, box.sides)
            found = _of(np.clip(mirrored.eigenvalues_in(matrix, box, counts), 0, 1))
            error = abs(found.trace_of_square - squares) + abs(found.trace - trace)
            # The two moments alone may tell more.
            if error < model.top_eigenvalue * squares / (1 + trace - squares) ** 2:
                return Spectrum(found.leading, trace, squares, error)
            break
    return Spectrum(np.zeros(1), trace, squares)


def kernel_of(setting: Setting) -> nystrom.Matrix:
    """Return K as the window sees it: periodic, thinned, and 0 outside an Expansion's space."""
    model, base, box = setting.model, setting.base, setting.window.bounds
    # Far from the origin, the phase of Ginibre's kernel would be lost to rounding.
    origin = np.array(box.lower) * (is_isotropic(base) and not setting.periodic)
    if setting.periodic and has_spectrum(base):
        terms = FourierBasis(base.spectral_density, box).truncated(1e-6)
        base = Expansion(terms.eigenvalues, terms.functions, box)

    def root(x: Floats) -> Floats:
        return np.sqrt(model.chances(x, box) * (base.space.contains(x) if base.space else 1))

    return lambda x, y: root(x)[:, None] * base.matrix(x - origin, y - origin) * root(y)


def _by_quadrature(setting: Setting) -> Spectrum:
    model, window = setting.model, setting.window
    shape = window if isinstance(window, Ball | Polygon) else None
    if shape and is_isotropic(model) and _RESOLVED < model.rho * shape.volume < _LARGEST:
        # So many points are near enough to normal that the exact mean and variance fix their law.
        squares = shape._pair_integral(lambda r: model.kernel(r) ** 2)
        return Spectrum(np.zeros(1), model.rho * shape.volume, squares)

    solved = nystrom.solve(kernel_of(setting), window, 1e-9, 768 if shape else 2048)
    leading = _of(solved.basis.eigenvalues).leading
    trace = model.rho * window.volume if is_isotropic(model) else solved.trace
    squares, error = math.fsum(leading**2), math.sqrt(len(leading)) * solved.quadrature_error
    missing = max(0.0, trace - math.fsum(leading))
    if missing > 1e-5 and is_isotropic(model) and shape:
        # With the mean and variance exact, the errors of the eigenvalues largely cancel.
        squares = shape._pair_integral(lambda r: model.kernel(r) ** 2)
        error = solved.quadrature_error
    else:
        error += missing
    return Spectrum(leading, trace, squares, error)
