"""The sine taper of a box, which takes its edge out of the structure factor."""

import math

import numpy as np
from numpy.typing import NDArray

from gpudpp._core.types import Floats
from gpudpp._models.base import sphere_area
from gpudpp._spaces.box import Space


def heights(shares: Floats) -> Floats:
    """Return its value at points that are given as shares of the sides. Its mean square is 1."""
    return np.asarray((math.sqrt(2) * np.sin(np.pi * shares)).prod(axis=1))


def mean_waves(modes: Floats) -> NDArray[np.complex128]:
    """Return the mean of it times each wave."""
    along = np.exp(1j * np.pi * modes) * (np.sinc(modes + 0.5) + np.sinc(modes - 0.5))
    return np.asarray((along / math.sqrt(2)).prod(axis=1))


def overlap_shares(window: Space, directions: Floats, lengths: Floats) -> Floats:
    """Return the mean of it times a shifted copy, by direction and length."""
    shares = np.ones((len(directions), len(lengths)))
    for along in np.abs(directions / window.bounds.sides).T:
        angles = np.pi * np.minimum(np.outer(along, lengths), 1)
        shares *= ((np.pi - angles) * np.cos(angles) + np.sin(angles)) / np.pi
    return shares


def floor_of(sides: Floats, rho: float, is_tapered: bool) -> float:
    """Return about the least that any process of this intensity can show in a box.

    1 - S has an integral of at most rho, so S can be 0 only on a ball of that volume. The box
    leaks in the power from outside it.
    """
    waves = sides * (rho * len(sides) / sphere_area(len(sides))) ** (1 / len(sides))
    return min(1.0, float(np.sum(1 / (6 * waves**3) if is_tapered else 1 / waves)) / np.pi**2)
