"""Several types of points that repel each other: the kernel M ⊗ C."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from gpudpp._core import checks
from gpudpp._core.errors import InputError
from gpudpp._core.marks import Labels, label_of
from gpudpp._core.numerics.eigenspaces import settle_repeated
from gpudpp._core.types import Floats
from gpudpp._models.base import Model
from gpudpp._models.families.family import Family

MOST_TYPES = 64


@dataclass(frozen=True, init=False, repr=False)
class Multitype(Model):
    """Types that repel each other. Its patterns have `marks`.

    Each type alone follows its own model. With C their correlation function, the pair correlation
    between two types is 1 - cross² C².

    Args:
        types: A model for each label. They have one family, range and shape, and differ in `rho`.
        cross: From 0, where the types are independent, to 1, where they are one DPP's points
            labelled at random.
    """

    labels: tuple[str, ...]  # in the order of their text
    _models: tuple[Family, ...]
    cross: float
    is_wrapper = True
    eigenfunctions_on = "types"

    def __init__(self, types: Mapping[Any, Model], cross: float) -> None:
        labels, models = _checked_types(types)
        cross = checks.between("cross", cross, 0, 1)
        vars(self).update(labels=labels, _models=models, cross=cross, d=models[0].d)
        most = models[0].rho / models[0].top_eigenvalue * (1 + 1e-12)
        if (excess := load_of(self._rhos, cross) / most) > 1:
            largest = brentq(lambda c: load_of(self._rhos, c) - most, 0, cross, xtol=1e-14)
            alpha = checks.rounded_down(models[0].alpha / excess ** (1 / self.d))
            allowed = checks.rounded_down(largest, 4) if largest > 1e-9 else 0
            raise InputError(
                f"no such process exists, since the types together are too dense for their range: "
                f"lower cross={cross:g} to {allowed}, or alpha to {alpha}."
            )

    @property
    def types(self) -> dict[str, Any]:
        """The model of each type alone."""
        return dict(zip(self.labels, self._models, strict=True))

    @property
    def rho(self) -> float:
        """The intensity of all the types together."""
        return math.fsum(self._rhos)

    def pcf(self, r: ArrayLike, between: tuple[Any, Any] | None = None) -> Floats:
        """Return the pair correlation between two types, or else that of all the points."""
        return 1 - self._overlap(between) * (1 - self._models[0].pcf(r))

    def matrix(self, x: Floats, y: Floats) -> Floats:
        """Each point has one more coordinate, which is the number of its type."""
        if x.shape[1] == self.d:
            raise InputError(f"{self} has a kernel only between points with types.")
        shares = self._shares[np.ix_(x[:, -1].astype(np.int64), y[:, -1].astype(np.int64))]
        return np.asarray(shares * self._core.matrix(x[:, :-1], y[:, :-1]))

    @cached_property
    def _core(self) -> Family:
        """The scalar kernel of M's largest eigenvalue, which is the most repulsive of its parts."""
        first, load = self._models[0], load_of(self._rhos, self.cross)
        return replace(cast(Any, first), rho=min(load, first.rho / first.top_eigenvalue))  # type: ignore[no-any-return]

    @cached_property
    def _shares(self) -> Floats:
        """M over the intensity of `_core`."""
        return _mixing(self._rhos, self.cross) / self._core.rho

    @cached_property
    def _parts(self) -> tuple[Floats, Floats]:
        """The eigenvalues of `_shares` that are not 0, and a row with each one's vector."""
        values, vectors = np.linalg.eigh(self._shares)
        settle_repeated(values, vectors)
        return np.minimum(values[values > 1e-12], 1), vectors.T[values > 1e-12]

    @property
    def _rhos(self) -> Floats:
        return np.array([model.rho for model in self._models])

    def _overlap(self, between: tuple[Any, Any] | None) -> float:
        """Return the factor of C² in the pair correlation."""
        if between is None:
            return float(np.sum(_mixing(self._rhos, self.cross) ** 2)) / self.rho**2
        first, second = (checks.choice("a type", label_of(x), self.labels) for x in between)
        return 1.0 if first == second else self.cross**2

    def _typed(self, points: Floats, marks: Labels | None) -> Floats:
        """Return the points with the numbers of their types."""
        if marks is None:
            raise InputError(f"{self} needs points with types: read them with marks= (--marks).")
        for label in np.unique(marks).tolist():
            checks.choice("a point's type", label, self.labels)
        return np.column_stack([points, np.searchsorted(self.labels, marks)])

    def _diagonal(self, points: Floats) -> Floats:
        return np.full(len(points), self.rho)

    def __repr__(self) -> str:
        return f"Multitype({self.types!r}, cross={self.cross!r})"


def load_of(rhos: Floats, cross: float) -> float:
    """Return the intensity of the one type that would allow the same range as these do."""
    return float(np.linalg.eigvalsh(_mixing(rhos, cross))[-1])


def _mixing(rhos: Floats, cross: float) -> Floats:
    return np.asarray(cross * np.sqrt(np.outer(rhos, rhos)) + (1 - cross) * np.diag(rhos))


def _checked_types(types: object) -> tuple[tuple[str, ...], tuple[Family, ...]]:
    if not isinstance(types, Mapping) or not 2 <= len(types) <= MOST_TYPES:
        raise InputError(
            f"types is not a dict of 2 to {MOST_TYPES} models: pass one such as "
            "{'on': Gaussian(40, 0.05), 'off': Gaussian(60, 0.05)}."
        )
    named = {label_of(label): model for label, model in types.items()}
    if len(named) < len(types) or "" in named:
        raise InputError(f"the labels {list(types)} are not distinct words: rename them.")
    first, *_ = models = tuple(named[label] for label in sorted(named))
    for model in models:
        if not isinstance(model, Family) or model.d > 3:
            raise InputError(
                f"{model!r} cannot be a type: pass a family that has alpha, with d up to 3."
            )
        if type(model) is not type(first) or any(
            getattr(model, name) != getattr(first, name)
            for name in first.parameters()
            if name != "rho"
        ):
            raise InputError(
                f"{first} and {model} differ in more than rho: give the types one family, range "
                "and shape. For independent types that differ, draw each by itself."
            )
    return tuple(sorted(named)), models
