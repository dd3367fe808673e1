"""The sweep for any kernel with finitely many terms, whose births have density J(x, x).

The whole space is one cell. Its clock runs at a bound on J(x, x), and each tick is kept if its
spare uniform falls below J(x, x) over that bound. An event's location is the unit vector whose
inner products give J(x, y) / sqrt(J(x, x) J(y, y)), so the coupling itself is that of the
stationary case.
"""

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from gpudpp._core.errors import LimitError
from gpudpp._core.types import Floats
from gpudpp._engines.batch import Batch
from gpudpp._engines.job import BasisJob, split
from gpudpp._engines.protocol import Reducer, Result, SpectralEngine
from gpudpp._engines.reference.coupling import couple, seconds_per_chain
from gpudpp._engines.reference.stream import Events, draw_ticks
from gpudpp._models.base import Model
from gpudpp._native import Stop
from gpudpp._spectra.basis import Features, FiniteBasis, check_bound, squared_lengths

# A flat spectrum stalls once D is twice as dense as the pattern, unless D is small enough to empty.
_MOST_CROWDING, _ALWAYS_CLOSES, _MOST_POINTS = 1.8, 6, 300


class GeneralSweep(SpectralEngine):
    method, backend = "sweep", "numpy"

    def check(self, job: BasisJob) -> None:
        sweeps = _Sweeps.of(job)
        values, points = sweeps.basis.eigenvalues, sweeps.dominating_points
        if points > max(_ALWAYS_CLOSES, _MOST_CROWDING * job.law.basis.mean):
            raise LimitError(
                f"{job.model} is too repulsive for a sweep: with eigenvalues up to "
                f"{values.max():.4g}, the dominating process has {points / job.law.basis.mean:.3g} "
                f"times the pattern's points, and the limit is {_MOST_CROWDING}."
            )
        if points > _MOST_POINTS:
            raise LimitError(
                f"a sweep of {job.model} would solve against {points:,.0f} points at every birth, "
                f"in {400 * points * (points + len(values)) / 1e6:,.0f} MB a chain, and its limit "
                f"is {_MOST_POINTS} points. Use a smaller window."
            )

    def seconds(self, job: BasisJob) -> float:
        return job.size * seconds_per_chain(_Sweeps.of(job).dominating_points)

    def batches(self, job: BasisJob, reducer: Reducer[Result]) -> Generator[Result, None, None]:
        sweeps = _Sweeps.of(job)
        width = (4 + job.law.basis.mean) * (8 + len(sweeps.basis.eigenvalues))
        parts = split(job.chains, int(np.clip(2**17 / width, 1, 1024)))
        return (reducer.on_host(sweeps.batch(part), Stop()) for part in parts)


@dataclass(frozen=True)
class _Sweeps:
    model: Model
    basis: FiniteBasis
    key: int

    @staticmethod
    def of(job: BasisJob) -> "_Sweeps":
        assert isinstance(job.law.basis, FiniteBasis)
        return _Sweeps(job.model, job.law.basis, job.key)

    @property
    def dominating_points(self) -> float:
        values = self.basis.eigenvalues
        return float(np.sum(values / (1 - values))) if values.max() < 1 else np.inf

    def batch(self, replicates: range) -> Batch:
        d = self.basis.space.d
        runs = couple(self.model, replicates, self._pasts, lambda a, b: _inner(a[:, d:], b[:, d:]))
        patterns = [run.locations[run.in_lower & (run.deaths > 0), :d].real for run in runs]
        return Batch.of_runs(replicates.start, patterns, runs)

    def _pasts(self, replicates: list[int], horizon: float) -> list[Events]:
        """Each location holds the point's coordinates, and then its unit vector."""
        basis = self.basis
        odds = basis.eigenvalues / (1 - basis.eigenvalues)
        bound = max(basis.highest(odds), 1e-300)
        rate = bound * basis.space._proposal_volume
        ticks, spare = draw_ticks(
            self.key, np.array(replicates), np.zeros(len(replicates), np.int64), rate, horizon
        )
        chain, tick = np.nonzero(ticks.death > -horizon)
        points, inside = basis.space._propose(ticks.location[chain, tick])
        chain, tick, points = chain[inside], tick[inside], points[inside]

        vectors = basis.functions(points) * np.sqrt(odds)
        j = squared_lengths(vectors)
        check_bound(j, bound, points)
        born = spare[chain, tick] * bound < j
        events = ticks[chain[born], tick[born]]
        locations = np.hstack([points[born], vectors[born] / np.sqrt(j[born, None])])
        events = Events(locations, events.birth, events.death, events.mark)
        ends = np.searchsorted(chain[born], np.arange(len(replicates) + 1))
        return [events[np.arange(*ends[i : i + 2])] for i in range(len(replicates))]


def _inner(a: Features, b: Features) -> Floats:
    return np.asarray(np.einsum("pk,pk->p", a, b.conj()))
