"""The plan of a coupling in time: J on a torus, its tables, and the error achieved."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from gpudpp._core.errors import ThinBoxWarning, warn
from gpudpp._core.types import Floats
from gpudpp._models.base import Isotropic
from gpudpp._models.families.family import MixtureFamily
from gpudpp._models.families.mixture import Mixture
from gpudpp._plan import costs, limits, torus_layout
from gpudpp._plan.cell_blocks import Tiling
from gpudpp._plan.cell_grid import CellGrid
from gpudpp._plan.tables import screening
from gpudpp._plan.tables.images import ImageTable, tabulate_images
from gpudpp._plan.tables.narrow import JTable
from gpudpp._plan.tables.prefilter import PrefilterScale, prefilter_scale
from gpudpp._plan.tables.radial import RadialTable, tabulate_radial
from gpudpp._plan.tables.resolvent import resolvent
from gpudpp._plan.tori import tori_of
from gpudpp._spaces.box import Box

MAX_REPLICATES = 2**40


@dataclass(frozen=True, eq=False)
class Plan(CellGrid):
    """A grid with J's tables. Its bound H is J(x, x)."""

    model: MixtureFamily
    j: Mixture  # its periodic images sum to J / H
    fit_error: float  # of `j`, relative to H

    @property
    def errors(self) -> dict[str, float]:
        j_error = float(self.fit_error + self.radial.error + self.images.error)
        return {"kernel_error": self.kernel_error, "j_error": j_error}

    @cached_property
    def point_seconds(self) -> float:
        top, reach2 = self.model.top_eigenvalue, self.slack.reach2
        return float(costs.lazy_point_seconds(top, self.crowding, self.bound, self.sides, reach2))

    @cached_property
    def radial(self) -> RadialTable:
        closest = self.cell_sides.min() * 2.0**-32
        return tabulate_radial(self.j, closest**2, float(np.sum((self.sides / 2) ** 2)))

    @cached_property
    def images(self) -> ImageTable:
        return tabulate_images(self.j, self.sides)

    def j_table(self, schur: str) -> JTable:
        figures = self.bound, self.images.largest, self.reach(schur)
        return JTable(self.sides, self.cells, *figures, self.j.at_squared)

    @cached_property
    def prefilter(self) -> PrefilterScale:
        return prefilter_scale(self.j, self.images, self.sides, self.cells)

    @cached_property
    def slack(self) -> screening.Slack:
        return screening.slack_curve(self.model, self.sides, self.j, self.bound)

    def reach(self, schur: str) -> Floats:
        return screening.whole_torus(self.sides) if schur == "dense" else self.slack.reach2


@lru_cache(maxsize=32)
def make_plan(model: MixtureFamily, window: Box, periodic: bool, tolerance: float) -> Plan:
    torus = tori_of([model], window, periodic, tolerance)
    sides = window.sides if periodic else np.maximum(torus.sides[0], torus_layout.least_side(model))
    limits.check_torus(model, window, sides, tolerance)
    limits.check_repulsion(model, sides)

    j, fit_error = resolvent(model, sides, model.top_eigenvalue)
    origin = np.zeros(model.d)
    bound = float(j.on_torus(origin, sides))
    rounding = 1e-15 * float(Mixture(np.abs(j.heights), j.scales, j.d).on_torus(origin, sides))
    cells = torus_layout.cells(sides, bound)
    limits.check_cells(cells)
    wanted = torus_layout.cells_in_window(window.sides, sides, cells)
    return Plan(
        model=model,
        window=window,
        periodic=periodic,
        sides=sides,
        cells=cells,
        tiling=Tiling(0 * wanted, wanted, torus_layout.tile_bits(wanted)),
        bound=bound,
        j=Mixture(j.heights / bound, j.scales, j.d),
        mean_count=float(torus.mean_counts[0]),
        kernel_error=float(torus.errors[0]),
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
