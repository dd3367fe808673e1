"""The part of a torus's kernel that its many short waves carry.

The spectrum is split smoothly. The long waves are summed one by one. The others give a kernel of
short range, so by Poisson's formula their sum is a Fourier integral at the nearest few images.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import erfc

from gpudpp._core.numerics.quadrature import panels, product
from gpudpp._core.types import Floats
from gpudpp._models.base import sphere_area
from gpudpp._models.families.hankel import mean_wave, resolved_beyond
from gpudpp._spaces.box import Box

_REACH = 12  # of that kernel, in waves of the frequency at which the split ends
_MOST_IMAGES = 8  # on each side, along an axis
_KNOTS = 400


def near_share(k: Floats, cut: float) -> Floats:
    """Return the share of each frequency that is summed. It falls from 1 at 0 to 0 at `cut`."""
    return np.asarray(erfc(9 * (k / cut - 0.5)) / 2)


def far_kernel(density: Callable[[Floats], Floats], torus: Box, cut: float, x: Floats) -> Floats:
    """Return the matrix of the other share among the points, times the torus's volume."""
    d, sides, reach = torus.d, torus.sides, _REACH / cut

    def at(r: float) -> float:
        top = 15 / r if r else cut
        edges = np.union1d(np.linspace(0, top, 31), np.geomspace(cut / 64, top, 120))
        k, weights = panels(edges, 8)
        waves = mean_wave(2 * math.pi * k * r, d)
        # Waves far shorter than r cancel each other, so they may be faded out.
        terms = density(k) * (1 - near_share(k, cut)) * waves * erfc((k * r - 8) / 1.5) / 2
        beyond = 0 if r else resolved_beyond(density, d, cut)
        return torus.volume * (sphere_area(d) * float(terms * k ** (d - 1) @ weights) + beyond)

    rows, columns = np.triu_indices(len(x))
    apart = (x[rows] - x[columns] + sides / 2) % sides - sides / 2
    pairs, distances = [], []
    images = np.minimum(np.floor(reach / sides + 0.5), _MOST_IMAGES)
    for shift in product([np.arange(-n, n + 1) for n in images]) * sides:
        r = np.linalg.norm(apart + shift, axis=1)
        pairs.append(np.flatnonzero(r < reach))
        distances.append(r[pairs[-1]])
    r, which = np.unique(np.concatenate(distances), return_inverse=True)
    if len(r) <= _KNOTS:
        values = np.array([at(each) for each in r])
    else:
        knots = np.geomspace(r[1], reach, _KNOTS)
        spline = CubicSpline(np.log(knots), [at(each) for each in knots])
        values = np.append(at(0), spline(np.log(r[1:])))
    matrix = np.empty((len(x), len(x)))
    sums = np.bincount(np.concatenate(pairs), values[which], len(rows))
    matrix[rows, columns] = matrix[columns, rows] = sums
    return matrix
