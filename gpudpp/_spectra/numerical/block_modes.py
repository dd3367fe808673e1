"""A few functions on a box that carry a kernel's large eigenvalues there.

Coordinates run from the box's centre. With b the modes, the kernel is b(x) A b(y)* and a remainder
whose eigenvalues are small.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import lru_cache, reduce
from typing import cast

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.special import gammainc

from gpudpp._core.numerics.quadrature import gauss, graded, panels, product
from gpudpp._core.types import Floats, Ints
from gpudpp._models.base import Isotropic, Model, SpectralModel, has_spectrum
from gpudpp._models.families.ginibre import Ginibre
from gpudpp._models.multitype import Multitype
from gpudpp._models.parameters import standardized
from gpudpp._spectra.basis import Features
from gpudpp._spectra.numerical.landmarks import kernel_table
from gpudpp._spectra.numerical.transform import Transform

_IMAGES = 3  # on each side, where a box goes all the way round a torus


class BlockModes(ABC):
    operator: Features  # A
    is_orthonormal = False  # on the box
    squares: float  # if they are, the sum of the whole kernel's squared eigenvalues there

    @abstractmethod
    def at(self, points: Floats) -> Features:
        """Return a row of the modes for each point."""

    @abstractmethod
    def gram(self, axes: Sequence[Floats], weights: Floats) -> Features:
        """Return the modes' inner products, under each array of weights on this grid."""

    @abstractmethod
    def kernel(self, points: Floats) -> Features:
        """Return the whole kernel among each of some sets of points, (sets, n, d)."""


def modes_for(
    model: Model, sides: tuple[float, ...], closed: tuple[bool, ...], cut: float
) -> BlockModes:
    """Eigenvalues under `cut` are left out. A `closed` axis goes all the way round a torus."""
    if isinstance(model, Multitype):
        return TypedModes(ProductModes(model._core, sides, closed, cut), model._shares)
    if has_spectrum(model):
        return ProductModes(model, sides, closed, cut)
    return GinibreModes(cast(Ginibre, model), sides, cut)


@lru_cache(maxsize=16)
def band_of(model: Isotropic, cut: float) -> float:
    """Return the frequency that the modes reach."""
    if has_spectrum(model):
        # Where the spectrum ends sharply, the box's edges spread it a little further.
        transform, spread = Transform(model), 1 + 0.03 * math.log(model.top_eigenvalue / cut)
        return max(transform.reaching(cut), spread * transform.reaching(model.top_eigenvalue / 3))
    return math.sqrt(model._field * math.log(100 / cut)) / (2 * math.pi)


def count_of(model: Isotropic, sides: Sequence[float], cut: float) -> float:
    """Return about the number of modes, without finding them."""
    if not has_spectrum(model):
        return _ginibre_count(cast(Ginibre, model), sides, cut)
    along = 2 * band_of(model, cut) * np.array(sides) + 1.5
    return float((1, math.pi / 4, math.pi / 6)[model.d - 1] * along.prod())


def degree_of(band: float, side: float) -> int:
    """Return the terms of a polynomial that follows waves up to this frequency along a side."""
    phase = math.pi * band * side
    return math.ceil(phase + 1.5 * math.cbrt(phase)) + 2


