"""The methods that draw whole patterns with no basis: "matrix", "cholesky" and "intermediate"."""

import math
from abc import abstractmethod
from collections.abc import Generator
from typing import Any

import numpy as np
import scipy.linalg
from scipy.special import pdtr

from gpudpp._core import threads
from gpudpp._core.errors import InputError
from gpudpp._core.memory import available_bytes
from gpudpp._core.numerics.graded import Matrix
from gpudpp._core.records import Record, record
from gpudpp._core.types import Bools, Floats, Ints
from gpudpp._engines.batch import Batch
from gpudpp._engines.cpu.engine import HostEngine
from gpudpp._engines.job import WholeJob
from gpudpp._engines.protocol import Reducer, Result, WholeEngine
from gpudpp._engines.reference import in_turn, tridiagonal
from gpudpp._models.ensembles.weights import FAMILIES
from gpudpp._native import Stop, decide_in_turn, matrix_points, uniforms as fill_uniforms
from gpudpp._plan.intermediate import IntermediatePlan
from gpudpp._spectra.basis import Draws, draws_of

_TASK_SECONDS = 0.03
_BLOCK = 96  # items that are decided between two matrix products


class OnHost(HostEngine[WholeJob], WholeEngine):
    brief_seconds = 0.02

    @abstractmethod
    def drawn(self, job: WholeJob, replicates: range, stop: Stop) -> tuple[Floats, Ints]:
        """Return the patterns' points end to end, and their counts."""

    def chain_seconds(self, job: WholeJob) -> float:
        return float(job.plan.seconds)

    def batches(self, job: WholeJob, reducer: Reducer[Result]) -> Generator[Result, None, None]:
        def draw(chains: range, stop: Stop) -> Batch:
            points, counts = self.drawn(job, chains, stop)
            return Batch(chains.start, points.reshape(-1, 1), counts)

        workers = max(1, min(job.workers, job.size, self._affordable(job)))
        size = min(_TASK_SECONDS / job.plan.seconds, job.size / workers)
        return self.dealt(job, reducer, draw, size, workers, uses_blas=True)

    def _affordable(self, job: WholeJob) -> int:
        """Return how many threads the memory can serve."""
        return job.workers

    def _decide(self, kernels: Matrix, uniforms: Floats) -> Bools:
        (in_turn.decide_in_turn if self.backend == "numpy" else decide_in_turn)(kernels, uniforms)
        return np.asarray(kernels.diagonal(0, 1, 2).real > 0)


class Matrices(OnHost):
    method = "matrix"

    def drawn(self, job: WholeJob, replicates: range, stop: Stop) -> tuple[Floats, Ints]:
        points = np.empty((len(replicates), n := job.plan.mean_count))
        if self.backend == "numpy":
            for row, replicate in zip(points, replicates, strict=True):
                row[:] = tridiagonal.pattern(job.plan.weight, n, draws_of(job.key, replicate))
        else:
            model = matrix_model(job).tobytes()
            matrix_points(model, replicates.start, points, threads.INSTRUCTION_SET, stop)
        return points, np.full(len(replicates), n)


def matrix_model(job: WholeJob) -> Record:
    fields = vars(job.plan.weight) | {"family": FAMILIES.index(job.plan.weight.family)}
    return record("MatrixModel", key=job.key, n=job.plan.mean_count, **fields)


class InTurn(OnHost):
    method = "cholesky"

    def drawn(self, job: WholeJob, replicates: range, stop: Stop) -> tuple[Floats, Ints]:
        kernel, count = job.plan.kernel, len(replicates)
        uniforms, numbers = np.empty((count, len(kernel))), np.array(replicates, np.uint64)
        fill_uniforms(job.key, numbers, 0 * numbers, uniforms)
        if len(kernel) <= _BLOCK:
            are_in = self._decide(np.tile(kernel, (count, 1, 1)), uniforms)
        else:
            are_in = np.array([self.by_blocks(kernel, row, stop) for row in uniforms])
        return 1.0 * job.plan.items[np.nonzero(are_in)[1]], are_in.sum(axis=1)

    def by_blocks(self, kernel: Matrix, uniforms: Floats, stop: Stop) -> Bools:
        """Each block of columns is first given all those before it, by one product."""
        factor, pivots = np.empty_like(kernel), np.zeros(len(kernel))
        for first in range(0, len(kernel), _BLOCK):
            stop.check()
            end = min(first + _BLOCK, len(kernel))
            earlier = (factor[first:end, :first] * pivots[:first]).conj().T
            columns = kernel[first:, first:end] - factor[first:, :first] @ earlier
            top, below = columns[: end - first], columns[end - first :]
            self._decide(top[None], uniforms[None, first:end])
            pivots[first:end] = top.diagonal().real
            if len(below):
                solved = scipy.linalg.solve_triangular(
                    top, below.conj().T, lower=True, unit_diagonal=True, check_finite=False
                )
                factor[end:, first:end] = solved.conj().T / pivots[first:end]
        return pivots > 0

    def _affordable(self, job: WholeJob) -> int:
        return int(available_bytes() // (1 + 4 * job.plan.kernel.nbytes))


class Intermediate(InTurn):
    method = "intermediate"

    def drawn(self, job: WholeJob, replicates: range, stop: Stop) -> tuple[Floats, Ints]:
        plan: IntermediatePlan = job.plan
        mean = plan.density * math.exp(1 / plan.density) * plan.mean_count
        sizes: Any = pdtr(np.arange(int(mean + 10 * math.sqrt(mean)) + 30), mean)
        found = [self._pattern(plan, sizes, draws_of(job.key, each), stop) for each in replicates]
        return np.concatenate(found).astype(np.float64), np.array(list(map(len, found)))

    def _pattern(self, plan: IntermediatePlan, sizes: Floats, draws: Draws, stop: Stop) -> Ints:
        """`sizes` is the distribution function of the number of items that are proposed."""
        while True:
            stop.check()
            size = int(np.searchsorted(sizes, draws.random()))
            mark, ticks, uniforms = draws.random(), draws.random(size), draws.random(size)
            items = np.searchsorted(plan.totals, ticks * plan.totals[-1], side="right")
            if not size:
                if not plan.count and math.log1p(-mark) < plan.offset:
                    return np.zeros(0, np.int64)
                continue
            weights = (plan.density * plan.leverages[items]) ** -0.5
            matrix = plan.block(items) * np.outer(weights, weights) + np.eye(size)
            routines: Any = scipy.linalg.get_lapack_funcs(("potrf", "potri"), [matrix])
            factor, failed = routines[0](matrix, lower=True)
            chance = 2 * np.log(np.abs(factor.diagonal())).sum() + plan.offset - size / plan.density
            if failed or chance > 1e-6 + plan.error:
                raise InputError(f"L is not positive semidefinite among the items {items[:9]} ...")
            if math.log1p(-mark) < chance:
                # Only the lower triangle is read.
                kernel = np.ascontiguousarray(np.eye(size) - routines[1](factor, lower=True)[0])
                chosen = items[self.by_blocks(kernel, uniforms, stop)]
                if plan.count in (None, len(chosen)):
                    return np.sort(chosen)

    def _affordable(self, job: WholeJob) -> int:
        return int(available_bytes() // (1 + 64 * (job.plan.density * job.plan.mean_count) ** 2))
