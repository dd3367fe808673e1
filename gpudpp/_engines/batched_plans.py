"""Plans for many models of one family, by kernels/cpu/coupling/planning.cpp."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpudpp._core.types import Bools, Floats, Ints
from gpudpp._engines.lanes import lanes_for
from gpudpp._engines.records import TYPES, Record, fill
from gpudpp._models.base import Model
from gpudpp._native import plan_couplings, radial_values
from gpudpp._plan import costs, screening, torus_layout
from gpudpp._plan.interpolated import Series
from gpudpp._plan.prefilter import steps_round
from gpudpp._plan.radial import TERMS
from gpudpp._plan.tori import Tori

# J / rho is cut off below this, and no more images than these may be within that range.
_NEGLIGIBLE, _MOST_IMAGES = 4e-12, 125


@dataclass(frozen=True, eq=False)
class Variants:
    """Chain c is of model c // `each`."""

    tori: Tori
    each: int
    records: Record
    planned: Record
    reals: Floats  # a row of tables for each, and perhaps for others
    error: float  # of J / H, from the series
    lanes: bytes = b""  # the tables of the CPU's narrow tier

    @property
    def d(self) -> int:
        return self.tori.window.d

    @property
    def sides(self) -> Floats:
        return self.tori.sides

    @property
    def cells(self) -> Ints:
        return self.records["domain"]["cells"][:, : self.d]

    @property
    def most_cells(self) -> int:
        return int(self.cells.prod(axis=1).max())

    @property
    def bound(self) -> Floats:
        return self.planned["bound"]

    @property
    def largest_images(self) -> Floats:
        return self.planned["images"]

    @property
    def j_error(self) -> float:
        """Each image has the series' error, and those of the next ring are negligible."""
        rings = int(self.records["domain"]["image_rings"].max())
        return float(
            (2 * rings + 1) ** self.d * self.error + (2 * rings + 3) ** self.d * _NEGLIGIBLE
        )

    @property
    def can_couple(self) -> Bools:
        """Whether its images are few, and its pattern is one tile."""
        bits = self.records["domain"]["tile_bits"].sum(axis=1)
        return np.asarray((self.bound > 0) & (bits <= torus_layout.TILE_BITS[self.d - 1]))

    @property
    def point_seconds(self) -> Floats:
        tori, reach2 = self.tori, self.reach("screened")
        crowding = self.bound * tori.window.volume / tori.mean_counts - 1
        return np.asarray(
            costs.lazy_point_seconds(tori.tops, crowding, self.bound, self.sides, reach2)
        )

    def reach(self, schur: str) -> Floats:
        return self.reals[
            self.records["reals_at"] // self.reals.shape[1], -len(screening.MARGINS) :
        ]

    def nearest_image(self, r2: Floats) -> Floats:
        values = np.array(r2, order="C")
        radial_values(self.records.view(np.uint8), self.reals, values)
        return values

    def owner(self, chain: int) -> tuple[Model, int]:
        index, within = divmod(chain, self.each)
        return self.tori.models[index], int(self.records["first_replicate"][index]) + within

    def only(self, chosen: Ints) -> "Variants":
        records, planned = self.records[chosen], self.planned[chosen]
        return replace(self, tori=self.tori[chosen], records=records, planned=planned)

    def with_lanes(self) -> "Variants":
        return replace(self, lanes=lanes_for(self, "screened"))

    def set_streams(self, keys: Sequence[int], firsts: Sequence[int]) -> None:
        self.records["first_replicate"], self.records["domain"]["key"] = firsts, keys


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
    return Variants(tori, each, records, planned, reals, series.error)
