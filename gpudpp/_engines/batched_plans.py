"""Plans for many models of one family, by kernels/cpu/coupling/planning.cpp."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpudpp._core.types import Bools, Floats, Ints
from gpudpp._engines.lanes import lanes_for
from gpudpp._engines.records import TYPES, Record, fill
from gpudpp._models.base import Model
from gpudpp._native import plan_couplings, radial_values
from gpudpp._plan import screening
from gpudpp._plan.interpolated import HIGHEST_TOP, Series
from gpudpp._plan.prefilter import steps_round
from gpudpp._plan.radial import TERMS
from gpudpp._plan.tori import Tori
from gpudpp._plan.torus_layout import TILE_BITS

# J / rho is cut off below this, and no more images than these may be within that range.
_NEGLIGIBLE, _MOST_IMAGES = 4e-12, 125


@dataclass(frozen=True, eq=False)
class Variants:
    """Chain c is of model c // `each`."""

    models: Sequence[Model]
    each: int
    d: int
    records: Record
    planned: Record
    reals: Floats  # a row of tables for each, and perhaps for others
    error: float  # of J / H, from the series
    lanes: bytes = b""  # the tables of the CPU's narrow tier

    @property
    def sides(self) -> Floats:
        return self.records["domain"]["side"][:, : self.d]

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
        return np.asarray((self.bound > 0) & (bits <= TILE_BITS[self.d - 1]))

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
        return self.models[index], int(self.records["first_replicate"][index]) + within

    def only(self, chosen: Ints) -> "Variants":
        models, records = [self.models[i] for i in chosen], self.records[chosen]
        return replace(self, models=models, records=records, planned=self.planned[chosen])

    def with_lanes(self) -> "Variants":
        return replace(self, lanes=lanes_for(self, "screened"))

    def set_streams(self, keys: Sequence[int], firsts: Sequence[int]) -> None:
        self.records["first_replicate"], self.records["domain"]["key"] = firsts, keys


def plan_variants(tori: Tori, series: Series, each: int) -> Variants:
    """A model past the series' highest q is planned as thinned to that, whose cost is lower."""
    count, d, window = len(tori.models), tori.window.d, tori.window
    tops = np.minimum(tori.tops, HIGHEST_TOP)
    reals = series.tables_at(tops, tori.shapes)
    records, planned = np.zeros(count, TYPES["Variant"]), np.zeros(count, TYPES["Planned"])
    records["reals_at"], domains = reals.shape[1] * np.arange(count), records["domain"]
    fill(planned, alpha=tori.alphas, rho=tori.rhos * tops / tori.tops, mean_count=tori.mean_counts)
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
    plan_couplings(*arrays, window.volume, _NEGLIGIBLE, _MOST_IMAGES, screening.SAFETY)

    cells = domains["cells"][:, :d]
    cell_sides, wanted = tori.sides / cells, np.ceil(window.sides / tori.sides * cells)
    wanted = np.minimum(cells, wanted)
    with np.errstate(divide="ignore"):
        fill(domains, mean_gap=1 / (planned["bound"] * cell_sides.prod(axis=1)))
    fill(domains, cell_side=cell_sides, cells_per_unit=1 / cell_sides, end_cell=wanted)
    fill(domains, tile_bits=np.ceil(np.log2(wanted)))
    # With a floor of 1 the prefilter settles nothing.
    fill(domains["prefilter"], **steps_round(tori.sides, cells), floor=1)
    return Variants(tori.models, each, d, records, planned, reals, series.error)
