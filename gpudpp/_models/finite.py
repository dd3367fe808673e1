"""DPPs on items that are numbered from 0."""

from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike, NDArray

from gpudpp._core.eigenspaces import settle_repeated
from gpudpp._core.errors import InputError
from gpudpp._core.memory import available_bytes, in_units
from gpudpp._core.types import Floats
from gpudpp._models.base import Model
from gpudpp._models.functions import Fixed
from gpudpp._spaces.finite import FiniteSet, Items

Matrix = NDArray[Any]

MOST_ITEMS = 20_000  # of a matrix
_ROWS_AT_ONCE = 1024
_LEAST_FACTORED = 1000  # items; fewer are quickly decomposed whatever the rank


class Finite(Fixed, Model):
    """A DPP on N items, which are numbered from 0. Pass one of the three arguments.

    `patterns.indices[i]` holds the items of pattern i. `count=k` in `sample` gives the k-DPP, and
    `given=` takes items' numbers. The matrix is decomposed once, here.

    Args:
        K: The marginal kernel, (N, N) and Hermitian with eigenvalues in [0, 1]. A pattern holds
            the items S with probability det K[S, S].
        L: An L-ensemble, (N, N) and positive semidefinite. A pattern is exactly S with
            probability in proportion to det L[S, S].
        features: An (N, D) array, for the L-ensemble `features @ features.conj().T`, which is
            never formed.
    """

    d = 1
    eigenfunctions_on = "items"
    space: FiniteSet
    eigenvalues: Floats  # of K, falling, without those that are 0 within rounding
    _vectors: Matrix
    _most_rank: int
    _error: float
    _name: str

    def __init__(
        self,
        *,
        K: ArrayLike | None = None,
        L: ArrayLike | None = None,
        features: ArrayLike | None = None,
    ) -> None:
        offered = {"K": K, "L": L, "features": features}
        given = {name: value for name, value in offered.items() if value is not None}
        if len(given) != 1:
            raise InputError(
                f"Finite was given {' and '.join(given) or 'nothing'}: pass one of K=, L= and "
                "features=."
            )
        ((name, value),) = given.items()
        matrix, rounding = _checked(name, value)
        if name == "features":
            rising, vectors = _of_features(matrix)
            floor = 1e-24 * rising.max(initial=0)
        else:
            rising, vectors = _of_matrix(name, matrix, rounding)
            floor = max(1e-13 * rising.max(initial=0), -2 * rising.min(initial=0))
        if name == "K" and rising.max(initial=0) > 1 + rounding:
            raise InputError(
                f"K has the eigenvalue {rising[-1]:.8g}, and a marginal kernel needs all in "
                "[0, 1]. If the matrix is an L-ensemble, pass it as L=."
            )
        kept = np.flatnonzero(rising > floor)[::-1]
        values = rising[kept] if name == "K" else rising[kept] / (1 + rising[kept])
        values[values > 1 - 1e-13] = 1
        values.flags.writeable = False
        self._set(space=Items(len(matrix)), eigenvalues=values, _vectors=vectors.take(kept, axis=1))
        self._set(_most_rank=min(matrix.shape), _name=f"{name}=<{len(matrix)} x {matrix.shape[1]}>")
        self._set(_error=float(floor / values[0]) if len(values) else 0.0)

    def matrix(self, x: Floats, y: Floats) -> NDArray[Any]:
        rows, columns = (self._vectors[self.space._index_of(each)] for each in (x, y))
        return np.asarray(rows * self.eigenvalues @ columns.conj().T)

    def __repr__(self) -> str:
        return f"Finite({self._name})"


