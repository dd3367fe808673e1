"""What every engine is given, and what it gives back."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from gpudpp._errors import CouplingError
from gpudpp._models.base import Model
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
        return split(self.replicates, size)


def split(replicates: range, size: int) -> Iterator[range]:
    return (replicates[i : i + size] for i in range(0, len(replicates), size))


def stalled(model: Model, replicate: int) -> CouplingError:
    return CouplingError(
        f"replicate {replicate} of {model} had not coalesced from time -{LAST_HORIZON:g}. Nothing "
        "is returned, since leaving it out would bias the law. Use method='spectral'."
    )


@dataclass(frozen=True)
class Batch:
    """Consecutive replicates. The times mean something after a sweep only."""

    first: int
    places: Floats  # (points, d); on a plan's torus, from the window's lower corner
    counts: Ints
    stopping_times: Floats
    coalescence_times: Floats

    @staticmethod
    def of(first: int, places: Floats, outcomes: NDArray[np.void]) -> "Batch":
        times = outcomes["horizon"].copy(), outcomes["coalescence_time"].copy()
        return Batch(first, places, outcomes["count"].astype(np.int64), *times)

    @staticmethod
    def of_runs(first: int, patterns: Sequence[Floats], runs: Sequence["History"]) -> "Batch":
        return Batch(
            first,
            np.concatenate(patterns),
            np.array([len(pattern) for pattern in patterns], np.int64),
            np.array([run.stopping_time for run in runs]),
            np.array([run.coalescence_time for run in runs]),
        )

    @staticmethod
    def joined(batches: Sequence["Batch"], d: int) -> "Batch":
        if len(batches) == 1:
            return batches[0]
        return Batch(
            batches[0].first if batches else 0,
            np.concatenate([np.zeros((0, d)), *(b.places for b in batches)]),
            np.concatenate([np.zeros(0, np.int64), *(b.counts for b in batches)]),
            np.concatenate([np.zeros(0), *(b.stopping_times for b in batches)]),
            np.concatenate([np.zeros(0), *(b.coalescence_times for b in batches)]),
        )

    def only(self, kept: Bools) -> "Batch":
        owners = np.repeat(np.arange(len(self.counts)), self.counts)[kept]
        return replace(
            self, places=self.places[kept], counts=np.bincount(owners, minlength=len(self.counts))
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
