"""Many models at once: a grid of parameters, and the list that a batch of patterns came from."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeGuard

import numpy as np

from gpudpp._core import checks
from gpudpp._core.errors import InputError
from gpudpp._models.base import Model
from gpudpp._models.families.catalog import FAMILIES
from gpudpp._models.parameters import Parametric

MOST_IN_GRID = 10**6


@dataclass(frozen=True, repr=False)
class Several:
    """A list of models. Model j has `each` replicates, from `first + j * each` on."""

    models: tuple[Any, ...]
    each: int
    first: int

    def of(self, replicates: Iterable[int]) -> list[Any]:
        return [self.models[(replicate - self.first) // self.each] for replicate in replicates]

    def __repr__(self) -> str:
        return f"a list of {checks.counted(len(self.models), 'model')}"


def is_several(model: object) -> TypeGuard[Sequence[Any]]:
    return isinstance(model, list | tuple) or (isinstance(model, np.ndarray) and model.ndim == 1)


def checked_models(models: Sequence[Any]) -> tuple[Model, ...]:
    if not len(models):
        raise InputError("the list of models is empty: pass at least one.")
    for index, model in enumerate(models):
        if not isinstance(model, Model):
            raise InputError(
                f"item {index} of the list is {model!r}, not a model: pass ones such as "
                "Gaussian(rho=50, alpha=0.04)."
            )
        if model.d != models[0].d:
            raise InputError(
                f"model {index} has d={model.d} and model 0 has d={models[0].d}, so they cannot "
                "share a window: pass a list for each dimension."
            )
    return tuple(models)


def grid(family: type[Parametric] | str, **parameters: Any) -> list[Any]:
    """Return a list of the family's models, with every combination of the values passed.

    The last parameter changes fastest, as in `grid(Matern, rho=[50, 100], q=[0.2, 1], nu=5)`.

    Args:
        family: A class such as Gaussian, its name, or a `Family` of your own.
        parameters: A number or a list for each. `q`, the top eigenvalue, may stand for `alpha`, or
            for Ginibre's `beta`. It runs from near 0 for a Poisson process to 1 at the bound.
    """
    kind = family_named(family)
    declared = kind.parameters()
    known = [*declared, "q"] if kind.repulsion else list(declared)
    for name in parameters:
        checks.choice(f"a parameter of {kind.__name__}", name, known)
    given = {*parameters, *([kind.repulsion] if "q" in parameters else [])}
    required = [name for name, spec in declared.items() if spec.is_required]
    if missing := [name for name in required if name not in given]:
        raise InputError(f"{kind.__name__} needs {' and '.join(missing)}: pass a number or a list.")
    axes = {name: _axis(name, values) for name, values in parameters.items()}
    if (size := np.prod([len(axis) for axis in axes.values()], dtype=float)) > MOST_IN_GRID:
        raise InputError(f"the grid has {size:.2g} models, and the limit is {MOST_IN_GRID:,}.")
    rows = itertools.product(*axes.values())
    return [model_with(kind, dict(zip(axes, row, strict=True))) for row in rows]


def model_with(family: Any, values: dict[str, Any]) -> Any:
    """Return the family's model with these values, which may hold q, or "max" for alpha."""
    if isinstance(alpha := values.get("alpha"), str) and alpha == "max":
        return family.with_repulsion(1, **{k: v for k, v in values.items() if k != "alpha"})
    return family(**values)


def family_named(family: object) -> Any:
    if isinstance(family, type) and issubclass(family, Parametric):
        return family
    name = family.lower().replace("_", "-") if isinstance(family, str) else family
    return FAMILIES[checks.choice("family", name, list(FAMILIES))]


def _axis(name: str, values: Any) -> list[Any]:
    axis = list(values) if np.iterable(values) and not isinstance(values, str) else [values]
    if not axis:
        raise InputError(f"{name} has no values: pass a number or a list of them.")
    return axis
