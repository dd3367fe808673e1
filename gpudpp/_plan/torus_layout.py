"""A coupling's cells and tiles, and the repulsion that it can take.

The cells, the tiles and the padding in tori.py fix which pattern a seed gives, as the events in
_engines/reference/stream.py do. A named method keeps its seeds, so leave them as they are.
"""

import numpy as np

from gpudpp._core.types import Floats, Ints
from gpudpp._models.families.cauchy import Cauchy
from gpudpp._models.families.family import MixtureFamily
from gpudpp._models.families.matern import Matern

_EVENTS_PER_CELL = 3.0
# A tile has up to 2 to this power cells, by dimension. Smaller ones would repeat more of their
# neighbours' events, and larger ones leave the cache.
TILE_BITS = (12, 12, 15)


def cells(sides: Floats, bound: float | Floats) -> Ints:
    """Return the cells along each axis, as near to cubes as can be, of one torus or of many."""
    order = np.argsort(sides, axis=-1, kind="stable")
    counts, volume = [], _EVENTS_PER_CELL / bound
    for done, side in enumerate(np.take_along_axis(sides, order, -1).T):
        counts.append(np.maximum(1, np.rint(side / volume ** (1 / (sides.shape[-1] - done)))))
        volume = volume / (side / counts[-1])
    return np.take_along_axis(np.array(counts, np.int64).T, np.argsort(order, axis=-1), -1)


def cells_in_window(window_sides: Floats, sides: Floats, cells: Ints) -> Ints:
    return np.minimum(cells, np.ceil(window_sides / sides * cells).astype(np.int64))


def tile_bits(window_cells: Ints) -> Ints:
    bits = np.zeros(len(window_cells), np.int64)
    for _ in range(TILE_BITS[len(window_cells) - 1]):
        bits[np.argmin(np.where(1 << bits < window_cells, bits, 63))] += 1
    return bits


# Top eigenvalues, from bench/coupling_limits.py. On a line, smoother kernels stall sooner.
_HIGHEST_LIMIT = 0.95
_LIMITS_ON_A_LINE = (  # family, largest nu, limit
    (Matern, 0.5, 0.95),
    ((Matern, Cauchy), 1, 0.9),
    ((Matern, Cauchy), 5, 0.85),
)
# A torus with a side under THICK mean spacings acts as a line, or as one point.
THICK = 2.0
THIN_LIMIT = 0.8
ROUNDING = 1 + 1e-12

MOST_NEIGHBOURS = 2**15  # the Cholesky factor has 32-bit indices


def coupling_limit(model: MixtureFamily) -> float:
    """Return the largest top eigenvalue at which the coupling reliably closes, on a thick torus."""
    if model.d > 1:
        return _HIGHEST_LIMIT
    for family, largest_nu, limit in _LIMITS_ON_A_LINE:
        if isinstance(model, family) and model.nu <= largest_nu:
            return limit
    return THIN_LIMIT


def least_side(model: MixtureFamily) -> float:
    """Return the shortest side of a torus on which the model's coupling limit holds."""
    is_mild = model.top_eigenvalue <= THIN_LIMIT * ROUNDING
    return 0.0 if is_mild else THICK * float(model.rho ** (-1 / model.d))
