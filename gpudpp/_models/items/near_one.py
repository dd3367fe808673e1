"""The eigenvalues of a marginal kernel that are nearly equal and nearly 1.

Nearly equal eigenvalues share a settled basis, which mixes their vectors. Near 1 their odds can
still differ many times over, and under `count=` the odds decide the law.
"""

from collections.abc import Callable

import numpy as np

from gpudpp._core.numerics.eigenspaces import settle_repeated
from gpudpp._core.numerics.graded import Matrix
from gpudpp._core.types import Floats

_NEAR = 0.01
_MIXED = 3e-9  # a gap past which two eigenvalues never share a basis


def mixed_spread(misses: Floats) -> float:
    """Return a bound on how far apart those of the rising misses are that may share a basis."""
    gaps = np.diff(misses[misses < _NEAR])
    return float(gaps[gaps < _MIXED].sum())


def told_apart(
    vectors: Matrix, misses: Floats, error: float, kernel_among: Callable[[Matrix], Matrix]
) -> tuple[Matrix | None, float]:
    """Return the vectors unmixed, or None if they need no change, and the error of the misses.

    Args:
        vectors: The settled eigenvectors.
        misses: 1 minus each eigenvalue, rising.
        error: What rounding leaves in each miss.
        kernel_among: It gives the kernel in the basis of some orthonormal columns.
    """
    if mixed_spread(misses) <= error:
        return None, error
    # A settled group is taken whole, or its span would not be the kernel's own.
    ends = np.flatnonzero(np.diff(misses, append=np.inf) >= _MIXED)
    size = 1 + int(ends[ends + 1 >= np.count_nonzero(misses < _NEAR)][0])
    leading = vectors[:, :size]
    rising, turn = np.linalg.eigh(kernel_among(leading))
    exact = leading @ turn
    settled = exact.copy()
    settle_repeated(rising, settled, 0, gap=0)
    error = max(error, mixing_error(settled, exact, 1 - rising))
    return np.hstack([settled[:, ::-1], vectors[:, size:]]), error


def mixing_error(mixed: Matrix, exact: Matrix, values: Floats) -> float:
    """Return the most by which a mixed vector misses being an eigenvector with its value."""
    differs = (mixed != exact).any(axis=0)
    turn, values = exact[:, differs].conj().T @ mixed[:, differs], values[differs]
    return float(np.linalg.norm(turn * (values[:, None] - values), axis=0).max(initial=0))
