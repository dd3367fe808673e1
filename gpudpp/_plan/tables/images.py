"""The table of what all images but the nearest add to J on a torus.

That sum is smooth, and even along each axis. It is held on a grid of patches, each with a
polynomial of the lowest degrees that serve; most have none.
kernels/coupling/j_table.hpp reads this layout.
"""

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from gpudpp._core.numerics import chebyshev
from gpudpp._core.types import Floats
from gpudpp._models.families.mixture import Mixture

_TERMS = 12
_TOLERANCE = 1e-13


@dataclass(frozen=True)
class ImageTable:
    start2: float  # the images are negligible at squared distances below this
    edges: tuple[Floats, ...]  # of the patches, along each axis
    patches: NDArray[np.int32]  # (patches, 4): first coefficient, then terms along each axis
    coefficients: Floats
    error: float

    @property
    def largest(self) -> float:
        """A bound on what the other images add, anywhere on the torus."""
        starts = self.patches[:, 0][self.patches[:, 1:].all(axis=1)]
        sums = np.add.reduceat(np.abs(self.coefficients), starts) if len(starts) else [0.0]
        return float(np.max(sums))


def tabulate_images(j: Mixture, sides: Floats) -> ImageTable:
    corner = sides / 2
    largest = np.abs(j.heights) * np.prod(
        [_factors(j, np.array([0.0, corner[a]]), sides, a).max(axis=0) for a in range(j.d)], axis=0
    )
    matters = largest.max(axis=0) > _TOLERANCE / largest.size
    if largest.sum() < _TOLERANCE:
        return ImageTable(math.inf, (), np.zeros((0, 4), np.int32), np.zeros(0), largest.sum())
    j = Mixture(j.heights[matters], j.scales[matters], j.d)
    sizes = largest[:, matters].ravel()

    edges = tuple(_split_axis(j, sides, axis, sizes) for axis in range(j.d))
    series = [_series(j, edges[axis], sides, axis) for axis in range(j.d)]
    heights = np.tile(j.heights, j.d)

    patches, coefficients, start2, used, error = [], [], math.inf, 0, 0.0
    for index in np.ndindex(*(len(along) for along in series)):
        block, dropped = _trim(_product([series[a][i] for a, i in enumerate(index)], heights))
        patches.append([used, *block.shape, *[1] * (3 - j.d)])
        coefficients.append(_in_powers(block).ravel())
        used += block.size
        error = max(error, dropped)
        if block.size:
            start2 = min(start2, sum(edges[a][i] ** 2 for a, i in enumerate(index)))
    return ImageTable(
        start2,
        edges,
        np.array(patches, np.int32),
        np.concatenate(coefficients),
        error + (j.d + 1) * _TOLERANCE,
    )


def _factors(j: Mixture, x: Floats, sides: Floats, axis: int) -> Floats:
    """Return one axis's factors, shape (..., d, terms), of d products that add up to the images.

    With g the nearest image and e the others, (g1 + e1)(g2 + e2) - g1 g2 = e1 (g2 + e2) + g1 e2.
    """
    nearest, others = j.nearest_image(x), j.other_images(x, sides[axis])
    return np.stack([nearest + others] * axis + [others] + [nearest] * (j.d - 1 - axis), axis=-2)


def _series(j: Mixture, edges: Floats, sides: Floats, axis: int) -> Floats:
    """Return Chebyshev coefficients of the factors: shape (intervals, _TERMS, products)."""
    values = _factors(j, chebyshev.nodes(edges, _TERMS), sides, axis)
    return chebyshev.values_to_series(_TERMS) @ values.reshape(len(edges) - 1, _TERMS, -1)


def _split_axis(j: Mixture, sides: Floats, axis: int, sizes: Floats) -> Floats:
    """Halve the intervals of an axis until the products' last coefficients are negligible."""
    peaks = _factors(j, np.array([0.0, sides[axis] / 2]), sides, axis).max(axis=0).ravel()
    weights = sizes / np.maximum(peaks, 1e-300)
    # Where large terms cancel, rounding sets a floor that no halving gets under.
    tolerance = max(_TOLERANCE, 4e-15 * sizes.sum())
    done = [0.0]
    ends = list(sides[axis] / 2 * np.array([1, 0.75, 0.5, 0.25]))
    while ends:
        tail = np.abs(_series(j, np.array([done[-1], ends[-1]]), sides, axis)[0, -2:])
        if (tail @ weights) @ (0.1, 1) < tolerance:
            done.append(ends.pop())
        else:
            ends.append((done[-1] + ends[-1]) / 2)
    return np.array(done)


def _product(series: list[Floats], heights: Floats) -> Floats:
    """Return the sum over products of the outer product of each axis's coefficients."""
    leading = reduce(lambda left, right: left[..., None, :] * right, series[:-1], heights)
    return np.asarray(leading @ series[-1].T)


def _trim(block: Floats) -> tuple[Floats, float]:
    """Drop the highest degrees along each axis while they are negligible; return their sum too."""
    whole = np.abs(block).sum()
    for axis in range(block.ndim):
        by_degree = np.abs(block).sum(axis=tuple(a for a in range(block.ndim) if a != axis))
        needed = np.count_nonzero(np.cumsum(by_degree[::-1]) > _TOLERANCE)
        block = block.take(np.arange(needed), axis=axis)
    return block, float(whole - np.abs(block).sum())


def _in_powers(block: Floats) -> Floats:
    # Each product moves an axis from the front to the back, so all end in their places.
    for terms in block.shape:
        block = np.tensordot(block, chebyshev.series_to_powers(terms), axes=(0, 1))
    return block
