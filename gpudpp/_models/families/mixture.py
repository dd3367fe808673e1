"""Sums of Gaussians, the form in which kernels are made periodic and integrated over boxes.

A Gaussian is a product over the axes and is its own Fourier transform, so each of those jobs
comes down to one dimension.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import loggamma

from gpudpp._core.types import Floats

# Gamma variables below this are lumped together: no two points are ever so close, nor so far.
_SMALLEST_NODE = 1e-30


@dataclass(frozen=True)
class Mixture:
    """The function x -> sum of heights * exp(-|x|^2 / scales), on R^d."""

    heights: Floats
    scales: Floats
    d: int

    @property
    def masses(self) -> Floats:
        """The integral of each term."""
        return self.heights * (np.pi * self.scales) ** (self.d / 2)

    def at_squared(self, r2: Floats) -> Floats:
        return decay(r2[..., None] / self.scales) @ self.heights

    def spectrum(self, k: Floats) -> Floats:
        return decay((np.pi * k[..., None]) ** 2 * self.scales) @ self.masses

    def on_torus(self, x: Floats, sides: Floats) -> Floats:
        """Sum over all periodic images, at points (..., d) within half a side of 0."""
        terms = np.ones((*x.shape[:-1], len(self.scales)))
        for axis, side in enumerate(sides):
            along = x[..., axis]
            terms *= self.nearest_image(along) + self.other_images(along, side)
        return terms @ self.heights

    def nearest_image(self, x: Floats) -> Floats:
        """Return each term's factor along one axis, with shape (..., terms)."""
        return decay(x[..., None] ** 2 / self.scales)

    def other_images(self, x: Floats, side: float) -> Floats:
        """Return what the images at x + n * side, n != 0, add to each factor. |x| <= side / 2."""
        x = x[..., None]
        total = np.zeros((*x.shape[:-1], len(self.scales)))
        # Poisson summation: narrow terms need few images, and wide ones few frequencies.
        wide = self.scales > side**2 / 4
        narrow = ~wide & (self.scales > side**2 / 400)
        scales = self.scales[narrow]
        total[..., narrow] = sum(decay((x + n * side) ** 2 / scales) for n in (-3, -2, -1, 1, 2, 3))
        scales = self.scales[wide]
        waves = 1 + 2 * sum(
            decay((np.pi * n / side) ** 2 * scales) * np.cos(2 * np.pi * n / side * x)
            for n in (1, 2, 3, 4)
        )
        total[..., wide] = np.sqrt(np.pi * scales) / side * waves - decay(x**2 / scales)
        return total


def decay(x: Floats) -> Floats:
    """Return exp(-x), clear of subnormal numbers, which are slow and too small to matter."""
    return np.exp(-np.minimum(x, 200.0)) * (x < 200.0)


def gamma_rule(shape: float) -> tuple[Floats, Floats]:
    """Return nodes and weights that average over a Gamma(shape) variable to rounding error.

    This is the trapezoid rule in the variable's logarithm, which converges exponentially.
    """
    step = 0.7 / math.sqrt(shape + 12)
    low = math.log(_SMALLEST_NODE / shape)
    high = math.log(1 + 50 / shape + 10 / math.sqrt(shape))
    logs = step * np.arange(math.floor(low / step), math.ceil(high / step))
    weights = np.exp(shape * (logs - np.expm1(logs)))
    weights[0] /= -math.expm1(-shape * step)
    matters = weights > 1e-19
    return shape * np.exp(logs[matters]), weights[matters] / weights.sum()


@lru_cache(maxsize=32)
def stable_rule(index: float) -> tuple[Floats, Floats]:
    """Return nodes and weights for the positive S whose mean of exp(-t S) is exp(-t^index).

    The steps in log S are short on the left, where its density rises steeply. That density is the
    Fourier transform of E[S^-p] = Gamma(1 + p / index) / Gamma(1 + p).
    """
    if index == 1:
        return np.ones(1), np.ones(1)
    width = (1 - index) / index
    short, peak, step = min(1.0, width), math.log(index) + width * math.log(1 - index), 0.2
    t = np.arange(-4.6 * width / short, -math.log(_SMALLEST_NODE * short), step)
    logs = peak + short * t + (1 - short) * np.log1p(short * np.exp(t))
    slopes = short + (1 - short) / (1 + np.exp(-t) / short)
    spacing = 2 * np.pi / (70 + 75 / index)
    omega = spacing * np.arange(0.5, (60 / (np.pi * width / 2) + 20) / spacing)
    density = np.empty(len(logs))
    # A tilt on each side keeps the digits of the small values there.
    for side, tilt in ((t < 0, 1.5), (t >= 0, -index / 2)):
        p = tilt + 1j * omega
        moments = np.exp(loggamma(1 + p / index) - loggamma(1 + p))
        density[side] = [(moments @ np.exp(p * x)).real * spacing / np.pi for x in logs[side]]
    weights = np.maximum(density, 0) * slopes * step
    weights[-1] += max(0.0, 1 - weights.sum())
    matters = weights * np.maximum(np.exp(-1.5 * logs), 1) > 1e-17
    return np.exp(logs[matters]), weights[matters] / weights.sum()
