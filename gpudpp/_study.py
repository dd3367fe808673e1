"""Streaming many patterns through the statistics."""

import hashlib
import itertools
import json
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, suppress
from functools import partial, reduce
from os import PathLike
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from gpudpp import _checks, _cluster, _threads
from gpudpp._engines.cuda.batch import DeviceBatch
from gpudpp._engines.job import Batch, Job, regrouped
from gpudpp._engines.protocol import Reducer
from gpudpp._errors import InputError
from gpudpp._files import atomic, checkpoint, studies
from gpudpp._files import record as records
from gpudpp._files.record import Record
from gpudpp._models.base import Isotropic, Model
from gpudpp._models.thinned import unthinned
from gpudpp._native import Stop
from gpudpp._options import Options
from gpudpp._plan.plan import MAX_REPLICATES
from gpudpp._progress import progress_bar
from gpudpp._request import Request, make_request
from gpudpp._routing import Setting
from gpudpp._sampling import bytes_for, check_fits
from gpudpp._spaces.box import Box, Space
from gpudpp._spaces.part import Part
from gpudpp._statistics.count_law import law_in
from gpudpp._statistics.distribution import CountLaw
from gpudpp._statistics.edges import longest_distance
from gpudpp._statistics.estimator import Estimator, radii
from gpudpp._statistics.measures import Statistics, measures_for
from gpudpp._statistics.results import Study
from gpudpp._statistics.summary import Design
from gpudpp._statistics.tally import tally_batch, tally_on_device
from gpudpp._statistics.totals import Survey, Totals
from gpudpp._streaming import PROBED_CHAINS, resuming

_MOST_RADII = 4096


