"""The tiers of the wavefront, and all else that is tuned about its launches."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpudpp._core.records import Record, record
from gpudpp._core.types import Floats, Ints
from gpudpp._engines import costs
from gpudpp._engines.axis_packing import WORST_ERROR, SharedTables
from gpudpp._engines.batched_plans import Variants
from gpudpp._engines.cuda.engine import MOST_NEIGHBOURS
from gpudpp._engines.devices.device import Device
from gpudpp._engines.job import Job
from gpudpp._plan.axis.plan import Cells
from gpudpp._plan.cell_grid import CellGrid
from gpudpp._plan.plan import Plan
from gpudpp._plan.tables import screening
from gpudpp._plan.tables.narrow import JTable, narrow_tables, radius_holding

# For each processor: a batch's home cells, and the blocks of a launch with a thread to an item.
# A batch of many rounds is up to four times as large, so that its tail counts for less.
CELLS, ROUNDS_OF_A_SHORT_BATCH = 2**15, 50
BLOCKS = 16
# Rounds that are launched before their queues' lengths are read, at first and after so many.
ROUNDS_UNSEEN, LATER_ROUNDS_UNSEEN, FIRST_ROUNDS = 4, 8, 24
# About 20 ms, after which a wide tier takes no more attempts. A display's watchdog allows 2 s.
CYCLES = 2**25

# The rows of each wide tier, its threads for an attempt, and its blocks for each processor. The
# last is not in shared memory.
WIDE_ROWS = (32, 64, 128, MOST_NEIGHBOURS)
WIDE_THREADS = (32, 64, 256, 256)
WIDE_BLOCKS = (24, 10, 3, 2)
# Along an axis, where an entry in float64 is far dearer, those tiers have more threads, and are
# served once for each reading of the queues. Most attempts go to the tiers in float32.
AXIS_THREADS = (128, 256, 256, 256)
ROUNDED_ROWS = (32, 64, 128)
ROUNDED_THREADS = (32, 64, 128)
ROUNDED_BLOCKS = (24, 12, 5)
# With fewer attempts than these for each processor, a batch guesses, and is in its tail. See
# `Wavefront` in kernels/cuda/records.hpp, which also has the number of the tail's tier.
GUESSING_ATTEMPTS, GUESSED_SHARE = 200, 0.01
TAIL_ATTEMPTS, TAIL_TIER = 40, 2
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
    name: str
    kernel: str
    record: Record
    threads: int
    blocks: int
    doubles: int  # for each block
    is_seldom: bool


class NarrowTier(NamedTuple):
    scale: dict[str, Any]  # the fields of a NarrowScale record
    tables: dict[str, NDArray[np.float32]]  # by the field of a PatternModel that points to each
    tabled2: float = 0


def batch_cells(device: Device, job: Job) -> float:
    longer = costs.wavefront_rounds(job) / ROUNDS_OF_A_SHORT_BATCH
    return CELLS * device.processors * min(max(longer, 1), 4)


def narrow_rows(job: Job) -> int:
    needed, margins = _neighbours(job, "screened"), screening.MARGINS
    few, many = (margins[needed <= n].min(initial=1) for n in NARROW_NEIGHBOURS.values())
    return 12 if few - many > LEAST_GAIN else 8


@lru_cache(maxsize=32)
def narrow_tier(plan: Plan, schur: str, rows: int) -> NarrowTier:
    return narrow_tier_of(plan.j_table(schur), rows)


def narrow_tier_of(plans: JTable, rows: int) -> NarrowTier:
    radius = radius_holding(plans, NARROW_NEIGHBOURS[rows])
    scale = dict(vars(narrow_tables(plans, _TABLE_SIZE, radius, _slop(plans.sides, plans.cells))))
    tables = {name: scale.pop(name) for name in ("cubics", "reaches")}
    return NarrowTier(scale | {"usual2": scale["widest2"]}, tables)


def narrow_tier_along_axis(shared: SharedTables, cells: Cells, rows: int) -> NarrowTier:
    """Return the tier of models that share their tables. Their scale has a row for each."""
    tables, tori = shared.tables, (cells.sides[:, None] * cells.counts, cells.counts)
    if shared.polar is None:
        return no_narrow_tier(*tori)
    holding = NARROW_NEIGHBOURS[rows] / tables.crowding / tables.points_within(1.0)
    radius = min(holding ** (1 / tables.spectrum.d), shared.radius)
    scale = shared.narrow_scale(cells, _slop(*tori) / cells.sides, shared.radius, ROUNDED_ROWS[-1])
    if scale["error"].max() > WORST_ERROR:
        return no_narrow_tier(*tori)
    reaches = shared.narrow_reaches(_TABLE_SIZE, 2, scale["slop"].max()).astype(np.float32)
    narrow = dict.fromkeys(("widest2", "usual2"), np.full(len(cells.sides), 1.001 * radius**2))
    return NarrowTier(scale | narrow, {"reaches": reaches}, float(scale["widest2"][0]))


def no_narrow_tier(sides: Floats, cells: Ints) -> NarrowTier:
    """Return only the fields that the wide tiers' searches read."""
    cell_sides = sides / cells
    unit = cell_sides.max(axis=-1)
    scale = {"per_length": 1 / unit, "cell_side": cell_sides / unit[..., None]}
    return NarrowTier(scale | {"slop": _slop(sides, cells) / unit}, {})


