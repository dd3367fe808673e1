"""The records that Python shares with kernels/, in the layout that the compiler gave them."""

from collections.abc import Iterable
from dataclasses import dataclass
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


@dataclass(frozen=True)
class Linked:
    """A record, and the arrays that it points to. Their names are fields, as in "outline.edges"."""

    fields: Record
    arrays: dict[str, NDArray[Any]]

    def pointing(self, addresses: Iterable[int], **more: Any) -> Record:
        """Return a copy of the record with the address of each array, and with `more` fields."""
        linked = self.fields.copy()
        for (name, array), address in zip(self.arrays.items(), addresses, strict=True):
            owner, _, field = name.rpartition(".")
            (linked[owner] if owner else linked)[field] = address if array.size else 0
        fill(linked, **more)
        return linked

    def on_host(self, **more: Any) -> Record:
        return self.pointing((array.ctypes.data for array in self.arrays.values()), **more)