class ProductModes(BlockModes):
    """Products of polynomials along each axis, for a kernel that is a function of distance.

    A is the kernel's exact projection onto them (Galerkin's method). So no eigenvalue passes the
    kernel's own, even if it has a cusp.
    """

    is_orthonormal = True

    def __init__(
        self, model: SpectralModel, sides: tuple[float, ...], closed: tuple[bool, ...], cut: float
    ) -> None:
        self.sides, band, d = np.array(sides), band_of(model, cut), model.d
        self._kernel = _kernel_of_steps(model, self.sides, closed)
        degrees = [degree_of(band, side) for side in sides]
        steps, weights, overlaps = zip(*map(_overlaps, degrees, closed), strict=True)
        grid = np.ix_(*(side * step for side, step in zip(sides, steps, strict=True)))
        values = self._kernel(grid) * self.sides.prod()

        # Along each axis the kernel's leading eigenfunctions are far fewer than the polynomials.
        self.series, pairs, diagonal = [], [], values
        for axis, overlap in enumerate(overlaps):
            line = np.moveaxis(values, axis, 0).reshape(len(overlap), -1)[:, 0]
            vectors = np.linalg.eigh(np.tensordot(line, overlap, 1))[1][:, ::-1]
            self.series.append(vectors)
            pairs.append(vectors.T @ overlap @ vectors)
            diagonal = np.tensordot(diagonal, pairs[-1].diagonal(0, 1, 2), (0, 0))
        # A mode is kept if the kernel takes it to a length over the cut. A thin box has small
        # eigenvalues only, and keeps the same share of them.
        largest = float(diagonal.max())
        least = (cut * largest / model.top_eigenvalue) ** 2
        sizes = [int(index.max()) + 1 for index in np.nonzero(diagonal * largest > least / 2)]
        pairs = [pair[:, :size, :size] for pair, size in zip(pairs, sizes, strict=True)]
        whole = _contracted(values[None], pairs)
        lengths = np.square(whole[0]).sum(axis=tuple(range(1, 2 * d, 2)))
        self.chosen = np.nonzero(lengths > least)
        kept = [int(index.max()) + 1 for index in self.chosen]
        self.series = [series[:, :size] for series, size in zip(self.series, kept, strict=True)]
        self.operator = whole.take(_entries(self.chosen, sizes))
        self._entries = _entries(self.chosen, kept)
        squares = values**2
        for axis in range(d):
            squares = np.tensordot(2 * weights[axis] * (1 - steps[axis]), squares, 1)
        self.squares = float(squares)

    def at(self, points: Floats) -> Features:
        factors = (self._along(axis, x)[:, self.chosen[axis]] for axis, x in enumerate(points.T))
        return np.asarray(reduce(np.multiply, factors))

    def gram(self, axes: Sequence[Floats], weights: Floats) -> Features:
        values = (self._along(axis, x) for axis, x in enumerate(axes))
        whole = _contracted(weights, [row[:, :, None] * row[:, None] for row in values])
        return np.asarray(whole.reshape(len(weights), -1).take(self._entries, axis=1))

    def kernel(self, points: Floats) -> Features:
        return self._kernel([x[:, :, None] - x[:, None] for x in np.moveaxis(points, 2, 0)])

    def _along(self, axis: int, x: Floats) -> Floats:
        side, series = self.sides[axis], self.series[axis]
        return np.asarray(_legendre(x / side + 0.5, len(series)) @ series / math.sqrt(side))


def _contracted(values: Floats, pairs: Sequence[Floats]) -> Floats:
    """Replace each axis of a grid, after the first, by the two axes of a pair of modes."""
    for pair in pairs:
        values = np.tensordot(values, pair, (1, 0))
    return values


def _entries(chosen: Sequence[Ints], sizes: Sequence[int]) -> Ints:
    """Return where the chosen modes' matrix lies in what `_contracted` gives."""
    entries = np.zeros((1, 1), np.int64)
    for index, size in zip(chosen, sizes, strict=True):
        entries = entries * size**2 + np.add.outer(index * size, index)
    return entries


class TypedModes(BlockModes):
    """Each mode of one kernel for each type. A point's last coordinate is its type's number."""

    is_orthonormal = True

    def __init__(self, modes: BlockModes, shares: Floats) -> None:
        self.modes, self.shares = modes, shares
        self.operator = np.kron(shares, modes.operator)
        self.squares = modes.squares * np.sum(shares**2)

    def at(self, points: Floats) -> Features:
        types = np.eye(len(self.shares))[points[:, -1].astype(np.int64)]
        rows = types[:, :, None] * self.modes.at(points[:, :-1])[:, None]
        return np.asarray(rows.reshape(len(points), len(self.operator)))

    def gram(self, axes: Sequence[Floats], weights: Floats) -> Features:
        return np.kron(np.eye(len(self.shares)), self.modes.gram(axes, weights))

    def kernel(self, points: Floats) -> Features:
        types = points[..., -1].astype(np.int64)
        return np.asarray(
            self.shares[types[:, :, None], types[:, None]] * self.modes.kernel(points[..., :-1])
        )


