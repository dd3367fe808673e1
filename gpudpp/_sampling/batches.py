"""A request's points, batch by batch."""

from collections.abc import Callable, Generator

from gpudpp._core.types import Floats
from gpudpp._engines.batch import Batch
from gpudpp._engines.device_batch import DeviceBatch
from gpudpp._engines.protocol import Reducer
from gpudpp._native import Stop
from gpudpp._sampling import executors
from gpudpp._sampling.placement import Placement
from gpudpp._sampling.request import Request

Target = Callable[[int], Floats]

_POINTS_PER_MESSAGE = 2**19


def placed_batches(
    request: Request, chains: range, target: Target | None = None
) -> Generator[Batch, None, None]:
    """Yield these chains' points on the host, in order, from threads, GPUs or the executor.

    A GPU's points are fetched into the array that `target` gives for their number, if there is one.
    """
    if request.options["executor"] is not None:
        each = request.mean_count / request.per_pattern
        return executors.shared(request, _drawn, chains, each, _POINTS_PER_MESSAGE)
    return request.batches(chains, placing(request.placement, target))


def placing(placement: Placement, target: Target | None) -> Reducer[Batch]:
    """Return a reducer that places each batch, on its GPU if it can, and brings it to the host."""

    def on_device(batch: DeviceBatch, _: Stop) -> Callable[[], Batch]:
        return placement.on_device(batch).fetcher(target)

    return Reducer(
        lambda batch, _: placement.on_host(batch),
        on_device if placement.job.devices and placement.suits_device else None,
        is_light=not placement.model.thinnings,
    )


def _drawn(request: Request, chains: range) -> Batch:
    return Batch.joined(list(placed_batches(request, chains)), request.job.d)
