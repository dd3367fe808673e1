"""Holding a GPU against the CPU. None is used before it has repeated a small run of the CPU's."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from gpudpp._core.errors import GpuError
from gpudpp._engines import table
from gpudpp._engines.axis_packing import AxisVariants
from gpudpp._engines.batch import Batch
from gpudpp._engines.batched_plans import plan_variants
from gpudpp._engines.cuda import tiers
from gpudpp._engines.cuda.engine import GpuEngine
from gpudpp._engines.cuda.spectral.driver import GpuSpectral
from gpudpp._engines.device_batch import DeviceBatch
from gpudpp._engines.devices.device import Device
from gpudpp._engines.job import AnyJob, BasisJob, Job, TileJob, WholeJob
from gpudpp._engines.protocol import AnyEngine, Reducer
from gpudpp._models.base import Model
from gpudpp._models.ensembles.flat import Fourier
from gpudpp._models.ensembles.on_sphere import Harmonic, Spherical
from gpudpp._models.ensembles.polynomial import GUE, Jacobi, Laguerre
from gpudpp._models.families.gaussian import Gaussian
from gpudpp._models.families.ginibre import Ginibre
from gpudpp._models.families.matern import Matern
from gpudpp._models.thinned import Thinned
from gpudpp._native import Stop
from gpudpp._plan.axis.plan import Cells, plan_axis
from gpudpp._plan.given import given_rows
from gpudpp._plan.methods.matrix import MatrixPlan
from gpudpp._plan.plan import Plan, make_plan
from gpudpp._plan.tables.interpolated import series_for
from gpudpp._plan.tiles import plan_tiles, reach_of
from gpudpp._plan.tori import tori_of
from gpudpp._sampling.placement import Placement
from gpudpp._spaces.box import Box, Space
from gpudpp._spaces.finite import FiniteSet, Items
from gpudpp._spaces.polygon import Polygon
from gpudpp._spaces.round import Ball
from gpudpp._spectra.basis import Basis
from gpudpp._spectra.disc import DiscBasis
from gpudpp._spectra.ensembles import basis_of
from gpudpp._spectra.fourier import FourierBasis
from gpudpp._spectra.items import ItemBasis
from gpudpp._spectra.mode_law import ModeLaw
from gpudpp._spectra.numerical import mirrored
from gpudpp._spectra.numerical.landmarks import LandmarkBasis
from gpudpp._spectra.numerical.polar import PolarBasis
from gpudpp._spectra.tabled import Tabled
from gpudpp._statistics.estimator import Estimator
from gpudpp._statistics.study.accumulator import (
    accumulate_batch,
    accumulate_on_device,
)
from gpudpp._statistics.study.totals import Totals

Trials = Iterator[tuple[AnyEngine, AnyJob]]
_FIRST = 2**33  # so that the counter's high word is in use


@cache
def failure(device: Device, engine: GpuEngine[Any], kind: tuple[Any, ...]) -> str | None:
    """Say why the GPU cannot be trusted with this kind of job, or return None if it can."""
    try:
        trials = TRIALS[engine.method](engine, *kind)
        return next(filter(None, (difference(device, *trial) for trial in trials)), None)
    except MemoryError as error:
        # The GPU may only be full for now, and that is not worth remembering.
        raise device.too_full() from error
    except GpuError as error:
        return f"{error}."


def difference(device: Device, engine: AnyEngine, job: AnyJob) -> str | None:
    """Say how the GPU's patterns and sums differ from the CPU's, or return None if they agree."""
    box, origin = job.box, job.origin
    rho, d, span = job.points_per_chain / box.volume, job.d, float(box.sides.min())
    correction = "periodic" if job.periodic else "translation"
    estimator = Estimator(box, correction, span * np.array([0.1, 0.2]), span / 10)
    thinned = Thinned(job.model, np.linspace(0.5, 1, 2**d).reshape([2] * d))
    placement = Placement(job, thinned, _shape_in(box), None)

    def on_host(batch: Batch, stop: Stop) -> tuple[Batch, Totals, Batch]:
        return (
            batch,
            accumulate_batch(batch, origin, estimator, rho, stop),
            placement.on_host(batch),
        )

    def on_device(batch: DeviceBatch, stop: Stop) -> Callable[[], tuple[Batch, Totals, Batch]]:
        drawn, sums = batch.on_host(), accumulate_on_device(batch, origin, estimator, rho, stop)
        fetch = placement.on_device(batch).fetcher()
        return lambda: (drawn, sums, fetch())

    def findings(tried: AnyEngine) -> dict[str, object]:
        parts = tried.batches(replace(job, devices=(device,)), Reducer(on_host, on_device))
        batches, accumulated, selected = zip(*parts, strict=True)
        batch, pooled = Batch.joined(batches, d), sum(accumulated[1:], accumulated[0])
        return {
            "counts": batch.counts.tobytes(),
            "points": batch.locations.tobytes(),
            "stopping times": batch.times[0].tobytes() if engine.method == "sweep" else None,
            "sums": pooled.as_record(),
            "thinned points": Batch.joined(selected, d).locations.tobytes(),
        }

    expected, found = findings(table.engine_for(job.model, engine.method, "cpu")), findings(engine)
    for name, value in expected.items():
        if found[name] != value:
            return f"GPU {device.index} gives other {name} than the CPU for {job.model}."
    return None


def spectral_trials(engine: AnyEngine, kind: type, is_complex: bool, d: int) -> Trials:
    """Yield small jobs with this kind of basis, to be drawn in a block and by matrix products."""
    if kind is Tabled:
        yield from ((engine, job) for job in _tabled_jobs(is_complex))
        return
    model, box = Gaussian.with_repulsion(1, rho=12, d=d), Box([0] * d, [1] * d)
    basis: Basis
    if kind is FourierBasis:
        basis = FourierBasis(
            Matern.with_repulsion(1, rho=12, nu=1, d=d).spectral_density, box, True
        )
    elif kind is DiscBasis:
        basis = DiscBasis(Ginibre(12), Ball([0, 0], 0.5))
    elif kind is PolarBasis:
        basis = PolarBasis(model, Ball([0, 0], 0.5), 5, 1e-3)
    elif kind is LandmarkBasis:
        basis = mirrored.basis_in(model, Box([0] * d, [0.5] * d), [12 // 2 ** (d - 1)] * d, 1e-2)
    else:
        model, basis = Gaussian(1, 0.1, 1), _item_basis(is_complex, FiniteSet(np.arange(24)))
    yield GpuSpectral(0), (job := _basis_job(model, basis))
    if kind in (FourierBasis, DiscBasis):
        yield engine, job


def matrix_trials(engine: AnyEngine, _d: int) -> Trials:
    for model in (GUE(9), Laguerre(9, -0.5), Jacobi(9, 0.5, -0.5)):
        plan = MatrixPlan(model._weights[0], model.n)
        yield engine, WholeJob(model, plan, **_stream(8))


def _tabled_jobs(is_complex: bool) -> list[BasisJob]:
    """Return a small job of each kind in kernels/spectral/tabled.hpp."""
    real = Jacobi(9, -0.5, 1, 2), Harmonic(2), Fourier(9)
    models = (Spherical(9), Fourier(8)) if is_complex else real
    of_items = _basis_job(Gaussian(1, 0.1, 1), _item_basis(is_complex, Items(24)))
    return [*(_basis_job(model, basis_of(model)) for model in models), of_items]


def _basis_job(model: Model, basis: Basis) -> BasisJob:
    return BasisJob(model, (ModeLaw(basis, np.zeros((0, model.d)), None),), **_stream(8))


def _stream(chains: int) -> dict[str, Any]:
    return {"key": 2026, "chains": range(_FIRST, _FIRST + chains)}


def _item_basis(is_complex: bool, space: FiniteSet) -> ItemBasis:
    waves = np.fft.fft(np.eye(24), norm="ortho")
    return ItemBasis(np.full(24, 0.5), waves if is_complex else waves.real + waves.imag, space)


def tile_trials(engine: AnyEngine, _d: int, is_complex: bool) -> Trials:
    """Yield a job of three tiles by three, so that each step reads what another has changed."""
    model = Ginibre(1) if is_complex else Gaussian.with_repulsion(1, rho=1)
    box = Box([0, 0], [2.9 * reach_of(model, 1e-2)] * 2)
    yield engine, TileJob(plan_tiles(model, box, False, 1e-2), **_stream(2))


def coupling_trials(engine: Any, d: int, _is_complex: bool, is_general: bool) -> Trials:
    """Yield small jobs that reach every kernel of the engine."""
    points, replicates = (12, 40) if engine.method == "sweep" else (270, 6)
    job = Job(_plan(d, points), engine.method, **_stream(replicates))
    if is_general:
        near = job.plan.window.sides * np.array([[0.5], [0.52], [0.1]])
        if job.is_by_tiles:
            # The first torus is so small that its images count. The second gets narrow tiers.
            yield engine, _of_two_models(replace(job, plan=_plan(d, 12)), 20)
            yield engine, _of_two_models(job, math.ceil(tiers.LEAST_POINTS_FOR_TABLES / points) + 1)
        job = replace(job, given=given_rows(job.plan, near))
    yield from ((variant, job) for variant in engine.variants())
    if job.is_by_tiles:
        # Dense solves in one cell take the widest tier, and cells that are made on demand.
        corner = replace(job.tiling, end=job.tiling.first + 1)
        yield engine, replace(job, chains=job.chains[:2], schur="dense", part=corner)


def axis_trials(engine: Any, d: int, is_complex: bool, is_general: bool) -> Trials:
    """With given points every decision is in float64. Without, few are."""
    if is_complex:
        plan = plan_axis(Ginibre(1, 0.5), Box([0, 0], [6, 6]), 1e-6)
        given = given_rows(plan, np.array([[3.0, 3.0], [1.0, 2.0]])[: 2 * is_general])
        yield engine, Job(plan, "axis", given=given, **_stream(4))
        return
    model = Gaussian.with_repulsion((0.5, 0.875, 0.625)[d - 1] ** (1 / d), rho=1, d=d)
    box = Box([0] * d, [60 ** (1 / d)] * d)
    plan = plan_axis(model, box, 1e-6)
    job = Job(plan, "axis", **_stream(8))
    if not is_general:
        yield from ((variant, job) for variant in engine.variants())
        return
    models = [Gaussian(rho, model.alpha * 0.99 / rho ** (1 / d), d) for rho in (0.5, 1)]
    rhos, tops = np.array([(each.rho, each.top_eigenvalue) for each in models]).T
    variants = AxisVariants.of(models, 4, plan.tables, Cells.of(plan.tables, rhos, tops, box), box)
    variants.set_streams([2026, 2027], [_FIRST, 0])
    listed = replace(job, plan=variants.grid, chains=range(8), variants=variants)
    yield from ((variant, listed) for variant in engine.variants())
    yield engine, replace(job, given=given_rows(plan, box.sides * np.array([[0.5], [0.1]])))


def _of_two_models(job: Job, each: int) -> Job:
    models = [replace(job.model, rho=rho) for rho in (0.5, 1)]  # type: ignore[type-var]
    tori = tori_of(models, job.plan.window, False, 1e-2)
    variants = plan_variants(tori, series_for(Gaussian, job.d, ()), each)
    variants.set_streams([2026, 2027], [_FIRST, 0])
    one_tile = replace(job.tiling, bits=np.full(job.d, 40))
    return replace(job, chains=range(2 * each), part=one_tile, variants=variants)


def _plan(d: int, points: float) -> Plan:
    model = Gaussian(1, Gaussian.alpha_max(1, d) * 0.3 ** (1 / d), d)
    return make_plan(model, Box([0] * d, [points ** (1 / d)] * d), False, 1e-2)


def _shape_in(box: Box) -> Space:
    """Return a triangle or a ball that has this cube for its bounds."""
    if box.d == 2:
        return Polygon([box.lower, (box.upper[0], box.lower[1]), box.upper])
    return Ball(box.lower + box.sides / 2, box.sides[0] / 2)


# By method. Each takes the engine, and then the job's `kernel_kind`.
TRIALS: dict[str, Callable[..., Trials]] = {
    "axis": axis_trials,
    "lazy": coupling_trials,
    "sweep": coupling_trials,
    "spectral": spectral_trials,
    "tiles": tile_trials,
    "matrix": matrix_trials,
}
