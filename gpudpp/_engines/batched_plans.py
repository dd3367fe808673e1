"""Plans for many models of one family, by kernels/cpu/coupling/planning.cpp."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpudpp._core.records import TYPES, Record, fill
from gpudpp._core.types import Bools, Floats, Ints
from gpudpp._engines.lanes import lanes_for
from gpudpp._models.base import Model
from gpudpp._native import plan_couplings, radial_values
from gpudpp._plan import costs, torus_layout
from gpudpp._plan.cell_blocks import Tiling
from gpudpp._plan.cell_grid import CellGrid
from gpudpp._plan.tables import screening
from gpudpp._plan.tables.interpolated import Series
from gpudpp._plan.tables.narrow import JTable
from gpudpp._plan.tables.prefilter import steps_round
from gpudpp._plan.tables.radial import TERMS
from gpudpp._plan.tori import Tori

# J / rho is cut off below this, and no more images than these may be within that range.
_NEGLIGIBLE, _MOST_IMAGES = 4e-12, 125
_MARGINS = len(screening.MARGINS)  # the reach for each ends a model's row of tables


@dataclass(frozen=True, eq=False)
class ModelRecords:
    """A Variant record for each model. Chain c is of model c // `each`."""

    models: Sequence[Any]
    each: int
    records: Record

    @property
    def cells(self) -> Ints:
        return self.records["domain"]["cells"][:, : self.models[0].d]

    def owner(self, chain: int) -> tuple[Model, int]:
        index, within = divmod(chain, self.each)
        return self.models[index], int(self.records["first_replicate"][index]) + within

    def set_streams(self, keys: Sequence[int], firsts: Sequence[int]) -> None:
        self.records["first_replicate"], self.records["domain"]["key"] = firsts, keys


@dataclass(frozen=True, eq=False)
class Variants(ModelRecords):
    """The plans of many models of one family, for the coupling in time."""

    tori: Tori
    planned: Record
    reals: Floats  # a row of tables for each, and perhaps for others
    point_seconds: Floats
    error: float  # of J / H, from the series
    lanes: bytes = b""  # the tables of the CPU's narrow tier

    method = "lazy"

    @property
    def grid(self) -> "WidestGrid":
        tori, sides, bound = (
            self.tori,
            self.tori.sides.max(axis=0),
            float(self.planned["bound"].max()),
        )
        cells = torus_layout.cells(sides, bound)
        wanted = torus_layout.cells_in_window(tori.window.sides, sides, cells)
        one_tile = Tiling(0 * wanted, wanted, np.full(len(sides), 40))
        geometry = tori.window, tori.periodic, sides, cells, one_tile, bound
        mean, error = float(tori.mean_counts.max()), float(tori.errors.max())
        return WidestGrid(tori.models[int(tori.tops.argmax())], *geometry, mean, error, self)

    @property
    def j_error(self) -> float:
        """Each image has the series' error, and those of the next ring are negligible."""
        rings, d = int(self.records["domain"]["image_rings"].max()), self.tori.window.d
        return float((2 * rings + 1) ** d * self.error + (2 * rings + 3) ** d * _NEGLIGIBLE)

    @property
    def can_couple(self) -> Bools:
        """Whether each model's images are few, and its pattern is one tile."""
        bits = self.records["domain"]["tile_bits"].sum(axis=1)
        most = torus_layout.TILE_BITS[self.tori.window.d - 1]
        return np.asarray((self.planned["bound"] > 0) & (bits <= most))

    @property
    def j_table(self) -> JTable:
        def nearest_image(r2: Floats) -> Floats:
            radial_values(
                self.records.view(np.uint8), self.reals, values := np.array(r2, order="C")
            )
            return values

        reach2 = self.reals[self.records["reals_at"] // self.reals.shape[1], -_MARGINS:]
        figures = self.planned["bound"], self.planned["images"], reach2
        return JTable(self.tori.sides, self.cells, *figures, nearest_image)

    def only(self, chosen: Ints) -> "Variants":
        arrays = {
            name: getattr(self, name)[chosen] for name in ("records", "planned", "point_seconds")
        }
        return replace(self, tori=(tori := self.tori[chosen]), models=tori.models, **arrays)

    def with_lanes(self) -> "Variants":
        return replace(self, lanes=lanes_for(self.j_table))


@dataclass(frozen=True, eq=False)
class WidestGrid(CellGrid):
    """A grid as large as any in a list, by which engines size their arrays. It has no tables."""

    variants: Variants

    @property
    def errors(self) -> dict[str, float]:
        return {"kernel_error": self.kernel_error, "j_error": self.variants.j_error}

    @property
    def point_seconds(self) -> float:
        return float(self.variants.point_seconds.mean())

    def reach(self, schur: str) -> Floats:
        return np.asarray(self.variants.j_table.reach2.max(axis=0))


def plan_variants(tori: Tori, series: Series, each: int) -> Variants:
    """Plan models whose top eigenvalues are within the series."""
    count, d, window = len(tori.models), tori.window.d, tori.window
    reals = series.tables_at(tori.tops, tori.shapes)
    records, planned = np.zeros(count, TYPES["Variant"]), np.zeros(count, TYPES["Planned"])
    records["reals_at"], domains = reals.shape[1] * np.arange(count), records["domain"]
    fill(planned, alpha=tori.alphas, rho=tori.rhos)
    fill(
        domains,
        side=tori.sides,
        window=np.inf if tori.periodic else window.sides + 0 * tori.sides,
        cells=1,
        end_cell=1,
        tiles=1,
        radial_shift=series.shift,
        radial_scale=(tori.rhos / tori.tops) ** (2 / d),
        radial_last_row=series.last_row,
        reach_at=TERMS * (series.last_row + 1),
        d=d,
    )
    arrays = records.view(np.uint8), reals, planned.view(np.uint8)
    plan_couplings(*arrays, _NEGLIGIBLE, _MOST_IMAGES, screening.SAFETY)

    bounds = np.where(planned["bound"] > 0, planned["bound"], tori.rhos)
    cells = torus_layout.cells(tori.sides, bounds)
    cell_sides = tori.sides / cells
    wanted = torus_layout.cells_in_window(window.sides, tori.sides, cells)
    fill(domains, cells=cells, mean_gap=1 / (bounds * cell_sides.prod(axis=1)))
    fill(domains, cell_side=cell_sides, cells_per_unit=1 / cell_sides, end_cell=wanted)
    fill(domains, tile_bits=np.ceil(np.log2(wanted)))
    # With a floor of 1 the prefilter settles nothing.
    fill(domains["prefilter"], **steps_round(tori.sides, cells), floor=1)
    crowding, reach2 = bounds * window.volume / tori.mean_counts - 1, reals[:, -_MARGINS:]
    seconds = costs.lazy_point_seconds(tori.tops, crowding, bounds, tori.sides, reach2)
    return Variants(tori.models, each, records, tori, planned, reals, seconds, series.error)
