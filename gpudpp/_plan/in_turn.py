"""The plan of method="cholesky": the marginal kernel of the items that are left to decide."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg

from gpudpp._core.errors import InputError, LimitError
from gpudpp._core.numerics.graded import Matrix
from gpudpp._core.types import Ints
from gpudpp._models.items.entries import ALL, Entries
from gpudpp._models.items.item_spectrum import check_memory
from gpudpp._models.items.low_rank import Sought

_LEAST_CHANCE = 1e-10  # of each condition, given those before it


@dataclass(frozen=True, eq=False)
class InTurnPlan:
    kernel: Matrix
    items: Ints
    error: float

    @property
    def mean_count(self) -> float:
        return float(self.kernel.trace().real)

    @property
    def seconds(self) -> float:
        return seconds_for(len(self.items))


def seconds_for(size: int) -> float:
    return 1e-6 + 2e-8 * size**2 + 1.5e-11 * size**3


def plan_for(entries: Entries, sought: Sought) -> InTurnPlan:
    check_memory(entries.name, np.broadcast_to(0.0, (entries.size,) * 2), 5)
    matrix, name = entries.block(ALL, ALL), entries.name
    matrix *= math.exp(sought.log_scale)
    # Rounding may move an eigenvalue by this much, and so any chance.
    largest = float(np.abs(matrix).sum(axis=1).max())
    error = max(1e-15, entries.step) * (math.sqrt(entries.size) if name == "K" else largest)
    excused = max(error, 2e-6, 100 * entries.step)
    if not scipy.linalg.ishermitian(matrix, atol=excused * np.abs(matrix.diagonal()).max()):
        raise InputError(f"{name} is not Hermitian: each entry must be its mirror's conjugate.")
    if _factor(matrix, excused) is None or (name == "K" and _factor(-matrix, 1 + excused) is None):
        bounds = "in [0, 1]" if name == "K" else "of 0 or more"
        raise InputError(f"{name} is not a DPP's matrix, which needs eigenvalues {bounds}.")
    if name == "L":
        if error > sought.tolerance or (factor := _factor(matrix, 1)) is None:
            raise LimitError(
                f"L is so large that method='cholesky' would lose {error:.1g} of a chance to "
                f"rounding, and tolerance={sought.tolerance:g}."
            )
        potri: Any = scipy.linalg.get_lapack_funcs("potri", [factor])
        inverse = potri(factor, 1, overwrite_c=1)[0]
        matrix = np.eye(entries.size) - np.tril(inverse) - np.tril(inverse, -1).conj().T
    return InTurnPlan(*_conditioned(matrix, sought.given, sought.excluded), error)


def _factor(matrix: Matrix, shift: float) -> Matrix | None:
    shifted = np.array(matrix, order="F")
    shifted.flat[:: len(matrix) + 1] += shift
    potrf: Any = scipy.linalg.get_lapack_funcs("potrf", [shifted])
    factor, failed = potrf(shifted, 1, overwrite_a=1)
    return None if failed else np.asarray(factor)


def _conditioned(kernel: Matrix, given: Ints, excluded: Ints) -> tuple[Matrix, Ints]:
    """The given items are a Schur complement of K, and the excluded ones of K - I."""
    items = np.arange(len(kernel))
    for name, known, sign in (("given", given, 1), ("excluded", excluded, -1)):
        if len(known):
            is_known = np.isin(items, known)
            rows, items = kernel[is_known], items[~is_known]
            factor = _factor(sign * rows[:, is_known], float(sign < 0))
            if factor is None or factor.diagonal().real.min() ** 2 < _LEAST_CHANCE:
                raise InputError(f"the {name} items are nearly impossible together: pass fewer.")
            across = scipy.linalg.solve_triangular(factor, rows[:, ~is_known], lower=True)
            kernel = kernel[np.ix_(~is_known, ~is_known)] - sign * across.conj().T @ across
    return np.ascontiguousarray(kernel), items
