"""What a method is asked, and what it answers."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from gpudpp._models.base import Model
from gpudpp._spaces.box import Box, Space
from gpudpp._spectra.basis import Basis

_STANDARD_POINTS = 1e5


@dataclass(frozen=True)
class Task:
    """All that the choice of a method may depend on."""

    model: Model  # before any thinning
    window: Space
    periodic: bool
    tolerance: float
    given: int = 0  # the number of given points
    count: int | None = None
    is_named: bool = (
        False  # whether the caller named the method, which skips checks of mere caution
    )
    on_gpu: bool = False  # whether what only a GPU can hold may serve, if nothing else does

    is_dense: bool = False  # whether a coupling may leave no neighbour out
    given_eigenvalue: float = 1.0  # the least of the given points' correlations, if it may matter
    given_items: tuple[int, ...] = ()  # of a Finite model

    @property
    def points(self) -> float:
        """The mean count of a stationary model or an ensemble. For any other, 10 will do."""
        stationary = getattr(self.model, "rho", 0) * self.window.volume
        return float(getattr(self.model, "n", stationary)) or 10.0

    @property
    def has_count(self) -> bool:
        return self.count is not None

    @property
    def is_conditioned(self) -> bool:
        return self.given > 0 or self.has_count


@dataclass(frozen=True)
class Offer:
    """One way to draw a task, with its times on one thread.

    `build` returns the plan that the method's engines take, and is cheap to call again. If it
    raises `LimitError`, the planner takes the next offer.
    """

    build: Callable[[], Any]
    planning_seconds: float
    pattern_seconds: float
    basis: str | None = None
    padding: float = 0.0  # the most that is added to a side of the window's box


@dataclass(frozen=True)
class Bidder:
    """A row of the planner's table.

    `offers` raises `LimitError` for a task that is past a limit. It is called only if the bidder
    may be the cheapest, going by `least_point_seconds(points, top_eigenvalue, d)`. That is the
    least that an offer can count for a point, and must accept arrays of the first two.
    """

    method: str
    models: str  # those that the method serves, in words
    serves: Callable[[Model, bool], bool]  # a model, on a periodic box or not
    offers: Callable[[Task], Iterable[Offer]]
    least_point_seconds: Callable[[Any, Any, int], Any]
    is_automatic: bool = True  # whether method="auto" may take it
    most_axes: int = 3

    def least_seconds(self, points: Any, top: Any, d: int, plots: int = 1) -> Any:
        """Return the least for the standard job, in a window of so many plots."""
        return job_seconds(0, points * self.least_point_seconds(points / plots, top, d), points)


def job_seconds(planning_seconds: Any, pattern_seconds: Any, points: Any) -> Any:
    """Return the time of the standard job: the planning, and patterns for 100,000 points."""
    return planning_seconds + pattern_seconds * np.maximum(1, _STANDARD_POINTS / points)


@dataclass(frozen=True)
class Bases:
    """One basis for the window, or one for each of the `boxes` round its far plots."""

    each: tuple[Basis, ...]
    error: float
    mean_count: float  # on their spaces
    boxes: tuple[Box, ...] = ()


def basis_offer(
    name: str, basis_of: Callable[[], Basis], planning: float = 0, each: float = 0
) -> Offer:
    @cache
    def build() -> Bases:
        basis = basis_of()
        return Bases((basis,), basis.error, basis.mean)

    return Offer(build, planning, each, name)
