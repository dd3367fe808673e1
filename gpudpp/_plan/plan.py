"""The plan: a torus, its cells, J on it, and the error achieved."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
import shapely

from gpudpp._core.errors import ThinBoxWarning, warn
from gpudpp._core.types import Floats, Ints
from gpudpp._models.base import Isotropic
from gpudpp._models.families.family import MixtureFamily, mixture_of
from gpudpp._models.families.mixture import Mixture
from gpudpp._plan import limits, screening, torus_layout
from gpudpp._plan.cell_blocks import Tiling
from gpudpp._plan.images import ImageTable, tabulate_images
from gpudpp._plan.prefilter import PrefilterScale, prefilter_scale
from gpudpp._plan.radial import RadialTable, tabulate_radial
from gpudpp._plan.resolvent import resolvent
from gpudpp._plan.torus_layout import image_error
from gpudpp._spaces.box import Box
from gpudpp._spaces.polygon import Polygon

MAX_REPLICATES = 2**40
_ROWS_TOGETHER = 256
_MOST_TRIMMED = 1024  # among more tiles, few are on the edge


@dataclass(frozen=True, eq=False)
class Plan:
    """Locations on the torus are measured from the window's lower corner."""

    model: MixtureFamily
    window: Box
    periodic: bool
    sides: Floats
    cells: Ints  # along each axis
    tiling: Tiling  # of the cells that meet the window
    bound: float  # H = J(x, x), the birth rate of the dominating process
    j: Mixture  # its periodic images sum to J / H
    mean_count: float
    kernel_error: float  # relative to rho
    fit_error: float  # of `j`, relative to H

    @property
    def d(self) -> int:
        return self.model.d

    @property
    def cell_sides(self) -> Floats:
        return self.sides / self.cells

    @property
    def cell_count(self) -> int:
        return int(np.prod(self.cells))

    @property
    def cell_rate(self) -> float:
        return self.bound * float(np.prod(self.cell_sides))

    @property
    def crowding(self) -> float:
        """By what share the dominating process is denser than the pattern."""
        return self.bound * self.window.volume / self.mean_count - 1

    @cached_property
    def radial(self) -> RadialTable:
        closest = self.cell_sides.min() * 2.0**-32
        return tabulate_radial(self.j, closest**2, float(np.sum((self.sides / 2) ** 2)))

    @cached_property
    def images(self) -> ImageTable:
        return tabulate_images(self.j, self.sides)

    @property
    def largest_images(self) -> float:
        return self.images.largest

    def nearest_image(self, r2: Floats) -> Floats:
        return self.j.at_squared(r2)

    @cached_property
    def prefilter(self) -> PrefilterScale:
        return prefilter_scale(self.j, self.images, self.sides, self.cells)

    @cached_property
    def slack(self) -> tuple[Floats, Floats]:
        return screening.slack_curve(self.model, self.sides, self.j, self.bound)

    def reach_with(self, safety: float) -> Floats:
        r, slack = self.slack
        return screening.screened_reach(r, safety * slack, self.sides)

    @cached_property
    def _screened_reach(self) -> Floats:
        return self.reach_with(screening.SAFETY)

    @property
    def neighbours_needed(self) -> Floats:
        """How many neighbours a screened decision takes in, for each of screening.MARGINS."""
        return screening.neighbours_within(self._screened_reach, self.sides, self.bound)

    def reach(self, schur: str) -> Floats:
        """The squared distance that a decision must search, for each of screening.MARGINS."""
        return screening.whole_torus(self.sides) if schur == "dense" else self._screened_reach

    def masked(self, locations: Floats) -> Floats:
        """Those of the torus's locations that lie in the window."""
        return (
            locations if self.periodic else locations[(locations <= self.window.sides).all(axis=1)]
        )

    def in_window(self, locations: Floats) -> Floats:
        """Locations as the window's coordinates. Rounding never puts one outside."""
        moved, whole = np.empty(locations.shape), len(locations) // _ROWS_TOGETHER * _ROWS_TOGETHER
        # NumPy is several times slower along a last axis that is as short as a point.
        for part, rows in ((slice(whole), _ROWS_TOGETHER), (slice(whole, None), 1)):
            out = moved[part].reshape(-1, rows * self.d)
            np.add(locations[part].reshape(out.shape), np.tile(self.window.lower, rows), out=out)
            np.minimum(out, np.tile(self.window.upper, rows), out=out)
        return moved

    def canonical_order(self, cells: Ints) -> Ints:
        """The stable sort that takes rising numbers of cells to the order of a pattern's points."""
        along = np.array(np.unravel_index(cells, tuple(self.cells), order="F"))
        return np.lexsort(along >> self.tiling.bits[:, None])

    def tiling_over(self, region: Box) -> Tiling:
        """Of every cell that may have a point in a part of the window, whatever the rounding."""
        corners = np.array([region.lower, region.upper])
        slack = 4 * np.spacing(np.abs([self.window.lower, self.window.upper]).max(axis=0))
        along = (corners - self.window.lower + [-slack, slack]) / self.cell_sides
        first, last = np.clip(np.floor(along).astype(np.int64), 0, self.tiling.end - 1)
        return replace(self.tiling, first=first, end=last + 1)

    def tiling_of(self, window: Polygon, whole: Tiling) -> Tiling:
        """Of a window that fills little of its box, only the tiles that meet it, trimmed to it."""
        if whole.count == 1 or window.volume > window.bounds.volume / 4:
            return whole
        return _listed(self, window, tuple(whole.first), tuple(whole.end))


