"""What every engine is given."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate
from operator import mul
from typing import Any, cast

import numpy as np

from gpudpp._core.errors import CouplingError
from gpudpp._core.types import Floats, Ints
from gpudpp._engines.axis_packing import AxisVariants
from gpudpp._engines.batch import Batch
from gpudpp._engines.batched_plans import Variants
from gpudpp._engines.job_base import BaseJob, split as split
from gpudpp._models.base import Isotropic, Model
from gpudpp._plan.cell_blocks import Tiling
from gpudpp._plan.cell_grid import CellGrid
from gpudpp._plan.tiles import TilePlan
from gpudpp._spaces.box import Box, Space
from gpudpp._spectra.basis import FiniteBasis
from gpudpp._spectra.mode_law import ModeLaw
from gpudpp._spectra.numerical.landmarks import LandmarkBasis
from gpudpp._spectra.tabled import Tabled

# Models within the coupling limits stop by a few hundred; see docs/limits.md.
LAST_HORIZON = 2.0**16
VANISHING_PIVOT = 1e-8  # as in kernels/coupling/schur.hpp
_PLOT_STRIDE = 0xD1B54A32D192ED03  # between the keys of far plots


@dataclass(frozen=True)
class Job(BaseJob):
    """A coupling's job. A chain computes one tile of a pattern, or in a sweep all of them.

    Chain c is of replicate c // `per_pattern`.
    """

    plan: CellGrid
    method: str
    schur: str = "screened"
    part: Tiling | None = None  # of the window, if not all of it is wanted
    given: Floats = field(default_factory=lambda: np.zeros((0, 4)))  # see _plan/given.py
    # If the chains are of many models, `plan` is a grid as large as any of theirs.
    variants: Variants | AxisVariants | None = None
    barred: Floats = field(default_factory=lambda: np.zeros((0, 4)))  # as `given`

    is_shifted = True

    @property
    def box(self) -> Box:
        return self.plan.window

    @property
    def periodic(self) -> bool:
        return self.plan.periodic

    @property
    def is_by_tiles(self) -> bool:
        """Whether each chain computes one tile of cells."""
        return self.method != "sweep"

    @property
    def last_horizon(self) -> float:
        return min(LAST_HORIZON, self.plan.last_horizon)

    @property
    def is_general(self) -> bool:
        """Whether it needs the general build of the coupling; see kernels/core/domain.hpp."""
        return len(self.given) + len(self.barred) > 0 or self.variants is not None

    @property
    def is_complex(self) -> bool:
        return self.model._field > 0

    @property
    def kernel_kind(self) -> tuple[Any, ...]:
        return self.d, self.is_complex, self.is_general

    @property
    def listed(self) -> Tiling | None:
        return None if self.tiling.listed is None else self.tiling

    def fills(self, window: Space) -> bool:
        return isinstance(window, Box) and window == self.box

    def in_window(self, locations: Floats) -> Floats:
        return self.plan.in_window(locations)

    def tile_box(self, tile: int) -> Box:
        return Box(*self.in_window(self.plan.cell_sides * self.tiling.cells_of(tile)))

    def owner(self, chain: int) -> tuple[Model, int]:
        """Return the model and the replicate that a chain is of."""
        return (
            self.variants.owner(chain) if self.variants else (self.model, chain // self.per_pattern)
        )

    @property
    def model(self) -> Isotropic:
        return self.plan.model

    @property
    def timed_as(self) -> tuple[object, str]:
        """What the time of a chain depends on."""
        return self.plan, self.schur

    @property
    def tiling(self) -> Tiling:
        return self.part or self.plan.tiling

    @property
    def per_pattern(self) -> int:
        return self.tiling.count if self.is_by_tiles else 1

    @property
    def points_per_chain(self) -> float:
        """The mean number of points from one chain, at most."""
        return self._points_in(
            self.tiling.largest if self.is_by_tiles else self.tiling.end - self.tiling.first
        )

    @property
    def mean_points(self) -> float:
        """The mean number of points from all the chains of a pattern."""
        return self._points_in(self.tiling.extents)

    def blocks(self, chains: range, most: int) -> Iterator[range]:
        """Yield runs of up to `most` chains, each of whole patterns or of a box of one's tiles.

        Listed tiles form no boxes, so their runs are arbitrary, and `by_tile` takes them apart.
        """
        is_grid = self.is_by_tiles and self.tiling.listed is None
        tiles = self.tiling.tiles.tolist() if is_grid else []
        strides = list(accumulate(tiles, mul, initial=1))
        start = chains.start
        while start < chains.stop:
            size = min(most, chains.stop - start)
            level = max(i for i, step in enumerate(strides) if start % step == 0 and step <= size)
            if level < len(tiles):
                size = min(size, strides[level + 1] - start % strides[level + 1])
            yield range(start, start := start + size // strides[level] * strides[level])

    def by_tile(self, chains: range) -> list[range]:
        """Return the chains of each tile in turn."""
        return [chains[i :: self.per_pattern] for i in range(min(self.per_pattern, len(chains)))]

    def extent_of(self, block: range) -> tuple[range, Tiling]:
        """Return the replicates of one of `blocks` or `by_tile`, and the cells that it wants."""
        (first, head), (last, tail) = (divmod(i, self.per_pattern) for i in (block[0], block[-1]))
        cells = self.tiling.cells_of(head)[0], self.tiling.cells_of(tail)[1]
        return range(first, last + 1), Tiling(*cells, self.tiling.bits)

    def _points_in(self, cells: Ints) -> float:
        shares = np.minimum(cells * self.plan.cell_sides / self.plan.window.sides, 1).prod(axis=-1)
        return self.plan.mean_count * float(shares.sum())


@dataclass(frozen=True)
class TileJob(BaseJob):
    """A job of the tile sampler."""

    plan: TilePlan

    @property
    def model(self) -> Isotropic:
        return self.plan.model

    @property
    def box(self) -> Box:
        return self.plan.window.bounds

    @property
    def kernel_kind(self) -> tuple[Any, ...]:
        return 1, self.model._field > 0  # one build serves every dimension

    def fills(self, window: Space) -> bool:
        return self.plan.periodic

    @property
    def timed_as(self) -> tuple[object, str]:
        return self.plan, ""

    @property
    def points_per_chain(self) -> float:
        return self.plan.size * self.model.rho * math.prod(self.plan.sides)


@dataclass(frozen=True)
class BasisJob(BaseJob):
    """A job for a model that is drawn from its eigenfunctions."""

    model: Model
    laws: tuple[ModeLaw, ...]  # one, or one for each of the boxes round far plots
    boxes: tuple[Box, ...] = ()

    @property
    def box(self) -> Box:
        """The box round the space of the first law."""
        return self.laws[0].basis.space.bounds

    @property
    def kernel_kind(self) -> tuple[Any, ...]:
        basis = self.laws[0].basis
        if basis.tabled is not None:
            return Tabled, basis.is_complex, 1
        is_uploaded = not isinstance(basis, LandmarkBasis) or basis.radial is not None
        return type(basis) if is_uploaded else FiniteBasis, basis.is_complex, min(self.d, 3)

    def fills(self, window: Space) -> bool:
        return not self.boxes and self.law.basis.space == window

    @property
    def timed_as(self) -> tuple[object, str]:
        return self.laws[0], ""

    @property
    def points_per_chain(self) -> float:
        return sum(law.basis.mean for law in self.laws)

    @cached_property
    def parts(self) -> list["BasisJob"]:
        """A job for each law, with a stream of its own."""
        keys = ((self.key + i * _PLOT_STRIDE) % 2**64 for i in range(len(self.laws)))
        return [
            replace(self, laws=(law,), key=key) for law, key in zip(self.laws, keys, strict=True)
        ]

    @property
    def law(self) -> ModeLaw:
        """The only law of one of the `parts`."""
        (law,) = self.laws
        return law

    def joined(self, batches: Sequence[Batch]) -> Batch:
        """Return the patterns, given a batch of each of the `parts`."""
        if not self.boxes:
            return batches[0]
        cut = [b.only(box._holds(b.locations)) for b, box in zip(batches, self.boxes, strict=True)]
        return replace(Batch.interleaved(cut, self.d).merged(len(cut)), first=cut[0].first)


@dataclass(frozen=True)
class WholeJob(BaseJob):
    """A job whose plan needs no basis. That has a pattern's `mean_count`, `seconds` and `error`."""

    model: Any
    plan: Any

    kernel_kind = (1,)

    @property
    def box(self) -> Box:
        return cast(Box, self.model.space.bounds)

    def fills(self, window: Space) -> bool:
        return bool(self.model.space == window)

    @property
    def timed_as(self) -> tuple[object, str]:
        return self.plan, ""

    @property
    def points_per_chain(self) -> float:
        return float(self.plan.mean_count)


AnyJob = Job | BasisJob | TileJob | WholeJob


def stalled(model: Model, replicate: int) -> CouplingError:
    return CouplingError(
        f"replicate {replicate} of {model} had not coalesced from the last horizon. Nothing is "
        "returned, since leaving it out would bias the law. Use a lower alpha, or "
        "method='spectral' if the window holds few enough points for it."
    )


def lost_pivot(model: Model, replicate: int) -> CouplingError:
    return CouplingError(
        f"replicate {replicate} of {model} has points that lie too close for the table of "
        "method='axis' to tell apart. Nothing is returned, since leaving it out would bias the "
        "law. Use a lower tolerance, or another method."
    )
