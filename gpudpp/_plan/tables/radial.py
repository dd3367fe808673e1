"""The table of J's nearest image, as a function of the squared distance.

Rows are indexed by the leading bits of the float r^2 + shift, so they are spaced geometrically.
That suits a cusp at 0 and a heavy tail alike. kernels/coupling/j_table.hpp reads this layout.
"""

import math
from dataclasses import dataclass

import numpy as np

from gpudpp._core.numerics import chebyshev
from gpudpp._core.types import Floats
from gpudpp._models.families.mixture import Mixture

ROW_BITS = 3
TERMS = 8
_NEGLIGIBLE = 1e-14


@dataclass(frozen=True)
class RadialTable:
    shift: float
    rows: Floats  # (rows, TERMS), in powers of the position within the row; the last row is 0
    error: float


def tabulate_radial(j: Mixture, closest2: float, farthest2: float) -> RadialTable:
    """Tabulate `j` at 0 and at squared distances from `closest2` to `farthest2`."""
    j = widened(j, closest2)
    shift, edges = row_edges(j, farthest2)
    rows = as_rows(j.at_squared(chebyshev.nodes(edges, TERMS)))
    # An interpolant at Chebyshev points errs most at the ends of its interval.
    error = np.abs(rows.sum(axis=1) - j.at_squared(edges[1:])).max()
    return RadialTable(shift, np.vstack([rows, np.zeros(TERMS)]), 2 * error + 2 * _NEGLIGIBLE)


def widened(j: Mixture, closest2: float) -> Mixture:
    """Terms too narrow to reach from one point to another count at 0 only, whatever their width."""
    return Mixture(j.heights, np.maximum(j.scales, closest2 / 64), j.d)


def row_edges(j: Mixture, farthest2: float) -> tuple[float, Floats]:
    """Return the shift, and the squared distances at which the rows meet."""
    envelope = Mixture(np.abs(j.heights), j.scales, j.d)

    # Below the shift the rows are even. The narrowest terms may fall there if they are tiny.
    # On a tiny torus all are, since the nearest image is one of very many.
    by_width = np.argsort(j.scales)
    first_needed = np.searchsorted(np.cumsum(envelope.heights[by_width[:-1]]), _NEGLIGIBLE)
    shift = 2.0 ** math.floor(math.log2(min(j.scales[by_width[first_needed]] / 4, farthest2)))

    octaves = math.ceil(math.log2(1 + farthest2 / shift) + 1e-6)
    within = 1 + np.arange(2**ROW_BITS) / 2**ROW_BITS
    edges = shift * (np.outer(2.0 ** np.arange(octaves + 1), within).ravel() - 1)
    edges = edges[: octaves * 2**ROW_BITS + 1]
    return shift, edges[: np.count_nonzero(envelope.at_squared(edges[1:]) > _NEGLIGIBLE) + 2]


def as_rows(values: Floats) -> Floats:
    """Return the table's rows, given the values at each row's Chebyshev points."""
    return values @ chebyshev.values_to_series(TERMS).T @ chebyshev.series_to_powers(TERMS).T
