"""What a refused caller can pass instead. Each suggestion is planned in full before it is made."""

import math
import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, cast

import numpy as np
from scipy.special import hyp0f1

from gpudpp._core.errors import GpuError, InputError
from gpudpp._core.quadrature import interval
from gpudpp._core.refusals import LimitError
from gpudpp._models.base import Model, has_spectrum, sphere_area
from gpudpp._plan.tiles import TilePlan
from gpudpp._plan.version_2 import STREAM_VERSION
from gpudpp._sampling.options import Options
from gpudpp._spectra.tiles import degrees_for

Changes = dict[str, Any]
Planner = Callable[[Model, Options], object]  # it raises an error unless the request would be drawn

_TOLERANCES = (1e-2, 1e-3, 1e-4, 1e-6)  # the rougher, the quicker to try
_SECONDS = 0.5  # after which no finer tolerance is tried
_MOST_TILE_NODES = 1000  # the modes of more take over a few seconds to find
_MOST_OVERSHOOT = 0.02
_USUAL = {"backend": "auto", "schur": "screened", "stream_version": STREAM_VERSION}


def advised(
    refusal: LimitError, model: Model, options: Options, plan: Planner, has_method: bool
) -> InputError:
    """Return the refusal with the ways out. `has_method` tells if the caller can choose one."""
    trials = _Trials(model, options, plan)
    resets = [{name: usual} for name, usual in _USUAL.items() if trials.options[name] != usual]
    if options["backend"] in ("cpu", "numpy"):
        resets[0] = {"backend": "cpu" if options["backend"] == "numpy" else "numpy"}
    names = ["lazy", *["sweep"] * (options["backend"] == "numpy"), "spectral", "tiles"]
    methods = [{"method": name} for name in names if has_method and name != options["method"]]
    usual = {name: _USUAL[name] for reset in resets for name in reset}
    together = [usual | method for method in [{}, *methods]] if usual else []

    untried = [method for method in methods if method["method"] != refusal.method]
    ways = trials.first(untried) + trials.first(resets) or trials.first(together)
    sentences = [f"use {_spelled(way)}" for way in ways]
    if not ways and (rough := trials.rougher([{}, *methods, *together])):
        tolerance = rough.pop("tolerance")
        sentences = [f"tolerance={tolerance:g} would work{' with ' * bool(rough)}{_spelled(rough)}"]
    if not sentences and trials.first([{"periodic": True}] * (not options["periodic"])):
        sentences = ["use periodic=True, if a torus will do"]
    text = str(refusal)
    if refusal.alpha and trials.works({}, replace(cast(Any, model.base), alpha=refusal.alpha)):
        text += f" Lower alpha to {refusal.alpha}."
    if sentences:
        text += f" For this model and window, {', or '.join(sentences)}."
    return InputError(text)


def check_suggestible(plan: TilePlan) -> None:
    """Raise an error if tiles would take long to try, or might fail once they have begun.

    Tiles cut the kernel off. If its spectrum has a jump, that of the cut kernel overshoots, and
    above 1 it is no DPP's.
    """
    model, d = plan.model, plan.model.d
    if math.prod(degrees_for(model, plan.sides, plan.tolerance)) > _MOST_TILE_NODES:
        raise LimitError("the tiles' modes are too many to try.")
    if has_spectrum(model) and plan.size > 1:
        r, weights = interval(0, max(plan.sides), 256)
        k = np.linspace(0, 16 / max(plan.sides), 256)[:, None]
        masses = sphere_area(d) * model.kernel(r) * r ** (d - 1) * weights
        if (hyp0f1(d / 2, -((np.pi * k * r) ** 2)) @ masses).max() > 1 + _MOST_OVERSHOOT:
            raise LimitError("the kernel that tiles see has eigenvalues above 1.")


class _Trials:
    def __init__(self, model: Model, options: Options, plan: Planner) -> None:
        self.model, self.options, self.plan = model, dict(options), plan

    def works(self, changes: Changes, model: Model | None = None) -> bool:
        try:
            self.plan(model or self.model, cast(Options, self.options | changes))
        except (InputError, GpuError):
            return False
        return True

    def first(self, candidates: Iterable[Changes]) -> list[Changes]:
        """Return the first that works, or none."""
        return next(([changes] for changes in candidates if self.works(changes)), [])

    def rougher(self, candidates: list[Changes]) -> Changes | None:
        """Return the first that works at the roughest tolerance, with a finer one if that does."""
        start, found = time.process_time(), None
        for tolerance in (t for t in _TOLERANCES if t > cast(float, self.options["tolerance"])):
            if not (working := self.first(each | {"tolerance": tolerance} for each in candidates)):
                break
            candidates, found = working, working[0]
            if time.process_time() - start > _SECONDS:
                break
        return found


def _spelled(changes: Changes) -> str:
    return " and ".join(f"{name}={value!r}" for name, value in changes.items())
