"""What edge corrections need to know of a window. Locations start at its bounds' lower corner."""

from functools import lru_cache

import numpy as np
import shapely

from gpudpp._core.errors import InputError
from gpudpp._core.quadrature import product
from gpudpp._core.types import Floats
from gpudpp._native import Window
from gpudpp._spaces.box import Box, Space
from gpudpp._spaces.polygon import Polygon
from gpudpp._spaces.round import Ball

_MOST_PROBES = 2**24


def check_measurable(window: Space) -> None:
    if not isinstance(window, Box | Ball | Polygon):
        raise InputError(
            f"{window} has no edge correction: pass patterns in a Box, a Ball or a Polygon."
        )


@lru_cache(maxsize=16)
def geometry(window: Space) -> Window:
    """kernels/statistics/windows.hpp"""
    check_measurable(window)
    edges = np.zeros((0, 4))
    if isinstance(window, Polygon):
        rings = [ring - window.bounds.lower for ring in window._rings()]
        edges = np.concatenate([np.hstack([ring[:-1], ring[1:]]) for ring in rings])
        edges = edges[(edges[:, :2] != edges[:, 2:]).any(axis=1)]
    shape = 0 if isinstance(window, Box) else 1 if isinstance(window, Ball) else 2
    sides = [*window.bounds.sides, 1.0, 1.0][:3]
    return Window(shape, window.d, sides, window.volume, edges.tolist())


def longest_distance(window: Space, correction: str) -> float:
    """Up to here the correction has pairs of every kind to weigh."""
    sides = window.bounds.sides
    if correction == "periodic":
        return float(sides.min()) / 2
    if isinstance(window, Polygon):
        if correction == "isotropic":
            return float(shapely.minimum_bounding_radius(window.geometry))
        corners = shapely.get_coordinates(shapely.oriented_envelope(window.geometry))
        return float(np.linalg.norm(np.diff(corners, axis=0), axis=1).min())
    if correction == "isotropic":
        return window.radius if isinstance(window, Ball) else float(np.linalg.norm(sides)) / 2
    return float(sides.min())


@lru_cache(maxsize=8)
def probes(window: Space, count: int) -> tuple[Floats, Floats]:
    """A grid of about so many locations in the window, and their distances from its boundary."""
    box = window.bounds
    left = min(count * box.volume / window.volume, _MOST_PROBES)
    counts = np.ones(window.d, np.int64)
    for done, axis in enumerate(order := np.argsort(box.sides)):
        step = (np.prod(box.sides[order[done:]]) / left) ** (1 / (window.d - done))
        counts[axis] = max(1, round(box.sides[axis] / step))
        left = max(1.0, left / counts[axis])
    locations = product([np.arange(0.5, n) / n for n in counts]) * box.sides
    locations = np.ascontiguousarray(locations[window.contains(locations + box.lower)])
    if not len(locations):
        raise InputError(f"a grid of {count:,} locations misses {window}: pass a finer one.")
    return locations, geometry(window).boundary_distances(locations)
