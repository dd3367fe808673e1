"""The part of a matrix's trace that its leading eigenvectors leave out, far below rounding."""

import math

import numpy as np

from gpudpp._core.numerics.graded import Matrix
from gpudpp._core.types import Floats

_ROWS_AT_ONCE = 1024
_GRID = 2.0**20  # so coarse that the products of numbers on it are summed exactly


def trace_left_out(matrix: Matrix, scales: Floats, values: Floats, vectors: Matrix) -> float:
    """Return the sum of the other eigenvalues, with the rows and columns divided by the scales.

    No scaled entry may be far above 1. LAPACK's values are off by a rounding of the largest, so
    each is corrected by its residual, whose leading terms cancel exactly.
    """
    (coarse, fine), (coarse_values, fine_values) = _split(vectors), _split(values)
    terms = [-values]
    for first in range(0, len(matrix), _ROWS_AT_ONCE):
        rows = slice(first, first + _ROWS_AT_ONCE)
        scaled = matrix[rows] / scales[rows, None] / scales
        leading, rest = _split(scaled)
        residuals = leading @ coarse - coarse[rows] * coarse_values
        residuals += leading @ fine + rest @ vectors
        residuals -= fine[rows] * coarse_values + vectors[rows] * fine_values
        terms += [scaled.diagonal(first).real, -np.vecdot(vectors[rows].T, residuals.T).real]
    return math.fsum(np.concatenate(terms))


def _split(array: Matrix) -> tuple[Matrix, Matrix]:
    coarse = np.round(array * _GRID) / _GRID
    return coarse, array - coarse
