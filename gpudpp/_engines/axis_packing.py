"""A coupling along an axis as the records and flat tables that kernels/ reads."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from gpudpp._core import blas
from gpudpp._core.records import TYPES, Record, fill, record
from gpudpp._core.types import Floats
from gpudpp._engines.batched_plans import ModelRecords
from gpudpp._models.base import SpectralModel
from gpudpp._plan.axis.narrow import PolarTable, polar_table
from gpudpp._plan.axis.plan import (
    AGE_PER_CELL,
    AxisPlan,
    Cells,
    cell_side,
    has_empty_past,
    plan_axis,
    run_in,
)
from gpudpp._plan.axis.tables import Tables
from gpudpp._plan.tables.screening import MARGINS
from gpudpp._spaces.box import Box

# By dimension: the mean neighbours in the widest narrow search, and the most cells that it reaches.
# See most_listed in kernels/cpu/coupling/narrow_lanes.hpp, and widest in tile_cells.hpp.
_NARROW_NEIGHBOURS, _NARROW_CELLS = (40, 150, 170), (3.4, 3.48, 2.48)
# A first search serves no smaller margin than this, and holds no more neighbours on average.
_USUAL_MARGIN, _USUAL_NEIGHBOURS = 0.06, 5
_ROUNDING = 2.0**-19  # of a float32 entry and the mark, and for each 32 rows of the factor
WORST_ERROR = 2e-3  # with a larger one the narrow tier would settle little
_SPLINE_SUM = 120  # of a quintic B-spline's weights in kernels/coupling/half_space.hpp


@dataclass(frozen=True, eq=False)
class SharedTables:
    """What all models with the same `Tables` read."""

    tables: Tables
    reals: Floats  # they start on a line of the cache
    half_space: Record  # but for the fields that depend on the model's scale
    polar: PolarTable | None
    radius: float  # of the widest narrow search

    def variants(self, cells: Cells, window: Box) -> Record:
        """Return a Variant record for each model, with its whole window as one tile."""
        variants, d = np.zeros(len(cells.units), TYPES["Variant"]), window.d
        domains, sides = variants["domain"], np.repeat(cells.sides[:, None], d, axis=1)
        fill(domains, cells=1, end_cell=1, tiles=1, d=d, half_space=self.half_space)
        fill(
            domains,
            side=cells.counts * sides,
            window=window.sides + 0 * sides,
            cell_side=sides,
            cells_per_unit=1 / sides,
            cells=cells.counts,
            end_cell=cells.wanted,
            tile_bits=np.ceil(np.log2(cells.wanted)),
            mean_gap=(cells.units / cells.sides) ** d / self.tables.spectrum.bound,
        )
        steps = cells.steps[:, None] + 0 * sides
        fill(domains["prefilter"], per_length=1 / cells.sides, steps_per_unit=steps / sides)
        fill(domains["prefilter"], step=1 / steps, slop=2 * d / cells.steps)
        half_spaces = domains["half_space"]
        fill(half_spaces, per_length=1 / cells.units, unit2=cells.units**2)
        fill(half_spaces, retention=cells.retentions, age_per_cell=AGE_PER_CELL)
        if has_empty_past(self.tables):
            first = cells.counts[:, 0] - run_in(self.tables)[0]
            fill(half_spaces, age_per_cell=0, first_empty=first - 2**13, end_empty=first)
        return variants

    def narrow_scale(
        self, cells: Cells, slop: Floats, radius: float, rows: int
    ) -> dict[str, Floats]:
        """Return each model's NarrowScale fields, if locations may be out by `slop` of a cell."""
        assert self.polar is not None
        sides = cells.sides / cells.units
        slop = slop * sides + radius * 2.0**-22
        few = (_USUAL_NEIGHBOURS / self.tables.points_within(1.0)) ** (1 / self.tables.spectrum.d)
        usual = min(
            radius, few, self.tables.gaps.distances(np.array(_USUAL_MARGIN), self.tables.reach)
        )
        rounding = _ROUNDING * (2 + rows / 32)
        return {
            "per_length": 1 / cells.units,
            "cell_side": np.repeat(sides[:, None], 3, axis=1),
            "slop": slop,
            "widest2": np.full(len(slop), 1.001 * radius**2),
            "usual2": np.full(len(slop), 1.001 * usual**2),
            "error": self.polar.error + 2 * self.polar.slope * slop + rounding,
        }

    def narrow_reaches(self, size: int, bits: int, slop: float) -> Floats:
        """Return the squared reach for so many margins up to 1, with 2^bits of them an octave."""
        steps = np.arange(-size, 0)
        margins = 2.0 ** (steps >> bits) * (1 + steps % 2**bits / 2**bits)
        reaches = (self.tables.gaps.distances(margins, self.tables.reach) + slop) ** 2
        return np.append(np.inf, 1.0001 * reaches[1:])

    def lanes(self, cells: Cells) -> bytes:
        """Return a LaneTables record for each model, or none if the narrow tier cannot serve."""
        if self.polar is None:
            return b""
        d, lanes = self.tables.spectrum.d, np.zeros(len(cells.units), TYPES["LaneTables"])
        scale = self.narrow_scale(cells, 2 * d / cells.steps, self.radius, 64 if d == 1 else 256)
        if scale["error"].max() > WORST_ERROR:
            return b""
        fill(lanes["scale"], **scale)
        lanes["reaches"] = self.narrow_reaches(lanes["reaches"].shape[1], 1, scale["slop"].max())
        return lanes.tobytes()


