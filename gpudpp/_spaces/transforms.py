"""The Fourier transform of a window."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import hyp0f1

from gpudpp._core.types import Floats
from gpudpp._spaces.box import Space
from gpudpp._spaces.polygon import Polygon
from gpudpp._spaces.round import Ball


def mean_waves(window: Space, k: Floats) -> NDArray[np.complex128]:
    """Return the mean of exp(2 pi i k.x) over the window, with x from its box's lower corner."""
    sides = window.bounds.sides
    if isinstance(window, Polygon):
        parts = np.array_split(k, 1 + len(k) * window._corners // 2**20)
        return np.concatenate([_of_polygon(window, part) for part in parts])
    if isinstance(window, Ball):
        centred = hyp0f1(window.d / 2 + 1, -((np.pi * window.radius) ** 2) * (k**2).sum(axis=1))
    else:
        centred = np.sinc(k * sides).prod(axis=1)
    return np.asarray(centred * np.exp(1j * np.pi * k @ sides))


def _of_polygon(window: Polygon, k: Floats) -> NDArray[np.complex128]:
    """The divergence theorem turns the mean into a sum over the edges."""
    starts, ends = np.hsplit(window._edges(), 2)
    steps = ends - starts
    fluxes = k @ np.array([steps[:, 1], -steps[:, 0]]) * np.sinc(k @ steps.T)
    sums = (fluxes * np.exp(2j * np.pi * k @ (starts + steps / 2).T)).sum(axis=1)
    squares = (k**2).sum(axis=1)
    is_flat = squares * np.sum(window.bounds.sides**2) < 1e-18
    return np.where(is_flat, 1, sums / (2j * np.pi * window.volume * (squares + is_flat)))
