"""From a model and options to a job, the engine that runs it, and the patterns that it gives."""

from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from gpudpp._core import checks
from gpudpp._core.errors import GpuError
from gpudpp._core.refusals import LimitError
from gpudpp._core.version import VERSION
from gpudpp._engines import table
from gpudpp._engines.cuda.engine import GpuEngine
from gpudpp._engines.dense_limit import check_dense
from gpudpp._engines.device_batch import DeviceBatch
from gpudpp._engines.job import AnyJob, BasisJob, Batch, Job, TileJob
from gpudpp._engines.packing import check_given
from gpudpp._engines.protocol import AnyEngine, Reducer, Result
from gpudpp._models.base import Model, SpectralModel, has_spectrum, is_isotropic
from gpudpp._models.families.family import has_mixture
from gpudpp._models.general import Kernel
from gpudpp._models.setting import Setting, given_points, setting_of
from gpudpp._native import Stop
from gpudpp._patterns.patterns import Patterns, offsets_of
from gpudpp._plan import limits
from gpudpp._plan.bases import Needs, bases_for
from gpudpp._plan.given import given_rows
from gpudpp._plan.method import checked_count, method_for
from gpudpp._plan.plan import MAX_REPLICATES, make_plan, warn_if_thin
from gpudpp._plan.tiles import plan_tiles
from gpudpp._sampling import backends
from gpudpp._sampling.advice import advised, check_suggestible
from gpudpp._sampling.options import Options, checked
from gpudpp._sampling.placement import Placement
from gpudpp._spaces.box import Space
from gpudpp._spaces.finite import FiniteSet
from gpudpp._spaces.part import part_of
from gpudpp._spaces.polygon import Polygon
from gpudpp._spectra.fourier import FourierBasis
from gpudpp._spectra.items import ItemBasis
from gpudpp._spectra.mode_law import law_of
from gpudpp._spectra.nystrom import check_resolved
from gpudpp._stream.seeds import key_from


@dataclass(frozen=True)
class Request:
    """Its work is a range of chains, of which each pattern has `per_pattern`."""

    setting: Setting
    options: Options  # checked
    replicates: range
    window: Space  # of the patterns: the setting's, or its part in the region
    engine: AnyEngine
    job: AnyJob
    placement: Placement
    mean_count: float  # at most
    info: dict[str, Any]

    @property
    def periodic(self) -> bool:
        return self.setting.periodic and self.window is self.setting.window

    @property
    def per_pattern(self) -> int:
        return self.job.per_pattern

    def patterns(self, batch: Batch) -> Patterns:
        """From a placed batch of whole patterns."""
        info = self.info | {"replicates": range(batch.first, batch.first + len(batch.counts))}
        times = batch.stopping_times, batch.coalescence_times
        swept = times if self.info["method"] == "sweep" else None
        offsets = offsets_of(batch.counts)
        return Patterns(batch.locations, offsets, self.window, self.periodic, info, swept)

    def batches(self, chains: range, reducer: Reducer[Result]) -> Generator[Result, None, None]:
        """Yield what the reducer makes of each batch, in order.

        Under backend="auto" the CPU takes over from a GPU that fails, or that proves slower.
        """
        job, engine = replace(self.job, chains=chains), self.engine
        if not (isinstance(engine, GpuEngine) and self.options["backend"] == "auto"):
            yield from engine.batches(job, reducer)
            return
        cpu = table.engine_for(job.model, engine.method, "auto")
        try:
            with closing(engine.batches(job, _with_sizes(reducer))) as results:
                for size, result in results:
                    job = replace(job, chains=job.chains[size:])
                    yield result
                    if job.size and backends.should_hand_over(cpu, engine, job):
                        break
        except (GpuError, MemoryError) as error:
            backends.warn_of(error)
        if job.size:
            self.info["backend"] = "cpu" if job.chains == chains else "cuda and cpu"
            yield from cpu.batches(job, reducer)


def make_request(
    model: Model, replicates: int, options: Options, warn: bool = True, has_method: bool = True
) -> Request:
    """`has_method` tells whether a refusal may suggest another method."""
    options = checked(options)
    try:
        request = _planned(model, options, replicates)
    except LimitError as refusal:
        raise advised(
            refusal, model, options, partial(_planned, is_trial=True), has_method
        ) from None
    engine, job = _with_backend(request.engine, request.job, options)
    setting, info = request.setting, request.info | {"backend": engine.backend}
    if job.devices:
        info["devices"] = [f"{device.index}: {device.name}" for device in job.devices]
    base = setting.base
    if warn and setting.periodic and has_spectrum(base) and options["count"] is None:
        is_part = setting.model is not base or "given" in info or "region" in info
        warn_if_thin(base, setting.window.bounds, _torus_mean(base, setting, job), is_part)
    return replace(request, engine=engine, job=job, info=info)


