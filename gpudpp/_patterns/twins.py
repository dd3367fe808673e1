"""Points that a pattern holds more than once."""

import numpy as np

from gpudpp._core.types import Floats, Ints


def twins_in(points: Floats, owners: Ints | None = None) -> tuple[Ints, Ints]:
    """Return the rows that repeat an earlier one of the same owner, and those earlier rows."""
    columns = [*points.T] if owners is None else [*points.T, owners]
    # Sorting one number for each row is far quicker, and leaves few to compare in full.
    keys = columns[0].astype(np.float64)
    for column in columns[1:]:
        keys *= 1 / np.pi
        keys += column
    ordered = np.sort(keys)
    rows = np.flatnonzero(np.isin(keys, ordered[1:][ordered[1:] == ordered[:-1]]))
    rows = rows[np.lexsort([column[rows] for column in columns])]
    same = np.all([column[rows[1:]] == column[rows[:-1]] for column in columns], axis=0)
    return rows[1:][same], rows[:-1][same]
