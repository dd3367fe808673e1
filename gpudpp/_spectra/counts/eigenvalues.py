"""The eigenvalues of any model in any window, by the most exact way that applies."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import reduce
from typing import Any, cast

import numpy as np
import scipy.linalg

from gpudpp._core.errors import LimitError
from gpudpp._core.types import Floats
from gpudpp._models.anisotropic import straightened
from gpudpp._models.base import Model, SpectralModel, has_spectrum, is_isotropic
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
from gpudpp._spectra.basis import Features
from gpudpp._spectra.counts.in_boxes import box_spectrum, torus_spectrum
from gpudpp._spectra.counts.traces import exact_traces, sampled_traces
from gpudpp._spectra.disc import masses_within
from gpudpp._spectra.fourier import FourierBasis
from gpudpp._spectra.numerical import mirrored, nystrom
from gpudpp._spectra.numerical.bands import band_of
from gpudpp._spectra.numerical.eigenproblem import Rule
from gpudpp._spectra.numerical.landmarks import tabulated_matrix
from gpudpp._spectra.polynomials import eigenvalues_between
from gpudpp._spectra.spectrum import Spectrum
from gpudpp._spectra.wide_torus import WideTorusBasis

# The nodes of the rules that are tried in turn, and those in one corner of a box.
_NODES, _MOST_CORNER_NODES = (128, 256, 512, 1024, 2048), 1000
# By dimension: with fewer nodes for each strong eigenvalue, the traces alone tell more.
_NODES_FOR_EACH = (2.5, 4, 10)
_MOST_IN_DISC = 1e6  # of Ginibre's eigenvalues. With more, the traces alone tell enough.
_SOUGHT_ERROR, _TORUS_ERROR = 1e-9, 1e-6  # of a probability, and of a torus's kernel

# Matrices whose eigenvalues approach the kernel's, and the traces with the error of those.
Judged = tuple[Features, Spectrum]


def spectrum_in(setting: Setting) -> Spectrum:
    model, base = setting.model, setting.base
    if isinstance(base, Multitype):  # Each part has the eigenvalues of the most repulsive, scaled.
        core = reduce(Thinned, model.thinnings, cast(Model, base._core))
        return _scaled(spectrum_in(replace(setting, model=core)), base._parts[0])
    if model.thinnings and not any(callable(p) or p.size > 1 for p in model.thinnings):
        retention = math.prod(p.item() for p in model.thinnings)
        return _scaled(spectrum_in(replace(setting, model=base)), np.array([retention]))
    if (inside := within_space(straightened(setting)[0])) is None:
        return _of(np.zeros(1))
    if (known := _in_closed_form(inside)) is not None:
        return known
    if is_isotropic(base._core) and isinstance(inside.window, Box | Ball | Polygon):
        return _of_stationary(setting, inside)
    return _of_any_kernel(inside)


def _in_closed_form(setting: Setting) -> Spectrum | None:
    """Return the spectrum if a formula gives it, or a problem along each axis."""
    model, base, window = setting.model, setting.base, setting.window
    if model is base and window == base.space:
        return _of(cast(Expansion | Finite, base).eigenvalues)
    if isinstance(base, PolynomialEnsemble):
        box, powers = window.bounds, [(w.low_power, w.high_power) for w in base._weights]
        if model is base and (window == box or base.d == 1):
            return _of(eigenvalues_between(base, box.lower, box.upper))
        whole = cast(Box, base.space)
        gaps = np.subtract(box.lower, whole.lower), np.subtract(whole.upper, box.upper)
        if ((np.array(powers) < 0) & (np.column_stack(gaps) < 0.01)).any():
            raise LimitError(
                f"near an infinite weight, the count's law of {model} needs a Box and no thinning."
            )
    if base.is_poisson:
        return None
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
    if isinstance(model, Ginibre) and isinstance(window, Ball):
        edge = model.rho / model.beta * window.volume
        return _of(model.beta * masses_within(edge)) if edge <= _MOST_IN_DISC else None
    return None


def _of_stationary(asked: Setting, setting: Setting) -> Spectrum:
    """The traces alone bound the law's error. Eigenvalues are found only if they lower that.

    The `setting` is the one `asked` for with any stretch undone, which hides a raster's pixels.
    """
    model, window, core = setting.model, setting.window, setting.base._core
    is_on_torus, top = setting.periodic and not core.is_poisson, core.top_eigenvalue
    on_torus = spectrum_in(replace(setting, model=core)) if is_on_torus else None
    traces = exact_traces(setting) if model is core else sampled_traces(asked, on_torus)
    found = None
    if has_spectrum(model) and isinstance(window, Box):
        found = _by_symmetry(model, window, traces)
    elif top * _NODES[-1] >= _NODES_FOR_EACH[window.d - 1] * core.rho * window.volume:
        with suppress(LimitError):  # as for a rough kernel on a torus
            found = _by_nodes(setting, traces)
    if found is None or found[1].error >= traces.stand_ins(top)[1]:
        return traces
    leading = _of(np.clip(np.linalg.eigvalsh(_shrunk(found[0])), 0, top)).leading
    # Two traces that agree far below what was sought say little of the higher ones.
    return replace(found[1], leading=leading, error=max(found[1].error, _SOUGHT_ERROR / 2))


def _by_symmetry(model: SpectralModel, box: Box, traces: Spectrum) -> Judged | None:
    """Take the finest rule that is quick on one corner."""
    for share in (1e-10, 1e-8, 1e-6, 1e-4, 1e-3, 1e-2, 1e-1):
        counts = mirrored.nodes_for(box, band_of(model, share), min(100 * share, 0.5))
        if math.prod(counts) <= _MOST_CORNER_NODES:
            operators = mirrored.operators_in(tabulated_matrix(model, box.sides), box, counts)
            return operators, traces.beside(_traces_of(operators))
    return None


def _by_nodes(setting: Setting, traces: Spectrum) -> Judged:
    """Refine a rule until it repeats the traces, or else those of the next rule."""
    kernel, least = kernel_of(setting), _TORUS_ERROR * setting.periodic
    before: Judged | None = None
    doubt = traces.error + least + 1e-6
    for size in _NODES:
        rule = Rule(*setting.window._quadrature_within(size, 3 * size // 2))
        operator = rule.operator(kernel(rule.nodes, rule.nodes))
        found = replace(_traces_of(operator), error=least)
        judged = traces.beside(found)
        # Two rules may miss one patch, or agree by chance on a retention that jumps.
        if before and judged.error < 3 * doubt:
            if (coarser := before[1].beside(found)).error < least + _SOUGHT_ERROR:
                return before[0], coarser
            refined = replace(found.beside(before[1]), trace=traces.trace).beside(found)
            judged = refined if refined.error < min(judged.error, least + doubt / 10) else judged
        if judged.error < _SOUGHT_ERROR:
            break
        before = operator, found
    return operator, judged


def _shrunk(operator: Features) -> Features:
    """Return a matrix with all of a large one's eigenvalues that are not lost in rounding."""
    if operator.ndim > 2:
        return operator
    pivoted: Any = scipy.linalg.get_lapack_funcs("pstrf", [operator])
    factor, _, rank, _ = pivoted(operator, tol=1e-12 * operator.diagonal().real.max())
    rows = np.triu(factor[: max(rank, 1)])
    return np.asarray(rows @ rows.conj().T)


