"""Drawing patterns."""

import math
from collections.abc import Generator, Iterable
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpudpp import _checks, _cluster
from gpudpp._cards import Device
from gpudpp._engines.cuda.batch import DeviceBatch
from gpudpp._engines.cuda.card import Card
from gpudpp._engines.job import Batch
from gpudpp._errors import InputError
from gpudpp._memory import available_bytes, in_units
from gpudpp._models.base import Model
from gpudpp._native import Stop
from gpudpp._options import BACKENDS, Options
from gpudpp._patterns import Patterns
from gpudpp._progress import progress_bar
from gpudpp._request import Request, make_request
from gpudpp._seeds import Rng
from gpudpp._spaces.box import Box
from gpudpp._spaces.given import Window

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
    device: Device = None,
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
        backend: "cuda", "cpu", or "numpy", the slow reference. "auto" gives a large job to a GPU
            that works. One that is named never falls back.
        schur: "screened" leaves out neighbours too far away to change a decision; "dense" leaves
            out none. The numpy backend is always dense.
        tolerance: The largest error of the kernel in the window, relative to rho.
        workers: Threads; all usable cores by default.
        region: Only the part of the same patterns that is in this box. By "lazy" the cost follows
            the region, however large the window.
        given: Points that every pattern is known to hold. The others are returned.
        count: Exactly this many points, `given` aside; for periodic boxes, finite sets and
            Expansion.
        device: The card to use, a list of them, or "all"; CuPy's current one by default.
        on_device: Whether `points` and `offsets` stay on the card, as CuPy arrays.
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
    with closing(counted(request, placed_batches(request, request.job.chains))) as batches:
        return request.patterns(_collected(request, batches))


def placed_batches(request: Request, chains: range) -> Generator[Batch, None, None]:
    """These chains' points on the host, in order, from threads, cards or the executor."""
    if request.options.executor is not None:
        each = request.mean_count / request.per_pattern
        return _cluster.shared(request, _drawn, chains, each, _POINTS_PER_MESSAGE)
    box = request.window.bounds

    def from_card(batch: DeviceBatch, _: Stop) -> Batch:
        return batch.with_places(batch.card.download(batch.points(box.lower, box.upper)))

    return request.batches(chains, lambda batch, _: request.placed(batch), from_card)


def counted(
    request: Request, batches: Generator[Batch, None, None], done: int = 0
) -> Generator[Batch, None, None]:
    """The batches, behind a progress bar."""
    total = len(request.replicates) * request.per_pattern
    unit = "patterns" if request.per_pattern == 1 else "tiles"
    with closing(batches), progress_bar(total, request.options.progress, unit, done) as bar:
        for batch in batches:
            bar.update(len(batch.counts))
            yield batch


def check_fits(request: Request, replicates: int, remedy: str, card: Card | None = None) -> None:
    needed = 2 * replicates * (8 * request.window.d * request.mean_count + 40)
    holder, available = "this machine", available_bytes()
    if card is not None:
        with card.in_use():
            holder, available = f"card {card.index}", card.free_bytes()
    if needed > available:
        raise InputError(
            f"{replicates:,} pattern{'s' * (replicates != 1)} of about {request.mean_count:,.0f} "
            f"points would need {in_units(needed)}, and {holder} has {in_units(available)}. "
            f"{remedy}"
        )


def _drawn(request: Request, chains: range) -> Batch:
    return Batch.joined(list(placed_batches(request, chains)), request.window.d)


def _collected(request: Request, batches: Iterable[Batch]) -> Batch:
    """The whole patterns. Their points go to one array as they come, so that none is held twice."""
    d, mean = request.window.d, len(request.replicates) * request.mean_count
    places, rows, rest = np.empty((int(mean + 8 * math.sqrt(mean)) + 8, d)), 0, []
    for batch in batches:
        if (end := rows + len(batch.places)) > len(places):
            places.resize((2 * end, d), refcheck=False)
        places[rows:end], rows = batch.places, end
        rest.append(replace(batch, places=np.zeros((0, d))))
    places.resize((rows, d), refcheck=False)
    whole = Batch.joined(rest, d).merged(request.per_pattern)
    return replace(whole, first=request.replicates.start, places=places)


def _on_device(request: Request) -> Patterns:
    if len(request.cards) > 1:
        raise InputError(
            f"device={request.options.device!r} names several cards, and on_device=True keeps the "
            "result on one: make one call for each card, with first=."
        )
    (card,), box = request.cards, request.window.bounds
    check_fits(request, len(request.replicates), _STREAM, card)

    def from_host(batch: Batch, _: Stop) -> Batch:
        batch = request.placed(batch)
        return replace(batch, places=card.upload(batch.places))

    def from_card(batch: DeviceBatch, _: Stop) -> Batch:
        return batch.with_places(batch.points(box.lower, box.upper))

    parts = list(counted(request, request.batches(request.job.chains, from_host, from_card)))
    nothing = np.zeros((0, box.d))
    patterns = request.patterns(_collected(request, [replace(p, places=nothing) for p in parts]))
    with card.in_use():
        patterns.points = card.joined([part.places for part in parts] or [card.upload(nothing)])
        patterns.offsets = card.upload(patterns.offsets)
        card.wait()
    return patterns