def _slop(sides: Floats, cells: Ints) -> Floats:
    """Return the most by which the events' rounded locations can put a distance out."""
    # An event holds 24 bits of each coordinate in its cell, or 21 in three dimensions. On a vast
    # torus float64 itself has fewer.
    in_cell = sides / cells * 2.0 ** (-19 if sides.shape[-1] == 3 else -21)
    return np.asarray(np.linalg.norm(in_cell + 4 * np.spacing(sides), axis=-1))


def wide_tiers(device: Device, plan: CellGrid) -> list[WideTier]:
    """Return the tiers in the order of their numbers."""
    wide_threads = AXIS_THREADS if plan.along_axis else WIDE_THREADS
    kinds = [("wide", 8, *each) for each in zip(WIDE_ROWS, wide_threads, WIDE_BLOCKS, strict=True)]
    kinds[-1] = ("widest", *kinds[-1][1:])
    if plan.along_axis:
        rounded = zip(ROUNDED_ROWS, ROUNDED_THREADS, ROUNDED_BLOCKS, strict=True)
        kinds += [("rounded", 4, *each) for each in rounded]
    tiers = []
    for number, (kind, size, rows, threads, blocks) in enumerate(kinds):
        sizes = plan.d, size, size * (2 if plan.model._field and kind != "rounded" else 1)
        while kind != "widest" and 8 * _doubles(rows, *sizes) > device.most_shared_bytes:
            rows -= 8
        doubles, name = _doubles(rows, *sizes), f"{kind.replace('widest', 'wide')} {rows}"
        fields = record(
            "Tier", number=number, rows=rows, threads=threads, doubles=doubles, cycles=CYCLES
        )
        in_all = math.ceil(blocks * device.processors)
        is_seldom = plan.along_axis and kind != "rounded"
        tiers.append(WideTier(name, f"decide_{kind}", fields, threads, in_all, doubles, is_seldom))
    return tiers


def tier_margins(job: Job) -> list[float]:
    """Return the least margins that the first two wide tiers are expected to serve."""
    # About a fifth of the neighbours are known to be out by the time that a decision is tried.
    rows = 0.8 * _neighbours(job, job.schur)
    return [float(screening.MARGINS[rows < most].min(initial=2)) for most in WIDE_ROWS[:2]]


def _neighbours(job: Job, schur: str) -> Floats:
    """Return the mean neighbours that each margin needs. A list goes by its slowest model."""
    plan, variants = job.plan, job.variants
    if isinstance(variants, Variants):
        slowest = variants.only(variants.point_seconds.argmax(0, keepdims=True)).j_table
        return screening.neighbours_within(slowest.reach2, slowest.sides, slowest.bound).ravel()
    if plan.along_axis:
        return plan.neighbours_needed
    return screening.neighbours_within(plan.reach(schur), plan.sides, plan.bound)


def first_horizon(plan: CellGrid) -> float:
    """Where decisions lean on few others, a far horizon costs nothing and saves a second pass."""
    return plan.last_horizon if plan.along_axis else 64 if plan.crowding < 0.8 else 16


def _doubles(rows: int, d: int, real: int, entry: int) -> int:
    """Return the size of WideArrays in kernels/cuda/wavefront/wide_search.hpp, by its types'."""
    return ((rows * (rows + 1) // 2 + rows) * entry + 2 * rows * (d + 1) * real) // 8 + 2 * rows + 2
