"""The plan of a coupling along an axis: cells on a torus so wide that nothing goes round it."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from gpudpp._core.errors import LimitError
from gpudpp._core.types import Floats, Ints
from gpudpp._models.base import SpectralModel
from gpudpp._plan import costs, limits, torus_layout
from gpudpp._plan.axis.ginibre import ginibre_tables
from gpudpp._plan.axis.tables import Tables, tables_for, top_drawn
from gpudpp._plan.cell_blocks import Tiling
from gpudpp._plan.cell_grid import CellGrid
from gpudpp._plan.tables.screening import MARGINS
from gpudpp._spaces.box import Box

_CANDIDATES_PER_CELL = 10  # one chunk of 16 nearly always holds them
# A candidate counts as older by this for each cell that it lies outside its chain's tile.
AGE_PER_CELL = 3
# By dimension: the last horizon, and the cells of padding, over twice as many as it leaves closed.
_LAST_HORIZONS, _PADDING = (2.0**14, 2.0**8, 2.0**7), (2**15, 512, 256)
# With more candidates for each point than these, the upper and lower processes may never meet.
# From `bench/axis.py limits`. On a line the chain then starts from an empty past.
_MOST_CROWDING = (1.5, 2.15, 1.75)
_MOST_CROWDING_ON_A_LINE = 8.0
_MOST_BETA = 0.625  # of Ginibre. Tiles are the quicker from 0.66, and at 0.75 the two never meet.
# Nor may they if a decision leans on more neighbours than this, on average.
_MOST_MEAN_NEIGHBOURS = 120
_MOST_NEIGHBOURS, _LONGEST_RUN_IN = 2500, 2**13
_THINNED_BY = 1e-10  # see Spectrum.logarithm


@dataclass(frozen=True, eq=False)
class Cells:
    """The cells of models that share their tables, with an item or a row for each model."""

    units: Floats  # the length that is 1 in the tables
    retentions: Floats
    sides: Floats  # of a cell, which is a cube
    wanted: Ints  # those that meet the window, along each axis
    counts: Ints  # on the torus
    steps: Floats  # in a cell's side, of the 2^32 that a CPU's searches count round

    def __getitem__(self, chosen: Ints) -> "Cells":
        return Cells(*(values[chosen] for values in vars(self).values()))

    @staticmethod
    def of(tables: Tables, rhos: Floats, tops: Floats, window: Box) -> "Cells":
        d, units = window.d, (tops / rhos) ** (1 / window.d)
        # Twelve bits are kept, so that no machine's rounding of H moves a point.
        fractions, exponents = np.frexp(units * cell_side(tables))
        sides = np.ldexp(np.round(4096 * fractions), exponents - 12)
        wanted = np.ceil(np.minimum(window.sides / sides[:, None], 2.0**50)).astype(np.int64)
        least = np.maximum(wanted, 1) + _PADDING[d - 1]
        steps = 2.0 ** np.minimum(24, 49 - np.ceil(np.log2(least.max(axis=1))))
        turn = (2.0**32 / steps).astype(np.int64)[:, None]
        counts = -(-least // turn) * turn
        return Cells(units, tops / tables.spectrum.top, sides, np.maximum(wanted, 1), counts, steps)


@dataclass(frozen=True, eq=False)
class AxisPlan(CellGrid):
    """A grid with R's tables. Its bound H is R(x, x), and its candidates are alive at time 0."""

    tables: Tables
    layout: Cells

    along_axis = True

    @property
    def unit(self) -> float:
        return float(self.layout.units[0])

    @property
    def last_horizon(self) -> float:
        return _LAST_HORIZONS[self.d - 1]

    @property
    def padding(self) -> float:
        return 0.0

    @property
    def errors(self) -> dict[str, float]:
        kernel_error = self.kernel_error + (
            run_in(self.tables)[1] if has_empty_past(self.tables) else 0
        )
        table = self.tables
        return {"kernel_error": kernel_error, "j_error": table.error, "dropped": table.dropped}

    @property
    def crowding(self) -> float:
        return self.tables.crowding - 1

    @cached_property
    def neighbours_needed(self) -> Floats:
        return self.tables.crowding * neighbours_for(self.tables)

    @cached_property
    def point_seconds(self) -> float:
        return float(point_seconds(self.tables, self.layout, self.window)[0])

    def reach(self, schur: str) -> Floats:
        return (self.unit * self.tables.gaps.distances(MARGINS, self.tables.reach)) ** 2


