"""Streaming many patterns through the statistics."""

import itertools
import json
from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from functools import partial, reduce
from os import PathLike
from typing import Any, Unpack, cast

import numpy as np
from numpy.typing import ArrayLike

from gpudpp._core import checks, threads
from gpudpp._core.progress import progress_bar
from gpudpp._engines.device_batch import DeviceBatch
from gpudpp._engines.devices.device import Device
from gpudpp._engines.job import Batch, regrouped
from gpudpp._engines.protocol import Reducer
from gpudpp._files import atomic, record as records, studies
from gpudpp._files.record import Record
from gpudpp._models.base import Model, is_isotropic
from gpudpp._models.setting import Setting
from gpudpp._native import Stop
from gpudpp._patterns.patterns import Patterns
from gpudpp._plan.plan import MAX_REPLICATES
from gpudpp._runs import checkpoint
from gpudpp._sampling import executors
from gpudpp._sampling.drawing import bytes_for, check_fits
from gpudpp._sampling.options import Options, shows_options
from gpudpp._sampling.request import Request, make_request
from gpudpp._spaces.box import Box, Space
from gpudpp._spaces.part import Part
from gpudpp._statistics.accumulator import accumulate_batch, accumulate_on_device
from gpudpp._statistics.count_law import law_in
from gpudpp._statistics.distribution import CountLaw
from gpudpp._statistics.estimator import Estimator, Rounding
from gpudpp._statistics.measures import NamedMeasure, Statistics, measures_for
from gpudpp._statistics.resident import Resident
from gpudpp._statistics.results import Study
from gpudpp._statistics.study_pairs import pairs_for
from gpudpp._statistics.summary import ESTIMATORS, Design
from gpudpp._statistics.totals import StudyAccumulator, Totals


