"""What the methods for a `Finite` model offer."""

from collections.abc import Iterator
from functools import cache, partial
from typing import Any, cast

import numpy as np

from gpudpp._core.errors import LimitError
from gpudpp._models.base import Model
from gpudpp._models.items.finite import MOST_ITEMS, Finite
from gpudpp._models.items.item_spectrum import ItemSpectrum
from gpudpp._models.items.low_rank import MOST_RANK, Sought
from gpudpp._plan import in_turn, intermediate
from gpudpp._plan.methods.offer import Bidder, Offer, Task, basis_offer
from gpudpp._spectra.items import ItemBasis

# A way that mostly fails, or forms a kernel's whole matrix, comes after the others by this cost.
_LAST_RESORT = 1e6


def _sought(task: Task) -> Sought:
    model, given = cast(Finite, task.model), np.array(task.given_items, np.int64)
    log_scale = model._scaling[0] if task.count is None else 0.0
    return Sought(given, model._excluded, task.tolerance, log_scale, task.count)


def _spectral_offers(task: Task) -> Iterator[Offer]:
    model = cast(Finite, task.model)
    size = model._entries.size

    def basis(spectrum: ItemSpectrum, slots: int) -> ItemBasis:
        return ItemBasis.of(spectrum, model.space, slots)

    def low_rank(is_patient: bool) -> ItemBasis:
        return basis(model._low_rank(_sought(task), is_patient), 2 * MOST_RANK)

    if model._is_formless:
        yield basis_offer("low rank", partial(low_rank, False), 1e-5 * size)
        yield basis_offer(
            "low rank", partial(low_rank, True), _LAST_RESORT * (1 + 2 * (size < 5000))
        )
    if size <= MOST_ITEMS or not model._is_formless:
        planning = 2 * _LAST_RESORT * model._is_formless
        yield basis_offer("items", lambda: basis(model._exact, model._most_rank), planning)


def _cholesky_offers(task: Task) -> Iterator[Offer]:
    model = cast(Finite, task.model)
    if task.has_count:
        raise LimitError("method='cholesky' takes no count=.")
    if (size := model._entries.size) > MOST_ITEMS:
        raise LimitError(f"method='cholesky' takes up to {MOST_ITEMS:,} items, not {size:,}.")
    build = cache(partial(in_turn.plan_for, model._entries, _sought(task)))
    yield Offer(build, 3e-11 * size**3, in_turn.seconds_for(size))


def _intermediate_offers(task: Task) -> Iterator[Offer]:
    entries = cast(Finite, task.model)._entries
    if entries.name == "K":
        raise LimitError("method='intermediate' takes an L-ensemble, and not K=.")
    if task.is_named or cast(Finite, task.model)._is_formless:
        build = cache(partial(intermediate.plan_for, entries, _sought(task)))
        yield Offer(build, 1e-5 * entries.size, 3e-3)


def _is_finite(model: Model, periodic: bool) -> bool:
    return model.eigenfunctions_on == "items"


def _no_floor(points: Any, top: Any, d: int) -> Any:
    return 0.0


_of_items = partial(Bidder, models="Finite", serves=_is_finite, least_point_seconds=_no_floor)
SPECTRAL = _of_items("spectral", offers=_spectral_offers)
CHOLESKY = _of_items("cholesky", offers=_cholesky_offers, is_automatic=False)
INTERMEDIATE = _of_items("intermediate", offers=_intermediate_offers)