@lru_cache(maxsize=8)
def _listed(plan: Plan, window: Polygon, first: tuple[int, ...], end: tuple[int, ...]) -> Tiling:
    whole = Tiling(np.array(first), np.array(end), plan.tiling.bits)
    origin, step = np.array(plan.window.lower), plan.cell_sides
    blocks = window._blocks(origin, step, whole.end, whole.bits)
    cells = np.stack([blocks, blocks + 1], axis=1) << whole.bits
    if len(cells) <= _MOST_TRIMMED:
        # The margin of a hundredth of a cell is far above any rounding.
        margin = np.array([[-0.01], [0.01]])
        boxes = shapely.box(*(origin + step * (cells + margin)).reshape(-1, 4).T)
        held = shapely.bounds(shapely.intersection(boxes, window.geometry)).reshape(-1, 2, 2)
        held = np.floor((np.nan_to_num(held) - origin) / step + margin).astype(np.int64)
        held[:, 1] += 1
        cells = np.clip(held, cells[:, :1], cells[:, 1:])
    cells = np.clip(cells, whole.first, whole.end)
    return replace(whole, listed=cells[(cells[:, 0] < cells[:, 1]).all(axis=1)])


@lru_cache(maxsize=32)
def make_plan(model: MixtureFamily, window: Box, periodic: bool, tolerance: float) -> Plan:
    kernel = mixture_of(model)
    sides = window.sides if periodic else torus_layout.padded_sides(model, window.sides, tolerance)
    limits.check_torus(model, window, sides, tolerance)
    limits.check_repulsion(model, sides)

    j, fit_error = resolvent(model, sides, model.top_eigenvalue)
    origin = np.zeros(model.d)
    bound = float(j.on_torus(origin, sides))
    rounding = 1e-15 * float(Mixture(np.abs(j.heights), j.scales, j.d).on_torus(origin, sides))
    cells = torus_layout.cells(sides, bound)
    limits.check_cells(cells)
    wanted = np.minimum(cells, np.ceil(window.sides / sides * cells).astype(np.int64))
    intensity = float(kernel.on_torus(origin, sides)) if periodic else model.rho
    return Plan(
        model=model,
        window=window,
        periodic=periodic,
        sides=sides,
        cells=cells,
        tiling=Tiling(0 * wanted, wanted, torus_layout.tile_bits(wanted)),
        bound=bound,
        j=Mixture(j.heights / bound, j.scales, j.d),
        mean_count=intensity * window.volume,
        kernel_error=0.0 if periodic else image_error(kernel, window.sides, sides) / model.rho,
        fit_error=(fit_error + rounding) / bound,
    )


def warn_if_thin(model: Isotropic, window: Box, mean: float, is_part: bool = False) -> None:
    """Warn when the periodic images of K move the mean count by more than 0.1%.

    `is_part` tells that the patterns are thinned, cut or conditioned, and so have another mean.
    """
    expected = model.rho * window.volume
    if not math.isclose(mean, expected, rel_tol=1e-3):
        before = "before any thinning, region or given points, " * is_part
        warn(
            f"the periodic box is thin for the range of {model}: {before}the mean count is "
            f"{mean:.5g}, not rho * volume = {expected:.5g}. Use a larger box, or one that is not "
            "periodic.",
            ThinBoxWarning,
        )
