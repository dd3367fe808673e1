"""Balls, and the sphere."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betainc, cosdg, sindg

from gpudpp._core import checks
from gpudpp._core.errors import InputError
from gpudpp._core.numerics.quadrature import graded, interval, panels, product
from gpudpp._core.types import Bools, Floats
from gpudpp._spaces.box import Box, Space, coordinates


@dataclass(frozen=True, init=False)
class _Round(Space):
    center: tuple[float, ...]
    radius: float

    def __init__(self, center: ArrayLike, radius: float) -> None:
        object.__setattr__(self, "center", coordinates("center", center))
        object.__setattr__(self, "radius", checks.between("radius", radius, 1e-50, 1e49))

    @property
    def d(self) -> int:
        return len(self.center)

    @property
    def bounds(self) -> Box:
        return Box(np.subtract(self.center, self.radius), np.add(self.center, self.radius))

    def _distances(self, points: Floats) -> Floats:
        return np.asarray(np.linalg.norm(points - self.center, axis=1))


class Ball(_Round):
    """The closed ball, or disc, or interval, of this centre and radius."""

    @property
    def volume(self) -> float:
        return (2, math.pi, 4 * math.pi / 3)[self.d - 1] * self.radius**self.d

    def _holds(self, points: Floats) -> Bools:
        return self._touches(points, 0)

    def _touches(self, points: Floats, margin: float) -> Bools:
        return self._distances(points) <= self.radius + margin

    def _meets(self, low: Floats, high: Floats) -> Bools:
        return self._holds(np.clip(self.center, low, high))

    def _covers(self, low: Floats, high: Floats) -> Bools:
        return self._holds(np.where(high - self.center > self.center - low, high, low))

    def _quadrature(self, size: int) -> tuple[Floats, Floats]:
        rings = math.ceil((size / (2, 2.5, 4)[self.d - 1]) ** (1 / self.d))
        radii, weights = interval(0, self.radius, rings)
        directions, shares = _directions(self.d, size // len(radii))
        nodes = (radii[:, None, None] * directions).reshape(-1, self.d)
        return nodes + self.center, np.outer(weights * radii ** (self.d - 1), shares).ravel()

    def _edge(self, size: int) -> Floats:
        directions, _ = _directions(self.d, int(4 * size ** (1 - 1 / self.d)))
        return self.center + self.radius * directions

    def _pair_integral(self, function: Callable[[Floats], Floats], edges: Floats) -> float:
        """Integrate function(|x - y|) over two points of the ball. Panels also end at `edges`."""
        ends = [*graded(50), *np.minimum(edges / (2 * self.radius), 1), *(1 - graded(20))]
        t, weights = panels(np.unique(ends))
        overlap = self.volume * (1 - betainc(0.5, (self.d + 1) / 2, t**2))
        shell = self.d * self.volume * 2**self.d * t ** (self.d - 1)
        return float(function(2 * self.radius * t) * overlap * shell @ weights)


class Sphere(_Round):
    """The surface of a ball in three dimensions. Its summaries go by distances along it."""

    def __init__(self, center: ArrayLike = (0, 0, 0), radius: float = 1.0) -> None:
        super().__init__(center, radius)
        if self.d != 3:
            raise InputError(f"center={self.center} does not place a sphere: pass 3 coordinates.")

    @property
    def volume(self) -> float:
        return 4 * math.pi * self.radius**2

    def from_degrees(self, degrees: ArrayLike) -> Floats:
        """Return the points (n, 3) with these longitudes and latitudes. North is along z."""
        longitude, latitude = checks.points("degrees", degrees, 2).T
        ring = cosdg(latitude)
        directions = [ring * cosdg(longitude), ring * sindg(longitude), sindg(latitude)]
        return np.asarray(self.center + self.radius * np.column_stack(directions) + 0.0)

    def to_degrees(self, points: ArrayLike) -> Floats:
        """Return the longitude and latitude (n, 2) of each point."""
        x, y, z = (checks.points("points", points, 3) - self.center).T
        return np.array(np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])).T

    @property
    def _proposal_volume(self) -> float:
        return self.volume

    def _holds(self, points: Floats) -> Bools:
        return np.abs(self._distances(points) - self.radius) <= 1e-9 * self.radius

    def _quadrature(self, size: int) -> tuple[Floats, Floats]:
        directions, shares = _directions(3, size)
        return self.center + self.radius * directions, shares * self.radius**2

    def _edge(self, size: int) -> Floats:
        return np.add(self.center, [[0, 0, self.radius], [0, 0, -self.radius]], dtype=np.float64)

    def _propose(self, uniforms: Floats) -> tuple[Floats, Bools]:
        directions = on_sphere(2 * uniforms[:, 0] - 1, 2 * np.pi * uniforms[:, 1])
        return self.center + self.radius * directions, np.ones(len(uniforms), bool)


def disc_round(window: Space) -> Ball:
    if isinstance(window, Ball):
        return window
    center = np.add(window.bounds.lower, window.bounds.upper) / 2
    return Ball(center, float(np.linalg.norm(window._farthest_points() - center, axis=1).max()))


def _directions(d: int, size: int) -> tuple[Floats, Floats]:
    """Return a rule of about this size for the unit sphere of R^d."""
    if d == 1:
        return np.array([[-1.0], [1.0]]), np.ones(2)
    turns = size if d == 2 else 2 * math.ceil(math.sqrt(size / 2))
    angles = 2 * np.pi / turns * np.arange(0.5, turns)
    if d == 2:
        return np.column_stack([np.cos(angles), np.sin(angles)]), np.full(turns, 2 * np.pi / turns)
    heights, weights = interval(-1, 1, turns // 2)
    return on_sphere(*product([heights, angles]).T), np.repeat(weights * 2 * np.pi / turns, turns)


def on_sphere(height: Floats, angle: Floats) -> Floats:
    ring = np.sqrt(1 - height**2)
    return np.column_stack([ring * np.cos(angle), ring * np.sin(angle), height])
