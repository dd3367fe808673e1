"""From a model and options to a job, the engine that runs it, and the patterns that it gives."""

import math
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, cast

import numpy as np

from gpudpp._core import checks
from gpudpp._core.errors import GpuError, InputError, LimitError
from gpudpp._core.progress import planning_clock
from gpudpp._core.types import Floats, Ints
from gpudpp._core.version import VERSION
from gpudpp._engines import table
from gpudpp._engines.batch import Batch
from gpudpp._engines.cuda.engine import GpuEngine
from gpudpp._engines.device_batch import DeviceBatch
from gpudpp._engines.job import AnyJob
from gpudpp._engines.protocol import AnyEngine, Call, Reducer, Result
from gpudpp._models.anisotropic import Anisotropic, frame_of
from gpudpp._models.base import Model, has_spectrum, is_isotropic
from gpudpp._models.ensembles.ensemble import Ensemble
from gpudpp._models.items.finite import Finite
from gpudpp._models.multitype import Multitype
from gpudpp._models.parameters import Parametric
from gpudpp._models.setting import Setting, given_points, setting_of
from gpudpp._native import Stop
from gpudpp._patterns.patterns import Patterns, offsets_of
from gpudpp._plan.given import MOST_GIVEN
from gpudpp._plan.methods.axis import given_eigenvalue
from gpudpp._plan.methods.offer import Task
from gpudpp._plan.plan import MAX_REPLICATES, warn_if_thin
from gpudpp._plan.planner import Sampler, choose
from gpudpp._sampling import backends
from gpudpp._sampling.advice import advised
from gpudpp._sampling.options import DEFAULTS, Options, checked
from gpudpp._sampling.placement import Placement
from gpudpp._spaces.box import Box, Space
from gpudpp._spaces.finite import FiniteSet
from gpudpp._spaces.part import part_of
from gpudpp._spaces.polygon import Polygon
from gpudpp._spectra.basis import MOST_POINTS
from gpudpp._spectra.numerical.conditional import conditional_of
from gpudpp._statistics.prediction import in_gap
from gpudpp._stream.seeds import key_from

# Advice names no way out whose planning would take more seconds than this.
_LONGEST_TRIAL = 2.0
_MOST_ERROR_IN_A_GAP = 1e-3  # at which method="auto" may stop short of the tolerance
_GPU_LAUNCH_SECONDS = 1e-3  # no GPU finishes a job sooner
_PLANNED_BY = ("window", "periodic", "method", "backend", "schur", "tolerance", "count")


@dataclass(frozen=True)
class Request:
    """A call that is planned. Its work is a range of chains, `per_pattern` for each pattern."""

    setting: Setting
    options: Options  # checked
    replicates: range
    window: Space  # of the patterns: the setting's, or its part in the region
    sampler: Sampler
    engine: AnyEngine
    job: AnyJob
    mean_count: float  # at most
    info: dict[str, Any]

    @property
    def periodic(self) -> bool:
        return self.setting.wraps and self.window is self.setting.window

    @property
    def per_pattern(self) -> int:
        return self.job.per_pattern

    @cached_property
    def placement(self) -> Placement:
        return Placement(self.job, self.setting.model, self.setting.window, self.info.get("region"))

    def patterns(self, batch: Batch) -> Patterns:
        """Return the result for a placed batch of whole patterns."""
        info = self.info | {"replicates": range(batch.first, batch.first + len(batch.counts))}
        swept = (batch.times[0], batch.times[1]) if self.info["method"] == "sweep" else None
        offsets = offsets_of(batch.counts)
        points, marks = batch.locations, None
        if labels := self.setting.base.labels:
            types = np.minimum(points[:, -1].astype(np.int64), len(labels) - 1)
            points, marks = np.ascontiguousarray(points[:, :-1]), np.array(labels)[types]
        return Patterns(points, offsets, self.window, self.periodic, info, swept, marks)

    def batches(self, chains: range, reducer: Reducer[Result]) -> Generator[Result, None, None]:
        job = self.job if chains is self.job.chains else replace(self.job, chains=chains)
        return run(self.engine, job, reducer, self.options["backend"], self.info)


