"""What every engine gives back: the points of consecutive chains."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpudpp._core.records import Record
from gpudpp._core.types import Bools, Floats, Ints
from gpudpp._patterns.patterns import offsets_of


@dataclass(frozen=True)
class History:
    """The events of one sweep's last run, in canonical order, and which joined U and L."""

    locations: Floats
    births: Floats
    deaths: Floats
    in_upper: Bools
    in_lower: Bools
    stopping_time: float
    coalescence_time: float


@dataclass(frozen=True)
class Batch:
    """Consecutive chains, or whole patterns."""

    first: int
    locations: Floats  # (points, d); on a plan's torus, from the window's lower corner
    counts: Ints
    swept: Floats | None = None  # a row of stopping times and one of coalescence times

    @property
    def chains(self) -> int:
        return len(self.counts)

    @property
    def times(self) -> Floats:
        """The two rows of times, which mean something after a sweep only."""
        return np.zeros((2, self.chains)) if self.swept is None else self.swept

    @staticmethod
    def of_runs(first: int, patterns: Sequence[Floats], runs: Sequence[History]) -> "Batch":
        counts = np.array([len(pattern) for pattern in patterns], np.int64)
        times = np.transpose([(run.stopping_time, run.coalescence_time) for run in runs])
        return Batch(first, np.concatenate(patterns), counts, times)

    @staticmethod
    def joined(batches: Sequence["Batch"], d: int) -> "Batch":
        if len(batches) < 2:
            return batches[0] if batches else Batch(0, np.zeros((0, d)), np.zeros(0, np.int64))
        locations, counts, times = zip(
            *((b.locations, b.counts, b.times) for b in batches), strict=True
        )
        return Batch(batches[0].first, np.vstack(locations), np.hstack(counts), np.hstack(times))

    @staticmethod
    def interleaved(batches: Sequence["Batch"], d: int) -> "Batch":
        """Return the chains in their order, given a batch for each of `Job.by_tile`."""
        chains = [i + len(batches) * np.arange(batch.chains) for i, batch in enumerate(batches)]
        return Batch.joined(batches, d).taken(np.argsort(np.concatenate(chains)))

    def taken(self, chains: Ints) -> "Batch":
        """Return the chains at these places in the batch, in that order."""
        starts, counts = offsets_of(self.counts)[chains], self.counts[chains]
        rows = np.arange(counts.sum()) + np.repeat(starts - offsets_of(counts)[:-1], counts)
        return Batch(self.first, self.locations.take(rows, axis=0), counts, self.times[:, chains])

    def cut(self, at: int) -> tuple["Batch", "Batch"]:
        """Return the first `at` chains, and the rest."""
        row, times = self.counts[:at].sum(), self.times
        head = Batch(self.first, self.locations[:row], self.counts[:at], times[:, :at])
        return head, Batch(self.first + at, self.locations[row:], self.counts[at:], times[:, at:])

    def merged(self, per_pattern: int) -> "Batch":
        """Return whole patterns, given all their chains. A sweep has one for each pattern."""
        if per_pattern == 1:
            return self
        counts = self.counts.reshape(-1, per_pattern).sum(axis=1)
        return Batch(self.first // per_pattern, self.locations, counts)

    def only(self, kept: Bools) -> "Batch":
        """Return the same chains with only some of their points."""
        owners = np.repeat(np.arange(self.chains), self.counts)[kept]
        counts = np.bincount(owners, minlength=self.chains)
        return replace(self, locations=self.locations.compress(kept, axis=0), counts=counts)


def times_in(outcomes: Record) -> Floats:
    """Return the two rows of times in the Outcome records of sweeps."""
    return np.array([outcomes["horizon"], outcomes["coalescence_time"]])


def regrouped(batches: Iterable[Batch], size: int, d: int) -> Iterator[Batch]:
    """Yield the same chains in batches of this size, but for the last."""
    waiting, held = [], 0
    for batch in batches:
        waiting.append(batch)
        held += len(batch.counts)
        if held >= size:
            waiting = [Batch.joined(waiting, d)]
        while held >= size:
            full, waiting[0] = waiting[0].cut(size)
            held -= size
            yield full
    if held:
        yield Batch.joined(waiting, d)
