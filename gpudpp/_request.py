"""From a model and options to a job, the engine that runs it, and the patterns that it gives."""

from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from importlib.metadata import version
from typing import Any, TypeVar

from gpudpp import _cards, _checks, _routing, _seeds
from gpudpp._bases.basis import Basis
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
from gpudpp._models.base import Isotropic, Model, SpectralModel
from gpudpp._models.family import MixtureFamily
from gpudpp._models.thinned import Thinned
from gpudpp._native import Stop
from gpudpp._options import Options
from gpudpp._patterns import Patterns, offsets_of
from gpudpp._plan import limits
from gpudpp._plan.plan import MAX_REPLICATES, STREAM_VERSION, make_plan, warn_if_thin
from gpudpp._routing import Setting
from gpudpp._spaces.box import Box, Space
from gpudpp._spaces.part import part_of

Result = TypeVar("Result")

VERSION = version("gpudpp")


@dataclass(frozen=True)
class Request:
    """Its work is a range of chains, of which each pattern has `per_pattern`."""

    setting: Setting
    options: Options  # checked
    replicates: range
    window: Space  # of the patterns: the setting's, or its part in the region
    job: Job | SpectralJob | GeneralSweep
    mean_count: float  # at most
    cards: list[Card]
    info: dict[str, Any]

    @property
    def periodic(self) -> bool:
        return self.setting.periodic and self.window is self.setting.window

    @property
    def per_pattern(self) -> int:
        return self.job.per_pattern if isinstance(self.job, Job) else 1

    @property
    def is_plain(self) -> bool:
        """Whether the engine's places are the patterns, measured from the window's lower corner."""
        whole_box = isinstance(self.window, Box) and self.window is self.setting.window
        return whole_box and self.setting.model is self.setting.base and isinstance(self.job, Job)

    def chains_of(self, replicates: range) -> range:
        return range(replicates.start * self.per_pattern, replicates.stop * self.per_pattern)

    def placed(self, batch: Batch) -> Batch:
        """A batch as the user gets it: in the window's coordinates, inside it, and thinned."""
        whole, model = self.setting.window, self.setting.model
        if isinstance(self.job, Job):
            batch = replace(batch, places=self.job.plan.in_window(batch.places))
        if not self.is_plain:
            inside = whole.contains(batch.places)
            if self.options.region is not None:
                inside &= self.options.region.contains(batch.places)
            batch = batch.only(inside)
        if isinstance(model, Thinned):
            chances = model._chances(batch.places, whole.bounds)
            batch = batch.only(kept(batch, self.per_pattern, self.job.key, chances))
        return batch

    def patterns(self, batch: Batch) -> Patterns:
        """From a placed batch of whole patterns."""
        info = self.info | {"replicates": range(batch.first, batch.first + len(batch.counts))}
        times = batch.stopping_times, batch.coalescence_times
        swept = times if self.info["method"] == "sweep" else None
        offsets = offsets_of(batch.counts)
        return Patterns(batch.places, offsets, self.window, self.periodic, info, swept)

    def batches(
        self,
        chains: range,
        on_host: Callable[[Batch, Stop], Result],
        on_card: Callable[[DeviceBatch, Stop], Result] | None,
    ) -> Generator[Result, None, None]:
        """Yield a digest of each batch, in order. `on_card` serves plain requests only."""
        job = replace(self.job, chains=chains)
        if not isinstance(job, Job):
            yield from job.batches(on_host)
            return
        left = chains
        if self.cards:
            if on_card is None or not self.is_plain:
                on_card = lambda batch, stop: on_host(batch.on_host(), stop)  # noqa: E731
            try:
                with closing(cuda.batches(job, self.cards, on_card)) as results:
                    for size, result in results:
                        left = left[size:]
                        yield result
                return
            except (GpuError, MemoryError) as error:
                if self.options.backend == "cuda":
                    raise
                _cards.warn_of(error)
                self.info["backend"] = "cpu" if left == chains else "cuda and cpu"
        engine = reference if self.info["backend"] == "numpy" else cpu
        yield from engine.batches(replace(job, chains=left), on_host)