def _planned(
    model: Model, options: Options, replicates: int = 0, is_trial: bool = False
) -> Request:
    """Return the request with no GPU opened yet, or raise what `sample` would before any work."""
    setting = setting_of(model, options["window"], options["periodic"])
    size = checks.whole("replicates", replicates, 0, MAX_REPLICATES - options["first"])
    chosen, whole, base = (
        range(options["first"], options["first"] + size),
        setting.window,
        setting.base,
    )
    window = whole if options["region"] is None else part_of(whole, options["region"])
    known = given_points(setting, options["given"])
    count = checked_count(setting, options["count"])
    conditioned = len(known) > 0 or count is not None
    tolerance, latest = options["tolerance"], options["stream_version"] or 1
    method, drawn, version = method_for(
        setting, options["method"], tolerance, latest, len(known), count
    )
    if (options["method"], method, options["backend"]) == ("auto", "lazy", "numpy"):
        method = "sweep"  # which gives the same patterns
    engine = table.engine_for(drawn, method, options["backend"])

    job: AnyJob
    if engine.job_type is Job:
        job, found = _coupling(replace(setting, model=drawn), options, engine, window, chosen)
        mean = job.plan.mean_count
        if base.is_poisson:
            found["kernel_error"] = job.plan.model.top_eigenvalue
        if len(known):
            job = replace(job, given=given_rows(job.plan, known))
            check_given(job, known)
    elif engine.job_type is TileJob:
        assert is_isotropic(base)
        plan = plan_tiles(base, whole, setting.periodic, tolerance)
        if is_trial:
            check_suggestible(plan)
        job = TileJob(plan, key_from(options["rng"]), chosen, options["workers"] or 1)
        mean = min(job.points_per_chain, base.rho * whole.bounds.volume)
        found = {"schur": "dense", "kernel_error": plan.error, "j_error": 0.0}
        found["dropped"] = plan.smallest
    else:
        on_gpu = engine.backend == "cuda"
        needs = Needs(setting.periodic, tolerance, latest, method == "sweep", conditioned, on_gpu)
        bases = bases_for(base, whole, needs)
        if len(known) and isinstance(base, Kernel) and not isinstance(whole, FiniteSet):
            check_resolved(bases.each[0], base.matrix, known, tolerance)
        laws = tuple(law_of(basis, known, count) for basis in bases.each)
        key, workers = key_from(options["rng"]), options["workers"] or 1
        job, version = BasisJob(base, laws, key, chosen, workers, bases.boxes), bases.version
        mean = sum(basis.mean for basis in bases.each)
        items = laws[0].basis
        error = items.checked_error() if isinstance(items, ItemBasis) else bases.error
        found = {"schur": "dense", "kernel_error": error, "j_error": 0.0}
        if any(law.is_revised for law in laws):
            found["sampler_revision"] = 2
    engine.check(job)

    info: dict[str, Any] = {"model": setting.model, "seed": options["rng"], "replicates": chosen}
    info |= {"method": method, "backend": engine.backend} | found
    info |= {"tolerance": tolerance, "version": VERSION, "stream_version": version}
    if conditioned:
        info |= {"given": known, "count": count}
    if window is not whole:
        info |= {
            "whole_window": whole,
            "whole_periodic": setting.periodic,
            "region": options["region"],
        }
        if is_isotropic(base):
            mean *= window.bounds.volume / whole.bounds.volume
    if isinstance(job, Job) and job.tiling.listed is not None:
        mean = job.mean_points
    placement = Placement(job, setting.model, whole, None if window is whole else options["region"])
    return Request(setting, options, chosen, window, engine, job, placement, count or mean, info)


def _torus_mean(model: SpectralModel, setting: Setting, job: AnyJob) -> float:
    """Return the mean count on a periodic box, with no thinning, region or conditions."""
    if isinstance(job, Job):
        return job.plan.mean_count
    if isinstance(job, TileJob):  # whose torus is past the kernel's reach
        return model.rho * setting.window.volume
    if isinstance(job.law.basis, FourierBasis):
        return job.law.basis.mean
    return FourierBasis(model.spectral_density, setting.window.bounds).mean


def _coupling(
    setting: Setting, options: Options, engine: AnyEngine, window: Space, chosen: range
) -> tuple[Job, dict[str, Any]]:
    """The job, and what `info` says of its errors."""
    assert has_mixture(setting.base)
    is_reference = engine.backend == "numpy"
    schur = "dense" if is_reference else options["schur"]
    plan = make_plan(setting.base, setting.window.bounds, setting.periodic, options["tolerance"])
    if schur == "screened":
        limits.check_tails(plan)
    else:
        check_dense(plan)
    part = None if window is setting.window else plan.tiling_over(window.bounds)
    if isinstance(window, Polygon) and engine.method == "lazy":
        part = plan.tiling_of(window, part or plan.tiling)
    job = Job(
        plan, key_from(options["rng"]), chosen, engine.method, schur, options["workers"] or 1, part
    )
    j_error = plan.fit_error + (0.0 if is_reference else plan.radial.error + plan.images.error)
    found = {"schur": schur, "kernel_error": plan.kernel_error, "j_error": float(j_error)}
    return replace(job, chains=job.chains_of(chosen)), found


def _with_backend(engine: AnyEngine, job: AnyJob, options: Options) -> tuple[AnyEngine, AnyJob]:
    # With an executor, the GPUs that matter are its workers'.
    if options["executor"] is not None:
        return engine, job
    if isinstance(engine, GpuEngine):
        return engine, backends.on_devices(engine, job, options["device"])
    gpu = table.engines_for(job.model, engine.method).get("cuda")
    if options["backend"] == "auto" and isinstance(gpu, GpuEngine):
        job = backends.on_faster(engine, gpu, job)
        return gpu if job.devices else engine, job
    return engine, job


def _with_sizes(reducer: Reducer[Result]) -> Reducer[tuple[int, Result]]:
    """Each result comes after the number of its chains."""

    def on_device(batch: DeviceBatch, stop: Stop) -> Callable[[], tuple[int, Result]]:
        assert reducer.on_device is not None
        size, finish = batch.chains, reducer.on_device(batch, stop)
        return lambda: (size, finish())

    return Reducer(
        lambda batch, stop: (batch.chains, reducer.on_host(batch, stop)),
        on_device if reducer.on_device else None,
        reducer.whole_patterns,
    )
