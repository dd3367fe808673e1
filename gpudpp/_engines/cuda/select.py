"""A batch's points as the user gets them, made on its GPU by kernels/cuda/select.cu."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudpp._core.records import TYPES, Linked, fill, record
from gpudpp._core.types import Floats, Ints
from gpudpp._engines.device_batch import DeviceBatch
from gpudpp._engines.devices import kernels
from gpudpp._models.base import Model
from gpudpp._spaces.box import Box, Space
from gpudpp._spaces.polygon import Polygon
from gpudpp._spaces.round import Ball

EDGE_TESTS_PER_LAUNCH = 2**28


def move(batch: DeviceBatch, box: Box) -> None:
    """Move the points from the torus's coordinates to the window's, in place."""
    rows, corners = len(batch.points), record("Corners", lower=box.lower, upper=box.upper)
    module = kernels.module("select", batch.d)
    batch.device.launch(module, "move_points", rows, np.int64(rows), corners, batch.points)


@dataclass(frozen=True)
class Selection(Linked):
    """Keeps the points that lie in the window and the region, and survive any thinning."""

    rows_per_launch: int

    @staticmethod
    def of(
        window: Space, region: Box | None, model: Model, key: int, tiles: int
    ) -> "Selection | None":
        """Return None if only the host can select, as when a function does the thinning."""
        rasters = model.thinnings
        if any(map(callable, rasters)) or type(window) not in (Box, Ball, Polygon) or window.d > 3:
            return None

        fields = record("Selection", radius=np.inf, thinnings=len(rasters), key=key, tiles=tiles)
        box, part = window.bounds, region or window.bounds
        fill(fields["bounds"], lower=box.lower, upper=box.upper)
        lower, upper = np.maximum(box.lower, part.lower), np.minimum(box.upper, part.upper)
        fill(fields["region"], lower=lower, upper=upper)
        shapes = np.ones(len(rasters), TYPES["Raster"])
        shapes["start"] = np.cumsum([0, *(raster.size for raster in rasters)])[:-1]
        shapes["shape"][:, : window.d] = np.reshape([r.shape for r in rasters], (-1, window.d))
        pixels = np.concatenate([np.zeros(0), *(raster.ravel() for raster in rasters)])
        arrays: dict[str, NDArray[Any]] = {"rasters": shapes, "pixels": pixels}
        tests = 1
        if isinstance(window, Ball):
            fill(fields, center=window.center, radius=window.radius)
        if isinstance(window, Polygon):
            edges, starts, per_unit = _banded(window)
            fill(fields, bands=len(starts) - 1, bands_per_unit=per_unit)
            arrays |= {"edges": edges, "band_starts": starts}
            tests = int(np.diff(starts).max())
        return Selection(fields, arrays, max(1, EDGE_TESTS_PER_LAUNCH // tests))

    def applied(self, batch: DeviceBatch) -> DeviceBatch | None:
        """Select from a batch that has been moved, or return None if a point grazes an edge."""
        device, rows, module = batch.device, len(batch.points), kernels.module("select", batch.d)
        replicate, tile = divmod(batch.first, int(self.fields["tiles"]))
        fields, _arrays = device.linked(self, first_replicate=replicate, first_tile=tile)
        kept, doubts = device.zeros(1 + rows, np.int64), device.zeros(1, np.uint64)
        for first in range(0, rows, self.rows_per_launch):
            end = min(first + self.rows_per_launch, rows)
            some = record("Rows", first_row=first, end_row=end, end_owner=batch.chains)
            arguments = some, fields, batch.offsets, batch.points, kept[1:], doubts
            device.launch(module, "test_points", end - first, *arguments)
        if device.item(doubts, 0):
            return None
        starts = device.running_total(kept)
        points = device.empty((device.item(starts, rows), batch.d), np.float64)
        sizes = np.int64(rows), np.int64(batch.chains)
        threads = max(rows, batch.chains + 1)
        device.launch(
            module, "keep_points", threads, *sizes, starts, batch.points, points, batch.offsets
        )
        return replace(batch, points=points)


def _banded(polygon: Polygon) -> tuple[Floats, Ints, float]:
    """List the edges, pointing upward, for each horizontal band that they meet.

    Returns the lists end to end, their starts, and the bands in a unit of height.
    """
    edges = np.concatenate([np.stack([ring[:-1], ring[1:]], 1) for ring in polygon._rings()])
    edges = edges[(edges[:, 0] != edges[:, 1]).any(axis=1)]
    downward = edges[:, 0, 1] > edges[:, 1, 1]
    edges[downward] = edges[downward, ::-1]
    heights, height = edges[:, :, 1] - polygon.bounds.lower[1], float(polygon.bounds.sides[1])
    # An edge is listed about nine times at most, on average.
    bands = int(np.clip(8 * len(edges) * height / np.diff(heights).sum(), 1, len(edges)))
    first, last = np.minimum((heights * (bands / height)).astype(np.int64), bands - 1).T
    counts = last + 1 - first
    listed = np.repeat(np.arange(len(edges)), counts)
    band = first[listed] + np.arange(len(listed)) - (np.cumsum(counts) - counts)[listed]
    order = np.argsort(band, kind="stable")
    starts = np.searchsorted(band[order], np.arange(bands + 1)).astype(np.int64)
    return edges[listed[order]], starts, bands / height
