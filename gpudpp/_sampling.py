"""Drawing patterns."""

import math
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from gpudpp import _checks, _cluster
from gpudpp._backends import Devices
from gpudpp._engines.cuda.batch import DeviceBatch
from gpudpp._engines.cuda.device import Device
from gpudpp._engines.job import Batch, Job
from gpudpp._engines.protocol import Reducer
from gpudpp._engines.table import BACKENDS
from gpudpp._errors import InputError
from gpudpp._memory import available_bytes, in_units
from gpudpp._models.base import Model
from gpudpp._native import Stop
from gpudpp._options import Options
from gpudpp._patterns import Patterns
from gpudpp._progress import progress_bar
from gpudpp._request import Request, make_request
from gpudpp._seeds import Rng
from gpudpp._spaces.box import Box
from gpudpp._spaces.given import Window
from gpudpp._types import Floats

Drawn = TypeVar("Drawn", Batch, DeviceBatch)

_POINTS_PER_MESSAGE = 2**19
_STREAM = "Use stream, sample_to or study, which keep few points at a time, or ask for a region."


def sample(
    model: Model,
    replicates: int = 1,
    *,
    window: Window | None = None,
    periodic: bool = False,
    rng: Rng = None,
    first: int = 0,
    method: str = "auto",
    backend: str = "auto",
    schur: str = "screened",
    tolerance: float = 1e-6,
    workers: int | None = None,
    region: Box | None = None,
    given: ArrayLike | None = None,
    count: int | None = None,
    device: Devices = None,
    on_device: bool = False,
    executor: Any = None,
    progress: bool | None = None,
) -> Patterns:
    """Draw independent patterns of a DPP.

    Args:
        model: The process.
        replicates: How many patterns to draw.
        window: Where they are observed; by default the unit cube, or an Expansion's space.
        periodic: Whether the box is a torus. If not, it shows part of the process of R^d.
        rng: Whatever `numpy.random.default_rng` takes. With an integer, replicate `first + i` is
            the same pattern whatever the backend, Schur complement, threads and batch, and
            whether "lazy" or "sweep" drew it.
        first: The index of the first replicate, by which a run can be split or extended.
        method: "lazy" decides only the events that the pattern depends on. "sweep" runs the upper
            and lower processes forward, and records stopping and coalescence times. "spectral"
            gives other patterns of the same law, for any model. "auto" picks the cheaper.
        backend: "cuda", "cpu", or "numpy", the slow reference. "auto" takes a GPU that works if it
            would finish first. One that is named never falls back.
        schur: "screened" leaves out neighbours too far away to change a decision; "dense" leaves
            out none. The numpy backend is always dense.
        tolerance: The largest error of the kernel in the window, relative to rho.
        workers: Threads; all usable cores by default.
        region: Only the part of the same patterns that is in this box. By "lazy" the cost follows
            the region, however large the window.
        given: Points that every pattern is known to hold. The others are returned.
        count: Exactly this many points, `given` aside; for periodic boxes, finite sets and
            Expansion.
        device: The GPU to use, a list of them, or "all"; CuPy's current one by default.
        on_device: Whether `points` and `offsets` stay on the GPU, as CuPy arrays.
        executor: A `dask.distributed.Client` or a `concurrent.futures` executor to share the work
            among. Each of its tasks uses one thread, unless `workers` is given.
        progress: Whether to show a bar. By default a long run shows one on a terminal.
    """
    if _checks.flag("on_device", on_device):
        if _checks.choice("backend", backend, BACKENDS) not in ("auto", "cuda"):
            raise InputError(f"on_device=True needs backend='cuda', not backend={backend!r}.")
        if executor is not None:
            raise InputError("on_device=True keeps the patterns on this machine: pass no executor.")
        backend = "cuda"
    options = Options(
        window=window,
        periodic=periodic,
        rng=rng,
        first=first,
        method=method,
        backend=backend,
        schur=schur,
        tolerance=tolerance,
        workers=workers,
        region=region,
        given=given,
        count=count,
        device=device,
        executor=executor,
        progress=progress,
    )
    request = make_request(model, replicates, options)
    if on_device:
        return _on_device(request)
    check_fits(request, len(request.replicates), _STREAM)
    collector = _Collector(request)
    batches = placed_batches(request, request.job.chains, collector.next_rows)
    with closing(counted(request, batches)) as arriving:
        for batch in arriving:
            collector.add(batch)
    return request.patterns(collector.whole())


