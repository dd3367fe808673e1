"""Gauss-Legendre rules on panels."""

from functools import cache

import numpy as np
from scipy.special import roots_legendre

from gpudpp._types import Floats


def panels(edges: Floats, order: int = 16) -> tuple[Floats, Floats]:
    """Nodes and weights with `order` nodes between each two neighbouring edges."""
    nodes, weights = _legendre(order)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel()


def graded(octaves: int) -> Floats:
    """Edges on [0, 1] that halve towards 0, where kernels are rough or narrow."""
    return np.concatenate([[0.0], 2.0 ** np.arange(-octaves, 1)])


@cache
def _legendre(order: int) -> tuple[Floats, Floats]:
    return roots_legendre(order)
