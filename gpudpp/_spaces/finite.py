"""Finite sets of points."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from gpudpp._core import checks
from gpudpp._core.errors import InputError
from gpudpp._core.types import Bools, Floats, Ints
from gpudpp._spaces.box import Box, Space


class FiniteSet(Space):
    """Distinct points, of shape (n, d) or (n,), with the counting measure."""

    def __init__(self, points: ArrayLike) -> None:
        array = checks.finite("points", points)
        self.points = array[:, None] if array.ndim == 1 else array
        if self.points.ndim != 2 or not len(self.points) or not 1 <= self.points.shape[1] <= 3:
            raise InputError(f"points has shape {array.shape}: pass (n, d), with d from 1 to 3.")
        distinct, repeats = np.unique(self.points, axis=0, return_counts=True)
        if repeats.max() > 1:
            raise InputError(f"points holds {distinct[repeats.argmax()].tolist()} twice: drop one.")
        self.points.flags.writeable = False

    @property
    def d(self) -> int:
        return int(self.points.shape[1])

    @property
    def volume(self) -> float:
        return float(len(self.points))

    @cached_property
    def bounds(self) -> Box:
        margin = np.ptp(self.points) / 20 or 1.0
        return Box(self.points.min(axis=0) - margin, self.points.max(axis=0) + margin)

    @property
    def _proposal_volume(self) -> float:
        return self.volume

    def _holds(self, points: Floats) -> Bools:
        return np.asarray(self._tree.query(np.nan_to_num(points, nan=1e150))[0] == 0)

    def _index_of(self, points: Floats) -> Ints:
        """Return the row of each of these points, which must be in the set."""
        return np.asarray(self._tree.query(points)[1], np.int64)

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.points)

    def _quadrature(self, size: int) -> tuple[Floats, Floats]:
        return self.points, np.ones(len(self.points))

    def _propose(self, uniforms: Floats) -> tuple[Floats, Bools]:
        chosen = (uniforms[:, 0] * len(self.points)).astype(np.int64)
        return self.points[chosen], np.ones(len(uniforms), bool)

    def __eq__(self, other: object) -> bool:
        return self is other or (
            isinstance(other, FiniteSet) and np.array_equal(self.points, other.points)
        )

    def __hash__(self) -> int:
        return hash((self.points[:: 1 + len(self.points) // 1024] + 0.0).tobytes())

    def __repr__(self) -> str:
        return f"<FiniteSet: {len(self.points):,} points with d={self.d}>"


class Items(FiniteSet):
    """The numbers from 0 up to `count`, which stand for the items of a `Finite` model."""

    def __init__(self, count: int) -> None:
        self.points = np.arange(float(count))[:, None]
        self.points.flags.writeable = False

    def _holds(self, points: Floats) -> Bools:
        numbers = points[:, 0]
        return np.asarray(numbers == np.clip(np.round(numbers), 0, len(self.points) - 1))

    def _index_of(self, points: Floats) -> Ints:
        return points[:, 0].astype(np.int64)

    def _unmasked(self, name: str, items: Any) -> Any:
        """Return the numbers in a set, or those at which a mask is true. All else is unchanged."""
        items = sorted(items) if isinstance(items, set | frozenset) else items
        if (mask := np.asarray(items, object)).size and isinstance(mask.flat[0], bool | np.bool_):
            if mask.shape != (len(self.points),):
                raise InputError(f"{name} is a mask of shape {mask.shape}: pass one for each item.")
            return np.flatnonzero(mask)
        return items

    def _checked(self, name: str, items: object) -> Ints:
        """Return distinct items, from their numbers or a mask."""
        numbers = checks.points(name, self._unmasked(name, items), 1)
        if len(unknown := numbers[~self._holds(numbers), 0]):
            raise InputError(
                f"{name} holds {unknown[0]:g}: pass whole numbers from 0 to {len(self.points) - 1}."
            )
        distinct, repeats = np.unique(numbers, return_counts=True)
        if len(distinct) < len(numbers):
            raise InputError(f"{name} holds {distinct[repeats.argmax()]:g} twice: drop one.")
        return self._index_of(numbers)

    def __repr__(self) -> str:
        return f"<FiniteSet: the items 0 to {len(self.points) - 1:,}>"
