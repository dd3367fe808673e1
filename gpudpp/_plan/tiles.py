"""The tile sampler's tiles, and their order. Both fix the pattern that a seed gives."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudpp._core.errors import InputError, LimitError
from gpudpp._core.types import Floats, Ints
from gpudpp._models.base import Isotropic, Model, has_spectrum, is_isotropic
from gpudpp._spaces.box import Space
from gpudpp._spaces.grids import cells_meeting
from gpudpp._spectra.numerical.tiles import (
    MOST_MODES,
    MOST_NODES,
    TileBasis,
    basis_for,
    degrees_for,
    modes_for,
    too_rough,
)

MOST_TILES = 2**21
_MOST_CELLS = 2**60  # in the box round a window that fills little of it
_FARTHEST = 12  # of a kernel's reach, in units of its own range


@dataclass(frozen=True)
class Contacts:
    """Each tile's later neighbours, in the order of the tiles."""

    tiles: Ints
    faces: Ints
    others: Ints
    other_faces: Ints
    links: Ints  # in the order of the basis's
    phases: NDArray[Any]


@dataclass(frozen=True, eq=False)
class TilePlan:
    """Tiles as wide as the kernel reaches, so that each is coupled to its neighbours only.

    `plan_tiles` makes one. Its arrays are found when they are first used.
    """

    model: Isotropic
    window: Space
    periodic: bool
    tolerance: float
    counts: tuple[int, ...]  # along each axis
    sides: tuple[float, ...]
    images: int  # on a small torus, so many errors of the kernel may fall on one pair of points

    @property
    def size(self) -> int:
        return len(self._cells)

    @cached_property
    def basis(self) -> TileBasis:
        joined = tuple(count > 1 for count in self.counts)
        return basis_for(self.model, self.sides, joined, self.tolerance / self.images)

    @property
    def error(self) -> float:
        """The kernel's largest error, relative to rho."""
        apart = [side for side, count in zip(self.sides, self.counts, strict=True) if count > 1]
        beyond = abs(float(self.model.kernel(min(apart)))) / self.model.rho if apart else 0
        return self.images * max(self.basis.error, beyond)

    @property
    def smallest(self) -> float:
        """A tile's change to the kernel is dropped where it is below this, relative to rho."""
        return self.tolerance / 4

    @property
    def noise(self) -> float:
        """An eigenvalue of a tile's kernel that is so near 0 or 1 counts as that."""
        return max(1e-14, 1e-3 * self.tolerance * min(1, self.basis.mean))

    @property
    def is_swept(self) -> bool:
        """Whether tiles go row by row, which suits changes that die out along a row."""
        dies_out = self.model.has_scale_mixture or _top_of(self.model) <= 0.9
        return self.model.d > 1 and dies_out

    @property
    def microseconds(self) -> float:
        """The rough time of one pattern on one thread, by which the likelihoods choose."""
        modes = modes_for(self.model, self.sides, self.tolerance / self.images)
        each = 20 + modes**2 * (0.3 if self.model._field else 0.1)
        across = min(math.sqrt(self.size), math.prod(sorted(self.counts)[:-1]))
        return self.size * each * (1 if self.is_swept else 1 + across / 15)

    @property
    def cells(self) -> Ints:
        """Each tile's place in the grid, in the order in which they are drawn."""
        return self._ordered[0]

    def located(self, tiles: Ints, points: Floats) -> Floats:
        """Move points from the unit cubes of their tiles to the window."""
        box = self.window.bounds
        locations = box.lower + (self.cells[tiles] + points) * self.sides
        return np.asarray(np.minimum(locations, box.upper) if self.periodic else locations)

    def tiles_at(self, cells: Ints) -> Ints:
        """Return the number of the tile in each cell, or -1."""
        numbers, keys = self._by_key
        wanted = np.ravel_multi_index(tuple(cells.T), self.counts, "wrap")
        at = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        is_inside = self.periodic | ((cells >= 0) & (cells < self.counts)).all(axis=1)
        return np.where(is_inside & (keys[at] == wanted), numbers[at], -1)

    @cached_property
    def contacts(self) -> Contacts:
        (cells, normals), none = self._ordered, np.zeros(0, np.int32)
        parts: list[tuple[NDArray[Any], ...]] = [(none,) * 5 + (np.zeros(0, complex),)]
        numbers = {key: number for number, key in enumerate(self.basis.links)}
        for step in dict.fromkeys(key[0] for key in numbers):
            others = self.tiles_at(cells + step)
            tiles = np.flatnonzero(others > np.arange(len(cells)))
            others, axes = others[tiles], range(len(step))
            # A tile looks along its normal if it can, so that a front holds few of its faces.
            looks = np.array([axis if step[axis] else np.flatnonzero(step)[-1] for axis in axes])
            a, b = looks[normals[tiles]], looks[normals[others]]
            links = np.array([[numbers.get((step, i, j), -1) for j in axes] for i in axes])[a, b]
            faces = 2 * a + (np.take(step, a) > 0), 2 * b + (np.take(step, b) < 0)
            turns = cells[tiles, -1] * step[0] - cells[tiles, 0] * step[-1]
            phases = np.exp(1j * self.model._field * math.prod(self.sides) * turns)
            parts.append(
                (*(x.astype(np.int32) for x in (tiles, faces[0], others, faces[1], links)), phases)
            )
        columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
        order = np.argsort(columns[0], kind="stable")
        return Contacts(*(column[order] for column in columns))

    @cached_property
    def _by_key(self) -> tuple[Ints, Ints]:
        keys = np.ravel_multi_index(tuple(self.cells.T), self.counts)
        return (order := np.argsort(keys)), keys[order]

    @cached_property
    def _cells(self) -> Ints:
        lower = self.window.bounds.lower
        cells, _ = cells_meeting(self.window, lower, self.sides, self.counts, most=MOST_TILES)
        if len(cells) > MOST_TILES:
            raise _too_many(self.model, len(cells))
        return cells

    @cached_property
    def _ordered(self) -> tuple[Ints, Ints]:
        """The cells, and the axis across the line or plane of tiles that each is drawn with."""
        cells, counts = self._cells, np.array(self.counts)
        axes = np.argsort(counts, kind="stable")
        normals = np.full(len(cells), axes[-1])
        # A torus is cut open along a seam on each axis, which comes last.
        seams = (cells == counts - 1) & self.periodic
        for axis in axes:
            normals[seams[:, axis]] = axis
        keys = [seams[:, axis] for axis in axes[::-1]]
        low, high = np.zeros_like(cells), np.zeros_like(cells) + counts - self.periodic
        (rows,) = np.nonzero(~seams.any(axis=1) & (not self.is_swept))
        while len(rows):
            # Nested dissection: one half of a box, the other, and then the line between them.
            axis = np.argmax(high[rows] - low[rows], axis=1)
            middle, at = (low[rows, axis] + high[rows, axis]) // 2, cells[rows, axis]
            keys.append(np.zeros(len(cells), np.int8))
            keys[-1][rows], normals[rows] = (at > middle) + 2 * (at == middle), axis
            high[rows, axis] = np.where(at < middle, middle, high[rows, axis])
            low[rows, axis] = np.where(at > middle, middle + 1, low[rows, axis])
            rows = rows[at != middle]
        order = np.lexsort([*cells.T[axes], *keys[::-1]])
        return cells[order], normals[order]


