"""The spectral sampler on the CPU's threads."""

from collections.abc import Generator
from dataclasses import replace
from typing import Any

import numpy as np

from gpudpp._core import threads
from gpudpp._core.memory import available_bytes
from gpudpp._engines import costs
from gpudpp._engines.batch import Batch
from gpudpp._engines.cpu.engine import HostEngine
from gpudpp._engines.job import BasisJob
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
_TASK_SECONDS = 0.02


class Spectral(HostEngine[BasisJob], SpectralEngine):
    def check(self, job: BasisJob) -> None:
        for part in job.parts:
            check_size(part.law.basis.mean, part.law.basis.is_complex)

    def chain_seconds(self, job: BasisJob) -> float:
        return costs.spectral_seconds(job)

    def batches(self, job: BasisJob, reducer: Reducer[Result]) -> Generator[Result, None, None]:
        def draw(chains: range, stop: Stop) -> Batch:
            return job.joined([self._batch(part, chains, stop) for part in job.parts])

        points = 1 + max(law.basis.mean for law in job.laws)
        workers = max(1, min(job.workers, job.size, int(available_bytes() / 64 / points**2)))
        size = _TASK_SECONDS / self.chain_seconds(job)
        if is_in_numpy := self.backend == "numpy" or not all(map(tables_of, job.laws)):
            sharing = VALUES_AT_ONCE / (8 * points * job.laws[0].basis.width(points))
            size = max(min(256, sharing), min(16, 3e7 / points**3))
        if uses_blas := is_in_numpy or any(map(_takes_blas, job.parts)):
            reducer = replace(reducer, is_light=False)  # since BLAS must keep to the job's threads
        return self.dealt(job, reducer, draw, min(size, job.size / workers), workers, uses_blas)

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
            law = tables.on_host(key=job.key).tobytes(), tables.in_disc
            place_points(*law, *chosen, routines, points, threads.INSTRUCTION_SET, stop)
        else:
            basis = tables.tabled.on_host(key=job.key).tobytes(), job.law.basis.is_complex
            place_tabled(*basis, *chosen, projection.routines(basis[1]), points, stop)
        return Batch(replicates.start, points, counts)


def _takes_blas(job: BasisJob) -> bool:
    basis = job.law.basis
    return basis.mean >= (_LEAST_FOR_THREADS if basis.tabled else LEAST_FOR_BLAS[basis.is_complex])
