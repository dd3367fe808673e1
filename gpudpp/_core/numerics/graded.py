"""The singular values of a matrix whose rows or columns differ vastly in size.

LAPACK finds them within a rounding of the largest. So only the leading band is taken from it, and
the rest of the matrix is decomposed again, until nothing is left but the rounding of each row.
"""

from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from gpudpp._core.numerics.eigenspaces import settle_repeated
from gpudpp._core.types import Floats

Matrix = NDArray[Any]

# A band's least value over its largest. A round number might split equal values.
_BAND = 9.7e-4
_NOISE = 1e-13  # of the terms that were summed to an entry
_ROWS_AT_ONCE = 16_384
_LEAST_FOR_SQUARES = 4  # rows for each column


def graded_svd(
    factor: Matrix, rounding: float, turn: Matrix | None = None, by_columns: bool = False
) -> tuple[Floats, Matrix]:
    """Return the falling singular values above 0, each to about 12 digits, and the left vectors.

    Args:
        factor: The matrix.
        rounding: A row counts as 0 once cancellation has left this share of its terms.
        turn: Orthonormal columns. If they are given, the matrix is `factor @ turn`.
        by_columns: Whether repeated values in the first band are settled by their right vectors,
            which is quicker if the rows are many.
    """
    values: list[Floats] = []
    bands: list[Matrix] = []
    rest, terms = factor, None
    if turn is None and factor.shape[1] > len(factor):
        turn = _span_of_rows(factor)
    while turn is None or turn.shape[1]:
        if turn is not None:
            terms = _sizes(np.abs(rest) if terms is None else np.maximum(terms, np.abs(rest)), turn)
            rest = rest @ turn
            for _ in range(2):  # once more, to take out what rounding left
                is_noise = (np.abs(rest) <= rounding * terms).all(axis=1, keepdims=True)
                rest[is_noise | (np.abs(rest) <= _NOISE * terms)] = 0
                for band in bands:
                    rest -= band @ (band.conj().T @ rest)
        roots, right = _right_svd(rest)
        if not (size := np.count_nonzero(roots > _BAND * roots[0])):
            break
        roots, leading, turn = roots[:size], right[:, :size], right[:, size:]
        if is_settled := by_columns and not bands:
            settle_repeated(roots[::-1], leading[:, ::-1], 0)
        values.append(roots)
        bands.append(rest @ (leading / roots))
        if not is_settled:
            settle_repeated(roots[::-1], bands[-1][:, ::-1], 0)
    vectors = bands[0] if len(bands) == 1 else np.hstack([factor[:, :0], *bands])
    return np.concatenate([np.zeros(0), *values]), vectors


def _span_of_rows(wide: Matrix) -> Matrix:
    """Return orthonormal columns that span the rows, the smallest as accurately as the largest."""
    order = np.argsort(-np.abs(wide).max(axis=0), kind="stable")
    span = scipy.linalg.qr(wide.conj().T[order], mode="economic", pivoting=True)[0]
    return np.asarray(span[np.argsort(order)])


def _sizes(moduli: Floats, turn: Matrix) -> Floats:
    """Return the length of the terms in each entry of a product, without overflow."""
    peaks = np.maximum(moduli.max(axis=1, keepdims=True), 1e-300)
    return np.asarray(peaks * np.sqrt((moduli / peaks) ** 2 @ np.abs(turn) ** 2))


def _right_svd(matrix: Matrix) -> tuple[Floats, Matrix]:
    """Return the singular values and right vectors, by a QR factor of some rows at a time."""
    if len(matrix) >= _LEAST_FOR_SQUARES * matrix.shape[1]:
        # If the values are alike, their squares lose no digit that counts, and are far quicker.
        with np.errstate(all="ignore"):
            gram = matrix.conj().T @ matrix
        if 1e-200 < np.abs(gram).max() < 1e200:
            squares, vectors = np.linalg.eigh(gram)
            if squares[0] > 1e-3 * squares[-1]:
                return np.sqrt(squares[::-1]), vectors[:, ::-1].copy()
    triangle, step = matrix[:0], max(_ROWS_AT_ONCE, 4 * matrix.shape[1])
    for first in range(0, len(matrix), step):
        stacked = np.vstack([triangle, matrix[first : first + step]])
        triangle = np.asarray(np.linalg.qr(stacked, mode="r"))
    # With the largest columns first, reflections keep the vectors' tiny entries accurate.
    order = np.argsort(-np.abs(triangle).max(axis=0), kind="stable")
    _, roots, right = np.linalg.svd(triangle[:, order], full_matrices=False)
    return roots, right.conj().T[np.argsort(order)]
