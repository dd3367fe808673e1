"""Fourier and Hankel transforms of a spectrum that is a polynomial on each of some panels.

The waves are integrated exactly against the polynomials, so a panel may hold any number of them.
"""

from collections.abc import Callable
from functools import cache
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray
from scipy.special import j0

from gpudpp._core.numerics.quadrature import panels
from gpudpp._core.types import Floats

ORDER = 8
_MOST_PANELS = 600


@cache
def _to_series() -> Floats:
    """Return the matrix from values at a panel's nodes to Legendre coefficients."""
    nodes, _ = panels(np.array([-1.0, 1.0]), ORDER)
    return np.asarray(np.linalg.inv(legendre.legvander(nodes, ORDER - 1)))


def resolved(
    function: Callable[[Floats], Floats], edges: Floats, weights: Floats, tolerance: float
) -> tuple[Floats, Floats]:
    """Halve panels until they follow a function. Return their edges, and its values at the nodes.

    The function gives a row for each of the `weights`, with which their errors are summed.
    """
    ends: list[Floats] = []
    waiting, kept = np.column_stack([edges[:-1], edges[1:]]), []
    unit_nodes, _ = panels(np.array([0.0, 1.0]), ORDER)
    while len(waiting):
        widths = np.diff(waiting)
        values = function((waiting[:, :1] + widths * unit_nodes).ravel())
        values = values.reshape(len(weights), -1, ORDER)
        errors = weights @ np.abs(values @ _to_series()[-2:].T).sum(axis=2) * widths[:, 0]
        is_done = (errors <= tolerance) | (
            sum(end.size for end in ends) + len(waiting) > _MOST_PANELS
        )
        ends.append(waiting[is_done, 1])
        kept.append(values[:, is_done])
        low, high = waiting[~is_done].T
        middle = np.where(low > 0, (low + high) / 2, high / 4)
        waiting = np.column_stack([np.r_[low, middle], np.r_[middle, high]])
    order = np.argsort(upper := np.concatenate(ends))
    values = np.concatenate(kept, axis=1)[:, order]
    return np.append(edges[0], upper[order]), values.reshape(len(weights), -1)


def wave_weights(edges: Floats, x: Floats, d: int) -> Floats:
    """Return the matrix from a radial function at the panels' nodes to its transform at `x`."""
    if d == 1:
        return 2 * _plane_waves(edges, x).real
    k = panels(edges, ORDER)[0][:, None]
    if d == 3:
        x = np.maximum(x, 1e-12 / edges[-1])
        return np.asarray(2 * k / x * _plane_waves(edges, x).imag)
    rows = []
    for low, high in pairwise(edges):
        pieces = 1 + int((high - low) * x.max() / 4)
        t, weights = panels(np.linspace(-1, 1, pieces + 1), 16 if pieces == 1 else 20)
        fine = (low + high + (high - low) * t) / 2
        shares = legendre.legvander(t, ORDER - 1) @ _to_series()
        shares *= (np.pi * (high - low) * weights * fine)[:, None]
        rows.append(shares.T @ j0(2 * np.pi * np.outer(fine, x)))
    return np.concatenate(rows)


def _plane_waves(edges: Floats, x: Floats) -> NDArray[np.complex128]:
    """Return the integral of exp(2 pi i k x) against the polynomial of each node."""
    half, middle = np.diff(edges)[:, None] / 2, (edges[:-1] + edges[1:])[:, None] / 2
    moments = _spherical_bessel(2 * np.pi * half * x) * 1j ** np.arange(ORDER)
    turned = moments * (2 * half * np.exp(2j * np.pi * middle * x))[..., None]
    return np.asarray((turned @ _to_series()).transpose(0, 2, 1).reshape(-1, len(x)))


def _spherical_bessel(z: Floats) -> Floats:
    """Return j_n(z) for all n below ORDER, along a new last axis, far quicker than SciPy does."""
    values, is_small = np.empty((*z.shape, ORDER)), z < 3
    large = z[~is_small]
    rising = [np.cos(large) / large, np.sin(large) / large]
    for order in range(ORDER - 1):
        rising.append((2 * order + 1) / large * rising[-1] - rising[-2])
    values[~is_small] = np.column_stack(rising[1:])
    # The recurrence is unstable for a small z, where the power series is short.
    n, terms = np.arange(ORDER), np.arange(1, 14)[:, None]
    ratios = np.vstack([1 / np.cumprod(2 * n + 1.0), -1 / (2 * terms * (2 * (n + terms) + 1))])
    small = z[is_small]
    series = np.vander(small**2, len(ratios), increasing=True) @ np.cumprod(ratios, axis=0)
    values[is_small] = series * np.vander(small, ORDER, increasing=True)
    return values
