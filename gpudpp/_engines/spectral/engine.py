"""Drawing batches of patterns by the spectral method.

A replicate's uniforms come from NumPy's Philox with the key (key, replicate): first those for its
modes, then five for each proposal. How many proposals are made at a time changes nothing.
"""

import math
from collections.abc import Callable, Generator
from concurrent.futures import CancelledError
from contextlib import closing
from dataclasses import dataclass, field
from functools import cache, lru_cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from gpudpp import _threads
from gpudpp._bases.basis import Basis, Draws, FiniteBasis, Modes
from gpudpp._engines import costs
from gpudpp._engines.job import BasisJob, Batch, split
from gpudpp._engines.protocol import Engine, Reducer, Result
from gpudpp._engines.spectral import projection
from gpudpp._engines.spectral.modes import ModeLaw
from gpudpp._errors import InputError
from gpudpp._memory import available_bytes
from gpudpp._native import Stop
from gpudpp._types import Floats

VALUES_AT_ONCE = 2**18
# The chance that a sound basis needs this many times the usual proposals for one point is e^-200.
_PATIENCE = 200


@dataclass
class _Pattern:
    draws: Draws
    modes: Modes
    ceiling: float
    projection: projection.Projection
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
        compiled = self.backend != "numpy"
        draws = Sampler(_law_of(job), job.model.d, job.key, job.chains, compiled, job.workers)
        return draws.batches(reducer.on_host)


def _law_of(job: BasisJob) -> ModeLaw:
    return _law(job.basis, job.given.tobytes(), job.model.d, job.count)


@lru_cache(maxsize=2)
def _law(basis: Basis, given: bytes, d: int, count: int | None) -> ModeLaw:
    return ModeLaw(basis, np.frombuffer(given).reshape(-1, d), count)


@dataclass(frozen=True)
class Sampler:
    law: ModeLaw
    d: int
    key: int
    chains: range  # one for each replicate
    compiled: bool
    workers: int

    def batches(self, reduce: Callable[[Batch, Stop], Result]) -> Generator[Result, None, None]:
        points, replicates = 1 + self.law.basis.mean, len(self.chains)
        threads = max(1, min(self.workers, replicates, int(available_bytes() / 64 / points**2)))
        # A task's patterns share each call of the eigenfunctions, and small ones its overhead.
        sharing = min(256, VALUES_AT_ONCE / (8 * points * self._width(points)))
        size = min(max(sharing, min(16, 3e7 / points**3)), replicates / threads)

        def work(part: range, stop: Stop) -> Result:
            return reduce(self._batch(part, stop), stop)

        results = _threads.in_order(work, split(self.chains, max(1, int(size))), threads)
        # Cores that have no pattern of their own help with the linear algebra of the others.
        helpers = max(1, self.workers // threads)
        with _blas().limit(limits=helpers, user_api="blas"), closing(results):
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
        places = np.concatenate([np.zeros((0, self.d)), *(x for p in patterns for x in p.points)])
        counts = np.array([len(p.modes) - len(self.law.given) for p in patterns], np.int64)
        return Batch(replicates.start, places, counts, *np.zeros((2, len(counts))))

    def _started(self, replicate: int, stop: Stop) -> _Pattern:
        basis, given = self.law.basis, self.law.given
        draws = np.random.Generator(
            np.random.Philox(key=np.array([self.key, replicate], np.uint64))
        )
        modes = self.law.draw(draws, stop)
        make = projection.compiled if self.compiled else projection.Reference
        pattern = _Pattern(draws, modes, basis.ceiling(modes), make(len(modes), basis.is_complex))
        if len(given):
            features = np.ascontiguousarray(basis.features(modes, given))
            pattern.projection.offer(features, np.full(len(given), -1.0))
        return pattern

    def _wanted(self, pattern: _Pattern) -> int:
        """About half of the proposals that the pattern still needs, within the room for them."""
        needed = pattern.ceiling * (0.6 + math.log(pattern.projection.left) / 2)
        return int(min(needed + 2, max(128, VALUES_AT_ONCE / self._width(len(pattern.modes)))))

    def _width(self, modes: float) -> float:
        """The values that one proposal takes: a finite basis evaluates all its functions."""
        basis = self.law.basis
        return len(basis.eigenvalues) if isinstance(basis, FiniteBasis) else modes


@cache
def _blas() -> Any:
    return ThreadpoolController()
