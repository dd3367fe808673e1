"""Sums of Gaussians, the form in which kernels are made periodic and integrated over boxes.

A Gaussian is a product over the axes and is its own Fourier transform, so each of those jobs
comes down to one dimension.
"""

import math
from dataclasses import dataclass

import numpy as np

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
        """The sum over all periodic images, at points (..., d) within half a side of 0."""
        terms = np.ones((*x.shape[:-1], len(self.scales)))
        for axis, side in enumerate(sides):
            along = x[..., axis]
            terms *= self.nearest_image(along) + self.other_images(along, side)
        return terms @ self.heights

    def nearest_image(self, x: Floats) -> Floats:
        """Each term's factor along one axis: shape (..., terms)."""
        return decay(x[..., None] ** 2 / self.scales)

    def other_images(self, x: Floats, side: float) -> Floats:
        """What the images at x + n * side, n != 0, add to that factor, for |x| <= side / 2."""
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
    """exp(-x), kept clear of subnormal numbers, which are slow and too small to matter."""
    return np.exp(-np.minimum(x, 200.0)) * (x < 200.0)


def gamma_rule(shape: float) -> tuple[Floats, Floats]:
    """Nodes and weights that average over a Gamma(shape) variable to rounding error.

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
