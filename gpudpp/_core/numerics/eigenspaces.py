"""Eigenvectors that are the same on every machine."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudpp._core.types import Floats


def settle_repeated(
    rising: Floats, vectors: NDArray[Any], least: float = 1e-13, gap: float = 1e-9
) -> None:
    """Give each repeated eigenvalue from `least` up a basis that depends on its eigenspace alone.

    LAPACK's own depends on rounding, and so on the processor and the threads. Ours orthonormalises
    the projections of fixed vectors, in place. Eigenvalues within a relative `gap` count as equal.
    """
    apart = np.diff(rising) > gap * rising[1:] + 1e-14 * rising[-1:]
    ends = np.concatenate([[0], 1 + np.flatnonzero(apart), [len(rising)]])
    for first in np.flatnonzero(np.diff(ends) > 1):
        group = slice(ends[first], ends[first + 1])
        if rising[group][-1] >= least:
            draws = np.random.Generator(np.random.Philox(key=0))
            fixed = draws.random((len(rising[group]), len(vectors))).T - 0.5
            span = vectors[:, group]
            vectors[:, group] = span @ np.linalg.qr(span.conj().T @ fixed).Q
