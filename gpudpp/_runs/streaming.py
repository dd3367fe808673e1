"""Drawing more than fits in memory: a batch at a time, or straight to a file."""

import os
import shutil
from collections.abc import Generator
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Unpack

from gpudpp._core import checks
from gpudpp._core.errors import InputError
from gpudpp._core.memory import in_units
from gpudpp._engines.batch import Batch, regrouped
from gpudpp._files import stored
from gpudpp._files.results import atomic, record as records, writing
from gpudpp._files.results.descriptions import Record
from gpudpp._models.base import Model, is_isotropic
from gpudpp._patterns.patterns import Patterns
from gpudpp._plan.plan import MAX_REPLICATES
from gpudpp._runs.checkpoint import Checkpoint
from gpudpp._runs.recorded_plan import planned_as
from gpudpp._runs.spool import Spool
from gpudpp._sampling.batches import placed_batches
from gpudpp._sampling.drawing import check_fits, counted
from gpudpp._sampling.options import Options, shows_options
from gpudpp._sampling.request import Request, make_request
from gpudpp._spaces.part import part_of

_POINTS_PER_BATCH = 2**20


@shows_options
def stream(
    model: Model,
    replicates: int = 1,
    *,
    batch: int | None = None,
    tiles: bool = False,
    **options: Unpack[Options],
) -> Generator[Patterns, None, None]:
    """Yield the patterns that `sample` gives, a few at a time, in bounded memory.

    Each item's `info["replicates"]` says which they are. Threads draw the next ones meanwhile.

    Args:
        model: The process.
        replicates: How many patterns to draw.
        batch: The patterns in each item but the last; by default about a million points' worth.
        tiles: Whether each item is instead one tile of one pattern, with that part of the window
            as its own. A tile has some thousands of points, so a pattern may be of any size.
    """
    request = make_request(model, replicates, options)
    if checks.flag("tiles", tiles):
        if batch is not None:
            raise InputError("tiles=True yields one tile at a time: leave out batch=.")
        is_boxed = not (request.setting.base.is_wrapper or "observed" in request.info)
        if request.per_pattern > 1 and not is_boxed:
            raise InputError("tiles=True takes no Anisotropic and no observed=: use sample_to.")
        return _tiles(request)
    usual = max(1, int(_POINTS_PER_BATCH / (4 + request.mean_count)))
    size = usual if batch is None else checks.whole("batch", batch, 1, MAX_REPLICATES)
    remedy = "Pass a smaller batch." if size > 1 else "Pass tiles=True, or use sample_to."
    check_fits(request, min(size, len(request.replicates)), remedy)
    return _in_batches(request, size)


@shows_options
def sample_to(
    path: str | os.PathLike[str],
    model: Model,
    replicates: int = 1,
    *,
    overwrite: bool = False,
    same_functions: bool = False,
    **options: Unpack[Options],
) -> dict[str, Any]:
    """Write the patterns that `sample` gives to a file, in bounded memory. Returns their `info`.

    If the run is stopped, however that happens, the same call resumes it, with the run's own seed
    and sampler if it names none. The file appears only when it is whole. Until then a hidden folder
    beside it takes as much disk space again.

    Args:
        path: A name that ends in .parquet, .npz or .csv.
        model: The process.
        replicates: How many patterns to draw.
        overwrite: Whether to replace a file, or an unfinished run, that has other settings.
        same_functions: Whether to resume although the code or the variables of the model's
            functions have changed, since you know that their results have not.
    """
    target, overwrite = atomic.path_of("path", path), checks.flag("overwrite", overwrite)
    names, folder = writing.names_for(target), target.with_name(f".{target.name}.checkpoint")
    same_functions = checks.flag("same_functions", same_functions)
    saved = Checkpoint(folder, records.undescribed(model), options, same_functions)
    plan, earlier = partial(make_request, model, replicates), saved.earlier["settings"]
    request = planned_as(earlier, plan, saved.options)
    if earlier and not saved.is_of(_run_settings(request)):
        request = plan(saved.options)
    chains, size, d = request.job.chains, len(request.replicates), request.job.d

    def first_points(count: int) -> bytes:
        return Batch.joined(list(placed_batches(request, chains[:count])), d).locations.tobytes()

    saved.identify(_run_settings(request), first_points)
    finished = {} if overwrite or saved.functions else stored.settings_of(target) or {}
    is_finished = records.differences(finished, saved.settings) == ["method"]
    if is_finished and not folder.exists():
        return request.info

    destination = atomic.Destination(target.parent, [] if is_finished else names, overwrite)
    spool = Spool(saved, d)
    with saved.resumed(destination, spool.is_whole):
        if is_finished:  # A kill left only the checkpoint to remove.
            return request.info
        if request.job.listed:
            spool.keep_listed(request.job.listed)
        _check_disk(request, spool.state["points"], target)
        done = spool.state["chains"]
        with closing(counted(request, placed_batches(request, chains[done:]), done)) as batches:
            spool.extend(batches)
        none = replace(Batch.joined([], d), first=request.replicates.start)
        record = writing.record_of(request.patterns(none), size, spool.state["points"])
        record["points_crc32"] = spool.state["crc32"][1]
        spooled = partial(spool.pieces, request.replicates.start, request.per_pattern)
        pieces = map(request.patterns, spooled())
        if labels := request.setting.base.labels:  # The spool's checksum covers the types too.
            record["settings"]["marks"], record["points_crc32"] = list(labels), 0
            for batch in spooled():
                record["points_crc32"] = writing.checksum_of(
                    batch.locations[:, :-1], record["points_crc32"]
                )
        writing.write(destination, record, pieces)
    return request.info


def _run_settings(request: Request) -> Record:
    """Add the method, since "lazy" and "sweep" give the same patterns but not the same chains."""
    size = len(request.replicates)
    settings = records.settings(request.info, request.window, request.periodic, size)
    return settings | {"method": request.info["method"]}


def _in_batches(request: Request, size: int) -> Generator[Patterns, None, None]:
    with closing(counted(request, placed_batches(request, request.job.chains))) as batches:
        for batch in regrouped(batches, size * request.per_pattern, request.job.d):
            yield request.patterns(batch.merged(request.per_pattern))


def _tiles(request: Request) -> Generator[Patterns, None, None]:
    job, tiles = request.job, request.per_pattern
    with closing(counted(request, placed_batches(request, job.chains))) as batches:
        for batch in regrouped(batches, 1, request.job.d):
            replicate, tile = divmod(batch.first, tiles)
            patterns = request.patterns(replace(batch, first=replicate))
            if tiles > 1:
                try:
                    patterns.window = part_of(request.window, region := job.tile_box(tile))
                except InputError:  # it lies outside the window
                    continue
                whole, patterns.periodic = request.setting, False
                patterns.info |= {"whole_window": whole.window, "whole_periodic": whole.periodic}
                patterns.info["region"] = region
            yield patterns


def _check_disk(request: Request, points_done: int, target: Path) -> None:
    """Refuse a run that is sure to fill the disk. Thinning leaves its size unknown."""
    window, model = request.window, request.setting.model
    each = request.mean_count * min(1.0, window.volume / window.bounds.volume)
    if request.job.listed and is_isotropic(model.base):
        each = model.base.rho * window.volume
    points = 0 if model.thinnings else len(request.replicates) * each
    needed = 8 * window.d * (2 * points - points_done)
    if needed > (free := shutil.disk_usage(target.parent).free):
        raise InputError(
            f"writing {str(target)!r} would take {in_units(needed)} more of a disk that has "
            f"{in_units(free)} free. Free some, or write fewer patterns to each file with first=."
        )
