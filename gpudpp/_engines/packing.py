"""A job as the records and flat tables that kernels/ reads."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from gpudpp._engines import job as jobs
from gpudpp._types import Floats

# kernels/domain.hpp
SKETCH_SCALE = np.dtype(
    [("per_length", "f8"), ("steps_per_unit", "f8", 3), ("step", "f4", 3)]
    + [(name, "f4") for name in ("slop", "linear", "quadratic", "floor")],
    align=True,
)
DOMAIN = np.dtype(
    [
        ("key", "u8"),
        *[(name, "f8", 3) for name in ("side", "window", "cell_side", "cells_per_unit")],
        *[(name, "i8", 3) for name in ("cells", "first_cell", "end_cell", "tiles")],
        ("tile_bits", "i4", 3),
        *[(name, "f8") for name in ("mean_gap", "last_horizon", "radial_shift", "images_start2")],
        ("sketch", SKETCH_SCALE),
        *[(name, "i4") for name in ("radial_last_row", "reach_at", "coefficients_at")],
        *[(name, "i4", 3) for name in ("edges_at", "patch_count")],
        ("d", "i4"),
    ],
    align=True,
)

# kernels/outcome.hpp
OUTCOME = np.dtype(
    [
        ("horizon", "f8"),
        ("coalescence_time", "f8"),
        ("decisions", "i8"),
        ("count", "i4"),
        ("chunks", "i4"),
    ],
    align=True,
)


class Status(IntEnum):
    """kernels/chain.hpp"""

    FINISHED = 0
    RUNNING = 1
    NEEDS_CHUNKS = 2
    NEEDS_NEIGHBOURS = 3
    STALLED = 4


class Standing(IntEnum):
    """kernels/arrays.hpp"""

    IN = 1
    OUT = 2


@dataclass(frozen=True)
class Packed:
    domain: NDArray[np.void]
    reals: Floats
    patches: NDArray[np.int32]


def pack(job: jobs.Job) -> Packed:
    plan, tiling = job.plan, job.tiling
    radial, images, d = plan.radial, plan.images, plan.d
    parts = [radial.rows.ravel(), plan.reach(job.schur), images.coefficients, *images.edges]
    starts = np.cumsum([len(part) for part in parts])

    domain = np.zeros((), DOMAIN)
    domain["key"] = job.key
    domain["cells"] = domain["end_cell"] = domain["tiles"] = 1
    domain["side"][:d] = plan.sides
    # Rounding must not put a point of a periodic box outside it.
    domain["window"][:d] = np.inf if plan.periodic else plan.window.sides
    domain["cell_side"][:d] = plan.cell_sides
    domain["cells_per_unit"][:d] = 1 / plan.cell_sides
    domain["cells"][:d] = plan.cells
    domain["first_cell"][:d], domain["end_cell"][:d] = tiling.first, tiling.end
    domain["tiles"][:d], domain["tile_bits"][:d] = tiling.tiles, tiling.bits
    domain["mean_gap"] = 1 / plan.cell_rate
    domain["last_horizon"] = jobs.LAST_HORIZON
    domain["radial_shift"] = radial.shift
    domain["images_start2"] = images.start2
    for name, value in vars(plan.sketch).items():
        domain["sketch"][name] = np.append(value, [0] * (3 - d)) if np.ndim(value) else value
    domain["radial_last_row"] = len(radial.rows) - 1
    domain["reach_at"], domain["coefficients_at"] = starts[:2]
    for axis, edges in enumerate(images.edges):
        domain["edges_at"][axis] = starts[2 + axis]
        domain["patch_count"][axis] = len(edges) - 1
    domain["d"] = d
    return Packed(domain, np.concatenate(parts), images.patches)