@lru_cache(maxsize=64)
def run_in(tables: Tables) -> tuple[int, float]:
    """Return the cells before the window of a chain with an empty past, and its kernel's error.

    An empty past is a condition, which adds to K the integral of R(x, ahead)^2 from there on.
    """
    lines, spectrum = tables.kernel().lines, tables.spectrum
    assert lines is not None
    end = lines.widths.end
    r = end * np.arange(256.5, 1024) / 1024
    squares = (lines.widths.basis(r) @ lines.factor(-1)[:, 0]) ** 2 * end / 1024 / spectrum.top
    nearer, farther = squares[:256].sum(), squares[256:].sum()
    # The tail goes on as a power, which is taken to fall a little more slowly than it has.
    ratio = min(1.2 * farther / max(nearer, 1e-300), 0.9)
    error = farther * ratio / (1 - ratio)
    while error > tables.tolerance / 2 and end < 1e9:
        end, error = 2 * end, ratio * error
    if (cells := math.ceil(1.001 * end / cell_side(tables))) > _LONGEST_RUN_IN:
        raise _too_slow("this model", tables.tolerance)
    return cells, float(error)


def cell_side(tables: Tables) -> float:
    """Return a cell's side in the tables' unit, before it is rounded."""
    return float((_CANDIDATES_PER_CELL / tables.spectrum.bound) ** (1 / tables.spectrum.d))


def has_empty_past(tables: Tables) -> bool:
    return tables.spectrum.d == 1 and tables.crowding > _MOST_CROWDING[0]


def neighbours_for(tables: Tables) -> Floats:
    """Return the mean number of points that a decision weighs, for each of `MARGINS`."""
    return np.asarray(tables.points_within(tables.gaps.distances(MARGINS, tables.reach)))


def point_seconds(tables: Tables, cells: Cells, window: Box) -> Any:
    """Return the time for one point of each model, in this window."""
    neighbours = neighbours_for(tables)
    spacing = cells.units * tables.spectrum.top ** (-1 / window.d)
    sides = window.sides / spacing[:, None]
    seconds = costs.axis_point_seconds(tables.crowding, neighbours, sides, has_empty_past(tables))
    return seconds / cells.retentions * (costs.IN_COMPLEX if tables.is_complex else 1)


def check_served(model: SpectralModel, tables: Tables) -> None:
    """Refuse a model at which the coupling may stall, or whose kernel falls too slowly."""
    if tables.is_complex and tables.spectrum.top > _MOST_BETA:
        raise LimitError(
            f"{model} is too repulsive for method='axis', which takes beta up to {_MOST_BETA}."
        )
    most = _MOST_CROWDING[model.d - 1] if model.d > 1 else _MOST_CROWDING_ON_A_LINE
    if tables.crowding > most:
        raise LimitError(
            f"{model} is too repulsive for method='axis': it would have {tables.crowding:.3g} "
            f"candidates for each point, and in d={model.d} the limit is {most}."
        )
    if tables.tolerance < 10 * _THINNED_BY:
        raise LimitError(f"method='axis' needs a tolerance of {10 * _THINNED_BY:g} or more.")
    if tables.points_within(tables.reach) > _MOST_NEIGHBOURS:
        raise _too_slow(model, tables.tolerance)
    mean = np.diff(MARGINS) @ neighbours_for(tables)[:-1] * tables.crowding
    if model.d > 1 and mean > _MOST_MEAN_NEIGHBOURS:
        raise LimitError(
            f"the kernel of {model} oscillates too far for method='axis': a decision would need "
            f"{mean:.0f} neighbours on average, and the limit is {_MOST_MEAN_NEIGHBOURS}."
        )


def _too_slow(model: object, tolerance: float) -> LimitError:
    return LimitError(
        f"the kernel of {model} falls too slowly for method='axis' to follow it until what is left "
        f"is within tolerance={tolerance:g}."
    )


@lru_cache(maxsize=32)
def plan_axis(model: Any, window: Box, tolerance: float) -> AxisPlan:
    """Return the plan of Ginibre or a model with a spectrum, without making its tables yet."""
    if model._field:
        tables = ginibre_tables(float(top_drawn(model.top_eigenvalue)), tolerance)
    else:
        tables = tables_for(model, tolerance)
    check_served(model, tables)
    layout = Cells.of(tables, np.array([model.rho]), np.array([model.top_eigenvalue]), window)
    counts, wanted = layout.counts[0], layout.wanted[0]
    limits.check_cells(counts)
    # A chain with an empty past must run from there, so its pattern is one tile.
    bits = np.array([40]) if has_empty_past(tables) else torus_layout.tile_bits(wanted)
    return AxisPlan(
        model=model,
        window=window,
        periodic=False,
        sides=counts * layout.sides[0],
        cells=counts,
        tiling=Tiling(0 * wanted, wanted, bits),
        bound=tables.spectrum.bound / float(layout.units[0]) ** model.d,
        mean_count=model.rho * window.volume,
        kernel_error=_THINNED_BY,
        tables=tables,
        layout=layout,
    )
