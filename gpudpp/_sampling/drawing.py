"""Drawing patterns."""

import math
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any, TypeVar, Unpack, cast

import numpy as np

from gpudpp._core import checks
from gpudpp._core.errors import InputError
from gpudpp._core.memory import available_bytes, in_units
from gpudpp._core.progress import progress_bar
from gpudpp._core.types import Floats
from gpudpp._engines.batch import Batch
from gpudpp._engines.device_batch import DeviceBatch
from gpudpp._engines.devices.device import Device, device_numbered
from gpudpp._engines.protocol import Reducer
from gpudpp._engines.table import BACKENDS
from gpudpp._models.base import Model
from gpudpp._models.model_list import Several, checked_models, is_several
from gpudpp._native import Stop
from gpudpp._patterns.patterns import Patterns
from gpudpp._plan.plan import MAX_REPLICATES
from gpudpp._sampling import backends, sample_list
from gpudpp._sampling.batches import placed_batches
from gpudpp._sampling.options import Options, checked, shows_options
from gpudpp._sampling.request import Request, make_request

Drawn = TypeVar("Drawn", Batch, DeviceBatch)

_FEW = 1000  # points, for which a progress bar and a shared array are not worth their making
_STREAM = "Use stream, sample_to or study, which keep few points at a time, or ask for a region."


@shows_options
def sample(
    model: Model | Sequence[Model],
    replicates: int = 1,
    *,
    on_device: bool = False,
    **options: Unpack[Options],
) -> Patterns:
    """Draw independent patterns of a DPP, and return them as `Patterns`.

    Args:
        model: The process, or a list of them. Model j of a list has the replicates from
            `first + j * replicates` on, each as it would be drawn alone.
        replicates: How many patterns to draw, of each model.
        on_device: Whether `points` and `offsets` stay on the GPU, as CuPy arrays.
    """
    if checks.flag("on_device", on_device):
        backend = checks.choice("backend", options.get("backend", "auto"), BACKENDS)
        if backend not in ("auto", "cuda"):
            raise InputError(f"on_device=True needs backend='cuda', not backend={backend!r}.")
        if options.get("executor") is not None:
            raise InputError("on_device=True keeps the patterns on this machine: pass no executor.")
        options["backend"] = "cuda"
    if is_several(model):
        return _of_list(checked_models(model), replicates, checked(options), on_device)
    request = make_request(cast(Model, model), replicates, options)
    if on_device:
        return _on_device(request)
    check_fits(request, len(request.replicates), _STREAM)
    if 0 < len(request.replicates) * request.mean_count < _FEW and not request.options["progress"]:
        whole = Batch.joined(list(placed_batches(request, request.job.chains)), request.job.d)
        return request.patterns(whole.merged(request.per_pattern))
    collector = _Collector(len(request.replicates) * request.mean_count, request.job.d)
    batches = placed_batches(request, request.job.chains, collector.next_rows)
    with closing(counted(request, batches)) as arriving:
        for batch in arriving:
            collector.add(batch)
    whole = collector.whole().merged(request.per_pattern)
    return request.patterns(replace(whole, first=request.replicates.start))


def counted(
    request: Request, batches: Generator[Drawn, None, None], done: int = 0
) -> Generator[Drawn, None, None]:
    """Yield the batches, behind a progress bar."""
    total = len(request.replicates) * request.per_pattern
    unit = "patterns" if request.per_pattern == 1 else "tiles"
    with closing(batches), progress_bar(total, request.options["progress"], unit, done) as bar:
        for batch in batches:
            bar.update(batch.chains)
            yield batch


def bytes_for(request: Request, replicates: int) -> float:
    return 2 * replicates * (8 * request.job.d * request.mean_count + 40)


def check_fits(request: Request, replicates: int, remedy: str, gpu: Device | None = None) -> None:
    needed, holder, available = bytes_for(request, replicates), "this machine", available_bytes()
    if gpu is not None:
        holder, available = f"GPU {gpu.index}", gpu.call(gpu.free_bytes)
    if needed > available:
        raise InputError(
            f"{checks.counted(replicates, 'pattern')} of about {request.mean_count:,.0f} "
            f"points would need {in_units(needed)}, and {holder} has {in_units(available)}. "
            f"{remedy}"
        )


