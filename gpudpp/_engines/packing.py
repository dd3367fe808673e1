"""A job as the records and flat tables that kernels/ reads."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from gpudpp._core.types import Floats
from gpudpp._engines import job as jobs
from gpudpp._engines.records import Record, fill, record
from gpudpp._plan.tiling import Tiling


class Status(IntEnum):
    """kernels/coupling/chain.hpp"""

    FINISHED = 0
    RUNNING = 1
    NEEDS_CHUNKS = 2
    NEEDS_NEIGHBOURS = 3
    STALLED = 4


class State(IntEnum):
    """kernels/coupling/arrays.hpp"""

    IN = 2
    OUT = 3


@dataclass(frozen=True)
class Packed:
    domain: Record
    reals: Floats
    patches: NDArray[np.int32]


def pack(job: jobs.Job) -> Packed:
    plan = job.plan
    radial, images = plan.radial, plan.images
    parts = [radial.rows.ravel(), plan.reach(job.schur), images.coefficients, *images.edges]
    starts = np.cumsum([len(part) for part in parts])

    domain = record("Domain", cells=1, end_cell=1, tiles=1)
    fill(
        domain,
        key=job.key,
        side=plan.sides,
        # Rounding must not put a point of a periodic box outside it.
        window=np.inf if plan.periodic else plan.window.sides,
        cell_side=plan.cell_sides,
        cells_per_unit=1 / plan.cell_sides,
        cells=plan.cells,
        mean_gap=1 / plan.cell_rate,
        last_horizon=jobs.LAST_HORIZON,
        radial_shift=radial.shift,
        images_start2=images.start2,
        radial_last_row=len(radial.rows) - 1,
        reach_at=starts[0],
        coefficients_at=starts[1],
        edges_at=starts[2:-1],
        patch_count=[len(edges) - 1 for edges in images.edges],
        d=plan.d,
    )
    fill(domain["prefilter"], **vars(plan.prefilter))
    set_wanted(domain, job.tiling)
    return Packed(domain, np.concatenate(parts), images.patches)


def set_wanted(domain: Record, cells: Tiling) -> None:
    fill(
        domain, first_cell=cells.first, end_cell=cells.end, tiles=cells.tiles, tile_bits=cells.bits
    )
