"""Checking the options that `sample`, `study` and `trace` share, and choosing an engine."""

from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass, replace
from importlib.metadata import version
from typing import Any, Protocol, TypeVar

from gpudpp import _cards, _checks, _seeds
from gpudpp._engines import cpu
from gpudpp._engines.cuda import engine as cuda
from gpudpp._engines.cuda.batch import DeviceBatch
from gpudpp._engines.cuda.card import Card
from gpudpp._engines.dense_limit import check_dense
from gpudpp._engines.job import Batch, History, Job
from gpudpp._engines.reference import engine as reference
from gpudpp._errors import GpuError, InputError
from gpudpp._models.base import Model, as_model
from gpudpp._native import Stop
from gpudpp._plan import limits
from gpudpp._plan.plan import MAX_REPLICATES, STREAM_VERSION, make_plan, warn_if_thin
from gpudpp._threads import worker_count
from gpudpp._windows import Box, window_for

Result = TypeVar("Result")

VERSION = version("gpudpp")
METHODS = ("auto", "lazy", "sweep")
BACKENDS = ("auto", "cuda", "cpu", "numpy")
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
    cards: list[Card]
    needs_cards: bool  # they were asked for by name, so the engine may not take over
    info: dict[str, Any]

    def batches(
        self,
        on_host: Callable[[Batch, Stop], Result],
        on_card: Callable[[DeviceBatch, Stop], Result],
    ) -> Generator[Result, None, None]:
        """Yield a digest of each batch, in order."""
        left = self.job.replicates
        if self.cards:
            try:
                with closing(cuda.batches(self.job, self.cards, on_card)) as results:
                    for size, result in results:
                        left = left[size:]
                        yield result
                return
            except (GpuError, MemoryError) as error:
                if self.needs_cards:
                    raise
                _cards.warn_of(error, stacklevel=3)
                self.info["backend"] = "cpu" if left == self.job.replicates else "cuda and cpu"
        yield from self.engine.batches(replace(self.job, replicates=left), on_host)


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
    device: _cards.Device,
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

    if device is not None:
        if backend not in ("auto", "cuda"):
            raise InputError(
                f"device={device!r} names a GPU, and backend={backend!r} uses none: leave one out."
            )
        backend = "cuda"

    engine: Engine
    if backend == "numpy":
        if method == "lazy":
            raise InputError(
                "backend='numpy' has no method='lazy': use method='sweep', which gives the same "
                "patterns, or backend='cpu'."
            )
        engine, method, schur = reference, "sweep", "dense"
    else:
        engine, method = cpu, "lazy" if method == "auto" else method

    plan = make_plan(model, window, periodic, tolerance)
    if schur == "screened":
        limits.check_tails(model, plan.neighbours_needed, plan.mean_count)
    else:
        check_dense(plan)
    warn_if_thin(model, window, plan.mean_count, stacklevel=3)
    seed = _seeds.seed_from(rng)
    job = Job(plan, _seeds.key_from(seed), range(first, first + count), method, schur, threads)
    cards = []
    if backend == "cuda":
        cards = _cards.named_cards(device, job)
    elif backend == "auto":
        cards = _cards.suitable_cards(job, stacklevel=3)
    table_error = 0.0 if backend == "numpy" else plan.radial.error + plan.images.error
    info = {
        "model": model,
        "seed": seed,
        "replicates": job.replicates,
        "method": method,
        "backend": "cuda" if cards else "numpy" if backend == "numpy" else "cpu",
        "schur": schur,
        "tolerance": tolerance,
        "kernel_error": plan.kernel_error,
        "j_error": float(plan.fit_error + table_error),
        "version": VERSION,
        "stream_version": STREAM_VERSION,
    }
    if cards:
        info["devices"] = [f"{card.index}: {card.name}" for card in cards]
    return Request(job, engine, cards, backend == "cuda", info)
