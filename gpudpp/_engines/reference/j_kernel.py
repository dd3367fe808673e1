"""J / H on the torus, summed term by term from the plan's Gaussians, with no table."""

import numpy as np

from gpudpp._core.types import Floats
from gpudpp._plan.plan import Plan


class JKernel:
    def __init__(self, plan: Plan) -> None:
        self.sides = plan.sides
        self.heights, self.scales = plan.j.heights, plan.j.scales

    def __call__(self, difference: Floats) -> Floats:
        """Return J / H between locations that differ by these vectors, of shape (n, d)."""
        apart = np.abs(difference - self.sides * np.round(difference / self.sides))
        terms = np.ones((len(apart), len(self.scales)))
        for axis, side in enumerate(self.sides):
            terms *= theta(apart[:, axis, None] / side, self.scales / side**2)
        return terms @ self.heights


def theta(x: Floats, scales: Floats) -> Floats:
    """Return the sum over integers n of exp(-(x - n)^2 / scale), for x in [0, 1/2]."""
    values = np.empty((len(x), len(scales)))
    narrow = scales < 1 / 40
    values[:, narrow] = sum(_gaussian(x - n, scales[narrow]) for n in (0, 1))
    # The Fourier series of the same sum, which is the shorter one for wide terms.
    wide, n = scales[~narrow], np.arange(1.0, 14)
    waves = np.cos(2 * np.pi * n * x) @ _gaussian(np.pi * n[:, None], 1 / wide)
    values[:, ~narrow] = np.sqrt(np.pi * wide) * (1 + 2 * waves)
    return values


def _gaussian(x: Floats, scales: Floats) -> Floats:
    return np.exp(-np.minimum(x**2 / scales, 150))
