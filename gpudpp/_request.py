"""Checking the options that `sample`, `study` and `trace` share, and choosing an engine."""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any, Protocol, TypeVar

from gpudpp import _checks, _seeds
from gpudpp._engines import cpu
from gpudpp._engines.dense_limit import check_dense
from gpudpp._engines.job import Batch, History, Job
from gpudpp._engines.reference import engine as reference
from gpudpp._errors import InputError
from gpudpp._models.base import Model, as_model
from gpudpp._native import Stop
from gpudpp._plan import limits
from gpudpp._plan.plan import MAX_REPLICATES, STREAM_VERSION, make_plan, warn_if_thin
from gpudpp._threads import worker_count
from gpudpp._windows import Box, window_for

Result = TypeVar("Result")

VERSION = version("gpudpp")
METHODS = ("auto", "lazy", "sweep")
BACKENDS = ("auto", "cpu", "numpy")
SCHURS = ("screened", "dense")


class Engine(Protocol):
    def batches(
        self, job: Job, digest: Callable[[Batch, Stop], Result]
    ) -> Generator[Result, None, None]: ...

    def history(self, job: Job) -> History: ...


@dataclass(frozen=True)
class Request:
    job: Job
    engine: Engine
    info: dict[str, Any]


def make_request(
    model: Model,
    replicates: int,
    *,
    window: Box | None,
    periodic: bool,
    rng: _seeds.Rng,
    first: int,
    method: str,
    backend: str,
    schur: str,
    tolerance: float,
    workers: int | None,
) -> Request:
    model = as_model(model)
    window = window_for(model.d, window)
    periodic = _checks.flag("periodic", periodic)
    first = _checks.whole("first", first, 0, MAX_REPLICATES - 1)
    count = _checks.whole("replicates", replicates, 0, MAX_REPLICATES - first)
    tolerance = _checks.between("tolerance", tolerance, 1e-12, 0.5)
    method = _checks.choice("method", method, METHODS)
    backend = _checks.choice("backend", backend, BACKENDS)
    schur = _checks.choice("schur", schur, SCHURS)
    threads = worker_count(workers)

    engine: Engine
    if backend == "numpy":
        if method == "lazy":
            raise InputError(
                "backend='numpy' has no method='lazy': use method='sweep', which gives the same "
                "patterns, or backend='cpu'."
            )
        engine, method, schur = reference, "sweep", "dense"
    else:
        engine, backend, method = cpu, "cpu", "lazy" if method == "auto" else method

    plan = make_plan(model, window, periodic, tolerance)
    if schur == "screened":
        limits.check_tails(model, plan.neighbours_needed, plan.mean_count)
    else:
        check_dense(plan)
    warn_if_thin(model, window, plan.mean_count, stacklevel=3)
    seed = _seeds.seed_from(rng)
    job = Job(plan, _seeds.key_from(seed), range(first, first + count), method, schur, threads)
    table_error = 0.0 if backend == "numpy" else plan.radial.error + plan.images.error
    info = {
        "model": model,
        "seed": seed,
        "replicates": job.replicates,
        "method": method,
        "backend": backend,
        "schur": schur,
        "tolerance": tolerance,
        "kernel_error": plan.kernel_error,
        "j_error": float(plan.fit_error + table_error),
        "version": VERSION,
        "stream_version": STREAM_VERSION,
    }
    return Request(job, engine, info)
