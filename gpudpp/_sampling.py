"""Drawing patterns."""

from contextlib import closing
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from gpudpp import _checks
from gpudpp._cards import Device
from gpudpp._engines.cuda.batch import DeviceBatch
from gpudpp._engines.cuda.card import Card, DeviceArray
from gpudpp._engines.job import Batch
from gpudpp._errors import InputError
from gpudpp._memory import available_bytes, in_units
from gpudpp._models.base import Model
from gpudpp._native import Stop
from gpudpp._patterns import Patterns, offsets_of
from gpudpp._progress import progress_bar
from gpudpp._request import BACKENDS, Request, make_request
from gpudpp._seeds import Rng
from gpudpp._spaces.given import Window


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
    given: ArrayLike | None = None,
    count: int | None = None,
    device: Device = None,
    on_device: bool = False,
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
        given: Points that every pattern is known to hold. The others are returned.
        count: Exactly this many points, `given` aside; for periodic boxes, finite sets and
            Expansion.
        device: The card to use, a list of them, or "all"; CuPy's current one by default.
        on_device: Whether `points` and `offsets` stay on the card, as CuPy arrays.
        progress: Whether to show a bar. By default a long run shows one on a terminal.
    """
    if _checks.flag("on_device", on_device):
        if _checks.choice("backend", backend, BACKENDS) not in ("auto", "cuda"):
            raise InputError(f"on_device=True needs backend='cuda', not backend={backend!r}.")
        backend = "cuda"
    request = make_request(
        model,
        replicates,
        window=window,
        periodic=periodic,
        rng=rng,
        first=first,
        method=method,
        backend=backend,
        schur=schur,
        tolerance=tolerance,
        workers=workers,
        device=device,
        given=given,
        count=count,
    )
    setting, chosen = request.setting, request.job.replicates
    box = setting.window.bounds
    if on_device and len(request.cards) > 1:
        raise InputError(
            f"device={device!r} names several cards, and on_device=True keeps the result on one: "
            "make one call for each card, with first=."
        )
    _check_result_fits(request, request.cards[0] if on_device else None)

    def from_host(batch: Batch, _: Stop) -> Batch:
        batch = request.placed(batch)
        return replace(batch, places=request.cards[0].upload(batch.places)) if on_device else batch

    def from_card(batch: DeviceBatch, _: Stop) -> Batch:
        points = batch.points(box.lower, box.upper)
        return batch.with_places(points if on_device else batch.card.download(points))

    parts = []
    with (
        closing(request.batches(from_host, from_card)) as batches,
        progress_bar(len(chosen), progress) as bar,
    ):
        for batch in batches:
            parts.append(batch)
            bar.update(len(batch.counts))
    if on_device:
        whole, offsets = _joined_on(request.cards[0], parts, box.d)
    else:
        whole = Batch.joined(parts, box.d)
        offsets = offsets_of(whole.counts)
    times = (
        (whole.stopping_times, whole.coalescence_times)
        if request.info["method"] == "sweep"
        else None
    )
    return Patterns(whole.places, offsets, setting.window, setting.periodic, request.info, times)


def _joined_on(card: Card, parts: list[Batch], d: int) -> tuple[Batch, DeviceArray]:
    """Batches whose places are on the card as one, and its offsets there."""
    rest = Batch.joined([replace(part, places=np.zeros((0, d))) for part in parts], d)
    with card.in_use():
        points = card.joined([part.places for part in parts] or [card.upload(rest.places)])
        offsets = card.upload(offsets_of(rest.counts))
        card.wait()
    return replace(rest, places=points), offsets


def _check_result_fits(request: Request, card: Card | None) -> None:
    # The batches and the array that they are joined into exist side by side for a moment.
    replicates = len(request.job.replicates)
    needed = 2 * replicates * (8 * request.setting.window.d * request.mean_count + 40)
    holder, available = "this machine", available_bytes()
    if card is not None:
        with card.in_use():
            holder, available = f"card {card.index}", card.free_bytes()
    if needed > available:
        raise InputError(
            f"{replicates:,} patterns of about {request.mean_count:,.0f} points need "
            f"{in_units(needed)}, and {holder} has {in_units(available)}. Use study, which "
            "keeps no patterns, or draw them in parts with first=."
        )
