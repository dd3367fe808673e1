"""The eigenvalues of any model in any window, by the most exact way that applies."""

import math
from typing import cast

import numpy as np

from gpudpp._core.types import Floats
from gpudpp._models.base import Isotropic, SpectralModel, has_spectrum, is_isotropic
from gpudpp._models.family import has_mixture
from gpudpp._models.finite import Finite
from gpudpp._models.general import Expansion
from gpudpp._models.ginibre import Ginibre
from gpudpp._models.setting import Setting
from gpudpp._spaces.box import Box
from gpudpp._spaces.polygon import Polygon
from gpudpp._spaces.round import Ball
from gpudpp._spectra import mirrored, nystrom
from gpudpp._spectra.bands import band_of
from gpudpp._spectra.basis import check_size
from gpudpp._spectra.disc import DiscBasis
from gpudpp._spectra.fourier import FourierBasis
from gpudpp._spectra.in_boxes import Spectrum, box_spectrum, torus_spectrum

# Mean counts in a ball or polygon: up to which quadrature finds the eigenvalues, and the variance.
_RESOLVED, _LARGEST = 150, 20_000
_MOST_CORNER_NODES = 1000


def spectrum_in(setting: Setting) -> Spectrum:
    model, window = setting.model, setting.window
    if setting.base.is_poisson:
        return _of_poisson(setting)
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
    if window == model.space:
        return _of(cast(Expansion | Finite, model).eigenvalues)
    return _by_quadrature(setting)


def _of(eigenvalues: Floats, trace: float = 0) -> Spectrum:
    leading = np.sort(np.append(eigenvalues, 0))[::-1]
    leading = leading[: max(1, np.count_nonzero(leading > 1e-30))]
    rest = max(0.0, trace - math.fsum(leading))
    return Spectrum(leading, math.fsum(leading) + rest, math.fsum(leading**2), rest * leading[-1])


def _of_poisson(setting: Setting) -> Spectrum:
    """Its eigenvalues all vanish. A retention's mean comes from two rules."""
    model, window = setting.model, setting.window
    mean = cast(Isotropic, setting.base).rho * window.volume
    if not model.thinnings:
        return Spectrum(np.zeros(1), mean, 0.0)
    rules = (window._quadrature_within(size, 4 * size) for size in (2**16, 2**15))
    fine, coarse = (model.chances(x, window.bounds) @ w / w.sum() for x, w in rules)
    return Spectrum(np.zeros(1), float(mean * fine), 0.0, float(mean * abs(fine - coarse)))


def _in_box(model: SpectralModel, box: Box) -> Spectrum:
    """The exact mean and variance, and the eigenvalues if a quick rule can resolve most of them."""
    trace, squares = model.rho * box.volume, box._pair_integral(lambda r: model.kernel(r) ** 2)
    for share in (1e-10, 1e-8, 1e-6, 1e-4, 1e-3, 1e-2, 1e-1):
        counts = mirrored.nodes_for(box, band_of(model, share), min(100 * share, 0.5))
        if math.prod(counts) <= _MOST_CORNER_NODES:
            found = _of(np.clip(mirrored.eigenvalues_in(model, box, counts), 0, 1))
            error = abs(found.trace_of_square - squares) + abs(found.trace - trace)
            # The two moments alone may tell more.
            if error < model.top_eigenvalue * squares / (1 + trace - squares) ** 2:
                return Spectrum(found.leading, trace, squares, error)
            break
    return Spectrum(np.zeros(1), trace, squares)


def kernel_of(setting: Setting) -> nystrom.Matrix:
    """K as the window sees it: periodic, thinned, and 0 outside an Expansion's space."""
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
    leading = solved.basis.eigenvalues[::-1]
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