def make_request(model: Model, replicates: int, options: Options, warn: bool = True) -> Request:
    setting, options = (
        _routing.setting_of(model, options.window, options.periodic),
        options.checked(),
    )
    size = _checks.whole("replicates", replicates, 0, MAX_REPLICATES - options.first)
    chosen, whole = range(options.first, options.first + size), setting.window
    window = whole if options.region is None else part_of(whole, options.region)
    known = _routing.given_points(setting, options.given)
    count = _routing.checked_count(setting, options.count)
    conditioned = len(known) > 0 or count is not None
    method = _routing.method_for(setting, options.method, options.tolerance, conditioned)

    job: Job | SpectralJob | GeneralSweep
    cards = []
    if method != "spectral" and isinstance(setting.base, MixtureFamily):
        job, mean, found = _coupling(setting, options, method, window, chosen)
        # With an executor, the cards that matter are its workers'.
        if options.executor is None and options.backend == "cuda":
            cards = _cards.named_cards(options.device, job)
        elif options.executor is None and options.backend == "auto":
            cards = _cards.suitable_cards(job)
    else:
        law = partial(ModeLaw, given=known, count=count)
        job, mean, found = _expansion(setting, options, method, law, chosen)
    if warn and setting.periodic and isinstance(setting.base, SpectralModel) and count is None:
        warn_if_thin(setting.base, whole.bounds, mean)

    info = {"model": setting.model, "seed": options.rng, "replicates": chosen} | found
    info |= {"tolerance": options.tolerance, "version": VERSION, "stream_version": STREAM_VERSION}
    if cards:
        info |= {"backend": "cuda", "devices": [f"{card.index}: {card.name}" for card in cards]}
    if conditioned:
        info |= {"given": known, "count": count}
    if window is not whole:
        info |= {
            "whole_window": whole,
            "whole_periodic": setting.periodic,
            "region": options.region,
        }
        if isinstance(setting.base, Isotropic):
            mean *= window.bounds.volume / whole.bounds.volume
    return Request(setting, options, chosen, window, job, count or mean, cards, info)


def _coupling(
    setting: Setting, options: Options, method: str, window: Space, chosen: range
) -> tuple[Job, float, dict[str, Any]]:
    """The job, the whole window's mean count, and what `info` says of the way."""
    base, backend, schur = setting.base, options.backend, options.schur
    assert isinstance(base, MixtureFamily)
    if backend == "numpy":
        method, schur = "sweep", "dense"
    plan = make_plan(base, setting.window.bounds, setting.periodic, options.tolerance)
    if schur == "screened":
        limits.check_tails(base, plan.neighbours_needed, plan.mean_count)
    else:
        check_dense(plan)
    part = None if window is setting.window else plan.tiling_over(window.bounds)
    job = Job(plan, _key(options), chosen, method, schur, options.workers or 1, part)
    table_error = 0.0 if backend == "numpy" else plan.radial.error + plan.images.error
    found = {
        "method": method,
        "backend": "cpu" if backend == "auto" else backend,
        "schur": schur,
        "kernel_error": plan.kernel_error,
        "j_error": float(plan.fit_error + table_error),
    }
    return job.for_replicates(chosen), plan.mean_count, found


def _expansion(
    setting: Setting, options: Options, method: str, law: Callable[[Basis], ModeLaw], chosen: range
) -> tuple[SpectralJob | GeneralSweep, float, dict[str, Any]]:
    base, tolerance, key = setting.base, options.tolerance, _key(options)
    backend = _expansion_backend(base, method, options.backend)
    basis = basis_for(base, setting.window, setting.periodic, tolerance, method == "sweep")
    job: SpectralJob | GeneralSweep
    if method == "sweep":
        job = GeneralSweep(base, basis.truncated(tolerance), key, chosen)
    else:
        job = SpectralJob(law(basis), base.d, key, chosen, backend != "numpy", options.workers or 1)
    found = {"method": method, "backend": backend, "schur": "dense"}
    return job, basis.mean, found | {"kernel_error": basis.error, "j_error": 0.0}


def _key(options: Options) -> int:
    return _seeds.key_from(_seeds.seed_from(options.rng))


def _expansion_backend(model: Model, method: str, backend: str) -> str:
    served = ("numpy",) if method == "sweep" else ("cpu", "numpy")
    if backend not in ("auto", *served):
        other = ", or method='lazy' if the model allows" * isinstance(model, MixtureFamily)
        raise InputError(
            f"{model} is drawn here by method={method!r}, which backend={backend!r} cannot run: "
            f"use backend={served[0]!r}{other}."
        )
    return served[0] if backend == "auto" else backend
