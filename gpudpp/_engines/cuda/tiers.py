"""The tiers of the wavefront, and all else that is tuned about its launches."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from gpudpp._engines.cuda.engine import MOST_NEIGHBOURS
from gpudpp._engines.devices.device import Device
from gpudpp._engines.job import Job
from gpudpp._engines.records import Record, record
from gpudpp._plan import screening
from gpudpp._plan.narrow import NarrowTables, narrow_tables, radius_holding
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
_TABLE_SIZE = 128  # kernels/cuda/records.hpp


@dataclass(frozen=True)
class WideTier:
    record: Record
    warps: int
    doubles: int  # for each warp


@lru_cache(maxsize=32)
def narrow_rows(plan: Plan) -> int:
    needed, margins = plan.neighbours_needed, screening.MARGINS
    few, many = (margins[needed <= n].min(initial=1) for n in NARROW_NEIGHBOURS.values())
    return 12 if few - many > LEAST_GAIN else 8


@lru_cache(maxsize=32)
def narrow_tier(plan: Plan, schur: str, rows: int) -> NarrowTables:
    # An event holds 24 bits of each coordinate in its cell, or 21 in three dimensions. On a vast
    # torus float64 itself has fewer.
    blur = plan.cell_sides * 2.0 ** (-19 if plan.d == 3 else -21) + 4 * np.spacing(plan.sides)
    slop = float(np.linalg.norm(blur))
    return narrow_tables(
        plan, schur, _TABLE_SIZE, radius_holding(plan, NARROW_NEIGHBOURS[rows]), slop
    )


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
    plan = job.plan
    # About a fifth of the neighbours are known to be out by the time that a decision is tried.
    rows = 0.8 * screening.neighbours_within(plan.reach(job.schur), plan.sides, plan.bound)
    return [float(screening.MARGINS[rows < most].min(initial=2)) for most in WIDE_ROWS[:2]]


def first_horizon(plan: Plan) -> float:
    """Where decisions lean on few others, a far horizon costs nothing and saves a second pass."""
    return 64 if plan.crowding < 0.8 else 16


def _doubles(rows: int, d: int) -> int:
    """Return the size of WideArrays, which kernels/cuda/wavefront/wide_tier.hpp lays out."""
    return rows * (rows + 1) // 2 + rows + 2 * rows * (d + 2) + 1
