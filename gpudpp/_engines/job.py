"""What every engine is given, and what it gives back."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gpudpp._errors import CouplingError
from gpudpp._plan.plan import Plan
from gpudpp._types import Bools, Floats, Ints

# Models within the coupling limits stop by a few hundred; see docs/limits.md.
LAST_HORIZON = 2.0**16


@dataclass(frozen=True)
class Job:
    plan: Plan
    key: int
    replicates: range
    method: str
    schur: str
    workers: int

    def split(self, size: int) -> Iterator[range]:
        return (self.replicates[i : i + size] for i in range(0, len(self.replicates), size))

    def stalled(self, replicate: int) -> CouplingError:
        return CouplingError(
            f"replicate {replicate} of {self.plan.model} had not coalesced from time "
            f"-{LAST_HORIZON:g}. Nothing is returned, since leaving it out would bias the law. "
            "Lower alpha."
        )


@dataclass(frozen=True)
class Batch:
    """Consecutive replicates. The times mean something after a sweep only."""

    places: Floats  # (points, d), from the window's lower corner
    counts: Ints
    stopping_times: Floats
    coalescence_times: Floats

    @staticmethod
    def of(places: Floats, outcomes: NDArray[np.void]) -> "Batch":
        times = outcomes["horizon"].copy(), outcomes["coalescence_time"].copy()
        return Batch(places, outcomes["count"].astype(np.int64), *times)

    @staticmethod
    def joined(batches: Sequence["Batch"], d: int) -> "Batch":
        if len(batches) == 1:
            return batches[0]
        return Batch(
            np.concatenate([np.zeros((0, d)), *(b.places for b in batches)]),
            np.concatenate([np.zeros(0, np.int64), *(b.counts for b in batches)]),
            np.concatenate([np.zeros(0), *(b.stopping_times for b in batches)]),
            np.concatenate([np.zeros(0), *(b.coalescence_times for b in batches)]),
        )


@dataclass(frozen=True)
class History:
    """The events of one sweep's last run, in canonical order, and which joined U and L."""

    places: Floats
    births: Floats
    deaths: Floats
    in_upper: Bools
    in_lower: Bools
    stopping_time: float
    coalescence_time: float
