"""A basis as the tables that kernels/spectral/tabled.hpp reads."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpudpp._core.records import Linked, record
from gpudpp._core.types import Floats

_KINDS = ("waves", "polynomials", "powers", "harmonics", "items")  # kernels/spectral/records.hpp


@dataclass(frozen=True)
class Tabled(Linked):
    """A Tabled record, but for its key."""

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
