"""The soft edge of a random matrix's spectrum."""

from dataclasses import dataclass

import numpy as np
from scipy.special import airy

from gpudpp._core.types import Floats
from gpudpp._models.base import Model


@dataclass(frozen=True)
class Airy(Model):
    """The limit of n^(1/6) (x - 2 sqrt(n)) over the points x of `GUE(n)`.

    It has no first point, so it needs a window. The last point has Tracy and Widom's law.
    """

    d = 1
    needs_window = True

    def matrix(self, x: Floats, y: Floats) -> Floats:
        (f, slope), (g, other) = airy(x)[:2], airy(y.T)[:2]
        apart = x - y.T
        is_near = np.abs(apart) * np.sqrt(1 + np.abs(x)) < 4e-4
        values = (f * other - slope * g) / np.where(is_near, 1, apart)
        # There the quotient would cancel, so Taylor's series round the middle takes its place.
        middle, half = (x + y.T)[is_near] / 2, apart[is_near] / 2
        f, slope = airy(middle)[:2]
        diagonal = slope**2 - middle * f**2
        values[is_near] = diagonal + half**2 * (f * slope + 2 * middle * diagonal) / 3
        return np.asarray(values)
