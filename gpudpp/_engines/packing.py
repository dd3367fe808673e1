"""A job as the records and flat tables that kernels/ reads."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from gpudpp._core.records import Record, fill, record
from gpudpp._core.types import Floats
from gpudpp._engines import job as jobs
from gpudpp._engines.axis_packing import shared_tables
from gpudpp._native import j_values
from gpudpp._plan.axis.plan import AxisPlan
from gpudpp._plan.cell_blocks import Tiling
from gpudpp._plan.plan import Plan
from gpudpp._spectra.given_modes import check_possible

_NO_PATCHES = np.zeros((0, 4), np.int32)


class Status(IntEnum):
    """How a chain stopped, as in kernels/coupling/chain.hpp."""

    FINISHED = 0
    RUNNING = 1
    NEEDS_CHUNKS = 2
    NEEDS_NEIGHBOURS = 3
    STALLED = 4
    LOST_PIVOT = 5


class State(IntEnum):
    """An event's verdict, as in kernels/coupling/arrays.hpp."""

    IN = 2
    OUT = 3


@dataclass(frozen=True)
class Packed:
    variants: Record  # one for each model
    each: int  # the replicates of each
    reals: Floats
    patches: NDArray[np.int32]

    @property
    def domain(self) -> Record:
        """The first model's domain."""
        return self.variants["domain"][0, ...]

    def for_job(self, job: jobs.Job) -> "Packed":
        """Return a copy with the job's stream. Each model of a list has a key already."""
        variants = np.frombuffer(bytearray(self.variants.tobytes()), self.variants.dtype)
        domains = variants["domain"]
        domains["last_horizon"] = job.last_horizon
        if job.variants is None:
            domains["key"] = job.key
        return Packed(variants, self.each, self.reals, self.patches)


def pack(job: jobs.Job) -> Packed:
    return _tables(job).for_job(job)


def _tables(job: jobs.Job) -> Packed:
    if many := job.variants:
        return Packed(many.records, many.each, many.reals.ravel(), _NO_PATCHES)
    if isinstance(plan := job.plan, AxisPlan):
        return _along_axis(job, plan)
    assert isinstance(plan, Plan)
    radial, images = plan.radial, plan.images
    parts = [radial.rows.ravel(), plan.reach(job.schur), images.coefficients, *images.edges]
    starts = np.cumsum([len(part) for part in parts])

    domain = record("Domain", cells=1, end_cell=1, tiles=1)
    fill(
        domain,
        side=plan.sides,
        # Rounding must not put a point of a periodic box outside it.
        window=np.inf if plan.periodic else plan.window.sides,
        cell_side=plan.cell_sides,
        cells_per_unit=1 / plan.cell_sides,
        cells=plan.cells,
        mean_gap=1 / plan.cell_rate,
        radial_shift=radial.shift,
        radial_scale=1,
        images_start2=images.start2,
        radial_last_row=len(radial.rows) - 1,
        reach_at=starts[0],
        coefficients_at=starts[1],
        edges_at=starts[2:-1],
        patch_count=[len(edges) - 1 for edges in images.edges],
        given_at=starts[-1],
        given_count=len(job.given),
        barred_count=len(job.barred),
        d=plan.d,
    )
    fill(domain["prefilter"], **vars(plan.prefilter))
    set_wanted(domain, job.tiling)
    reals = np.concatenate([*parts, job.given.ravel(), job.barred.ravel()])
    return Packed(record("Variant", domain=domain)[None], 2**62, reals, images.patches)


def _along_axis(job: jobs.Job, plan: AxisPlan) -> Packed:
    shared = shared_tables(plan.tables, len(job.given) > 0)
    reals = np.append(shared.reals, job.given) if len(job.given) else shared.reals
    packed = Packed(shared.variants(plan.layout, plan.window), 2**62, reals, _NO_PATCHES)
    fill(packed.domain, given_at=len(shared.reals), given_count=len(job.given))
    set_wanted(packed.domain, job.tiling)
    return packed


def check_given(job: jobs.Job, points: Floats) -> None:
    """Refuse given points that nearly coincide, by about the spectral sampler's limit on K."""
    packed, sides = pack(job), job.plan.sides
    apart = np.abs(points[:, None] - points)
    apart = np.ascontiguousarray(np.minimum(apart, sides - apart))
    gram = j_values(packed.domain.tobytes(), packed.reals, packed.patches, apart)
    values = np.asarray(np.linalg.eigvalsh(gram.reshape(len(points), -1)), np.float64)
    check_possible(values, 1e-6 * (1 - job.plan.model.top_eigenvalue))


def set_wanted(domain: Record, cells: Tiling) -> None:
    fill(
        domain, first_cell=cells.first, end_cell=cells.end, tiles=cells.tiles, tile_bits=cells.bits
    )
