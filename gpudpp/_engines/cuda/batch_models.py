"""What the patterns of a wavefront's batch read of their models, which may be one or a list."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from gpudpp._engines import job as jobs
from gpudpp._engines.batched_plans import Variants
from gpudpp._engines.cuda import tiers
from gpudpp._engines.cuda.batch_cells import Home
from gpudpp._engines.devices.device import Device, DeviceArray, address
from gpudpp._engines.job import Job
from gpudpp._engines.packing import pack, set_wanted
from gpudpp._engines.records import TYPES, Record, fill, record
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
        packed, narrow = pack(job), asdict(tiers.narrow_tier(job.plan, job.schur, rows))
        tables = narrow.pop("cubics"), narrow.pop("reaches"), packed.reals, packed.patches
        self.job, self.arrays = job, list(map(device.upload, tables))
        cubics, reaches, reals, patches = map(address, self.arrays)
        self.model = record("PatternModel", domain=packed.domain, cubics=cubics, reaches=reaches)
        fill(self.model["tables"], reals=reals, patches=patches)
        fill(self.model["narrow"], **narrow)

    def of(self, chains: range) -> BatchModels:
        replicates, tiling = self.job.extent_of(chains)
        home = Home.of(self.job.plan, self.job.plan.cells, tiling, len(replicates))
        set_wanted(self.model["domain"], tiling)
        fill(self.model["home"], origin=home.origin, extent=home.extent, rim=home.rim)
        self.model["first_replicate"] = replicates.start
        return BatchModels({"model": self.model}, self.arrays, home)


class ModelList:
    """Uploads the tables of each batch's models. Each pattern is one chain."""

    def __init__(self, device: Device, job: Job, variants: Variants, rows: int) -> None:
        self.device, self.job, self.variants, self.rows = device, job, variants, rows

    def of(self, chains: range) -> BatchModels:
        each, d = self.variants.each, self.job.d
        numbers = np.arange(chains[0] // each, chains[-1] // each + 1)
        variants, models = (
            self.variants.only(numbers),
            np.zeros(len(numbers), TYPES["PatternModel"]),
        )
        models["domain"] = variants.records["domain"]
        models["domain"]["last_horizon"] = jobs.LAST_HORIZON
        # This may wrap round, and adding a pattern's number then wraps it back.
        later = (chains.start - numbers * each).astype(np.uint64)
        models["first_replicate"] = variants.records["first_replicate"] + later

        ends = variants.records["domain"]["end_cell"][:, :d]
        home = Home.of(self.job.plan, variants.cells, Tiling(0 * ends, ends, ends), len(chains))
        fill(models["home"], origin=home.origin, extent=home.extent, rim=home.rim)

        starts, width = variants.records["reals_at"], variants.reals.shape[1]
        reals = self.device.upload(variants.reals.ravel()[starts.min() : starts.max() + width])
        models["tables"]["reals"] = address(reals) + 8 * (starts - starts.min())
        arrays = [reals, *self._narrow_tier(variants, models), self.device.upload(models)]

        of_first, most = each - chains.start % each, min(each, _MOST_EACH)
        fields = {"models": address(arrays[-1]), "each": most, "skipped": max(0, most - of_first)}
        return BatchModels(fields, arrays, home)

    def _narrow_tier(self, variants: Variants, models: Record) -> list[DeviceArray]:
        """Fill in the models' narrow tiers, and return the arrays that they point to."""
        if variants.each * self.job.points_per_chain < tiers.LEAST_POINTS_FOR_TABLES:
            fill(models["narrow"], **tiers.scale_without_tables(variants))
            return []
        narrow = dict(vars(tiers.narrow_tables_of(variants, "screened", self.rows)))
        arrays = []
        for name in ("cubics", "reaches"):
            arrays.append(self.device.upload(tables := narrow.pop(name)))
            models[name] = address(arrays[-1]) + tables[0].nbytes * np.arange(len(tables))
        fill(models["narrow"], **narrow)
        return arrays
