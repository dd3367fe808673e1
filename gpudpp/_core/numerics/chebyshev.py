"""Polynomial interpolation on intervals, at Chebyshev points."""

from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from gpudpp._core.types import Floats


def nodes(edges: Floats, terms: int) -> Floats:
    """Return the interpolation points of each interval, with shape (intervals, terms)."""
    return edges[:-1, None] + np.diff(edges)[:, None] * (1 + chebyshev.chebpts1(terms)) / 2


@cache
def values_to_series(terms: int) -> Floats:
    """Return the matrix that takes values at `nodes` to Chebyshev coefficients."""
    return np.asarray(np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(terms), terms - 1)))


@cache
def series_to_powers(terms: int) -> Floats:
    """Return the matrix from Chebyshev coefficients to those of 1, t, t^2, ... on [-1, 1]."""
    matrix = np.zeros((terms, terms))
    for degree in range(terms):
        matrix[: degree + 1, degree] = chebyshev.cheb2poly(np.eye(degree + 1)[degree])
    return matrix
