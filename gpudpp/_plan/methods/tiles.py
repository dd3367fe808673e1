"""What the tile sampler offers."""

from collections.abc import Iterator
from functools import cache
from typing import cast

import numpy as np
from scipy.special import hyp0f1

from gpudpp._core.errors import LimitError
from gpudpp._core.numerics.quadrature import interval
from gpudpp._models.base import Isotropic, has_spectrum, sphere_area
from gpudpp._plan import costs, tiles
from gpudpp._plan.methods.offer import Bidder, Offer, Task

_MOST_OVERSHOOT = 0.02


def _offers(task: Task) -> Iterator[Offer]:
    if task.is_conditioned:
        raise LimitError("method='tiles' takes no given= or count=.")
    plan = tiles.plan_tiles(cast(Isotropic, task.model), task.window, task.periodic, task.tolerance)

    @cache
    def build() -> tiles.TilePlan:
        if not task.is_named:
            _check_cut_kernel(plan)
        _ = plan.basis  # which may prove to need too many modes
        return plan

    yield Offer(build, *costs.tile_seconds(plan))


def _check_cut_kernel(plan: tiles.TilePlan) -> None:
    """Refuse tiles that might fail once they have begun.

    Tiles cut the kernel off. If its spectrum has a jump, that of the cut kernel overshoots, and
    above 1 it is no DPP's.
    """
    model, d = plan.model, plan.model.d
    if has_spectrum(model) and plan.size > 1:
        r, weights = interval(0, max(plan.sides), 256)
        k = np.linspace(0, 16 / max(plan.sides), 256)[:, None]
        masses = sphere_area(d) * model.kernel(r) * r ** (d - 1) * weights
        if (hyp0f1(d / 2, -((np.pi * k * r) ** 2)) @ masses).max() > 1 + _MOST_OVERSHOOT:
            raise LimitError(f"tiles would cut {model} off at a kernel that is no DPP's.")


_MODELS = "Ginibre and the models with a spectral density"
TILES = Bidder("tiles", _MODELS, lambda model, _: tiles.takes(model), _offers, costs.least_tiles)
