"""What the CPU's engines share: dealing a job's chains among threads, and timing them."""

import time
from abc import abstractmethod
from collections.abc import Callable, Generator

import numpy as np

from gpudpp._core import blas, threads
from gpudpp._engines.batch import Batch
from gpudpp._engines.job import split
from gpudpp._engines.protocol import Engine, Reducer, Result, Work
from gpudpp._native import Stop

_ROUND_SECONDS = 1.0
_THREAD_SECONDS = 5e-4  # to start one


class HostEngine(Engine[Work]):
    backend = "cpu"
    brief_seconds = 2e-3  # starting a thread takes a good part of this

    @abstractmethod
    def chain_seconds(self, job: Work) -> float:
        """Estimate how long one thread takes for a chain."""

    def seconds(self, job: Work) -> float:
        workers, alone = max(1, min(job.workers, job.size)), self.chain_seconds(job) * job.size
        starting = _THREAD_SECONDS * workers * (alone >= self.brief_seconds)
        return starting + self.meter.corrected(job, alone / workers)

    def dealt(
        self,
        job: Work,
        reducer: Reducer[Result],
        draw: Callable[[range, Stop], Batch],
        size: float,
        workers: int,
        uses_blas: bool = False,
        ahead: int = 0,
    ) -> Generator[Result, None, None]:
        """Draw and reduce batches of `size` chains on so many threads, or a brief job on none."""
        each, step = self.chain_seconds(job), max(1, int(size))

        def work(chains: range, stop: Stop) -> Result:
            start, batch = time.perf_counter(), draw(chains, stop)
            stop.check()
            self.meter.record(job, each * len(chains), time.perf_counter() - start)
            return reducer.on_host(batch, stop)

        if reducer.is_light and 0 < job.size * each < self.brief_seconds:
            yield work(job.chains, Stop())
        elif not uses_blas:
            yield from threads.in_order(work, split(job.chains, step), workers, ahead)
        else:
            # Nothing runs between rounds, so the caller's code has its BLAS threads as it set them.
            turns = int(np.clip(_ROUND_SECONDS / (step * each), 1, 32))
            for chains in split(job.chains, turns * workers * step):
                # Cores that have no pattern of their own help with the others' linear algebra.
                with blas.limited(max(1, job.workers // workers)):
                    results = list(threads.in_order(work, split(chains, step), workers))
                yield from results
