"""Streaming many patterns through the statistics."""

from contextlib import closing
from os import PathLike

import numpy as np
from numpy.typing import ArrayLike

from gpudpp import _checks, _report
from gpudpp._cards import Device
from gpudpp._errors import InputError
from gpudpp._models.base import Model
from gpudpp._plan.plan import MAX_REPLICATES, Plan
from gpudpp._progress import progress_bar
from gpudpp._request import make_request
from gpudpp._seeds import Rng
from gpudpp._statistics.count_law import law_in
from gpudpp._statistics.device_tally import tally_on_card
from gpudpp._statistics.estimator import Estimator, longest_distance, radii
from gpudpp._statistics.results import PooledCurve, Study
from gpudpp._statistics.tally import Tally, tally_batch
from gpudpp._statistics.theory import expected_pcf
from gpudpp._windows import Box

_MOST_RADII = 4096


def study(
    model: Model,
    replicates: int,
    *,
    r: ArrayLike | None = None,
    bandwidth: float | None = None,
    out: str | PathLike[str] | None = None,
    overwrite: bool = False,
    window: Box | None = None,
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
    job, plan = request.job, request.job.plan
    estimator = _estimator(plan, r, bandwidth)
    law = law_in(plan.model, plan.window, plan.periodic)
    settings = _report.settings(request.info, estimator)
    if out is not None:
        _report.claim(out, settings, _checks.flag("overwrite", overwrite))

    rho = plan.model.rho
    tallies = request.batches(
        lambda batch, stop: tally_batch(batch, estimator, rho, stop),
        lambda batch, stop: tally_on_card(batch, estimator, rho, stop),
    )
    total = Tally.of(np.zeros(0, np.int64), np.zeros((0, len(estimator.r))))
    with (
        closing(tallies),
        progress_bar(len(job.replicates), progress) as bar,
    ):
        for tally in tallies:
            total.add(tally)
            bar.update(tally.patterns)

    histogram = np.zeros(max(total.histogram) + 1, np.int64)
    histogram[list(total.histogram)] = list(total.histogram.values())
    mean, stderr = total.mean_and_stderr()
    theory = expected_pcf(plan.model, estimator)
    curve = PooledCurve(estimator.r, mean, stderr, theory, estimator.bandwidth)
    result = Study(histogram, law, curve, plan.window, plan.periodic, request.info)
    if out is not None:
        _report.write(out, result)
    return result


def _estimator(plan: Plan, r: ArrayLike | None, bandwidth: float | None) -> Estimator:
    longest = longest_distance(plan.window, plan.periodic)
    trial = plan.model.alpha * 2.0 ** np.arange(-30, 10, 0.125)
    repelled = trial[np.argmax(plan.model.pcf(trial) > 0.999)]
    # Two digits give a grid that reads well, and that rounding cannot change between machines.
    span = float(_checks.rounded_down(min(1.7 * repelled, 0.75 * longest), 2))
    grid = span * np.arange(101) / 100 if r is None else radii(r)
    if len(grid) > _MOST_RADII:
        raise InputError(f"r has {len(grid):,} distances: pass at most {_MOST_RADII:,}.")
    width = span / 40 if bandwidth is None else _checks.positive("bandwidth", bandwidth)
    return Estimator(plan.window, plan.periodic, grid, width)
