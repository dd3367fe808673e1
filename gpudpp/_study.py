"""Streaming many patterns through the statistics."""

from contextlib import closing
from dataclasses import replace
from os import PathLike

import numpy as np
from numpy.typing import ArrayLike

from gpudpp import _checks, _report
from gpudpp._cards import Device
from gpudpp._engines.cuda.batch import DeviceBatch
from gpudpp._engines.job import Batch
from gpudpp._errors import InputError
from gpudpp._models.base import Isotropic, Model
from gpudpp._native import Stop
from gpudpp._plan.plan import MAX_REPLICATES
from gpudpp._progress import progress_bar
from gpudpp._request import make_request
from gpudpp._routing import Setting
from gpudpp._seeds import Rng
from gpudpp._spaces.box import Box
from gpudpp._spaces.given import Window
from gpudpp._statistics.count_law import law_in
from gpudpp._statistics.device_tally import tally_on_card
from gpudpp._statistics.edges import longest_distance
from gpudpp._statistics.estimator import Estimator, radii
from gpudpp._statistics.results import PooledCurve, Study
from gpudpp._statistics.tally import Tally, tally_batch
from gpudpp._statistics.theory import expected_pcf

_MOST_RADII = 4096


def study(
    model: Model,
    replicates: int,
    *,
    r: ArrayLike | None = None,
    bandwidth: float | None = None,
    out: str | PathLike[str] | None = None,
    overwrite: bool = False,
    window: Window | None = None,
    periodic: bool = False,
    rng: Rng = None,
    first: int = 0,
    method: str = "auto",
    backend: str = "auto",
    schur: str = "screened",
    tolerance: float = 1e-6,
    workers: int | None = None,
    device: Device = None,
    progress: bool | None = None,
) -> Study:
    """The size distribution and pair correlation of many patterns, none of which is kept.

    The pair correlation uses the model's own rho. No figure depends on the threads or the batches.
    The result's `pcf` is None unless the model is stationary and the window a Box.

    Args:
        model: The process.
        replicates: How many patterns to draw.
        r: Distances for the pair correlation; by default 101 that span the model's repulsion.
        bandwidth: The half-width of its Epanechnikov kernel; by default 1/40 of that span.
        out: A folder to write tables and plots to.
        overwrite: Whether they may replace files of the same names that are not this study's.

    The other options are those of `sample`.
    """
    request = make_request(
        model,
        _checks.whole("replicates", replicates, 1, MAX_REPLICATES),
        window=window,
        periodic=periodic,
        rng=rng,
        first=first,
        method=method,
        backend=backend,
        schur=schur,
        tolerance=tolerance,
        workers=workers,
        device=device,
    )
    setting, chosen = request.setting, request.job.replicates
    pairs = _pairs(setting, r, bandwidth)
    law = law_in(setting)
    if out is not None:
        grid = None if pairs is None else (pairs[1].r, pairs[1].bandwidth)
        wanted = _report.settings(request.info, setting.window, setting.periodic, grid)
        _report.claim(out, wanted, _checks.flag("overwrite", overwrite))

    def on_host(batch: Batch, stop: Stop) -> Tally:
        if not request.is_plain:
            batch = request.placed(batch)
            batch = replace(batch, places=batch.places - setting.window.bounds.lower)
        if pairs is None:
            return Tally.of(batch.counts, np.zeros((len(batch.counts), 0)))
        return tally_batch(batch, pairs[1], pairs[0].rho, stop)

    def on_card(batch: DeviceBatch, stop: Stop) -> Tally:
        assert pairs is not None
        return tally_on_card(batch, pairs[1], pairs[0].rho, stop)

    total = Tally.of(np.zeros(0, np.int64), np.zeros((0, len(pairs[1].r) if pairs else 0)))
    with (
        closing(request.batches(on_host, on_card)) as tallies,
        progress_bar(len(chosen), progress) as bar,
    ):
        for tally in tallies:
            total.add(tally)
            bar.update(tally.patterns)

    histogram = np.zeros(max(total.histogram) + 1, np.int64)
    histogram[list(total.histogram)] = list(total.histogram.values())
    curve = None
    if pairs is not None:
        curve = PooledCurve(
            pairs[1].r, *total.mean_and_stderr(), expected_pcf(*pairs), pairs[1].bandwidth
        )
    result = Study(histogram, law, curve, setting.window, setting.periodic, request.info)
    if out is not None:
        _report.write(out, result)
    return result


def _pairs(
    setting: Setting, r: ArrayLike | None, bandwidth: float | None
) -> tuple[Isotropic, Estimator] | None:
    """The model and the estimator of its pair correlation, if it has one that can be estimated."""
    model, window = setting.model, setting.window
    if not (isinstance(model, Isotropic) and isinstance(window, Box)):
        if r is None and bandwidth is None:
            return None
        raise InputError(
            f"r and bandwidth need a stationary model in a Box, not {model} in {window}: leave "
            "them out to study the counts alone."
        )
    correction = "periodic" if setting.periodic else "translation"
    longest = longest_distance(window, correction)
    trial = model.rho ** (-1 / model.d) * 2.0 ** np.arange(-70, 4, 0.125)
    repelled = trial[np.argmax(np.append(model.pcf(trial[:-1]), 1) > 0.999)]
    # Two digits give a grid that reads well, and that rounding cannot change between machines.
    span = float(_checks.rounded_down(min(1.7 * repelled, 0.75 * longest), 2))
    grid = span * np.arange(101) / 100 if r is None else radii(r)
    if len(grid) > _MOST_RADII:
        raise InputError(f"r has {len(grid):,} distances: pass at most {_MOST_RADII:,}.")
    width = span / 40 if bandwidth is None else _checks.positive("bandwidth", bandwidth)
    return model, Estimator(window, correction, grid, width)
