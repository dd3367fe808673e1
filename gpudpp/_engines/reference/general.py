"""The sweep for any kernel with finitely many terms, whose births have density J(x, x).

The whole space is one cell. Its clock runs at a bound on J(x, x), and each tick is kept if its
spare uniform falls below J(x, x) over that bound. An event's place is the unit vector whose inner
products give J(x, y) / sqrt(J(x, x) J(y, y)), so the coupling itself is that of the stationary
case.
"""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from gpudpp._bases.basis import Features, FiniteBasis, check_bound, squared_lengths
from gpudpp._engines.job import Batch, split
from gpudpp._engines.reference.coupling import couple
from gpudpp._engines.reference.stream import Events, draw_ticks
from gpudpp._errors import InputError
from gpudpp._models.base import Model
from gpudpp._native import Stop
from gpudpp._types import Floats

Result = TypeVar("Result")

# A flat spectrum stalls once D is twice as dense as the pattern, unless D is small enough to empty.
_MOST_CROWDING, _ALWAYS_CLOSES, _MOST_POINTS = 1.8, 6, 300


@dataclass(frozen=True)
class GeneralSweep:
    model: Model
    basis: FiniteBasis
    key: int
    chains: range  # one for each replicate

    def __post_init__(self) -> None:
        values = self.basis.eigenvalues
        points = np.sum(values / (1 - values)) if values.max() < 1 else np.inf
        if points > max(_ALWAYS_CLOSES, _MOST_CROWDING * self.basis.mean):
            raise InputError(
                f"{self.model} is too repulsive for a sweep: with eigenvalues up to "
                f"{values.max():.4g}, the dominating process has {points / self.basis.mean:.3g} "
                f"times the pattern's points, and the limit is {_MOST_CROWDING}. Use "
                "method='spectral'."
            )
        if points > _MOST_POINTS:
            raise InputError(
                f"a sweep of {self.model} would solve against {points:,.0f} points at every birth, "
                f"in {400 * points * (points + len(values)) / 1e6:,.0f} MB a chain, and its limit "
                f"is {_MOST_POINTS} points. Use method='spectral', or a smaller window."
            )

    def batches(self, digest: Callable[[Batch, Stop], Result]) -> Generator[Result, None, None]:
        size = int(
            np.clip(2**17 / ((4 + self.basis.mean) * (8 + len(self.basis.eigenvalues))), 1, 1024)
        )
        return (digest(self._batch(part), Stop()) for part in split(self.chains, size))

    def _batch(self, replicates: range) -> Batch:
        d = self.basis.space.d
        runs = couple(self.model, replicates, self._pasts, lambda a, b: _inner(a[:, d:], b[:, d:]))
        patterns = [run.places[run.in_lower & (run.deaths > 0), :d].real for run in runs]
        return Batch.of_runs(replicates.start, patterns, runs)

    def _pasts(self, replicates: list[int], horizon: float) -> list[Events]:
        """Each place holds the point's coordinates, and then its unit vector."""
        basis = self.basis
        odds = basis.eigenvalues / (1 - basis.eigenvalues)
        bound = max(basis.highest(odds), 1e-300)
        rate = bound * basis.space._proposal_volume
        ticks, spare = draw_ticks(
            self.key, np.array(replicates), np.zeros(len(replicates), np.int64), rate, horizon
        )
        chain, tick = np.nonzero(ticks.death > -horizon)
        points, inside = basis.space._propose(ticks.place[chain, tick])
        chain, tick, points = chain[inside], tick[inside], points[inside]

        vectors = basis.functions(points) * np.sqrt(odds)
        j = squared_lengths(vectors)
        check_bound(j, bound, points)
        born = spare[chain, tick] * bound < j
        events = ticks[chain[born], tick[born]]
        places = np.hstack([points[born], vectors[born] / np.sqrt(j[born, None])])
        events = Events(places, events.birth, events.death, events.mark)
        ends = np.searchsorted(chain[born], np.arange(len(replicates) + 1))
        return [events[np.arange(*ends[i : i + 2])] for i in range(len(replicates))]


def _inner(a: Features, b: Features) -> Floats:
    return np.asarray(np.einsum("pk,pk->p", a, b.conj()))
