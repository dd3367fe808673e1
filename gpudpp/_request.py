"""Checking the options that `sample`, `study` and `trace` share, and choosing an engine."""

from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass, replace
from importlib.metadata import version
from typing import Any, TypeVar

from numpy.typing import ArrayLike

from gpudpp import _cards, _checks, _routing, _seeds
from gpudpp._bases.choice import basis_for
from gpudpp._engines import cpu
from gpudpp._engines.cuda import engine as cuda
from gpudpp._engines.cuda.batch import DeviceBatch
from gpudpp._engines.cuda.card import Card
from gpudpp._engines.dense_limit import check_dense
from gpudpp._engines.job import Batch, Job
from gpudpp._engines.reference import engine as reference
from gpudpp._engines.reference.general import GeneralSweep
from gpudpp._engines.spectral.engine import SpectralJob
from gpudpp._engines.spectral.modes import ModeLaw
from gpudpp._engines.thinning import kept
from gpudpp._errors import GpuError, InputError
from gpudpp._models.base import Model, SpectralModel
from gpudpp._models.family import MixtureFamily
from gpudpp._models.thinned import Thinned
from gpudpp._native import Stop
from gpudpp._plan import limits
from gpudpp._plan.plan import MAX_REPLICATES, STREAM_VERSION, make_plan, warn_if_thin
from gpudpp._routing import Setting
from gpudpp._spaces.box import Box
from gpudpp._spaces.given import Window
from gpudpp._threads import worker_count

Result = TypeVar("Result")

VERSION = version("gpudpp")
METHODS = ("auto", "lazy", "sweep", "spectral")
BACKENDS = ("auto", "cuda", "cpu", "numpy")
SCHURS = ("screened", "dense")


@dataclass(frozen=True)
class Request:
    setting: Setting
    job: Job | SpectralJob | GeneralSweep
    mean_count: float  # at most
    cards: list[Card]
    needs_cards: bool  # they were asked for by name, so the CPU may not take over
    info: dict[str, Any]

    @property
    def is_plain(self) -> bool:
        """Whether the engine's places are the patterns, measured from the window's lower corner."""
        whole_box = isinstance(self.setting.window, Box) and self.setting.model is self.setting.base
        return whole_box and isinstance(self.job, Job)

    def placed(self, batch: Batch) -> Batch:
        """A batch as the user gets it: in the window's coordinates, inside it, and thinned."""
        window, model = self.setting.window, self.setting.model
        if isinstance(self.job, Job):
            batch = replace(batch, places=self.job.plan.in_window(batch.places))
        if not self.is_plain:
            batch = batch.only(window.contains(batch.places))
        if isinstance(model, Thinned):
            batch = batch.only(
                kept(batch, self.job.key, model._chances(batch.places, window.bounds))
            )
        return batch

    def batches(
        self,
        on_host: Callable[[Batch, Stop], Result],
        on_card: Callable[[DeviceBatch, Stop], Result],
    ) -> Generator[Result, None, None]:
        """Yield a digest of each batch, in order. `on_card` serves plain requests only."""
        if not isinstance(self.job, Job):
            yield from self.job.batches(on_host)
            return
        left = self.job.replicates
        if self.cards:
            digest = (
                on_card if self.is_plain else lambda batch, stop: on_host(batch.on_host(), stop)
            )
            try:
                with closing(cuda.batches(self.job, self.cards, digest)) as results:
                    for size, result in results:
                        left = left[size:]
                        yield result
                return
            except (GpuError, MemoryError) as error:
                if self.needs_cards:
                    raise
                _cards.warn_of(error, stacklevel=3)
                self.info["backend"] = "cpu" if left == self.job.replicates else "cuda and cpu"
        engine = reference if self.info["backend"] == "numpy" else cpu
        yield from engine.batches(replace(self.job, replicates=left), on_host)


