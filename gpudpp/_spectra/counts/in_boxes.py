"""The eigenvalues of K in a box: the leading ones, and the exact sums of all and their squares."""

import itertools
import math
from collections import Counter
from functools import reduce

import numpy as np
from scipy.special import erf

from gpudpp._core.numerics.quadrature import graded, panels
from gpudpp._core.types import Floats, Ints
from gpudpp._models.families.family import MixtureFamily, mixture_of
from gpudpp._models.families.mixture import Mixture
from gpudpp._spaces.box import Box
from gpudpp._spectra.numerical import mirrored
from gpudpp._spectra.spectrum import Spectrum

_MOST_EIGENVALUES = 2**16
# The few take a tenth of the time, and are enough if no probability is then further out than this.
_FEW_ROWS, _MOST_ROWS, _SOUGHT_ERROR = 360, 900, 1e-6


def torus_spectrum(model: MixtureFamily, sides: Floats) -> Spectrum:
    """The eigenvalues are the spectral density at the frequencies k / side."""
    modes = _modes(model, sides, 2**18 // 2**model.d)
    frequencies = [np.arange(n) / side for n, side in zip(modes, sides, strict=True)]
    values = model.spectral_density(np.sqrt(reduce(np.add.outer, [k**2 for k in frequencies])))
    signs = reduce(np.multiply.outer, [1 + (k > 0) for k in frequencies])

    kernel, origin, volume = mixture_of(model), np.zeros(model.d), float(np.prod(sides))
    scales = np.add.outer(kernel.scales, kernel.scales).ravel()
    heights = np.outer(kernel.masses, kernel.masses).ravel() / (np.pi * scales) ** (model.d / 2)
    return Spectrum(
        _largest(np.repeat(values.ravel(), signs.ravel())),
        volume * float(kernel.on_torus(origin, sides)),
        volume * float(Mixture(heights, scales, model.d).on_torus(origin, sides)),
    )


def box_spectrum(model: MixtureFamily, sides: Floats) -> Spectrum:
    """A sum of several Gaussians may have a cusp, which Nystrom's method resolves poorly.

    So its leading eigenvalues are those among the box's lowest cosines (Rayleigh-Ritz).
    """
    kernel, trace = mixture_of(model), model.rho * float(np.prod(sides))
    widths = np.sqrt(1 / np.add.outer(1 / kernel.scales, 1 / kernel.scales))
    overlaps = np.prod([side**2 * _mean_gaussian(side / widths) for side in sides], axis=0)
    square = float(kernel.heights @ overlaps @ kernel.heights)
    if len(kernel.scales) == 1:
        return Spectrum(_separable_values(kernel, sides), trace, square)
    for rows in (_FEW_ROWS, _MOST_ROWS):
        values = _tensor_values(kernel, sides, _modes(model, 2 * sides, rows * 2**model.d))
        found = Spectrum(_largest(values), trace, square)
        if found.stand_ins(model.top_eigenvalue)[1] <= _SOUGHT_ERROR:
            break
    return found


def _modes(model: MixtureFamily, periods: Floats, budget: int) -> Ints:
    """Return the modes along each axis up to one frequency, within a budget on their product."""
    low, high = 1e-30 / model.alpha, 1e30 / model.alpha
    for _ in range(40):
        cutoff = math.sqrt(low * high)
        fits = np.prod(4 + np.floor(cutoff * periods)) <= budget
        low, high = (cutoff, high) if fits else (low, cutoff)
    return (4 + np.floor(low * periods)).astype(np.int64)


def _separable_values(kernel: Mixture, sides: Floats) -> Floats:
    """One Gaussian is a product over the axes, and so are its eigenvalues."""
    line = Mixture(np.ones(1), kernel.scales, 1)

    def on_line(side: float) -> Floats:
        # So many nodes make Nystrom's method exact to rounding.
        if (nodes := int(2.5 * side / math.sqrt(line.scales[0])) + 10) > _MOST_ROWS:
            return _tensor_values(line, np.array([side]), np.array([2 * _MOST_ROWS]))
        parts = mirrored.operators_in(
            lambda x, y: line.at_squared((x - y.T) ** 2), Box(0, side), [nodes]
        )
        return np.asarray(np.linalg.eigvalsh(parts).ravel(), np.float64)

    along = {side: on_line(side) for side in set(sides)}
    values = kernel.heights
    for side in sides:
        values = _largest(np.outer(values, _largest(along[side])[: 2**24 // len(values)]).ravel())
    return values


def _tensor_values(kernel: Mixture, sides: Floats, modes: Ints) -> Floats:
    """Even and odd cosines do not mix along any axis, which leaves 2^d smaller problems."""
    # The longest axis comes last, where its matrices need not be formed term by term.
    order = np.argsort(sides)
    of_side = {
        side: _Cosines(kernel, side, int(n))
        for side, n in dict(zip(sides, modes, strict=True)).items()
    }
    axes, values = [of_side[side] for side in sides[order]], []
    # Axes of one length can swap their parities.
    kinds = Counter(
        tuple(parity for _, parity in sorted(zip(sides[order], parities, strict=True)))
        for parities in itertools.product((0, 1), repeat=kernel.d)
    )
    for parities, copies in kinds.items():
        # The sum over terms of the Kronecker product of their matrices along the axes.
        leading = kernel.heights[:, None, None]
        for axis, parity in zip(axes[:-1], parities, strict=False):
            factor = axis.matrices(parity, np.eye(len(leading)))
            size = leading.shape[1] * factor.shape[1]
            leading = np.einsum("tab,tcd->tacbd", leading, factor).reshape(-1, size, size)
        matrix = axes[-1].matrices(parities[-1], leading.transpose(1, 2, 0)).transpose(0, 2, 1, 3)
        size = matrix.shape[0] * matrix.shape[1]
        values += [np.linalg.eigvalsh(matrix.reshape(size, size))] * copies
    return np.concatenate(values)


class _Cosines:
    """The terms of a kernel among the cosines of [0, side].

    Each double integral reduces to single ones over u = |x - y|.
    """

    def __init__(self, kernel: Mixture, side: float, modes: int) -> None:
        steps = modes // 4 + 2
        u, weights = panels(side / steps * np.append(graded(60), np.arange(2.0, steps + 1)))
        weighted = kernel.nearest_image(u).T * weights * 2 / side
        self.omega = np.pi / side * np.arange(modes)
        sines, cosines = np.zeros((2, len(weighted), modes))
        for part in np.array_split(np.flatnonzero(weighted.any(axis=0)), 8):
            phase = np.outer(u[part], self.omega)
            sines += weighted[:, part] @ np.sin(phase)
            cosines += weighted[:, part] * (side - u[part]) @ np.cos(phase)
        self.moments = 2 * self.omega * sines
        self.diagonal = cosines
        self.diagonal[:, 1:] -= sines[:, 1:] / self.omega[1:]

    def matrices(self, parity: int, weights: Floats) -> Floats:
        """Return matrices among the cosines of one parity, for weights of shape (..., terms)."""
        omega, moments = self.omega[parity::2], weights @ self.moments[:, parity::2]
        norms, along = np.where(omega > 0, 1, math.sqrt(0.5)), np.arange(len(omega))
        gaps = np.subtract.outer(omega**2, omega**2) + np.eye(len(omega))
        matrices = (moments[..., None, :] - moments[..., :, None]) * (np.outer(norms, norms) / gaps)
        matrices[..., along, along] = weights @ self.diagonal[:, parity::2]
        return np.asarray(matrices)


def _mean_gaussian(a: Floats) -> Floats:
    """Return the mean of exp(-(a (x - y))^2) over x and y in [0, 1]."""
    return np.asarray(math.sqrt(math.pi) * erf(a) / a + np.expm1(-(a**2)) / a**2)


def _largest(values: Floats) -> Floats:
    """Many tiny eigenvalues count by their sum alone. A few are kept, for the law's far tail."""
    values = np.sort(values)[::-1][:_MOST_EIGENVALUES]
    least = values[0] * np.where(np.arange(len(values)) < 2048, 1e-16, 1e-6)
    return values[: np.count_nonzero(values > least)]