class GinibreModes(BlockModes):
    """The powers of z, which are Ginibre's eigenfunctions in the plane, up to the box's corners."""

    def __init__(self, model: Ginibre, sides: tuple[float, ...], cut: float) -> None:
        self.model, self._grid = model, (b"", np.zeros(0, complex))
        self.operator = model.beta * np.eye(_ginibre_count(model, sides, cut), dtype=complex)

    def at(self, points: Floats) -> Features:
        z, powers = points @ (1, 1j) * math.sqrt(self.model._field), np.arange(len(self.operator))
        factors = np.outer(z, 1 / np.sqrt(np.maximum(powers, 1)))
        factors[:, 0] = math.sqrt(self.model._field / math.pi) * np.exp(-(np.abs(z) ** 2) / 2)
        return np.asarray(np.cumprod(factors, axis=1))

    def gram(self, axes: Sequence[Floats], weights: Floats) -> Features:
        if (key := np.concatenate(axes).tobytes()) != self._grid[0]:
            self._grid = key, self.at(product(axes))
        modes = self._grid[1]
        return np.array([modes.conj().T * row.ravel() @ modes for row in weights])

    def kernel(self, points: Floats) -> Features:
        z = points @ (1, 1j) * math.sqrt(self.model._field)
        z, w = z[:, :, None], z[:, None]
        phases = (z * w.conj()).imag
        return np.asarray(self.model.rho * np.exp(1j * phases - np.abs(z - w) ** 2 / 2))


def _ginibre_count(model: Ginibre, sides: Sequence[float], cut: float) -> int:
    mean = model._field * sum(side**2 for side in sides) / 4
    powers = np.arange(1, mean + 10 * math.sqrt(mean) + 20)
    return 1 + int(np.count_nonzero(gammainc(powers, mean) > cut / 10))


_standardized = lru_cache(maxsize=4)(standardized)


def _kernel_of_steps(
    model: SpectralModel, sides: Floats, closed: Sequence[bool]
) -> Callable[[Sequence[Floats]], Floats]:
    """Return the kernel as a function of the steps along each axis, which broadcast."""
    standard, unit = _standardized(model)
    turns = [np.arange(-_IMAGES, _IMAGES + 1.0) if ring else np.zeros(1) for ring in closed]
    shifts = product(turns) * sides
    # Tables end at a few lengths, so that a search reuses them.
    scale = (standard.top_eigenvalue / standard.rho) ** (1 / model.d)
    farthest = max(float(np.linalg.norm(sides + shifts[-1])) / unit / scale, 16)
    table = kernel_table(standard, scale * 4.0 ** math.ceil(math.log(farthest, 4)))

    def kernel(steps: Sequence[Floats]) -> Floats:
        squares = (sum((x + t) ** 2 for x, t in zip(steps, shift, strict=True)) for shift in shifts)
        total = sum(table(np.sqrt(square) / unit) for square in squares)
        return np.asarray(model.rho / standard.rho * total)

    return kernel


@lru_cache(maxsize=32)
def _overlaps(degree: int, closed: bool) -> tuple[Floats, Floats, Floats]:
    """Return steps u in [0, 1], their weights, and each two polynomials' overlap at steps of ±u.

    The overlaps include the weights. Steps crowd where a kernel may have a cusp.
    """
    count = 1 + degree // 6
    edges = np.union1d(np.linspace(0, 1, count + 1), graded(5) / count)
    steps, weights = np.hstack([panels(edges[:6], 8), panels(edges[5:], 16)])
    if closed:
        steps, weights = np.append(steps / 2, 1 - steps / 2), np.append(weights, weights) / 2
    nodes, inner = gauss(degree)
    x = np.outer(1 - steps, nodes)
    ahead = (
        _legendre(x + steps[:, None], degree) * np.outer(weights * (1 - steps), inner)[..., None]
    )
    overlaps = _legendre(x, degree).swapaxes(1, 2) @ ahead
    return steps, weights, overlaps + overlaps.swapaxes(1, 2)


def _legendre(x: Floats, degree: int) -> Floats:
    """Return Legendre's polynomials, scaled to be orthonormal on [0, 1]."""
    return np.asarray(legvander(2 * x - 1, degree - 1) * np.sqrt(2 * np.arange(degree) + 1))