def placed_batches(
    request: Request, chains: range, target: Callable[[int], Floats] | None = None
) -> Generator[Batch, None, None]:
    """These chains' points on the host, in order, from threads, GPUs or the executor.

    A GPU's points are fetched into the array that `target` gives for their number, if there is one.
    """
    if request.options.executor is not None:
        each = request.mean_count / request.per_pattern
        return _cluster.shared(request, _drawn, chains, each, _POINTS_PER_MESSAGE)
    placement = request.placement

    def on_device(batch: DeviceBatch, _: Stop) -> Callable[[], Batch]:
        return placement.on_device(batch).fetcher(target)

    suits = request.engine.backend == "cuda" and placement.suits_device
    reducer = Reducer(lambda batch, _: placement.on_host(batch), on_device if suits else None)
    return request.batches(chains, reducer)


def counted(
    request: Request, batches: Generator[Drawn, None, None], done: int = 0
) -> Generator[Drawn, None, None]:
    """The batches, behind a progress bar."""
    total = len(request.replicates) * request.per_pattern
    unit = "patterns" if request.per_pattern == 1 else "tiles"
    with closing(batches), progress_bar(total, request.options.progress, unit, done) as bar:
        for batch in batches:
            bar.update(batch.chains)
            yield batch


def bytes_for(request: Request, replicates: int) -> float:
    return 2 * replicates * (8 * request.window.d * request.mean_count + 40)


def check_fits(request: Request, replicates: int, remedy: str, gpu: Device | None = None) -> None:
    needed, holder, available = bytes_for(request, replicates), "this machine", available_bytes()
    if gpu is not None:
        holder, available = f"GPU {gpu.index}", gpu.call(gpu.free_bytes)
    if needed > available:
        raise InputError(
            f"{replicates:,} pattern{'s' * (replicates != 1)} of about {request.mean_count:,.0f} "
            f"points would need {in_units(needed)}, and {holder} has {in_units(available)}. "
            f"{remedy}"
        )


def _drawn(request: Request, chains: range) -> Batch:
    return Batch.joined(list(placed_batches(request, chains)), request.window.d)


class _Collector:
    """A request's points go to one array as they come, so that none is held twice."""

    def __init__(self, request: Request) -> None:
        self.request, self.d = request, request.window.d
        mean = len(request.replicates) * request.mean_count
        self.places, self.rows = np.empty((int(mean + 8 * math.sqrt(mean)) + 8, self.d)), 0
        self.rest: list[Batch] = []

    def next_rows(self, count: int) -> Floats:
        """Where the next batch's points belong."""
        if (end := self.rows + count) > len(self.places):
            self.places.resize((2 * end, self.d), refcheck=False)
        return self.places[self.rows : end]

    def add(self, batch: Batch) -> None:
        # NumPy skips the copy if they are there already.
        self.next_rows(len(batch.places))[...] = batch.places
        self.rows += len(batch.places)
        self.rest.append(replace(batch, places=np.zeros((0, self.d))))

    def whole(self) -> Batch:
        self.places.resize((self.rows, self.d), refcheck=False)
        whole = Batch.joined(self.rest, self.d).merged(self.request.per_pattern)
        return replace(whole, first=self.request.replicates.start, places=self.places)


def _on_device(request: Request) -> Patterns:
    job, d = request.job, request.window.d
    assert isinstance(job, Job)
    if len(job.devices) > 1:
        raise InputError(
            f"device={request.options.device!r} names several GPUs, and on_device=True keeps the "
            "result on one: make one call for each GPU, with first=."
        )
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
        times = whole.times() if job.method == "sweep" else None
        return Patterns(
            whole.points, whole.offsets, request.window, request.periodic, request.info, times
        )

    return gpu.call(gathered)