def make_request(
    model: Model,
    replicates: int,
    *,
    window: Window | None,
    periodic: bool,
    rng: _seeds.Rng,
    first: int,
    method: str,
    backend: str,
    schur: str,
    tolerance: float,
    workers: int | None,
    device: _cards.Device,
    given: ArrayLike | None = None,
    count: int | None = None,
) -> Request:
    setting = _routing.setting_of(model, window, periodic)
    first = _checks.whole("first", first, 0, MAX_REPLICATES - 1)
    chosen = range(
        first, first + _checks.whole("replicates", replicates, 0, MAX_REPLICATES - first)
    )
    tolerance = _checks.between("tolerance", tolerance, 1e-12, 0.5)
    asked = _checks.choice("method", method, METHODS)
    backend = _backend(_checks.choice("backend", backend, BACKENDS), device, asked)
    schur = _checks.choice("schur", schur, SCHURS)
    threads, seed = worker_count(workers), _seeds.seed_from(rng)
    known, count = _routing.given_points(setting, given), _routing.checked_count(setting, count)
    method = _routing.method_for(setting, asked, tolerance, len(known) > 0 or count is not None)

    base, key, cards = setting.base, _seeds.key_from(seed), []
    info: dict[str, Any] = {"model": setting.model, "seed": seed, "replicates": chosen}
    job: Job | SpectralJob | GeneralSweep
    if method != "spectral" and isinstance(base, MixtureFamily):
        if backend == "numpy":
            method, schur = "sweep", "dense"
        plan = make_plan(base, setting.window.bounds, setting.periodic, tolerance)
        if schur == "screened":
            limits.check_tails(base, plan.neighbours_needed, plan.mean_count)
        else:
            check_dense(plan)
        job, mean = Job(plan, key, chosen, method, schur, threads), plan.mean_count
        if backend == "cuda":
            cards = _cards.named_cards(device, job)
        elif backend == "auto":
            cards = _cards.suitable_cards(job, stacklevel=3)
        table_error = 0.0 if backend == "numpy" else plan.radial.error + plan.images.error
        errors = plan.kernel_error, float(plan.fit_error + table_error)
    else:
        backend = _expansion_backend(base, method, backend)
        basis = basis_for(base, setting.window, setting.periodic, tolerance, method == "sweep")
        if method == "sweep":
            job = GeneralSweep(base, basis.truncated(tolerance), key, chosen)
        else:
            law = ModeLaw(basis, known, count)
            job = SpectralJob(law, base.d, key, chosen, backend != "numpy", threads)
        schur, mean, errors = "dense", basis.mean, (basis.error, 0.0)
    if setting.periodic and isinstance(base, SpectralModel) and count is None:
        warn_if_thin(base, setting.window.bounds, mean, stacklevel=3)

    info |= {
        "method": method,
        "backend": "cuda" if cards else "numpy" if backend == "numpy" else "cpu",
        "schur": schur,
        "tolerance": tolerance,
        "kernel_error": errors[0],
        "j_error": errors[1],
        "version": VERSION,
        "stream_version": STREAM_VERSION,
    }
    if cards:
        info["devices"] = [f"{card.index}: {card.name}" for card in cards]
    if len(known) or count is not None:
        info |= {"given": known, "count": count}
    return Request(setting, job, mean if count is None else count, cards, backend == "cuda", info)


def _backend(backend: str, device: _cards.Device, method: str) -> str:
    if backend == "numpy" and method == "lazy":
        raise InputError(
            "backend='numpy' has no method='lazy': use method='sweep', which gives the same "
            "patterns, or backend='cpu'."
        )
    if device is not None and backend not in ("auto", "cuda"):
        raise InputError(
            f"device={device!r} names a GPU, and backend={backend!r} uses none: leave one out."
        )
    return backend if device is None else "cuda"


def _expansion_backend(model: Model, method: str, backend: str) -> str:
    served = ("numpy",) if method == "sweep" else ("cpu", "numpy")
    if backend not in ("auto", *served):
        other = ", or method='lazy' if the model allows" * isinstance(model, MixtureFamily)
        raise InputError(
            f"{model} is drawn here by method={method!r}, which backend={backend!r} cannot run: "
            f"use backend={served[0]!r}{other}."
        )
    return served[0] if backend == "auto" else backend
