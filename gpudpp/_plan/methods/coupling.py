"""What coupling from the past offers, by either of its schedules."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from gpudpp._core.refusals import LimitError
from gpudpp._models.base import Model
from gpudpp._models.ensembles.ensemble import Ensemble
from gpudpp._plan import costs, limits
from gpudpp._plan.methods import spectral
from gpudpp._plan.methods.offer import Bidder, Offer, Task
from gpudpp._plan.plan import make_plan


def _is_mixture(model: Model, periodic: bool) -> bool:
    return model.has_scale_mixture or model.as_mixture() is not None


def _lazy_offers(task: Task) -> Iterator[Offer]:
    if task.has_count:
        raise LimitError("coupling from the past takes no count=.")
    model: Any = task.model.as_mixture() or task.model
    build = partial(make_plan, model, task.window.bounds, task.periodic, task.tolerance)
    plan = build()
    if not task.is_named:  # or else schur="dense" may serve, and the engine checks
        limits.check_tails(plan)
    seconds = plan.mean_count * plan.share_drawn(task.window) * plan.point_seconds
    yield Offer(build, costs.LAZY_PLANNING, seconds, padding=plan.padding)


def _sweep_offers(task: Task) -> Iterator[Offer]:
    """Other models than the three families and Poisson are swept in a finite basis."""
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
