"""What the ensembles of exactly n points have in common."""

from abc import abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudpp._core import checks
from gpudpp._core.types import Floats
from gpudpp._models.base import Model
from gpudpp._spaces.box import Space

MOST_POINTS = 200_000
_VALUES_AT_ONCE = 2**22


class Ensemble(Model):
    """The projection onto n functions that are orthonormal for a reference measure.

    `functions` includes the root of that measure's density, so every kernel and intensity is for
    length, area or volume. An unbounded space is cut where the chance of a point is under 1e-17.
    """

    n: int
    eigenfunctions_on = "ensemble"

    @abstractmethod
    def _checked(self) -> Space:
        """Put the parameters in their plain forms, and return the space."""

    @abstractmethod
    def functions(self, x: Floats) -> NDArray[Any]:
        """Return the n orthonormal functions (columns) at points of shape (m, d)."""

    def __post_init__(self) -> None:
        vars(self)["space"] = self._checked()

    def _whole(self, name: str, low: int = 1, high: int = MOST_POINTS) -> int:
        vars(self)[name] = number = checks.whole(name, getattr(self, name), low, high)
        return number

    @property
    def eigenvalues(self) -> Floats:
        """Those of the kernel on its whole space, which are all 1."""
        return np.ones(self.n)

    def matrix(self, x: Floats, y: Floats) -> NDArray[Any]:
        return np.asarray(self.functions(x) @ self.functions(y).conj().T)

    def _diagonal(self, points: Floats) -> Floats:
        parts = np.array_split(points, 1 + len(points) * self.n // _VALUES_AT_ONCE)
        return np.concatenate([np.vecdot(f, f).real for f in map(self.functions, parts)])


class EvenEnsemble(Ensemble):
    """An ensemble whose intensity is the same all over its space."""

    space: Space

    @property
    def rho(self) -> float:
        """The intensity."""
        return self.n / self.space.volume

    def _diagonal(self, points: Floats) -> Floats:
        return np.full(len(points), self.rho)
