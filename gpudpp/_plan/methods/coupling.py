"""What coupling from the past offers, by either of its schedules."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from gpudpp._core.errors import LimitError
from gpudpp._models.base import Model
from gpudpp._models.ensembles.ensemble import Ensemble
from gpudpp._models.multitype import Multitype
from gpudpp._plan import costs, limits
from gpudpp._plan.given import MOST_GIVEN
from gpudpp._plan.methods import spectral
from gpudpp._plan.methods.offer import Bidder, Offer, Task
from gpudpp._plan.plan import make_plan
from gpudpp._spectra.numerical.conditional import Conditional


def _is_mixture(model: Model, periodic: bool) -> bool:
    model = model.model if isinstance(model, Conditional) else model
    return model.has_scale_mixture or model.as_mixture() is not None


def _lazy_offers(task: Task) -> Iterator[Offer]:
    if task.has_count:
        raise LimitError("coupling from the past takes no count=.")
    if isinstance(task.model, Conditional):
        yield _in_gap(task.model, task)
        return
    model: Any = task.model.as_mixture() or task.model
    build = partial(make_plan, model, task.window.bounds, task.periodic, task.tolerance)
    plan = build()
    if not task.is_named:  # or else schur="dense" may serve, and the engine checks
        limits.check_tails(plan)
    seconds = plan.mean_count * plan.share_drawn(task.window) * plan.point_seconds
    yield Offer(build, costs.LAZY_PLANNING, seconds, padding=plan.padding)


def _in_gap(given: Conditional, task: Task) -> Offer:
    """The chains run on the gap and as much round it as a decision can feel, by the slack."""
    model: Any = given.model.as_mixture() or given.model
    wide = make_plan(model, given.near(math.inf)[0], False, task.tolerance)
    r, slack, _ = wide.slack
    reach = r[np.argmax(slack <= task.tolerance)] if slack[-1] <= task.tolerance else math.inf
    # Two digits are the same on every machine.
    box, _, points = given.near(float(f"{1.05 * reach:.2g}"))
    if len(points) > MOST_GIVEN:
        raise LimitError(
            f"the gap feels {len(points):,} observed points, and the limit is {MOST_GIVEN:,}."
        )
    (offer,) = _lazy_offers(replace(task, model=model, window=box))
    return replace(
        offer, pattern_seconds=offer.pattern_seconds * given.gap.bounds.volume / box.volume
    )


def _sweep_offers(task: Task) -> Iterator[Offer]:
    """Other models than the three families and Poisson are swept in a finite basis."""
    if isinstance(task.model, Conditional | Multitype):
        raise LimitError("method='sweep' takes no observed= and no Multitype.")
    if task.model.has_scale_mixture or task.model.is_poisson:
        yield from _lazy_offers(task)
    elif isinstance(task.model, Ensemble):
        raise LimitError(
            f"method='sweep' needs eigenvalues below 1, and those of {task.model} are 1."
        )
    elif task.is_conditioned:
        raise LimitError(f"method='sweep' takes no given= or count= for {task.model}.")
    else:
        yield from spectral.finite_offers(task)


_MIXTURES = "the Gaussian, Matern and Cauchy families"
LAZY = Bidder("lazy", _MIXTURES, _is_mixture, _lazy_offers, costs.least_lazy)
SWEEP = Bidder("sweep", "all", lambda *_: True, _sweep_offers, costs.least_lazy, is_automatic=False)