def make_request(
    model: Model,
    replicates: int,
    options: Options,
    sampler: Sampler | None = None,
    warn: bool = True,
    has_method: bool = True,
) -> Request:
    """Plan a call and choose its backend, or raise an error that says what would work.

    A `sampler`, such as that of an unfinished run, overrides the choice. `has_method` tells whether
    a refusal may suggest another method.
    """
    options = checked(options)
    first = options["first"]
    size = checks.whole("replicates", replicates, 0, MAX_REPLICATES - first)
    chosen = range(first, first + size)
    with planning_clock(options["progress"]):
        try:
            plan, torus_mean = _planned_once(model, options, sampler)
        except LimitError as refusal:
            raise advised(refusal, model, options, _trial, has_method) from None
    key, workers = key_from(options["rng"]), options["workers"] or 1
    job = replace(plan.job, key=key, chains=plan.job.chains_of(chosen), workers=workers)
    info = {"model": model, "seed": options["rng"], "replicates": chosen} | plan.info
    engine, job = on_backend(plan.engine, job, options, info)
    setting, base = plan.setting, plan.setting.base
    if warn and setting.periodic and has_spectrum(base) and options["count"] is None:
        is_part = setting.model is not base or "given" in info or "region" in info
        warn_if_thin(base, setting.window.bounds, torus_mean, is_part)
    return Request(
        setting, options, chosen, plan.window, plan.sampler, engine, job, plan.mean_count, info
    )


def on_backend(
    engine: AnyEngine, job: AnyJob, options: Options, info: dict[str, Any], repeats: float = 1
) -> tuple[AnyEngine, AnyJob]:
    """Return the engine that will run a job, and the job with its GPUs. `info` gets their names.

    A GPU's start-up is shared among so many `repeats` of a job like this one.
    """
    backend = options["backend"]
    may_use_gpu = backend == "cuda" or (
        backend == "auto" and engine.seconds(job) > _GPU_LAUNCH_SECONDS
    )
    # With an executor, the GPUs that matter are its workers'.
    if may_use_gpu and options["executor"] is None:
        gpu = table.engines_for(job.model, engine.method).get("cuda")
        if isinstance(gpu, GpuEngine) and backend == "cuda":
            job = backends.on_devices(gpu, job, options["device"])
        elif isinstance(gpu, GpuEngine):
            job = backends.on_faster(engine, gpu, job, repeats)
        engine = gpu if gpu and job.devices else engine
    info["backend"] = engine.backend
    if job.devices:
        info["devices"] = [f"{device.index}: {device.name}" for device in job.devices]
    return engine, job


def run(
    engine: AnyEngine, job: AnyJob, reducer: Reducer[Result], backend: str, info: dict[str, Any]
) -> Generator[Result, None, None]:
    """Yield what the reducer makes of each batch, in order.

    Under backend="auto" the CPU takes over from a GPU that fails, or that proves slower, and
    `info` then says so.
    """
    if not (isinstance(engine, GpuEngine) and backend == "auto"):
        yield from engine.batches(job, reducer)
        return
    cpu, chains = table.engine_for(job.model, engine.method, "auto"), job.chains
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
        info["backend"] = "cpu" if job.chains == chains else "cuda and cpu"
        yield from cpu.batches(job, reducer)


def _trial(model: Model, options: Options) -> str:
    """Return the method that would draw, or raise what `sample` would before any work."""
    return str(_planned(model, options, None, _LONGEST_TRIAL)[0].info["method"])


def _planned_once(model: Model, options: Options, sampler: Sampler | None) -> tuple[Request, float]:
    """Return `_planned`, remembered for the commonest calls, since people make them in loops."""
    window, values = options["window"], dict(options)
    is_plain = all(values[name] is None for name in ("region", "given", "excluded", "observed"))
    is_plain &= type(values["periodic"]) is bool and type(values["count"]) in (int, type(None))
    is_in_box = window is None or (type(window) is Box and window.crs is None)
    if (
        is_plain
        and is_in_box
        and isinstance(model, Parametric | Ensemble | Finite | Anisotropic | Multitype)
    ):
        return remembered(model, sampler, *(values[name] for name in _PLANNED_BY))
    return _planned(model, options, sampler)


@lru_cache(maxsize=8)
def remembered(model: Model, sampler: Sampler | None, *values: Any) -> tuple[Request, float]:
    options: Any = DEFAULTS | dict(zip(_PLANNED_BY, values, strict=True))
    return _planned(model, options, sampler)


