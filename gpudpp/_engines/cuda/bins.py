"""Sorting a batch's patterns into bins, and working through its rows in short launches."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gpudpp._core.records import Record, record
from gpudpp._core.types import Floats
from gpudpp._engines.device_batch import DeviceBatch
from gpudpp._engines.devices import kernels
from gpudpp._engines.devices.device import Device, DeviceArray
from gpudpp._native import Stop

TERMS_PER_LAUNCH = 2**29
LEAST_BINNED = 256  # points in a pattern; with fewer, every pair is tried


@dataclass(frozen=True)
class Binned:
    """Holds the points sorted by pattern and bin, each bin's first row, and their old rows."""

    bins: Record
    points: DeviceArray
    starts: DeviceArray
    originals: DeviceArray | None
    tried: float  # about how many points a search meets

    @staticmethod
    def of(
        batch: DeviceBatch, origin: tuple[float, ...], sides: Floats, volume: float, reach: float
    ) -> "Binned":
        device, rows = batch.device, len(batch.points)
        bins = _bins(origin, sides, volume, 1.001 * reach, rows / batch.chains)
        each = int(bins["counts"].prod())
        tried = 1 + rows / batch.chains * np.prod(np.minimum(3 / bins["counts"], 1))
        if each == 1:
            return Binned(bins, batch.points, batch.offsets, None, tried)
        module = kernels.module("accumulate", batch.d)
        shared = (
            record("Rows", end_row=rows, end_owner=batch.chains),
            bins,
            batch.offsets,
            batch.points,
        )
        counts = device.zeros(1 + each * batch.chains, np.int64)
        ranks = device.empty(rows, np.uint32)
        device.launch(module, "count_bins", rows, *shared, counts[1:], ranks)
        starts, points = device.running_total(counts), device.empty((rows, batch.d), np.float64)
        originals = device.empty(rows, np.int64)
        device.launch(module, "fill_bins", rows, *shared, starts, ranks, points, originals)
        return Binned(bins, points, starts, originals, tried)


def launches(
    device: Device, rows: range, owners: range, terms: float, stop: Stop
) -> Iterator[tuple[int, Record]]:
    """Yield the threads and the Rows record of each short launch. A row takes `terms` terms."""
    for first in (starts := rows[:: max(1, int(TERMS_PER_LAUNCH / terms))]):
        if first > rows.start:
            device.wait()
        stop.check()
        end = min(first + starts.step, rows.stop)
        ends = {"first_owner": owners.start, "end_owner": owners.stop}
        yield end - first, record("Rows", first_row=first, end_row=end, **ends)


def _bins(
    origin: tuple[float, ...], sides: Floats, volume: float, reach: float, points: float
) -> Record:
    counts, d = np.ones(3, np.int64), len(sides)
    if d == 2 and points >= LEAST_BINNED and 4 * volume < sides.prod():
        # The two periods differ, so that a diagonal strip does not fall on itself.
        side = max(reach, math.sqrt(2 * volume / points), 1e-15 * sides.sum())
        counts[:2] = int(math.sqrt(2 * volume) / side) + np.array([3, 4])
        return record("Bins", origin=origin, per_unit=[1 / side] * 2, counts=counts, folded=True)
    reach = max(reach, 1e-6 * sides.max())
    while points >= LEAST_BINNED:
        fit = np.floor(sides / reach)
        counts[:d] = np.where(fit < 3, 1, fit)
        if counts.prod() <= points:
            break
        reach *= 1.25
    return record("Bins", origin=origin, per_unit=counts[:d] / sides, counts=counts)
