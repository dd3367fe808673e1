"""The spectral sampler on the CPU's threads."""

import time
from collections.abc import Generator
from typing import Any

import numpy as np

from gpudpp._core import blas, threads
from gpudpp._core.memory import available_bytes
from gpudpp._engines import costs
from gpudpp._engines.job import BasisJob, Batch, split
from gpudpp._engines.protocol import Reducer, Result, SpectralEngine
from gpudpp._engines.reference.spectral import VALUES_AT_ONCE, Sampler
from gpudpp._engines.spectral.choosing import choose
from gpudpp._engines.spectral.tables import tables_of
from gpudpp._native import Stop, place_points, place_tabled
from gpudpp._spectra import projection
from gpudpp._spectra.basis import check_size

# The points of a real and of a complex pattern from which BLAS is quicker than vector lanes.
LEAST_FOR_BLAS = (160, 300)
_LEAST_FOR_THREADS = 48  # the points of a tabled basis from which BLAS may start its own
_TASK_SECONDS, _ROUND_SECONDS, _BRIEF_SECONDS = 0.02, 1.0, 2e-3


class Spectral(SpectralEngine):
    def __init__(self, backend: str) -> None:
        super().__init__()
        self.backend = backend

    def check(self, job: BasisJob) -> None:
        for part in job.parts:
            check_size(part.law.basis.mean, part.law.basis.is_complex)

    def seconds(self, job: BasisJob) -> float:
        threads = max(1, min(job.workers, job.size))
        return self.meter.corrected(job, costs.spectral_seconds(job) * job.size / threads)

    def batches(self, job: BasisJob, reducer: Reducer[Result]) -> Generator[Result, None, None]:
        points, guess = 1 + max(p.law.basis.mean for p in job.parts), costs.spectral_seconds(job)
        workers = max(1, min(job.workers, job.size, int(available_bytes() / 64 / points**2)))
        size = _TASK_SECONDS / guess
        if not all(map(self._is_compiled, job.parts)):
            sharing = VALUES_AT_ONCE / (8 * points * job.laws[0].basis.width(points))
            size = max(min(256, sharing), min(16, 3e7 / points**3))
        size = max(1, int(min(size, job.size / workers)))

        def work(chains: range, stop: Stop) -> Result:
            start = time.perf_counter()
            batch = job.joined([self._batch(part, chains, stop) for part in job.parts])
            self.meter.record(job, guess * len(chains), time.perf_counter() - start)
            return reducer.on_host(batch, stop)

        if all(self._is_compiled(part) and not _takes_blas(part) for part in job.parts):
            if reducer.is_light and 0 < job.size * guess < _BRIEF_SECONDS:
                yield work(job.chains, Stop())
                return
            yield from threads.in_order(work, split(job.chains, size), workers)
            return
        # Nothing runs between rounds, so the caller's own code has its BLAS threads as it set them.
        turns = int(np.clip(_ROUND_SECONDS / (size * guess), 1, 32))
        for chains in split(job.chains, turns * workers * size):
            # Cores that have no pattern of their own help with the linear algebra of the others.
            with blas.limited(max(1, job.workers // workers)):
                results = list(threads.in_order(work, split(chains, size), workers))
            yield from results

    def _is_compiled(self, job: BasisJob) -> bool:
        return self.backend != "numpy" and tables_of(job.law) is not None

    def _batch(self, job: BasisJob, replicates: range, stop: Stop) -> Batch:
        if self.backend == "numpy":
            return Sampler(job).batch(replicates, stop)
        if (tables := tables_of(job.law)) is None:
            return Sampler(job, projection.compiled).batch(replicates, stop)
        choices = choose(job.law, job.key, replicates, stop)
        counts = choices.records["size"] - len(job.law.given)
        points = np.empty((counts.sum(), tables.d))
        chosen: tuple[Any, Any, Any] = (
            replicates.start,
            choices.records.view(np.uint8),
            choices.modes,
        )
        if tables.tabled is None:
            routines = projection.routines(tables.in_disc) if _takes_blas(job) else None
            law = tables.law(job.key).tobytes(), tables.in_disc
            place_points(*law, *chosen, routines, points, threads.INSTRUCTION_SET, stop)
        else:
            basis = tables.tabled.record(job.key).tobytes(), job.law.basis.is_complex
            place_tabled(*basis, *chosen, projection.routines(basis[1]), points, stop)
        stop.check()
        return Batch(replicates.start, points, counts, *np.zeros((2, len(counts))))


def _takes_blas(job: BasisJob) -> bool:
    basis = job.law.basis
    return basis.mean >= (_LEAST_FOR_THREADS if basis.tabled else LEAST_FOR_BLAS[basis.is_complex])