@shows_options
def study(
    model: Model,
    replicates: int,
    *,
    r: ArrayLike | None = None,
    bandwidth: float | None = None,
    statistics: Statistics = None,
    out: str | PathLike[str] | None = None,
    overwrite: bool = False,
    **options: Unpack[Options],
) -> Study:
    """The size distribution, pair correlation and other statistics of patterns that are not kept.

    Estimates use the model's own rho. No bit of any figure depends on how the work was split. The
    result's `pcf` is None unless the model is stationary, with no conditions.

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
    """
    size = checks.whole("replicates", replicates, 1, MAX_REPLICATES)
    folder = None if out is None else atomic.path_of("out", out) / ".checkpoint"
    options = options if folder is None else checkpoint.with_stream(options, folder, model)
    request = make_request(model, size, options)
    if request.per_pattern > 1:
        check_fits(request, 2, "Ask for a region, or use stream with tiles=True.")
    window, periodic = request.window, request.periodic
    own, base = model_in(request.info, window), model.base
    rho = base.rho if is_isotropic(base) else (1 + request.mean_count) / window.volume
    rho = rho if is_isotropic(base) else float(f"{rho:.6g}")  # the same on every machine
    usual_pairs = pairs_for(own, window, periodic, r, bandwidth)

    def measured(
        version: int, rounding: Rounding, pairs: Estimator | None
    ) -> tuple[StudyAccumulator, Record]:
        design = partial(Design, window, periodic, rho, 1, version, rounding)
        accumulator = StudyAccumulator(
            window, periodic, own, pairs, measures_for(statistics, design)
        )
        return accumulator, settings_of(accumulator, request.info, size, rho)

    accumulator, settings = measured(ESTIMATORS, "exact", usual_pairs)
    # Only a checkpoint records the rounding, since sums that differ by no more may be pooled.
    earlier = {} if folder is None else checkpoint.settings_in(folder)
    rounding = {"rounding": "exact"}
    # gpudpp 0.1 gave the pair correlation in boxes only.
    older = {} if isinstance(window, Box) or earlier.get("r") else {"r": None, "bandwidth": None}
    if _are_alike(earlier, settings | older) and not (older and (r is not None or bandwidth)):
        rounding = rounding if "rounding" in earlier else {}
        pairs = None if older else usual_pairs
        way: Rounding = "exact" if rounding else "released"
        accumulator, settings = measured(earlier.get("estimators", 1), way, pairs)
    law = law_of(accumulator)
    if folder is None:
        (totals,) = deque(_running_totals(request, accumulator, None), maxlen=1)
        return accumulator.result(totals, law, request.info, settings)

    def first_sums(chains: int) -> bytes:
        few = request.replicates[: -(-chains // request.per_pattern)]
        return json.dumps(_summed(accumulator, request, few).as_record()).encode()

    run, overwrite = (
        checkpoint.identity(settings | rounding, first_sums),
        checks.flag("overwrite", overwrite),
    )
    finished = records.settings_in(folder.parent / "study.json") or {}
    same = "function" not in run and any(
        _are_alike(finished, settings | own) for own in ({}, older)
    )
    with checkpoint.resumed(
        folder, run, request.info["stream_version"], studies.FILES, overwrite, same
    ) as saved:
        so_far = Totals.from_record(saved.state["sums"]) if saved.state else None
        with closing(_running_totals(request, accumulator, so_far)) as running:
            saved.follow(partial(_as_state, totals) for totals in running)
        totals = Totals.from_record(saved.state["sums"])
        result = accumulator.result(totals, law, request.info, settings)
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
    is_same = is_isotropic(model) and not info["whole_periodic"]
    return model if is_same and not isinstance(window, Part) else None


def law_of(accumulator: StudyAccumulator) -> CountLaw | None:
    model = accumulator.model
    if model is None:
        return None
    return law_in(Setting(model, accumulator.window, accumulator.periodic))


def settings_of(
    accumulator: StudyAccumulator, info: dict[str, Any], replicates: int, rho: float
) -> Record:
    pairs = accumulator.pairs
    own = {
        "r": pairs and pairs.r,
        "bandwidth": pairs and pairs.bandwidth,
        "rho": rho,
        "statistics": {name: measure.described() for name, measure in accumulator.measures.items()},
    }
    summaries = [m.summary for m in accumulator.measures.values() if isinstance(m, NamedMeasure)]
    if (version := max((summary.version for summary in summaries), default=1)) > 1:
        own["estimators"] = version
    return dict(
        records.plain(
            records.settings(info, accumulator.window, accumulator.periodic, replicates) | own
        )
    )


def _are_alike(theirs: Record, ours: Record) -> bool:
    """Whether one call gives both settings, perhaps in different releases."""
    return not records.differences(
        *(own | {"estimators": 0, "function": 0, "rounding": 0} for own in (theirs, ours))
    )


def _running_totals(
    request: Request, accumulator: StudyAccumulator, total: Totals | None
) -> Generator[Totals, None, None]:
    """The totals after each batch, going on from `total`."""
    done, shown = total.pooled.patterns if total else 0, request.options["progress"]
    with (
        closing(_totals(accumulator, request, request.replicates[done:])) as parts,
        progress_bar(len(request.replicates), shown, done=done) as bar,
    ):
        for part in parts:
            bar.update(part.pooled.patterns)
            yield (total := accumulator.added(total, part))


def _as_state(totals: Totals) -> Record:
    return {"sums": totals.as_record()}


def _totals(
    accumulator: StudyAccumulator, request: Request, replicates: range
) -> Generator[Totals, None, None]:
    """Those of consecutive batches of the replicates."""
    if request.options["executor"] is not None:
        yield from executors.shared(
            request, partial(_summed, accumulator), replicates, request.mean_count
        )
        return
    tiles, placement, pairs = request.per_pattern, request.placement, accumulator.pairs
    rho = 0.0 if pairs is None else accumulator.rho
    # A small pattern that is kept whole need not even be moved to its window.
    is_raw = tiles == 1 and placement.keeps_all and not accumulator.measures
    origin = placement.origin if is_raw else request.window.bounds.lower

    def of_placed(batch: Batch, stop: Stop) -> Totals:
        return accumulator.totals(request.patterns(batch.merged(tiles)), stop)

    def on_host(batch: Batch, stop: Stop) -> Totals | Batch:
        if is_raw:
            return Totals(accumulate_batch(batch, origin, pairs, rho, stop), {})
        batch = placement.on_host(batch)
        return of_placed(batch, stop) if tiles == 1 else batch

    def on_device(batch: DeviceBatch, stop: Stop) -> Callable[[], Totals | Batch]:
        batch = batch if is_raw else placement.on_device(batch)
        batch, device = batch.merged(tiles), batch.device
        if accumulator.measures:
            resident, workers = _resident(request, batch), request.options["workers"] or 1
            totals = accumulator.totals(resident, stop, workers)
            return lambda: totals
        if pairs is not None and not isinstance(pairs.window, Box) and device not in checked:
            pairs.of_patterns(_resident(request, batch, 1), np.array([rho**2]), stop)
            checked.add(device)
        totals = Totals(accumulate_on_device(batch, origin, pairs, rho, stop), {})
        return lambda: totals

    # The GPUs that have repeated the CPU's sums in this window. In a box, all that draw have.
    checked: set[Device] = set()
    reducer = Reducer(on_host, on_device if _stays_on_device(accumulator, request) else None, True)
    with closing(request.batches(request.job.chains_of(replicates), reducer)) as parts:
        for part in parts:
            if isinstance(part, Totals):
                yield part
                continue
            # The host gets all the rest, a few tiles at a time.
            rest = cast(Iterator[Batch], parts)
            whole = regrouped(itertools.chain([part], rest), tiles, request.window.d)
            workers = min(request.options["workers"] or 1, 1 + int(1e7 / request.mean_count))
            yield from threads.in_order(of_placed, whole, workers)


def _resident(request: Request, batch: DeviceBatch, most: int | None = None) -> Resident:
    offsets = batch.device.download(batch.offsets[: most and most + 1])
    info = {"replicates": range(batch.first, batch.first + len(offsets) - 1)}
    like = Patterns(batch.points, offsets, request.window, request.periodic, info)
    return Resident(batch.device, batch.points[: offsets[-1]], like)


def _stays_on_device(accumulator: StudyAccumulator, request: Request) -> bool:
    devices, measures = request.job.devices, accumulator.measures.values()
    if not (devices and request.placement.suits_device and all(m.suits_device for m in measures)):
        return False
    # Each stream holds a pattern in its parts, whole, and sorted.
    return all(bytes_for(request, 8) < gpu.call(gpu.free_bytes) for gpu in devices)


def _summed(accumulator: StudyAccumulator, request: Request, replicates: range) -> Totals:
    with closing(_totals(accumulator, request, replicates)) as parts:
        return reduce(accumulator.added, parts)
