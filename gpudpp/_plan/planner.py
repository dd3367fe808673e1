"""The choice of a method and a basis: every bidder makes its offers, and the cheapest is taken."""

import heapq
import math
from functools import lru_cache
from typing import NamedTuple

from gpudpp._core.errors import LimitError
from gpudpp._models.base import Model
from gpudpp._plan.methods import axis, coupling, items, matrix, spectral, tiles
from gpudpp._plan.methods.offer import Bidder, Offer, Task, job_seconds

# If all refuse a task, the user sees the refusal of the first.
BIDDERS = (
    coupling.LAZY,
    coupling.SWEEP,
    spectral.CLOSED_FORM,
    spectral.NUMERICAL,
    tiles.TILES,
    axis.AXIS,
    matrix.MATRIX,
    items.SPECTRAL,
    items.CHOLESKY,
    items.INTERMEDIATE,
)
METHODS = ("auto", *dict.fromkeys(bidder.method for bidder in BIDDERS))


class Sampler(NamedTuple):
    """A method and a basis. With the task, they fix the patterns that a seed gives."""

    method: str = "auto"
    basis: str | None = None  # if none is named, the method's cheapest


def bidders_for(method: str, model: Model, periodic: bool) -> list[Bidder]:
    named = (b for b in BIDDERS if b.method == method or (method == "auto" and b.is_automatic))
    return [
        bidder for bidder in named if model.d <= bidder.most_axes and bidder.serves(model, periodic)
    ]


@lru_cache(maxsize=16)
def choose(task: Task, wanted: Sampler, most_planning: float = math.inf) -> tuple[Sampler, Offer]:
    """Return the cheapest offer for the standard job that can be built, or raise `LimitError`.

    A bidder waits in the queue at the least that it could cost, so one that cannot win is never
    asked. An offer whose planning would take over `most_planning` seconds is passed over.
    """
    model, points, plots = task.model, task.points, len(task.window._plots)
    bidders = bidders_for(wanted.method, model, task.periodic)
    top = getattr(model, "top_eigenvalue", 1.0)
    queue: list[tuple[float, int, int, Offer | None]] = sorted(
        (bidder.least_seconds(points, top, model.d, plots), rank, 0, None)
        for rank, bidder in enumerate(bidders)
    )
    refusals: dict[int, LimitError] = {}
    while queue:
        least, rank, _, offer = heapq.heappop(queue)
        try:
            if offer is not None:
                offer.build()
                return Sampler(bidders[rank].method, offer.basis), offer
            for number, offer in enumerate(bidders[rank].offers(task)):
                if wanted.basis in (None, offer.basis) and offer.planning_seconds <= most_planning:
                    cost = job_seconds(offer.planning_seconds, offer.pattern_seconds, points)
                    heapq.heappush(queue, (max(cost, least), rank, number, offer))
        except LimitError as refusal:
            refusals[rank] = refusal
    if refusals:
        raise refusals[min(refusals, key=lambda rank: (not refusals[rank].is_of_points, rank))]
    if bidders or wanted.method not in METHODS:
        raise LimitError(f"{wanted} does not serve {model} in this window.")
    served = next(bidder.models for bidder in BIDDERS if bidder.method == wanted.method)
    served += " with d up to 3" * (model.d > 3)
    raise LimitError(f"method={wanted.method!r} serves {served}, not {model}.")
