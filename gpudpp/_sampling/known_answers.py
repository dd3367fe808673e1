"""Holding a GPU against the CPU. None is used before it has repeated a small run of the CPU's."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache

import numpy as np

from gpudpp._core.errors import GpuError
from gpudpp._engines import table
from gpudpp._engines.cuda.engine import GpuEngine
from gpudpp._engines.device_batch import DeviceBatch
from gpudpp._engines.devices.device import Device
from gpudpp._engines.job import Batch, Job
from gpudpp._engines.protocol import AnyEngine, Reducer
from gpudpp._models.gaussian import Gaussian
from gpudpp._models.thinned import Thinned
from gpudpp._native import Stop
from gpudpp._plan.plan import Plan, make_plan
from gpudpp._sampling.placement import Placement
from gpudpp._spaces.box import Box, Space
from gpudpp._spaces.polygon import Polygon
from gpudpp._spaces.round import Ball
from gpudpp._statistics.accumulator import PairAccumulator, accumulate_batch, accumulate_on_device
from gpudpp._statistics.estimator import Estimator

_FIRST = 2**33  # so that the counter's high word is in use


@cache
def failure(device: Device, engine: GpuEngine, d: int) -> str | None:
    """Why the GPU's build of the engine for this dimension cannot be trusted, if it cannot."""
    try:
        differences = (difference(device, *trial) for trial in _trials(engine, d))
        return next(filter(None, differences), None)
    except MemoryError as error:
        # The GPU may only be full for now, and that is not worth remembering.
        raise GpuError(f"GPU {device.index} has no memory to spare.") from error
    except GpuError as error:
        return f"{error}."


def difference(device: Device, engine: GpuEngine, job: Job) -> str | None:
    """How the GPU's patterns and sums differ from the CPU's, if they do."""
    plan, rho, d = job.plan, job.plan.model.rho, job.plan.d
    span = float(plan.window.sides.min())
    correction = "periodic" if plan.periodic else "translation"
    estimator = Estimator(plan.window, correction, span * np.array([0.1, 0.2]), span / 10)
    thinned = Thinned(plan.model, np.linspace(0.5, 1, 2**d).reshape([2] * d))
    placement = Placement(job, thinned, _shape_in(plan.window), None)

    def on_host(batch: Batch, stop: Stop) -> tuple[Batch, PairAccumulator, Batch]:
        return batch, accumulate_batch(batch, estimator, rho, stop), placement.on_host(batch)

    def on_device(
        batch: DeviceBatch, stop: Stop
    ) -> Callable[[], tuple[Batch, PairAccumulator, Batch]]:
        drawn, sums = batch.on_host(), accumulate_on_device(batch, (0.0,) * d, estimator, rho, stop)
        fetch = placement.on_device(batch).fetcher()
        return lambda: (drawn, sums, fetch())

    def findings(tried: AnyEngine) -> dict[str, object]:
        parts = tried.batches(replace(job, devices=(device,)), Reducer(on_host, on_device))
        batches, accumulated, selected = zip(*parts, strict=True)
        batch, pooled = Batch.joined(batches, d), sum(accumulated[1:], accumulated[0])
        return {
            "counts": batch.counts.tobytes(),
            "points": batch.locations.tobytes(),
            "stopping times": batch.stopping_times.tobytes() if job.method == "sweep" else None,
            "sums": (pooled.histogram, pooled.sums.tolist(), pooled.squares.tolist()),
            "thinned points": Batch.joined(selected, d).locations.tobytes(),
        }

    expected, found = findings(table.engine_for(plan.model, job.method, "cpu")), findings(engine)
    for name, value in expected.items():
        if found[name] != value:
            return f"GPU {device.index} gives other {name} than the CPU for {plan.model}."
    return None


def _trials(engine: GpuEngine, d: int) -> Iterator[tuple[GpuEngine, Job]]:
    """Small jobs that reach every kernel of the engine."""
    points, replicates = (12, 40) if engine.method == "sweep" else (270, 6)
    job = Job(
        _plan(d, points), 2026, range(_FIRST, _FIRST + replicates), engine.method, "screened", 1
    )
    yield from ((variant, job) for variant in engine.variants())
    if engine.method == "lazy":
        # Dense solves in one cell take the widest tier, and cells that are made on demand.
        corner = replace(job.tiling, end=job.tiling.first + 1)
        yield engine, replace(job, chains=job.chains[:2], schur="dense", part=corner)


def _plan(d: int, points: float) -> Plan:
    model = Gaussian(1, Gaussian.alpha_max(1, d) * 0.3 ** (1 / d), d)
    return make_plan(model, Box([0] * d, [points ** (1 / d)] * d), False, 1e-2)


def _shape_in(box: Box) -> Space:
    """A window with these bounds, if they are a cube's."""
    if box.d == 2:
        return Polygon([box.lower, (box.upper[0], box.lower[1]), box.upper])
    return Ball(box.lower + box.sides / 2, box.sides[0] / 2)
