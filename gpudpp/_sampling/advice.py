"""What a refused caller can pass instead. Each suggestion is planned in full before it is made."""

import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, cast

from gpudpp._core.errors import GpuError, InputError, LimitError
from gpudpp._models.base import Model
from gpudpp._sampling.options import Options

Changes = dict[str, Any]
Planner = Callable[[Model, Options], str]  # it returns the method that would draw, or raises

_TOLERANCES = (1e-2, 1e-3, 1e-4, 1e-6)  # the rougher, the quicker to try
_SECONDS = 0.5  # after which no finer tolerance is tried
_USUAL = {"backend": "auto", "schur": "screened"}


def advised(
    refusal: LimitError, model: Model, options: Options, plan: Planner, has_method: bool
) -> InputError:
    """Return the refusal with the ways out. `has_method` tells if the caller can choose one."""

    def working(changes: Changes, model: Model = model) -> Changes | None:
        """Return the changes if they work, with the planner's choice in place of "auto"."""
        try:
            method = plan(model, cast(Options, options | changes))
        except (InputError, GpuError):
            return None
        return changes | ({"method": method} if "method" in changes else {})

    def first(candidates: Iterable[Changes]) -> list[Changes]:
        return next(([found] for found in map(working, candidates) if found), [])

    passed = dict(options)
    resets = [{name: usual} for name, usual in _USUAL.items() if passed[name] != usual]
    if options["backend"] in ("cpu", "numpy"):
        resets[0] = {"backend": "cpu" if options["backend"] == "numpy" else "numpy"}
    methods = [{"method": "auto"}] if has_method and options["method"] != "auto" else []
    usual = {name: _USUAL[name] for reset in resets for name in reset}
    together = [usual | method for method in [{}, *methods]] if usual else []
    ways = [f"use {_spelled(way)}" for way in first(methods) + first(resets) or first(together)]

    start, candidates = time.process_time(), [] if ways else [{}, *methods, *together]
    for tolerance in (t for t in _TOLERANCES if t > options["tolerance"]):
        if not (found := first(each | {"tolerance": tolerance} for each in candidates)):
            break
        others = {name: value for name, value in found[0].items() if name != "tolerance"}
        ways = [f"tolerance={tolerance:g} would work{' with ' * bool(others)}{_spelled(others)}"]
        if time.process_time() - start > _SECONDS:
            break
    if not ways and not options["periodic"] and working({"periodic": True}):
        ways = ["use periodic=True, if a torus will do"]

    text = str(refusal)
    milder = refusal.alpha and replace(cast(Any, model.base), alpha=refusal.alpha)
    if milder and working({}, milder) is not None:
        text += f" Lower alpha to {refusal.alpha}."
    return InputError(f"{text} For this model and window, {', or '.join(ways)}." if ways else text)


def _spelled(changes: Changes) -> str:
    return " and ".join(f"{name}={value!r}" for name, value in changes.items())
