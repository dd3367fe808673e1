"""What every space offers, and the box."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from gpudpp._core import checks
from gpudpp._core.errors import InputError
from gpudpp._core.numerics.quadrature import graded, interval, panels, product, product_rule
from gpudpp._core.types import Bools, Floats
from gpudpp._spaces.systems import system_of
from gpudpp._stream.philox import more_uniforms

_EVEN = np.linspace(0, 1, 513)  # panels that follow the bends of a box's overlap with its copy
MOST_AXES = 16  # kernels/spectral/records.hpp


class Space(ABC):
    """Where points lie: a window, a sphere or a finite set.

    A window that was read from a map has its coordinate system in `crs`, as WKT, and passes it on
    to the patterns that are drawn in it. Windows compare by their coordinates alone.
    """

    crs: str | None = None
    _is_projected = False  # whether its outline was given in another system, and bent to this one

    @property
    def unit(self) -> str | None:
        """The unit of length, such as "metre", if the coordinate system is known."""
        return None if self.crs is None else str(system_of(self.crs).axis_info[0].unit_name)

    def _in_system(self, crs: str | None) -> Self:
        """Return the same coordinates, labelled with this system."""
        if crs == self.crs:
            return self
        labelled = copy.copy(self)
        vars(labelled)["crs"] = crs
        return labelled

    @property
    @abstractmethod
    def d(self) -> int:
        """The number of coordinates of a point."""

    @property
    @abstractmethod
    def volume(self) -> float:
        """The volume of a window, the area of a sphere, or the size of a finite set."""

    @property
    @abstractmethod
    def bounds(self) -> "Box":
        """A box that holds the space."""

    def contains(self, points: ArrayLike) -> Bools:
        """Whether each point, given along the last axis, lies in the space or on its edge.

        A point that misses the edge by rounding alone is on it.
        """
        array = np.asarray(points, dtype=np.float64)
        if array.shape[-1:] != (self.d,):
            raise InputError(
                f"points of shape {array.shape} do not fit a window with d={self.d}: "
                f"pass an array of shape (n, {self.d})."
            )
        rows = array.reshape(-1, self.d)
        inside = self._holds(rows)
        if not inside.all():
            # Text with 15 digits rounds this much more than float64.
            inside[~inside] = self._touches(rows[~inside], 8 * self._slack)
        return inside.reshape(array.shape[:-1])

    @abstractmethod
    def _holds(self, points: Floats) -> Bools:
        """Whether each row of (n, d) points is in the space, with no margin for rounding."""

    def _touches(self, points: Floats, margin: float) -> Bools:
        """Whether points that the space does not hold are so near its edge."""
        return np.zeros(len(points), bool)

    def _meets(self, low: Floats, high: Floats) -> Bools:
        """Whether each of these boxes, which meet the bounds, may hold some of the space."""
        return np.ones(len(low), bool)

    def _covers(self, low: Floats, high: Floats) -> Bools:
        """Whether each of these boxes, which start within the bounds, is all in the space."""
        return self._holds(high)

    @property
    def _slack(self) -> float:
        """How far rounding of the coordinates can move a distance."""
        return 2.0**-49 * max(map(abs, self.bounds.lower + self.bounds.upper))

    @property
    def _plots(self) -> "Sequence[Space]":
        """The parts that lie apart from each other."""
        return [self]

    @abstractmethod
    def _quadrature(self, size: int) -> tuple[Floats, Floats]:
        """Return about `size` nodes, and their weights, for integrating smooth functions."""

    def _quadrature_within(self, size: int, most: int) -> tuple[Floats, Floats]:
        """Return `_quadrature`, or another rule if an intricate outline needs over `most` nodes."""
        return self._quadrature(size)

    def _edge(self, size: int) -> Floats:
        """Return points on the boundary, where eigenfunctions peak and quadrature has no nodes."""
        return np.zeros((0, self.d))

    def _farthest_points(self) -> Floats:
        """Return some points, among which is the space's farthest from the centre of its box."""
        return np.array([self.bounds.lower])

    @property
    def _proposal_volume(self) -> float:
        """The volume over which `_propose` spreads its points."""
        return self.bounds.volume

    def _propose(self, uniforms: Floats) -> tuple[Floats, Bools]:
        """Return a uniform point for each row of three uniforms, and whether it is in the space."""
        box = self.bounds
        if self.d > 3:
            uniforms = np.hstack([uniforms[:, :3], more_uniforms(uniforms, self.d - 3)])
        points = np.minimum(box.lower + uniforms[:, : self.d] * box.sides, box.upper)
        return points, self._holds(points)


