"""What a study of one model measures, and the totals of its batches."""

import itertools
import json
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import CancelledError
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from gpudpp._core import threads
from gpudpp._core.errors import InputError
from gpudpp._engines.batch import Batch, regrouped
from gpudpp._engines.device_batch import DeviceBatch
from gpudpp._engines.devices.device import Device
from gpudpp._engines.protocol import Reducer
from gpudpp._files.results import record as records, values
from gpudpp._files.results.descriptions import Record, plain
from gpudpp._models.base import Isotropic, Model, is_isotropic
from gpudpp._native import Stop
from gpudpp._patterns.patterns import Patterns
from gpudpp._plan.planner import Sampler
from gpudpp._sampling import executors
from gpudpp._sampling.drawing import bytes_for, check_fits
from gpudpp._sampling.options import Options
from gpudpp._sampling.request import Request, make_request
from gpudpp._spaces.box import Box, Space
from gpudpp._spaces.part import Part
from gpudpp._spaces.polygon import Polygon
from gpudpp._statistics.resident import Resident
from gpudpp._statistics.study.accumulator import (
    StudyAccumulator,
    accumulate_batch,
    accumulate_on_device,
)
from gpudpp._statistics.study.measures import NamedMeasure, Statistics, UsersMeasure, measures_for
from gpudpp._statistics.study.results import Study
from gpudpp._statistics.study.study_pairs import pairs_for
from gpudpp._statistics.study.totals import Totals
from gpudpp._statistics.summaries.summary import ESTIMATORS, Design


@dataclass(frozen=True)
class Asked:
    """The arguments of `study` that say what to measure."""

    r: ArrayLike | None
    bandwidth: float | None
    statistics: Statistics
    keep: bool