def _checked(name: str, value: ArrayLike) -> tuple[Matrix, float]:
    """In double precision, and the relative error that its own precision excuses."""
    matrix, is_square = np.asarray(value), name != "features"
    if matrix.dtype.kind not in "biufc" or matrix.ndim != 2 or not matrix.size:
        raise InputError(
            f"{name} is {matrix.dtype} of shape {matrix.shape}: pass a dense array of numbers with "
            "a row for each item."
        )
    if is_square and len(matrix) != matrix.shape[1]:
        raise InputError(
            f"{name} has shape {matrix.shape}: pass a square matrix, or pass these as features=."
        )
    if is_square and len(matrix) > MOST_ITEMS:
        raise InputError(
            f"{name} has {len(matrix):,} items, and the limit for a matrix is {MOST_ITEMS:,}: pass "
            "features= whose inner products give it."
        )
    kind = np.result_type(matrix, np.float64)
    if (needed := (3 + (matrix.dtype != kind)) * matrix.size * kind.itemsize) > available_bytes():
        raise InputError(
            f"decomposing {name} of shape {matrix.shape} needs {in_units(needed)}, and this "
            f"machine has {in_units(available_bytes())}: pass fewer items or features."
        )
    if not np.isfinite(matrix).all():
        i, j = np.argwhere(~np.isfinite(matrix))[0]
        raise InputError(f"{name}[{i}, {j}] is {matrix[i, j]}: pass finite numbers.")
    step = np.finfo(matrix.dtype).eps if matrix.dtype.kind in "fc" else 0
    return matrix.astype(kind, copy=False), max(1e-9, 100 * float(step))


def _of_matrix(name: str, matrix: Matrix, rounding: float) -> tuple[Floats, Matrix]:
    peak = max(np.abs(matrix.diagonal()).max(), 1e-300)
    for first in range(0, len(matrix), _ROWS_AT_ONCE):
        rows = slice(first, first + _ROWS_AT_ONCE)
        gaps = np.abs(matrix[rows] - matrix[:, rows].conj().T)
        if gaps.max() > rounding * peak:
            i, j = np.add(np.unravel_index(gaps.argmax(), gaps.shape), (first, 0))
            raise InputError(
                f"{name} is not Hermitian: {name}[{i}, {j}] is {matrix[i, j]:.6g} but "
                f"{name}[{j}, {i}] is {matrix[j, i]:.6g}. Each must be the other's conjugate."
            )
    factor = _low_rank_factor(matrix, peak) if len(matrix) >= _LEAST_FACTORED else None
    if factor is None:
        rising, vectors = scipy.linalg.eigh(matrix, check_finite=False, driver="evd")
    else:
        left, roots, _ = np.linalg.svd(factor, full_matrices=False)
        rising, vectors = roots[::-1] ** 2, left[:, ::-1]
    if rising[0] < -rounding * rising[-1]:
        raise InputError(
            f"{name} has the eigenvalue {rising[0]:.6g}: it must be positive semidefinite."
        )
    settle_repeated(rising, vectors, 1e-13 * max(rising[-1], 1e-300))
    return rising, vectors


def _low_rank_factor(matrix: Matrix, peak: float) -> Matrix | None:
    """F with F F* equal to the matrix within rounding, if it has few columns."""
    pivoted: Any = scipy.linalg.get_lapack_funcs("pstrf", [matrix])
    # LAPACK reads the transpose without a change of layout.
    whole, order, rank, _ = pivoted(matrix.T, tol=1e-14 * peak, lower=True)
    if not 0 < rank <= len(matrix) / 3:
        return None
    factor = np.tril(whole[:, :rank]).conj()[np.argsort(order)]
    # What is left has a small diagonal, but is not small unless the matrix is semidefinite.
    probes = np.random.Generator(np.random.Philox(key=0)).random((len(matrix), 8)) - 0.5
    left_out = matrix @ probes - factor @ (factor.conj().T @ probes)
    return factor if np.abs(left_out).max() < 1e-10 * peak else None


def _of_features(features: Matrix) -> tuple[Floats, Matrix]:
    """By a QR factor, since the features' Gram matrix would lose the small eigenvalues."""
    triangle, step = features[:0], max(16 * _ROWS_AT_ONCE, 4 * features.shape[1])
    for first in range(0, len(features), step):
        stacked = np.vstack([triangle, features[first : first + step]])
        triangle = np.asarray(np.linalg.qr(stacked, mode="r"))
    _, roots, right = np.linalg.svd(triangle, full_matrices=False)
    kept = np.flatnonzero(roots > 1e-12 * roots[0])[::-1]
    turn = right[kept].conj().T
    settle_repeated(roots[kept], turn, 0)
    return roots[kept] ** 2, features @ (turn / roots[kept])