def _planned(
    model: Model, options: Options, sampler: Sampler | None, most_planning: float = math.inf
) -> tuple[Request, float]:
    """Return a request with no seed, replicates or GPU yet, and its whole plan's mean count."""
    setting = setting_of(model, options["window"], options["periodic"])
    if (observed := options["observed"]) is not None:
        if len(given_points(setting, options["given"])):
            raise InputError("observed= takes no given=: leave one of them out.")
        setting = in_gap(setting, observed)
    whole, base, tolerance = setting.window, setting.base, options["tolerance"]
    window = whole if options["region"] is None else part_of(whole, options["region"])
    given = given_points(setting, options["given"])
    count = _checked_count(setting, options["count"])
    if len(given) > MOST_GIVEN and not isinstance(whole, FiniteSet):
        raise InputError(
            f"given has {len(given):,} points, and the limit is {MOST_GIVEN:,} except on a finite "
            "set. Pass fewer."
        )
    is_named, backend = options["method"] != "auto", options["backend"]
    conditions, excluded = (len(given), count), _checked_excluded(base, options["excluded"], given)
    base = base._without(excluded) if isinstance(base, Finite) else base
    if len(given) and base.labels:
        raise InputError("Multitype takes no given=: leave it out.")
    base, space, part, known = _as_drawn(replace(setting, model=base), window, given)
    if observed is not None and not base.is_poisson:
        limits = tolerance, tolerance if is_named else _MOST_ERROR_IN_A_GAP
        base = conditional_of(setting, observed.window, observed.to_host().points, *limits)
        space, part = base.gap, base.gap if window is whole else part
    task = Task(base, space, setting.periodic, tolerance, *conditions, is_named, backend == "cuda")
    closest = given_eigenvalue(base, known, setting.periodic)
    task = replace(task, is_dense=options["schur"] == "dense", given_eigenvalue=closest)
    if isinstance(base, Finite) and len(given):
        task = replace(task, given_items=tuple(np.sort(given[:, 0]).astype(np.int64).tolist()))
    sampler, offer = choose(task, sampler or Sampler(options["method"]), most_planning)
    plan, method, drawn = offer.build(), sampler.method, base
    if (method, backend, is_named) == ("lazy", "numpy", False):
        method, drawn = "sweep", plan.model  # which gives the same patterns
    engine = table.engine_for(drawn, method, backend)
    job, mean, errors = engine.prepared(plan, Call(task, part, known, count, options["schur"]))
    engine.check(job)

    info: dict[str, Any] = {"method": method, "basis": offer.basis, "padding": offer.padding}
    info |= {"backend": backend} | errors | {"tolerance": tolerance, "version": VERSION}
    if task.is_conditioned or len(excluded):
        info |= {"given": given, "count": count} | ({"excluded": excluded} if len(excluded) else {})
    if isinstance(base, Finite) and count is None and (doubt := base._scaling[1]):
        info["mean_size_error"] = doubt
    if observed is not None:
        info["observed"] = observed.to_host()[:]
    if window is not whole:
        info |= {"whole_window": whole, "whole_periodic": setting.periodic}
        info["region"] = options["region"]
    most = job.points_per_chain * job.per_pattern if job.listed else mean
    if is_isotropic(setting.base._core):
        intensity = mean / whole.volume if setting.periodic else cast(Any, base).rho
        most = min(most, intensity * window.bounds.volume)
    request = Request(setting, options, range(0), window, sampler, engine, job, count or most, info)
    return request, mean


def _as_drawn(setting: Setting, part: Space, given: Floats) -> tuple[Model, Space, Space, Floats]:
    """Return the model, the window, its wanted part and the given points, for the engines."""
    if not isinstance(model := setting.model, Anisotropic):
        return model, setting.window, part, given
    frame = frame_of(model, whole := setting.window)
    space = (isinstance(whole, Polygon) and frame.preimage(whole)) or frame.box_round(whole)
    wanted = space if part is whole else part_of(space.bounds, frame.box_round(part))
    return (
        model.model,
        space,
        wanted,
        np.clip(frame.back(given), space.bounds.lower, space.bounds.upper),
    )


def _checked_excluded(model: Model, excluded: object, given: Floats) -> Ints:
    if excluded is None:
        return np.zeros(0, np.int64)
    if not isinstance(model, Finite):
        raise InputError(f"excluded= takes the items of a Finite model, not {model}: leave it out.")
    items = np.sort(model.space._checked("excluded", excluded))
    if len(both := np.intersect1d(items, given)):
        raise InputError(f"item {both[0]:g} is both given and excluded: leave it out of one.")
    return items


def _checked_count(setting: Setting, count: object) -> int | None:
    if count is None:
        return None
    model, window = setting.model, setting.window
    whole_space = isinstance(window, FiniteSet) or window == model.space
    if model is not setting.base or not (setting.periodic or whole_space):
        raise InputError(
            f"count={count!r} needs a periodic box, a finite set, or a model in its own "
            "space, with no thinning: use one of those."
        )
    if model.is_poisson:
        raise InputError(
            f"{model} takes no count=. Given their number its points are uniform: use NumPy."
        )
    return checks.whole("count", count, 0, MOST_POINTS)


def _with_sizes(reducer: Reducer[Result]) -> Reducer[tuple[int, Result]]:
    """Return a reducer that pairs each result with the number of its chains."""

    def on_device(batch: DeviceBatch, stop: Stop) -> Callable[[], tuple[int, Result]]:
        assert reducer.on_device is not None
        size, finish = batch.chains, reducer.on_device(batch, stop)
        return lambda: (size, finish())

    return Reducer(
        lambda batch, stop: (batch.chains, reducer.on_host(batch, stop)),
        on_device if reducer.on_device else None,
        reducer.whole_patterns,
    )
