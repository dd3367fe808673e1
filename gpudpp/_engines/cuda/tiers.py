"""The tiers of the wavefront, and all else that is tuned about its launches."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from gpudpp._core.types import Floats
from gpudpp._engines.cuda.engine import MOST_NEIGHBOURS
from gpudpp._engines.devices.device import Device
from gpudpp._engines.job import Job
from gpudpp._engines.records import Record, record
from gpudpp._plan import screening
from gpudpp._plan.narrow import NarrowTables, Tabled, narrow_tables, radius_holding
from gpudpp._plan.plan import Plan

# For each processor: a batch's home cells, and the blocks of a launch with a thread to an item.
CELLS = 2**15
BLOCKS = 16
# Rounds that are launched before their queues' lengths are read. An empty one costs far less.
ROUNDS_UNSEEN = 4
# About 20 ms, after which a wide tier takes no more attempts. A display's watchdog allows 2 s.
CYCLES = 2**25

# The rows of each wide tier, and its warps for each processor. The last is not in shared memory.
WIDE_ROWS = (32, 64, 128, MOST_NEIGHBOURS)
WIDE_WARPS = (24, 10, 3, 2)
# The narrow tier's rows, and the mean neighbours in its widest search.
NARROW_NEIGHBOURS = {8: 7, 12: 10}
# A wide attempt costs ten to twenty narrow ones, and twelve rows need nearly twice the registers
# of eight. So they are taken where they keep this share of the margins from going wide.
LEAST_GAIN = 0.1
# In a list, a model of fewer points in all has no narrow tier. Its tables would take the host
# longer than they save the GPU.
LEAST_POINTS_FOR_TABLES = 1000
_TABLE_SIZE = 128  # kernels/cuda/records.hpp


@dataclass(frozen=True)
class WideTier:
    record: Record
    warps: int
    doubles: int  # for each warp


def narrow_rows(job: Job) -> int:
    needed, margins = _neighbours(job, "screened"), screening.MARGINS
    few, many = (margins[needed <= n].min(initial=1) for n in NARROW_NEIGHBOURS.values())
    return 12 if few - many > LEAST_GAIN else 8


@lru_cache(maxsize=32)
def narrow_tier(plan: Plan, schur: str, rows: int) -> NarrowTables:
    return narrow_tables_of(plan, schur, rows)


def narrow_tables_of(plans: Tabled, schur: str, rows: int) -> NarrowTables:
    radius = radius_holding(plans, NARROW_NEIGHBOURS[rows])
    return narrow_tables(plans, schur, _TABLE_SIZE, radius, _slop(plans))


def scale_without_tables(plans: Tabled) -> dict[str, Floats]:
    """Return the fields of a NarrowScale record that the wide tiers' searches read."""
    cell_sides = plans.sides / plans.cells
    unit = cell_sides.max(axis=-1)
    scale = {"per_length": 1 / unit, "cell_side": cell_sides / unit[..., None]}
    return scale | {"slop": _slop(plans) / unit}


def _slop(plans: Tabled) -> Floats:
    """Return the most by which the events' rounded locations can put a distance out."""
    # An event holds 24 bits of each coordinate in its cell, or 21 in three dimensions. On a vast
    # torus float64 itself has fewer.
    in_cell = plans.sides / plans.cells * 2.0 ** (-19 if plans.d == 3 else -21)
    return np.asarray(np.linalg.norm(in_cell + 4 * np.spacing(plans.sides), axis=-1))


def wide_tiers(device: Device, d: int) -> list[WideTier]:
    tiers = []
    for number, (rows, warps) in enumerate(zip(WIDE_ROWS, WIDE_WARPS, strict=True)):
        while rows != WIDE_ROWS[-1] and 8 * _doubles(rows, d) > device.most_shared_bytes:
            rows -= 8
        doubles = _doubles(rows, d)
        fields = record("Tier", number=number, rows=rows, doubles=doubles, cycles=CYCLES)
        tiers.append(WideTier(fields, math.ceil(warps * device.processors), doubles))
    return tiers


def tier_margins(job: Job) -> list[float]:
    """Return the least margins that the first two wide tiers are expected to serve."""
    # About a fifth of the neighbours are known to be out by the time that a decision is tried.
    rows = 0.8 * _neighbours(job, job.schur)
    return [float(screening.MARGINS[rows < most].min(initial=2)) for most in WIDE_ROWS[:2]]


def _neighbours(job: Job, schur: str) -> Floats:
    """Return the mean neighbours that each margin needs. A list goes by its slowest model."""
    plans: Tabled = job.plan
    if job.variants is not None:
        plans = job.variants.only(job.variants.point_seconds.argmax(0, keepdims=True))
    return screening.neighbours_within(plans.reach(schur).ravel(), plans.sides.ravel(), plans.bound)


def first_horizon(plan: Plan) -> float:
    """Where decisions lean on few others, a far horizon costs nothing and saves a second pass."""
    return 64 if plan.crowding < 0.8 else 16


def _doubles(rows: int, d: int) -> int:
    """Return the size of WideArrays, which kernels/cuda/wavefront/wide_tier.hpp lays out."""
    return rows * (rows + 1) // 2 + rows + 2 * rows * (d + 2) + 1
