"""The distances of Ginibre's points from the origin, with no pattern drawn (Kostlan, 1992).

Their squares, in the kernel's unit, are independent Gamma variables of shapes 1, 2, ..., each kept
with probability beta. Given a point at the origin, the first is left out (Goldman, 2010).
"""

import numpy as np
from scipy.special import gammainc, ndtri

from gpudpp._core.types import Floats

_NEGLECTED = 1e-18  # the chance, for each replicate, that a shape left out would have been nearer
_VALUES_AT_ONCE = 2**16


def nearest_squared(count: int, replicates: int, beta: float, palm: bool, seed: int) -> Floats:
    """Draw the least squared distances, in blocks whose streams do not depend on `replicates`."""
    size, squares = 1 + _VALUES_AT_ONCE // (count + 64), np.empty((replicates, count))
    for number, start in enumerate(range(0, replicates, size)):
        draws = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(number,)))
        squares[start : start + size] = _block(count, size, beta, palm, draws)[: replicates - start]
    return squares


def _block(count: int, size: int, beta: float, palm: bool, draws: np.random.Generator) -> Floats:
    least, last, more = np.zeros((size, 0)), np.full(size, float(palm)), count
    while True:
        skipped: Floats | float = 0.0
        if beta < 1:
            skipped = np.floor(np.log1p(-draws.random((size, more))) / np.log1p(-beta))
        shapes = last[:, None] + np.cumsum(np.ones((size, more)) + skipped, axis=1)
        least, last = np.sort(np.hstack([least, _gammas(shapes, draws)]))[:, :count], shapes[:, -1]
        # The chances for the later shapes fall at least as a geometric series does.
        edge = least[:, -1]
        if (gammainc(last + 1, edge) <= _NEGLECTED * (1 - edge / (last + 2))).all():
            return least
        more = 8 + int(4 * (beta * count) ** 0.5)


def _gammas(shapes: Floats, draws: np.random.Generator) -> Floats:
    """Draw Gamma variables by Marsaglia and Tsang's method, since NumPy's may change."""
    values, todo = np.empty(shapes.size), np.arange(shapes.size)
    while len(todo):
        offset, (u, height) = shapes.flat[todo] - 1 / 3, draws.random((2, len(todo))) + 2.0**-55
        normal = ndtri(u)
        cube = np.maximum(1 + normal / np.sqrt(9 * offset), 1e-100) ** 3
        values[todo] = offset * cube
        todo = todo[np.log(height) >= normal**2 / 2 + offset * (1 - cube + np.log(cube))]
    return values.reshape(shapes.shape)
