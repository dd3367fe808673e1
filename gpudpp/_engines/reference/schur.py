"""Dense Schur complements for a batch of chains."""

import numpy as np

from gpudpp._core.types import Bools, Floats


def papangelou(gram: Floats, cross: Floats, present: Bools) -> tuple[Floats, Floats]:
    """Return c(present points, x) / H for each chain, and the smallest pivot met on the way.

    `gram` is J / H among a chain's slots, and `cross` between them and x. Empty slots become rows
    of the identity, which leave c unchanged. Both results are NaN where a pivot is not positive.
    """
    size = int(present.sum(axis=1).max(initial=0))
    chain = np.arange(len(present))[:, None]
    slot = np.argsort(~present, axis=1, kind="stable")[:, :size]
    filled = present[chain, slot]
    among = gram[chain[:, :, None], slot[:, :, None], slot[:, None, :]]

    # The last pivot of J bordered by x is c. The corner holds 2, not 1, to keep it positive.
    bordered = np.zeros((len(present), size + 1, size + 1), gram.dtype)
    bordered[:, :-1, :-1] = np.where(filled[:, :, None] & filled[:, None, :], among, np.eye(size))
    bordered[:, -1, :-1] = cross[chain, slot] * filled  # only the lower triangle is read
    bordered[:, -1, -1] = 2
    pivots = _pivots(bordered)
    return pivots[:, -1] - 1, pivots.min(axis=1)


def _pivots(matrices: Floats) -> Floats:
    try:
        return np.asarray(np.linalg.cholesky(matrices).diagonal(axis1=1, axis2=2).real ** 2)
    except np.linalg.LinAlgError:
        pass
    # One failure fails the whole batch, so eliminate by hand, and let it spoil its own chain only.
    rest, pivots = matrices.copy(), np.empty(matrices.shape[:2])
    for k in range(matrices.shape[1]):
        pivots[:, k] = np.where(rest[:, k, k].real > 0, rest[:, k, k].real, np.nan)
        column = rest[:, k + 1 :, k] * (1 / np.sqrt(pivots[:, k, None]))
        with np.errstate(over="ignore", invalid="ignore"):
            rest[:, k + 1 :, k + 1 :] -= column[:, :, None] * column[:, None, :].conj()
    return pivots