@dataclass(frozen=True)
class Measuring:
    """The plan of one model's study."""

    request: Request
    accumulator: StudyAccumulator
    rho: float  # from which the statistics take their default distances

    def parts(self, done: int = 0) -> Generator[Totals, None, None]:
        """Yield the totals of consecutive batches, from the replicate after the first `done`."""
        return _totals(self.accumulator, self.request, self.request.replicates[done:])

    def seconds_on_one_thread(self) -> float:
        request = self._on_one_thread()
        points = (1 + request.mean_count) * len(request.replicates)
        return executors.seconds_per_point(request) * points

    def whole(self, stop: Stop) -> Totals:
        """Return the totals of all the replicates, from one thread or one task of the executor."""
        request, work = self.request, partial(_summed, self.accumulator)
        if request.options["executor"] is None:
            return work(self._on_one_thread(), request.replicates, stop)
        (totals,) = executors.shared(request, work, request.replicates, 0, is_whole=True)
        return totals

    def first_sums(self, chains: int) -> bytes:
        few = self.request.replicates[: -(-chains // self.request.per_pattern)]
        return json.dumps(_summed(self.accumulator, self.request, few).as_record()).encode()

    def figures_of_replicate_0(self) -> str:
        """Return what every part of a study would find there, to digits that machines agree on."""
        totals = _summed(self.accumulator, self.request, range(1))
        moments = [totals.pcf, *(totals.statistics[name] for name in sorted(totals.statistics))]
        figures = np.concatenate([each.means(1).ravel() for each in moments])
        return " ".join(f"{figure:.6g}" for figure in (*totals.histogram, *figures))

    def result(self, totals: Totals, changes: Record | None = None) -> Study:
        """Return the study of the totals. `changes` tell its `info` how saved ones were drawn."""
        info = self.request.info | (changes or {})
        return self.accumulator.result(totals, info, self.settings(info))

    def settings(self, info: Record | None = None) -> Record:
        """Return all that the figures depend on."""
        request, pairs, measures = self.request, self.accumulator.pairs, self.accumulator.measures
        size = len(request.replicates)
        found = records.settings(info or request.info, request.window, request.periodic, size)
        found |= {"r": pairs and pairs.r, "bandwidth": pairs and pairs.bandwidth, "rho": self.rho}
        found["statistics"] = {name: measure.described() for name, measure in measures.items()}
        # All else is summed as in every release, so its studies pool and resume across releases.
        if (
            request.periodic
            or isinstance(request.window, Polygon)
            or any(isinstance(m, NamedMeasure) or m.key is not None for m in measures.values())
        ):
            found["estimators"] = ESTIMATORS
        return dict(plain(found | ({"keep": True} if self.accumulator.keeps else {})))

    def _on_one_thread(self) -> Request:
        job, options = replace(self.request.job, workers=1), self.request.options | {"workers": 1}
        return replace(self.request, job=job, options=options)


def measuring(
    model: Model, size: int, asked: Asked, options: Options, sampler: Sampler | None = None
) -> Measuring:
    request = make_request(model, size, options, sampler)
    if request.per_pattern > 1:
        check_fits(request, 2, "Ask for a region, or use stream with tiles=True.")
    window, periodic = request.window, request.periodic
    law, base = model_in(request.info, window), model.base
    # Six digits are the same on every machine.
    rough = float(f"{(1 + request.mean_count) / window.volume:.6g}")
    rho = cast(Isotropic, base).rho if is_isotropic(base._core) else rough
    pairs = pairs_for(law, window, periodic, asked.r, asked.bandwidth)
    design = partial(Design, window, periodic, rho, rounding="exact")
    measures = measures_for(asked.statistics, design, request.info["seed"], base)
    if asked.keep:
        _check_kept([name for name, m in measures.items() if isinstance(m, UsersMeasure)])
    accumulator = StudyAccumulator(window, periodic, law, pairs, measures, asked.keep)
    accumulator.count_law()  # which is remembered, and may be refused
    return Measuring(request, accumulator, rho)


def _check_kept(names: list[str]) -> None:
    if not names:
        raise InputError(
            "keep=True keeps the values of your own functions: pass one in statistics."
        )
    if taken := set(names) & set(values.INDEX_COLUMNS):
        raise InputError(f"with keep=True no statistic may be called {taken.pop()!r}: rename it.")


def model_in(info: dict[str, Any], window: Space) -> Model | None:
    """Return the model, if the patterns have its law in their window."""
    model = info["model"]
    if not isinstance(model, Model) or "given" in info or "observed" in info:
        return None
    if "whole_window" not in info:
        return model
    is_same = is_isotropic(model) and not info["whole_periodic"]
    return model if is_same and not isinstance(window, Part) else None


def _totals(
    accumulator: StudyAccumulator, request: Request, replicates: range
) -> Generator[Totals, None, None]:
    """Yield the totals of consecutive batches of the replicates."""
    if request.options["executor"] is not None:
        work = partial(_summed, accumulator)
        yield from executors.shared(request, work, replicates, request.mean_count)
        return
    tiles, placement, pairs = request.per_pattern, request.placement, accumulator.pairs
    rho = accumulator.rho
    # A small pattern that is kept whole need not even be moved to its window.
    is_raw = tiles == 1 and placement.keeps_all and not accumulator.measures
    origin = placement.origin if is_raw else request.window.bounds.lower

    def of_placed(batch: Batch, stop: Stop) -> Totals:
        return accumulator.totals(request.patterns(batch.merged(tiles)), stop)

    def on_host(batch: Batch, stop: Stop) -> Totals | Batch:
        if is_raw:
            return accumulate_batch(batch, origin, pairs, rho, stop)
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
        totals = accumulate_on_device(batch, origin, pairs, rho, stop)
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
            whole = regrouped(itertools.chain([part], rest), tiles, request.job.d)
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


def _summed(
    accumulator: StudyAccumulator, request: Request, replicates: range, stop: Stop | None = None
) -> Totals:
    def added(total: Totals, more: Totals) -> Totals:
        if stop is not None and stop.requested:
            raise CancelledError
        return total + more

    with closing(_totals(accumulator, request, replicates)) as parts:
        return reduce(added, parts)
