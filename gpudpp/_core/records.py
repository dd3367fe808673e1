"""The records that Python shares with kernels/, in the layout that the compiler gave them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudpp._native import record_types

Record = NDArray[np.void]

TYPES = record_types()


def record(name: str, **fields: Any) -> Record:
    """Return a record with zeros where no value is given. CuPy passes it by value."""
    made = np.zeros((), TYPES[name])
    fill(made, **fields)
    return made


def fill(target: Record, **fields: Any) -> None:
    """A list fills the start of its field, so that it need only cover the axes in use. An array of
    records takes a value or a list for each."""
    for name, value in fields.items():
        if target[name].ndim > target.ndim < np.ndim(value):
            start: Any = (..., *map(slice, np.shape(value)[target.ndim :]))
            target[name][start] = value
        else:
            target[name] = value


def pointee(name: str, field: str) -> np.dtype[Any]:
    """Return the type of the items that a field points to."""
    kind: Any = TYPES[name][field]
    found: np.dtype[Any] = kind.metadata["pointee"]
    return found
