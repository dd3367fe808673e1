"""DPPs on items that are numbered from 0."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import expit

from gpudpp._core.errors import InputError
from gpudpp._core.graded import Matrix
from gpudpp._core.types import Floats
from gpudpp._models.base import Model
from gpudpp._models.functions import Fixed
from gpudpp._models.items.item_spectrum import ItemSpectrum, check_memory, of_features, of_matrix
from gpudpp._models.items.near_one import mixed_spread
from gpudpp._spaces.finite import FiniteSet, Items

MOST_ITEMS = 20_000  # of a matrix


class Finite(Fixed, Model):
    """A DPP on N items, which are numbered from 0. Pass one of the three arguments.

    `patterns.indices[i]` holds the items of pattern i. `count=k` in `sample` gives the k-DPP, and
    `given=` takes items' numbers. The matrix is decomposed once, here. Its entries may have any
    scale and range.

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
    _spectrum: ItemSpectrum
    _most_rank: int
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
        matrix, step = _checked(name, value)
        spectrum = of_features(matrix) if name == "features" else of_matrix(name, matrix, step)
        self._set(space=Items(len(matrix)), _spectrum=spectrum)
        self._set(eigenvalues=expit(spectrum.log_odds))
        self._set(_most_rank=min(matrix.shape), _name=f"{name}=<{len(matrix)} x {matrix.shape[1]}>")
        self.eigenvalues.flags.writeable = False

    def matrix(self, x: Floats, y: Floats) -> NDArray[Any]:
        vectors = self._spectrum.sharp.vectors
        rows, columns = (vectors[self.space._index_of(points)] for points in (x, y))
        return np.asarray(rows * self.eigenvalues @ columns.conj().T)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Load a pickle. One of release 0.2 holds the decomposition of K, whatever was passed."""
        if "_vectors" in state:
            vectors, error = state.pop("_vectors"), state.pop("_error")
            values, is_marginal = state["eigenvalues"], state["_name"].startswith("K=")
            # The vectors that it mixed near 1 cannot be told apart without the matrix.
            doubt = max(1e-14, mixed_spread(1 - values) * is_marginal)
            state["_spectrum"] = ItemSpectrum(
                True, np.log(values), vectors, error, miss_error=doubt
            )
        self._set(**state)

    def __repr__(self) -> str:
        return f"Finite({self._name})"


def _checked(name: str, value: ArrayLike) -> tuple[Matrix, float]:
    """Return the array in double precision, and the relative step of its original precision."""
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
    check_memory(name, matrix, 3 + (matrix.dtype != kind))
    if not np.isfinite(matrix).all():
        i, j = np.argwhere(~np.isfinite(matrix))[0]
        raise InputError(f"{name}[{i}, {j}] is {matrix[i, j]}: pass finite numbers.")
    step = np.finfo(matrix.dtype).eps if matrix.dtype.kind in "fc" else 0
    return matrix.astype(kind, copy=False), float(step)
