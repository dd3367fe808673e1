"""A request's points, batch by batch."""

from collections.abc import Callable, Generator

from gpudpp._core.types import Floats
from gpudpp._engines.device_batch import DeviceBatch
from gpudpp._engines.job import Batch
from gpudpp._engines.protocol import Reducer
from gpudpp._native import Stop
from gpudpp._sampling import executors
from gpudpp._sampling.request import Request

_POINTS_PER_MESSAGE = 2**19


def placed_batches(
    request: Request, chains: range, target: Callable[[int], Floats] | None = None
) -> Generator[Batch, None, None]:
    """Yield these chains' points on the host, in order, from threads, GPUs or the executor.

    A GPU's points are fetched into the array that `target` gives for their number, if there is one.
    """
    if request.options["executor"] is not None:
        each = request.mean_count / request.per_pattern
        return executors.shared(request, _drawn, chains, each, _POINTS_PER_MESSAGE)
    placement = request.placement

    def on_device(batch: DeviceBatch, _: Stop) -> Callable[[], Batch]:
        return placement.on_device(batch).fetcher(target)

    suits = request.engine.backend == "cuda" and placement.suits_device
    reducer = Reducer(
        lambda batch, _: placement.on_host(batch),
        on_device if suits else None,
        is_light=not placement.model.thinnings,
    )
    return request.batches(chains, reducer)


def _drawn(request: Request, chains: range) -> Batch:
    return Batch.joined(list(placed_batches(request, chains)), request.window.d)
