"""Each pattern's sums for the summary functions: the driver of kernels/cuda/summaries.cu."""

from dataclasses import dataclass

import numpy as np

from gpudpp._core.records import fill, record
from gpudpp._core.types import Floats, Ints
from gpudpp._engines.cuda import pairs
from gpudpp._engines.cuda.bins import launches
from gpudpp._engines.cuda.pairs import Geometry, PairRun, PairSums
from gpudpp._engines.device_batch import DeviceBatch
from gpudpp._engines.devices import kernels
from gpudpp._engines.devices.device import address
from gpudpp._engines.job import split
from gpudpp._native import Stop


@dataclass(frozen=True)
class Smoother:
    """Holds whole wave vectors, and a sparse matrix that takes their powers to the sums."""

    modes: Floats
    step: int  # points that are summed at a time
    starts: Ints
    columns: Ints
    weights: Floats


def pair_curves(batch: DeviceBatch, wanted: PairSums, stop: Stop) -> Floats | None:
    """Return a row for each pattern, or None if a value is too large for a GPU's integers."""
    device, run = batch.device, PairRun(batch, wanted, stop)
    module = kernels.module("summaries", batch.d)
    found = np.empty((batch.chains, len(wanted.radii)))
    for some, curves in run.curves():
        values = device.empty((len(some), len(wanted.radii)), np.float64)
        sizes = np.int64(some.start), np.int64(len(some))
        device.launch(module, "finish_curves", len(some), run.fields, *sizes, curves, values)
        found[some.start : some.stop] = device.download(values)
    return None if run.has_overflowed else found


def nearest_counts(
    batch: DeviceBatch,
    geometry: Geometry,
    probes: tuple[Floats, Floats],
    periodic: bool,
    radii: Floats,
    stop: Stop,
) -> Ints:
    """Return the histograms of kernels/statistics/nearest.hpp.

    `probes` are locations and their borders. Without any, each point is measured to the others.
    """
    device, slack, count = batch.device, float(geometry.fields["slack"]), len(probes[1])
    binned = geometry.binned(batch, radii[-1] + 2 * slack)
    task = record("Distances", bins=binned.bins, probe_count=count, slack=slack)
    fill(task["estimator"], side=geometry.sides, radii=len(radii), periodic=periodic)
    arrays = {"radii": device.upload(radii)}
    if count:
        arrays |= {"probes": device.upload(probes[0]), "borders": device.upload(probes[1])}
    elif not periodic:
        arrays["borders"] = geometry.borders(device, binned.points, stop)
    fill(task, **{name: address(array) for name, array in arrays.items() if len(array)})
    counts = device.zeros((batch.chains, 4, len(radii) + 1), np.int64)
    arguments = task, batch.offsets, binned.starts, binned.points, counts
    every, owners = range(count * batch.chains or len(batch.points)), range(batch.chains)
    for threads, rows in launches(device, every, owners, binned.tried + 100, stop):
        device.launch(
            kernels.module("summaries", batch.d), "count_nearest", threads, rows, *arguments
        )
    return device.download(counts)


def wave_sums(batch: DeviceBatch, geometry: Geometry, smoother: Smoother, stop: Stop) -> Floats:
    device, module = batch.device, kernels.module("summaries", batch.d)
    count, width = len(smoother.modes), len(smoother.starts) - 1
    box = record("Bins", origin=geometry.origin, per_unit=geometry.sides)
    tables = smoother.modes, smoother.starts, smoother.columns, smoother.weights
    modes, *matrix = map(device.upload, tables)
    arguments = box, np.int64(count), np.int64(smoother.step), modes, batch.offsets, batch.points
    found, terms = np.empty((batch.chains, width)), 1 + 10 * len(batch.points) / batch.chains
    for some in split(range(batch.chains), max(1, pairs.VALUES_PER_LAUNCH // (1 + count))):
        powers, sums = (device.empty((len(some), n), np.float64) for n in (count, width))
        for threads, rows in launches(device, range(len(some) * count), some, terms, stop):
            device.launch(module, "sum_waves", threads, rows, *arguments, powers)
        sizes = map(np.int64, (len(some), count, width))
        device.launch(module, "smooth_powers", len(some) * width, *sizes, *matrix, powers, sums)
        found[some.start : some.stop] = device.download(sums)
    return found