def takes(model: Model) -> bool:
    return is_isotropic(model) and (has_spectrum(model) or model._field > 0)


@lru_cache(maxsize=8)
def plan_tiles(model: Isotropic, window: Space, periodic: bool, tolerance: float) -> TilePlan:
    """Lay out the tiles, or quickly raise `LimitError` if the model or window is past a limit."""
    lengths, reach, images = window.bounds.sides, reach_of(model, tolerance), 1
    if periodic:
        images = 2 ** int(np.count_nonzero(lengths < 5 * reach))
        reach = reach_of(model, tolerance / images)
        if lengths.min() < 2 * reach:
            raise LimitError(
                f"the tile sampler needs a periodic box with sides of {2.01 * reach:.3g} or more, "
                f"which is twice the range of {model}."
            )
    counts = np.floor(lengths / reach) if periodic else np.ceil(lengths / reach)
    sides = tuple((lengths / counts if periodic else np.minimum(lengths, reach)).tolist())
    nodes = math.prod(degrees_for(model, sides, tolerance / images))
    if nodes > MOST_NODES or modes_for(model, sides, tolerance / images) > MOST_MODES:
        raise too_rough(model, tolerance)
    if (least := window.volume / math.prod(sides)) > MOST_TILES or counts.prod() > _MOST_CELLS:
        raise _too_many(model, least if least > MOST_TILES else counts.prod())
    return TilePlan(model, window, periodic, tolerance, tuple(map(int, counts)), sides, images)


@lru_cache(maxsize=32)
def reach_of(model: Isotropic, tolerance: float) -> float:
    """Return the distance past which the kernel is within the tolerance of 0."""
    unit = (_top_of(model) / model.rho) ** (1 / model.d)
    r = unit * np.arange(1, 128 * _FARTHEST) / 64
    beyond = 1 + np.flatnonzero(np.abs(model.kernel(r)) > tolerance * model.rho).max(initial=0)
    if beyond >= len(r) / 2:
        raise LimitError(
            f"the tile sampler needs a kernel of short range, and that of {model} is still above "
            f"tolerance={tolerance:g} at a distance of {r[beyond - 1]:.3g}."
        )
    return float(r[beyond])


def _top_of(model: Isotropic) -> float:
    return float(getattr(model, "top_eigenvalue", 1))


def _too_many(model: Isotropic, tiles: float) -> InputError:
    return LimitError(
        f"the tile sampler would need {tiles:.2g} tiles or more for {model} in this window, and "
        f"the limit is {MOST_TILES:,}. Use a smaller window."
    )