@lru_cache(maxsize=64)
def shared_tables(tables: Tables, has_given: bool) -> SharedTables:
    """Return the flat tables. Given points, an empty past and Ginibre have no narrow tier."""
    kernel, d = tables.kernel(has_given), tables.spectrum.d
    sheets, bound = kernel.sheets, kernel.bound
    parts = [
        tables.gaps.distances(MARGINS, tables.reach) ** 2,
        kernel.radial / (_SPLINE_SUM * bound),
        sheets.coefficients.ravel()
        / (_SPLINE_SUM ** sheets.coefficients[0].squeeze().ndim * bound),
    ]
    kernel_at, sheets_at, end = np.cumsum([len(part) for part in parts])
    depths, widths = sheets.coefficients.shape[2:]
    half_space = record("Domain")["half_space"]
    fill(half_space, kernel_at=kernel_at, sheets_at=sheets_at)
    fill(half_space, depths=depths, widths=widths, is_complex=tables.is_complex)
    for i, grid in enumerate([sheets.depths, sheets.depths, sheets.widths, kernel.radii]):
        start, last = grid.root * grid.shift**0.25, grid.intervals - 1e-9
        for name, value in {**vars(grid), "start": start, "end": last}.items():
            if name in (half_space["grids"].dtype.names or ()):
                half_space["grids"][name][i] = value

    holding = (_NARROW_NEIGHBOURS[d - 1] / tables.points_within(1.0)) ** (1 / d)
    radius, polar = min(tables.reach, holding, _NARROW_CELLS[d - 1] * cell_side(tables)), None
    parts.append(np.zeros(8 - end % 8 + 8))
    if not (has_given or has_empty_past(tables) or tables.is_complex):
        with blas.limited(1):
            polar = polar_table(sheets, kernel.radial_at, 1.001 * radius)
        _, angles, row, _ = polar.cells.shape
        fill(half_space["polar"], at=end + len(parts[-1]), layer=angles * row, row=row)
        fill(half_space["polar"], farthest=polar.farthest, deepest=polar.deepest)
        parts.append(polar.cells.ravel().view(np.float64))
    size = sum(map(len, parts))
    reals = np.empty(size + 8)
    reals = np.concatenate(parts, out=reals[-reals.ctypes.data // 8 % 8 :][:size])
    return SharedTables(tables, reals, half_space, polar, radius)


@dataclass(frozen=True, eq=False)
class AxisVariants(ModelRecords):
    """The plans of many models that share their tables."""

    shared: SharedTables
    layout: Cells
    lanes: bytes
    grid: AxisPlan  # that of the densest model, as one tile

    method = "axis"

    @staticmethod
    def of(
        models: Sequence[SpectralModel], each: int, tables: Tables, layout: Cells, window: Box
    ) -> "AxisVariants":
        shared = shared_tables(tables, False)
        grid = plan_axis(models[int(layout.sides.argmin())], window, tables.tolerance)
        grid = replace(grid, tiling=replace(grid.tiling, bits=np.full(window.d, 40)))
        records = shared.variants(layout, window)
        return AxisVariants(models, each, records, shared, layout, shared.lanes(layout), grid)

    @property
    def reals(self) -> Floats:
        return self.shared.reals