def _of_list(models: tuple[Model, ...], each: int, options: Options, on_device: bool) -> Patterns:
    first, count, seed = options["first"], len(models), cast(int, options["rng"])
    each = checks.whole("replicates", each, 0, (MAX_REPLICATES - first) // count)
    if options["observed"] is not None or any(model.base.labels for model in models):
        raise InputError("a list of models takes no Multitype and no observed=: draw each alone.")
    window = sample_list.common_window(models, options)
    # The model of the longest range is the first to find a torus thin.
    widest = max(models, key=lambda m: getattr(m, "alpha", 0)) if options["periodic"] else models[0]
    request = make_request(
        widest, 0, options | {"backend": "auto", "device": None, "executor": None}
    )
    points = each * sum(getattr(m.base, "rho", 0) for m in models) * request.window.volume
    if (needed := 16 * window.d * points + 80 * each * count) > available_bytes():
        raise InputError(
            f"{checks.counted(each * count, 'pattern')} would need {in_units(needed)}, and this "
            f"machine has {in_units(available_bytes())}. Pass a part of the list, with first=."
        )
    gpus = backends.indices_of(options["device"]) if on_device else []
    if len(gpus) > 1:
        raise _several_gpus(options)

    order = sample_list.Order(
        models, each, [seed] * count, [first + j * each for j in range(count)]
    )
    collector, infos = _Collector(points, window.d), []
    with (
        closing(sample_list.drawn(order, window, options, collector.next_rows)) as blocks,
        progress_bar(each * count, options["progress"]) as bar,
    ):
        for batch, info in blocks if each else ():
            collector.add(batch)
            infos.append(info)
            bar.update(batch.chains)
    info = request.info | sample_list.joined_info(infos or [request.info])
    info["model"] = Several(models, each, first)
    whole = replace(collector.whole(), first=first)
    patterns = replace(request, info=info).patterns(whole)
    if on_device:
        gpu = device_numbered(gpus[0])
        arrays: Any = gpu.call(lambda: [gpu.upload(patterns.points), gpu.upload(patterns.offsets)])
        patterns.points, patterns.offsets = arrays
    return patterns


def _several_gpus(options: Options) -> InputError:
    return InputError(
        f"device={options['device']!r} names several GPUs, and on_device=True keeps the result on "
        "one: make one call for each GPU, with first=."
    )


class _Collector:
    """A request's points go to one array as they come, so that none is held twice."""

    def __init__(self, mean: float, d: int) -> None:
        self.d = d
        self.locations, self.rows = np.empty((int(mean + 8 * math.sqrt(mean)) + 8, self.d)), 0
        self.rest: list[Batch] = []

    def next_rows(self, count: int) -> Floats:
        """Return the rows that the next batch's points belong in."""
        if (end := self.rows + count) > len(self.locations):
            self.locations.resize((2 * end, self.d), refcheck=False)
        return self.locations[self.rows : end]

    def add(self, batch: Batch) -> None:
        # NumPy skips the copy if they are there already.
        self.next_rows(len(batch.locations))[...] = batch.locations
        self.rows += len(batch.locations)
        self.rest.append(replace(batch, locations=np.zeros((0, self.d))))

    def whole(self) -> Batch:
        self.locations.resize((self.rows, self.d), refcheck=False)
        return replace(Batch.joined(self.rest, self.d), locations=self.locations)


def _on_device(request: Request) -> Patterns:
    job, d = request.job, request.job.d
    if len(job.devices) > 1:
        raise _several_gpus(request.options)
    if request.setting.base.labels:
        raise InputError("the marks of Multitype stay on the host: leave out on_device=True.")
    (gpu,) = job.devices
    check_fits(request, len(request.replicates), _STREAM, gpu)

    def on_host(*_: object) -> DeviceBatch:
        raise AssertionError("a named backend never falls back")

    def on_device(batch: DeviceBatch, _: Stop) -> Callable[[], DeviceBatch]:
        placed = request.placement.on_device(batch)
        return lambda: placed

    parts = list(counted(request, request.batches(job.chains, Reducer(on_host, on_device))))

    def gathered() -> Patterns:
        nothing = gpu.upload(np.zeros((0, d))), gpu.zeros(1, np.int64)
        whole = DeviceBatch.joined(parts or [DeviceBatch(gpu, 0, *nothing)]).merged(job.per_pattern)
        gpu.wait()
        parts.clear()  # so that the call can hand their memory back
        no_points = np.zeros((0, d)), np.zeros(whole.chains, np.int64)
        patterns = request.patterns(Batch(request.replicates.start, *no_points, whole.times()))
        patterns.points, patterns.offsets = whole.points, whole.offsets
        return patterns

    return gpu.call(gathered)