@dataclass(frozen=True, init=False)
class Box(Space):
    """The closed box from corner `lower` to corner `upper`, in up to 16 dimensions."""

    lower: tuple[float, ...]
    upper: tuple[float, ...]

    def __init__(self, lower: ArrayLike, upper: ArrayLike) -> None:
        low, high = coordinates("lower", lower, MOST_AXES), coordinates("upper", upper, MOST_AXES)
        if len(low) != len(high):
            raise InputError(
                f"lower={low} has {len(low)} coordinates and upper={high} has {len(high)}: "
                "give both corners the same number."
            )
        for axis, (a, b) in enumerate(zip(low, high, strict=True)):
            if not a < b:
                raise InputError(
                    f"the box from {low} to {high} is {'empty' if a == b else 'negative'} along "
                    f"axis {axis}: give the lower corner first, then a corner above it."
                )
        object.__setattr__(self, "lower", low)
        object.__setattr__(self, "upper", high)
        if not 1e-150 < self.volume < 1e150:
            raise InputError(
                f"the box from {low} to {high} has volume {self.volume:g}: "
                "change units to bring it between 1e-150 and 1e150."
            )

    @property
    def d(self) -> int:
        return len(self.lower)

    @property
    def sides(self) -> Floats:
        return np.array([b - a for a, b in zip(self.lower, self.upper, strict=True)])

    @property
    def volume(self) -> float:
        return math.prod(map(float, self.sides))

    @property
    def bounds(self) -> "Box":
        return self

    def _vertices(self) -> Floats:
        return product(list(np.c_[self.lower, self.upper]))

    def _holds(self, points: Floats) -> Bools:
        return self._touches(points, 0)

    def _touches(self, points: Floats, margin: float) -> Bools:
        inside = np.ones(len(points), bool)
        for axis, low, high in zip(points.T, self.lower, self.upper, strict=True):
            inside &= (axis >= low - margin) & (axis <= high + margin)
        return inside

    def _quadrature(self, size: int) -> tuple[Floats, Floats]:
        if self.d > 3:  # A product of rules would have too few nodes along each axis.
            from scipy.stats.qmc import Sobol

            shares = Sobol(self.d, scramble=False).random_base2(bits := int(size).bit_length())
            nodes = self.lower + (shares + 0.5 / 2**bits) * self.sides
            return nodes, np.full(len(nodes), self.volume / len(nodes))
        return product_rule(map(interval, self.lower, self.upper, self._counts(size)))

    def _edge(self, size: int) -> Floats:
        if self.d > 3:
            return self._vertices()[:: 1 + 2 * (2**self.d // size)]
        counts = [n + 1 for n in self._counts(size)]
        grid = product(list(map(np.linspace, self.lower, self.upper, counts)))
        return np.asarray(grid[((grid == self.lower) | (grid == self.upper)).any(axis=1)])

    def _pair_integral(self, function: Callable[[Floats], Floats], edges: Floats) -> float:
        """Integrate function(|x - y|) over two points of the box. Panels also end at `edges`."""
        sides, diameter = np.sort(self.sides), float(np.linalg.norm(self.sides))
        ends = [*sides, *edges[edges < diameter], *diameter * np.append(graded(50), _EVEN)]
        r, weights = panels(np.unique(ends), 8)
        if self.d == 3:
            top, (shares, steps) = np.minimum(r, sides[0])[:, None], interval(0, 1, 48)
            shared = _shared_area(sides[1:], np.sqrt(r[:, None] ** 2 - (top * shares) ** 2))
            shells = 2 * r * (top * (sides[0] - top * shares) * shared @ steps)
        else:
            shells = 2 * (sides[0] - r) if self.d == 1 else r * _shared_area(sides, r)
        return float(function(r) * shells @ weights)

    def _counts(self, size: int) -> list[int]:
        """Return the nodes along each axis. Even a thin one needs a few, and more as size grows."""
        spare = max(1, int(math.log2(size)) - 2 * self.d)
        steps = self.sides.max() / np.geomspace(1, size, 200)
        counts = np.ceil(self.sides / steps[:, None]) + spare
        return [int(n) for n in counts[max(0, np.count_nonzero(counts.prod(axis=1) <= size) - 1)]]


def _shared_area(sides: Floats, r: Floats) -> Floats:
    """Integrate over the angle the area that a rectangle shares with a copy at distance r."""
    a, b = sides

    def antiderivative(t: Floats) -> Floats:
        return np.asarray(
            a * b * t + a * r * np.cos(t) - b * r * np.sin(t) + (r * np.sin(t)) ** 2 / 2
        )

    first, last = np.arccos(np.minimum(a / r, 1)), np.arcsin(np.minimum(b / r, 1))
    return 4 * (antiderivative(np.maximum(first, last)) - antiderivative(first))


def axis_names(d: int) -> list[str]:
    """Return the names of the coordinates in tables."""
    return list("xyz"[:d]) if d <= 3 else [f"x{axis + 1}" for axis in range(d)]


def coordinates(name: str, value: ArrayLike, most: int = 3) -> tuple[float, ...]:
    corner = np.atleast_1d(checks.finite(name, value))
    if corner.ndim != 1 or not 1 <= len(corner) <= most:
        raise InputError(f"{name}={corner.tolist()} is not a point: pass 1 to {most} coordinates.")
    return tuple(corner.tolist())