def _traces_of(operators: Features) -> Spectrum:
    trace = np.trace(operators, axis1=-2, axis2=-1).real.sum()
    return Spectrum(np.zeros(1), float(trace), float(np.vdot(operators, operators).real))


def _of_any_kernel(setting: Setting) -> Spectrum:
    solved = nystrom.solve(kernel_of(setting), setting.window, _SOUGHT_ERROR, _NODES[-1])
    found = _of(solved.basis.eigenvalues)
    error = math.sqrt(len(found.leading)) * solved.quadrature_error
    return replace(found, trace=solved.trace, error=error + max(0.0, solved.trace - found.trace))


def _scaled(spectrum: Spectrum, shares: Floats) -> Spectrum:
    """Return the spectrum that has each eigenvalue once for each share, times that."""
    leading = np.sort(np.outer(shares, spectrum.leading).ravel())[::-1]
    total, squares = float(shares.sum()), float(shares @ shares)
    sums = total * spectrum.trace, squares * spectrum.trace_of_square
    return Spectrum(leading, *sums, max(total, 1) * spectrum.error)


def _of(eigenvalues: Floats, trace: float = 0) -> Spectrum:
    leading = np.sort(np.append(eigenvalues, 0))[::-1]
    leading = leading[: max(1, np.count_nonzero(leading > 1e-30))]
    rest = max(0.0, trace - math.fsum(leading))
    return Spectrum(leading, math.fsum(leading) + rest, math.fsum(leading**2), rest * leading[-1])


def kernel_of(setting: Setting) -> nystrom.Matrix:
    """Return K as the window sees it: periodic, thinned, and 0 outside an Expansion's space."""
    model, base, box = setting.model, setting.base, setting.window.bounds
    # Far from the origin, the phase of Ginibre's kernel would be lost to rounding.
    origin = np.array(box.lower) * (is_isotropic(base) and not setting.periodic)
    if setting.periodic and has_spectrum(base):
        terms = FourierBasis(base.spectral_density, box).truncated(_TORUS_ERROR)
        base = Expansion(terms.eigenvalues, terms.functions, box)

    def root(x: Floats) -> Floats:
        return np.sqrt(model.chances(x, box) * (base.space.contains(x) if base.space else 1))

    return lambda x, y: root(x)[:, None] * base.matrix(x - origin, y - origin) * root(y)
