"""What the patterns of a wavefront's batch read of their models, which may be one or a list."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpudpp._core.records import TYPES, Record, fill, record
from gpudpp._core.types import Ints
from gpudpp._engines.axis_packing import AxisVariants, shared_tables
from gpudpp._engines.batched_plans import Variants
from gpudpp._engines.cuda import tiers
from gpudpp._engines.cuda.batch_cells import Home
from gpudpp._engines.devices.device import Device, DeviceArray, address
from gpudpp._engines.job import Job
from gpudpp._engines.packing import pack, set_wanted
from gpudpp._plan.axis.plan import AxisPlan
from gpudpp._plan.cell_blocks import Tiling

_MOST_EACH = 2**30  # which is past any batch's patterns, and within a 32-bit number


@dataclass(frozen=True)
class BatchModels:
    """`fields` are those of a Wavefront record that describe the models. They point to `arrays`."""

    fields: dict[str, Any]
    arrays: list[DeviceArray]
    home: Home


class OneModel:
    """Holds a job's tables on a GPU, for all its batches."""

    def __init__(self, device: Device, job: Job, rows: int) -> None:
        packed, plan = pack(job), job.plan
        self.job, self.arrays = job, [device.upload(packed.reals), device.upload(packed.patches)]
        models = record("PatternModel", domain=packed.domain)[None]
        fill(models["tables"], reals=address(self.arrays[0]), patches=address(self.arrays[1]))
        if isinstance(plan, AxisPlan):
            shared = shared_tables(plan.tables, len(job.given) > 0)
            tier, self.model = tiers.narrow_tier_along_axis(shared, plan.layout, rows), models
        else:
            tier, self.model = tiers.narrow_tier(plan, job.schur, rows), models[0, ...]
        self.arrays += _with_narrow_tier(device, self.model, tier)
        self.model = models[0, ...]

    def of(self, chains: range) -> BatchModels:
        replicates, tiling = self.job.extent_of(chains)
        home = Home.of(self.job.plan, self.job.plan.cells, tiling, len(replicates))
        set_wanted(self.model["domain"], tiling)
        fill(self.model["home"], origin=home.origin, extent=home.extent, rim=home.rim)
        self.model["first_replicate"] = replicates.start
        return BatchModels({"model": self.model}, self.arrays, home)


class ModelList:
    """Uploads the tables of each batch's models. Each pattern is one chain."""

    def __init__(self, device: Device, job: Job, variants: Variants | AxisVariants, rows: int):
        self.device, self.job, self.variants, self.rows = device, job, variants, rows

    def of(self, chains: range) -> BatchModels:
        each, d = self.variants.each, self.job.d
        numbers = np.arange(chains[0] // each, chains[-1] // each + 1)
        records = self.variants.records[numbers]
        models = np.zeros(len(numbers), TYPES["PatternModel"])
        models["domain"] = domains = records["domain"]
        models["domain"]["last_horizon"] = self.job.last_horizon
        # This may wrap round, and adding a pattern's number then wraps it back.
        later = (chains.start - numbers * each).astype(np.uint64)
        models["first_replicate"] = records["first_replicate"] + later

        ends, cells = domains["end_cell"][:, :d], domains["cells"][:, :d]
        home = Home.of(self.job.plan, cells, Tiling(0 * ends, ends, ends), len(chains))
        fill(models["home"], origin=home.origin, extent=home.extent, rim=home.rim)

        starts, tables = records["reals_at"], self.variants.reals
        reals = self.device.upload(tables.ravel()[starts.min() : starts.max() + tables.shape[-1]])
        models["tables"]["reals"] = address(reals) + 8 * (starts - starts.min())
        narrow = _with_narrow_tier(self.device, models, self._narrow_tier(numbers))
        arrays = [reals, *narrow, self.device.upload(models)]

        of_first, most = each - chains.start % each, min(each, _MOST_EACH)
        fields = {"models": address(arrays[-1]), "each": most, "skipped": max(0, most - of_first)}
        return BatchModels(fields, arrays, home)

    def _narrow_tier(self, numbers: Ints) -> tiers.NarrowTier:
        many = self.variants
        if isinstance(many, AxisVariants):
            return tiers.narrow_tier_along_axis(many.shared, many.layout[numbers], self.rows)
        if many.each * self.job.points_per_chain < tiers.LEAST_POINTS_FOR_TABLES:
            return tiers.no_narrow_tier(many.tori.sides[numbers], many.cells[numbers])
        return tiers.narrow_tier_of(many.only(numbers).j_table, self.rows)


def _with_narrow_tier(device: Device, models: Record, tier: tiers.NarrowTier) -> list[DeviceArray]:
    """Fill in one model's narrow tier or each of many, and return the arrays that they point to."""
    fill(models["narrow"], **tier.scale)
    models["tabled2"] = tier.tabled2
    arrays = []
    for name, tables in tier.tables.items():
        arrays.append(device.upload(tables))
        has_one_each = tier.tables["reaches"].ndim > 1
        steps = tables[0].nbytes * np.arange(len(tables)) if has_one_each else 0
        models[name] = address(arrays[-1]) + steps
    return arrays