def study(
    model: Model,
    replicates: int,
    *,
    r: ArrayLike | None = None,
    bandwidth: float | None = None,
    statistics: Statistics = None,
    out: str | PathLike[str] | None = None,
    overwrite: bool = False,
    **options: Any,
) -> Study:
    """The size distribution, pair correlation and other statistics of patterns that are not kept.

    Estimates use the model's own rho. No bit of any figure depends on how the work was split. The
    result's `pcf` is None unless the model is stationary and the window a Box.

    Args:
        model: The process.
        replicates: How many patterns to draw.
        r: Distances for the pair correlation; by default 101 that span the model's repulsion.
        bandwidth: The half-width of its Epanechnikov kernel; by default 1/40 of that span.
        statistics: A list of more to pool, or a dict that names them. Each is "k", "l", "pcf",
            "g", "f", "j" or "structure_factor"; one of those functions, perhaps as a
            `functools.partial` with options; or your function from one (n, d) pattern to a number
            or a flat array. Yours is called from several threads, unless `workers=1`.
        out: A folder to write tables and plots to. If the study is stopped, however that happens,
            the same call resumes it.
        overwrite: Whether to replace files, or an unfinished run, that are not this study's.
        options: Those of `sample`, such as `window`, `rng` and `executor`, but for `on_device`.
    """
    chosen, size = Options.of(options), _checks.whole("replicates", replicates, 1, MAX_REPLICATES)
    folder = None if out is None else atomic.path_of("out", out) / ".checkpoint"
    request = make_request(model, size, chosen if folder is None else resuming(chosen, folder))
    if request.per_pattern > 1:
        check_fits(request, 2, "Ask for a region, or use stream with tiles=True.")
    window, periodic = request.window, request.periodic
    own, base = model_in(request.info, window), unthinned(model)
    rho = base.rho if isinstance(base, Isotropic) else (1 + request.mean_count) / window.volume
    rho = rho if isinstance(base, Isotropic) else float(f"{rho:.6g}")  # the same on every machine
    measures = measures_for(statistics, lambda: Design(window, periodic, rho))
    survey = Survey(window, periodic, own, _pairs(own, window, periodic, r, bandwidth), measures)
    law, settings = law_of(survey), settings_of(survey, request.info, size, rho)
    if folder is None:
        return survey.result(_run(request, survey, None), law, request.info, settings)

    run, same = settings, False
    if records.holds_functions(settings):
        few = request.replicates[: -(-PROBED_CHAINS // request.per_pattern)]
        probed = json.dumps(_summed(survey, request, few).as_record())
        run = settings | {"function": hashlib.sha256(probed.encode()).hexdigest()}
    else:
        same = records.settings_in(folder.parent / "study.json") == settings
    overwrite = _checks.flag("overwrite", overwrite)
    with checkpoint.resumed(folder, run, studies.FILES, overwrite, same) as saved:
        totals = _run(request, survey, saved)
        result = survey.result(totals, law, request.info, settings)
        files = studies.contents(result, totals.as_record())
        saved.before_naming()
        atomic.write_all(folder.parent, files, studies.FILES, folder)
    return result


def model_in(info: dict[str, Any], window: Space) -> Model | None:
    """The model, if the patterns have its law in their window."""
    model = info["model"]
    if not isinstance(model, Model) or "given" in info:
        return None
    if "whole_window" not in info:
        return model
    is_same = isinstance(model, Isotropic) and not info["whole_periodic"]
    return model if is_same and not isinstance(window, Part) else None


def law_of(survey: Survey) -> CountLaw | None:
    model = survey.model
    if model is None:
        return None
    return law_in(Setting(model, unthinned(model), survey.window, survey.periodic))


def settings_of(survey: Survey, info: dict[str, Any], replicates: int, rho: float) -> Record:
    pairs = survey.pairs
    own = {
        "r": pairs and pairs.r,
        "bandwidth": pairs and pairs.bandwidth,
        "rho": rho,
        "statistics": {name: measure.described() for name, measure in survey.measures.items()},
    }
    return dict(
        records.plain(records.settings(info, survey.window, survey.periodic, replicates) | own)
    )


def _run(request: Request, survey: Survey, saved: checkpoint.Checkpoint | None) -> Totals:
    total = Totals.from_record(saved.state["sums"]) if saved and saved.state else None
    done = total.tally.patterns if total else 0

    def save() -> None:
        if saved and total:
            saved.save(saved.state | {"sums": total.as_record()})

    with (
        closing(_totals(survey, request, request.replicates[done:])) as parts,
        progress_bar(len(request.replicates), request.options.progress, done=done) as bar,
    ):
        try:
            for part in parts:
                total = survey.added(total, part)
                bar.update(part.tally.patterns)
                if saved and saved.is_due:
                    save()
        except BaseException:
            with suppress(OSError):
                save()
            raise
    save()
    assert total is not None
    return total


def _totals(survey: Survey, request: Request, replicates: range) -> Generator[Totals, None, None]:
    """Those of consecutive batches of the replicates."""
    if request.options.executor is not None:
        yield from _cluster.shared(
            request, partial(_summed, survey), replicates, request.mean_count
        )
        return
    tiles, placement, pairs = request.per_pattern, request.placement, survey.pairs
    rho = 0.0 if pairs is None else survey.rho
    # A small pattern that is kept whole need not even be moved to its window.
    is_raw = tiles == 1 and placement.keeps_all and not survey.measures
    origin = (0.0,) * request.window.d if is_raw else request.window.bounds.lower

    def of_placed(batch: Batch, stop: Stop) -> Totals:
        return survey.totals(request.patterns(batch.merged(tiles)), stop)

    def on_host(batch: Batch, stop: Stop) -> Totals | Batch:
        if is_raw:
            return Totals(tally_batch(batch, pairs, rho, stop), {})
        batch = placement.on_host(batch)
        return of_placed(batch, stop) if tiles == 1 else batch

    def on_device(batch: DeviceBatch, stop: Stop) -> Callable[[], Totals | Batch]:
        batch = batch if is_raw else placement.on_device(batch)
        totals = Totals(tally_on_device(batch.merged(tiles), origin, pairs, rho, stop), {})
        return lambda: totals

    reducer = Reducer(on_host, on_device if _stays_on_device(survey, request) else None, True)
    with closing(request.batches(request.job.chains_of(replicates), reducer)) as parts:
        for part in parts:
            if isinstance(part, Totals):
                yield part
                continue
            # The host gets all the rest, a few tiles at a time.
            rest = cast(Iterator[Batch], parts)
            whole = regrouped(itertools.chain([part], rest), tiles, request.window.d)
            workers = min(request.options.workers or 1, 1 + int(1e7 / request.mean_count))
            yield from _threads.in_order(of_placed, whole, workers)


def _stays_on_device(survey: Survey, request: Request) -> bool:
    devices = request.job.devices if isinstance(request.job, Job) else ()
    if not devices or survey.measures or not request.placement.suits_device:
        return False
    # Each stream holds a pattern in its parts, whole, and sorted.
    return all(bytes_for(request, 8) < gpu.call(gpu.free_bytes) for gpu in devices)


def _summed(survey: Survey, request: Request, replicates: range) -> Totals:
    with closing(_totals(survey, request, replicates)) as parts:
        return reduce(survey.added, parts)


def _pairs(
    model: Model | None, window: Space, periodic: bool, r: ArrayLike | None, bandwidth: float | None
) -> Estimator | None:
    """The estimator of the model's pair correlation, if it has one that can be estimated."""
    if not (isinstance(model, Isotropic) and isinstance(window, Box)):
        if r is None and bandwidth is None:
            return None
        raise InputError(
            "r and bandwidth need a stationary model in a Box, with no conditions: leave them "
            "out, or pass statistics=[functools.partial(pcf, r=r)]."
        )
    correction = "periodic" if periodic else "translation"
    longest = longest_distance(window, correction)
    trial = model.rho ** (-1 / model.d) * 2.0 ** np.arange(-70, 4, 0.125)
    repelled = trial[np.argmax(np.append(model.pcf(trial[:-1]), 1) > 0.999)]
    # Two digits give a grid that reads well, and that rounding cannot change between machines.
    span = float(_checks.rounded_down(min(1.7 * repelled, 0.75 * longest), 2))
    grid = span * np.arange(101) / 100 if r is None else radii(r)
    if len(grid) > _MOST_RADII:
        raise InputError(f"r has {len(grid):,} distances: pass at most {_MOST_RADII:,}.")
    width = span / 40 if bandwidth is None else _checks.positive("bandwidth", bandwidth)
    return Estimator(window, correction, grid, width)
