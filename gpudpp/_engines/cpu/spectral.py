"""Drawing batches of patterns by the spectral method.

A replicate's uniforms come from NumPy's Philox with the key (key, replicate): first those for its
modes, then five for each proposal. How many proposals are made at a time changes nothing.
"""

import math
from collections.abc import Callable, Generator
from concurrent.futures import CancelledError
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from gpudpp._core import blas, threads
from gpudpp._core.errors import InputError
from gpudpp._core.memory import available_bytes
from gpudpp._core.types import Floats
from gpudpp._engines import costs
from gpudpp._engines.cpu import projection
from gpudpp._engines.cpu.modes import ModeLaw
from gpudpp._engines.job import BasisJob, Batch, split
from gpudpp._engines.protocol import Engine, Reducer, Result
from gpudpp._engines.reference.projection import ReferenceProjection
from gpudpp._native import Stop
from gpudpp._spectra.basis import Basis, Draws, FiniteBasis, Modes

VALUES_AT_ONCE = 2**18
# The chance that a sound basis needs this many times the usual proposals for one point is e^-200.
_PATIENCE = 200
_ROUND_SECONDS = 1.0


@dataclass
class _Pattern:
    draws: Draws
    modes: Modes
    ceiling: float
    projection: projection.Compiled | ReferenceProjection
    points: list[Floats] = field(default_factory=list)
    in_vain: int = 0


class Spectral(Engine[BasisJob]):
    method = "spectral"
    job_type = BasisJob
    models = "all"

    def __init__(self, backend: str) -> None:
        self.backend = backend

    def check(self, job: BasisJob) -> None:
        _law_of(job)

    def seconds(self, job: BasisJob) -> float:
        each = costs.spectral_seconds(1 + job.basis.mean)
        return each * job.size / max(1, min(job.workers, job.size))

    def batches(self, job: BasisJob, reducer: Reducer[Result]) -> Generator[Result, None, None]:
        return Sampler(job, _law_of(job), self.backend != "numpy").batches(reducer.on_host)


def _law_of(job: BasisJob) -> ModeLaw:
    return _law(job.basis, job.given.tobytes(), job.model.d, job.count)


@lru_cache(maxsize=2)
def _law(basis: Basis, given: bytes, d: int, count: int | None) -> ModeLaw:
    return ModeLaw(basis, np.frombuffer(given).reshape(-1, d), count)


@dataclass(frozen=True)
class Sampler:
    job: BasisJob
    law: ModeLaw
    compiled: bool

    def batches(self, reduce: Callable[[Batch, Stop], Result]) -> Generator[Result, None, None]:
        job, points = self.job, 1 + self.law.basis.mean
        workers = max(1, min(job.workers, job.size, int(available_bytes() / 64 / points**2)))
        # A task's patterns share each call of the eigenfunctions, and small ones its overhead.
        sharing = min(256, VALUES_AT_ONCE / (8 * points * self._width(points)))
        size = min(max(sharing, min(16, 3e7 / points**3)), job.size / workers)

        def work(part: range, stop: Stop) -> Result:
            return reduce(self._batch(part, stop), stop)

        # Cores that have no pattern of their own help with the linear algebra of the others.
        helpers, size = max(1, job.workers // workers), max(1, int(size))
        # Nothing runs between rounds, so the caller's own code has its BLAS threads as it set them.
        turns = np.clip(_ROUND_SECONDS / (size * costs.spectral_seconds(points)), 1, 32)
        for chains in split(job.chains, int(turns) * workers * size):
            with blas.limited(helpers):
                results = list(threads.in_order(work, split(chains, size), workers))
            yield from results

    def _batch(self, replicates: range, stop: Stop) -> Batch:
        patterns = [self._started(replicate, stop) for replicate in replicates]
        while unfinished := [pattern for pattern in patterns if pattern.projection.left]:
            if stop.requested:
                raise CancelledError
            asked = [(p.modes, p.ceiling, p.draws.random((self._wanted(p), 5))) for p in unfinished]
            offers = self.law.basis.propose(asked)
            for pattern, (*_, uniforms), offer in zip(unfinished, asked, offers, strict=True):
                accepted = pattern.projection.offer(offer.features, offer.thresholds)
                pattern.points.append(offer.points.take(accepted, axis=0))
                pattern.in_vain = 0 if accepted else pattern.in_vain + len(uniforms)
                if pattern.in_vain > _PATIENCE * (pattern.ceiling + 1):
                    raise InputError(
                        f"{pattern.in_vain:,} proposals in a row were refused, so the "
                        "eigenfunctions are not independent on the space. Pass orthonormal ones."
                    )
        parts = [np.zeros((0, self.job.model.d)), *(x for p in patterns for x in p.points)]
        counts = np.array([len(p.modes) - len(self.law.given) for p in patterns], np.int64)
        return Batch(replicates.start, np.concatenate(parts), counts, *np.zeros((2, len(counts))))

    def _started(self, replicate: int, stop: Stop) -> _Pattern:
        basis, given = self.law.basis, self.law.given
        key = np.array([self.job.key, replicate], np.uint64)
        draws = np.random.Generator(np.random.Philox(key=key))
        modes = self.law.draw(draws, stop)
        make: Any = projection.compiled if self.compiled else ReferenceProjection
        pattern = _Pattern(draws, modes, basis.ceiling(modes), make(len(modes), basis.is_complex))
        if len(given):
            features = np.ascontiguousarray(basis.features(modes, given))
            pattern.projection.offer(features, np.full(len(given), -1.0))
        return pattern

    def _wanted(self, pattern: _Pattern) -> int:
        """About half of the proposals that the pattern still needs, as far as memory allows."""
        needed = pattern.ceiling * (0.6 + math.log(pattern.projection.left) / 2)
        return int(min(needed + 2, max(128, VALUES_AT_ONCE / self._width(len(pattern.modes)))))

    def _width(self, modes: float) -> float:
        """The values that one proposal takes: a finite basis evaluates all its functions."""
        basis = self.law.basis
        return len(basis.eigenvalues) if isinstance(basis, FiniteBasis) else modes
