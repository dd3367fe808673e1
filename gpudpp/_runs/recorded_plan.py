"""Planning a run as its record says that it was begun, whatever "auto" would take today."""

from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

import numpy as np

from gpudpp._core.errors import InputError
from gpudpp._files.results.descriptions import Record, revived
from gpudpp._models.base import Model, is_isotropic
from gpudpp._plan.planner import Sampler
from gpudpp._sampling.options import Options
from gpudpp._sampling.request import make_request

Planned = TypeVar("Planned")

_PADDED = Sampler("spectral", "padded fourier")


def planned_as(recorded: Record, plan: Callable[..., Planned], options: Options) -> Planned:
    """Plan with the recorded sampler, unless the call names another or that one is gone."""
    method = recorded.get("method") or recorded.get("sampler")
    method = "lazy" if method == "coupling" else method
    if method and options.get("method", "auto") in ("auto", method):
        with suppress(InputError):
            return plan(options, Sampler(method, recorded.get("basis")))
    return plan(options)


def with_basis(settings: Record) -> Record:
    """Add the basis to settings from before format version 3, if it was surely the padded torus.

    Those releases took it in one plot if it held at most 1,500 points, or 8 times the window's.
    """
    if settings.get("sampler") != "spectral" or "basis" in settings:
        return settings
    with suppress(InputError):
        model = revived(settings["model"])
        window = revived(settings.get("whole_window") or settings["window"])
        is_plain = not settings.get("whole_periodic", settings["periodic"])
        if is_plain and isinstance(model, Model) and is_isotropic(base := model.base):
            options = Options(window=window, tolerance=settings["tolerance"], backend="cpu")
            padding = make_request(base, 0, options, _PADDED).info["padding"]
            points = base.rho * np.prod(window.bounds.sides + padding)
            if len(window._plots) == 1 and points <= max(1500, 8 * base.rho * window.volume):
                return settings | {"basis": _PADDED.basis}
    return settings
