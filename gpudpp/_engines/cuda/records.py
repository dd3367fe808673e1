"""The records that kernels/cuda shares with its driver."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

CHAIN_BYTES = 128


def _record(kind: str, *names: str) -> np.dtype[np.void]:
    return np.dtype([(name, kind) for name in names], align=True)


LAUNCH = _record("i8", "replicate", "tile", "tickets", "slots", "pool_rows", "fuel", "round")
COUNTERS = _record("i8", "taken", "settled", "failed", "pool_rows")
FAILURE = _record("i4", "index", "status")
ROWS = _record("i8", "first_row", "end_row", "first_pattern", "end_pattern")
CORNERS = _record("3f8", "lower", "upper")
POOLING = _record("i8", "patterns", "radii", "group")
SUMS = _record("u8", "values", "high_high", "high_low", "low_low")


def filled(record: np.dtype[np.void], **fields: Any) -> NDArray[np.void]:
    """One record, which CuPy passes to a kernel by value."""
    return np.array(tuple(fields[name] for name in record.names or ()), record)
