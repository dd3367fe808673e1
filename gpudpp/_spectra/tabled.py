"""A basis as the tables that kernels/spectral/tabled.hpp reads."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudpp._core.records import Record, record
from gpudpp._core.types import Floats

_KINDS = ("waves", "polynomials", "powers", "harmonics", "items")  # kernels/spectral/records.hpp


@dataclass(frozen=True)
class Tabled:
    fields: Record  # of a Tabled record, but for its key and addresses
    arrays: dict[str, NDArray[Any]]

    @staticmethod
    def of(kind: str, d: int, arrays: dict[str, Any], **fields: Any) -> "Tabled":
        """By default a mode is its number, and marks are relative."""
        fields = {"kind": _KINDS.index(kind), "d": d, "stride": 3, "is_relative": 1} | fields
        contiguous = {name: np.ascontiguousarray(array) for name, array in arrays.items()}
        return Tabled(record("Tabled", **fields), contiguous)

    def given(self, points: Floats) -> "Tabled":
        fields = self.fields.copy()
        fields["given_count"] = len(points)
        return Tabled(fields, self.arrays | {"given": np.ascontiguousarray(points)})

    def record(self, key: int, address_of: Callable[[str], int] | None = None) -> Record:
        """Return the record, with the addresses of the arrays or else of copies by their names."""
        fields = self.fields.copy()
        fields["key"] = key
        for name, array in self.arrays.items():
            if array.size:
                fields[name] = address_of(name) if address_of else array.ctypes.data
        return fields
