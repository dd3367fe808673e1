"""Drawing a list of models in a few batches."""

import math
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from gpudpp._core import threads
from gpudpp._core.errors import InputError
from gpudpp._core.types import Ints
from gpudpp._engines import table
from gpudpp._engines.axis_packing import AxisVariants
from gpudpp._engines.batch import Batch
from gpudpp._engines.batched_plans import Variants
from gpudpp._engines.job import AnyJob, BasisJob, Job
from gpudpp._models.base import Model
from gpudpp._models.setting import setting_of
from gpudpp._sampling import executors
from gpudpp._sampling.batches import Target, placed_batches, placing
from gpudpp._sampling.group_by_method import Sorted, Sorter
from gpudpp._sampling.options import Options
from gpudpp._sampling.placement import Placement
from gpudpp._sampling.request import make_request, on_backend, run
from gpudpp._spaces.box import Box, Space
from gpudpp._spectra.fourier import FourierBasis
from gpudpp._spectra.per_model_modes import EachLaw
from gpudpp._stream.seeds import key_from

Info = dict[str, Any]
Part = tuple[Ints, Batch, Info]  # some models' positions, and their patterns

_MODELS_AT_ONCE, _POINTS_AT_ONCE = 1024, 2_000_000
_GPU_FACTORS = 4, 32  # by which a GPU's blocks are larger, in models and in points
_MOST_PLANNERS = 8  # each holds its models' tables


@dataclass(frozen=True)
class Order:
    """A request for `each` patterns of every model, each from a seed and a first replicate."""

    models: Sequence[Model]
    each: int
    seeds: Sequence[int]
    firsts: Sequence[int]

    def __getitem__(self, part: slice) -> "Order":
        return Order(self.models[part], self.each, self.seeds[part], self.firsts[part])

    @property
    def is_one_run(self) -> bool:
        is_consecutive = (np.diff(self.firsts) == self.each).all()
        return len(set(self.seeds)) == 1 and bool(is_consecutive)


def common_window(models: Sequence[Model], options: Options) -> Space:
    """Return the models' window, checked for the least and most dense of each family."""
    ends: dict[object, list[Any]] = {}
    for i, model in enumerate(models):
        ends.setdefault(type(model) if model.is_isotropic else i, []).append(model)
    window = None
    for alike in ends.values():
        for model in {min(alike, key=_rho), max(alike, key=_rho)} if alike[1:] else alike:
            space = setting_of(model, options["window"], options["periodic"]).window
            if space != (window := window or space):
                raise InputError(
                    f"{model} lives in {space}, and others in {window}: pass a window."
                )
    assert window is not None
    return window


def drawn(
    order: Order, window: Space, options: Options, target: Target | None = None
) -> Generator[tuple[Batch, Info], None, None]:
    """Yield the patterns of consecutive runs of the models. `options` are checked.

    With a `target`, as `placed_batches` takes it, a run may end within a model's patterns.
    """
    executor, options = options["executor"], options | {"window": window, "executor": None}
    sorter = Sorter(order.models, order.each, window, options)
    if executor is not None:
        most = math.ceil(len(order.models) / executors.threads_of(executor) / 4)
        yield from executors.each(
            executor, _whole, ((block, sorter) for block in _blocks(order, sorter, most))
        )
        return
    blocks, left = _blocks(order, sorter, _MODELS_AT_ONCE), len(order.models)

    def planned(block: Order, _: object = None) -> tuple[Order, Sorted]:
        return block, sorter.sorted(block.models)

    planners = min(options["workers"] or 1, _MOST_PLANNERS)
    ready = (
        threads.in_order(planned, blocks, planners)
        if planners > 1
        else (planned(b) for b in blocks)
    )
    with closing(ready):
        for block, groups in ready:
            for batch, info in _pieces(block, groups, options, left / len(block.models), target):
                sorter.on_gpu = info["backend"] == "cuda"
                yield batch, info
            left -= len(block.models)


def joined_info(infos: Sequence[Info]) -> Info:
    """Return the worst of their errors, and all their methods."""
    info = dict(infos[0])
    for name in ("kernel_error", "j_error", "dropped", "padding", "sampler_revision"):
        if found := [each[name] for each in infos if name in each]:
            info[name] = max(found)
    for name in ("method", "basis", "backend", "schur"):
        words = {word for each in infos if each[name] for word in each[name].split(" and ")}
        info[name] = " and ".join(sorted(words, reverse=name == "backend")) or None
    if devices := {device for each in infos for device in each.get("devices", ())}:
        info["devices"] = sorted(devices)
    return info


def _rho(model: Model) -> float:
    return float(getattr(model.base, "rho", 0))


def _blocks(order: Order, sorter: Sorter, most: int) -> Iterator[Order]:
    points = np.cumsum([0, *map(_rho, order.models)]) * sorter.window.bounds.volume * order.each
    start = 0
    while start < len(order.models):
        by_models, by_points = _GPU_FACTORS if sorter.on_gpu else (1, 1)
        end = int(np.searchsorted(points, points[start] + by_points * _POINTS_AT_ONCE))
        yield order[start : (start := min(max(end - 1, start + 1), start + by_models * most))]


def _whole(order: Order, sorter: Sorter) -> tuple[Batch, Info]:
    return _block(order, sorter.sorted(order.models), sorter.options, 1)


def _pieces(
    order: Order, groups: Sorted, options: Options, repeats: float, target: Target | None
) -> Iterator[tuple[Batch, Info]]:
    """If all of a block's models share one job, its batches can go straight to the target."""
    if target is None or [len(positions) for positions, _ in groups.coupled] != [len(order.models)]:
        yield _block(order, groups, options, repeats)
        return
    job, info = _coupling(order, *groups.coupled[0], options)
    with closing(_batches(job, options["window"], options, info, repeats, target)) as batches:
        yield from ((batch, info) for batch in batches)


def _block(order: Order, groups: Sorted, options: Options, repeats: float) -> tuple[Batch, Info]:
    parts = []
    for members, variants in groups.coupled:
        job, info = _coupling(order, members, variants, options)
        drawing = _batches(job, options["window"], options, info, repeats)
        parts.append((members, Batch.joined(list(drawing), job.d), info))
    if len(groups.spectral) > 1 and order.is_one_run:
        parts.append(_spectral(order, groups, options, repeats))
    done = {int(i) for positions, _, _ in parts for i in positions}
    parts += [_alone(order, i, options) for i in range(len(order.models)) if i not in done]
    positions, batches, infos = zip(*parts, strict=True)
    whole = Batch.joined(batches, order.models[0].d)
    if len(parts) > 1:
        rank = np.argsort(np.concatenate(positions))
        whole = whole.taken((rank[:, None] * order.each + np.arange(order.each)).ravel())
    return whole, joined_info(infos)


def _alone(order: Order, i: int, options: Options) -> Part:
    stream = Options(rng=order.seeds[i], first=order.firsts[i])
    request = make_request(order.models[i], order.each, options | stream, warn=False)
    batches = list(placed_batches(request, request.job.chains))
    batch = Batch.joined(batches, request.window.d).merged(request.per_pattern)
    return np.array([i]), batch, request.info


def _coupling(
    order: Order, positions: Ints, variants: Variants | AxisVariants, options: Options
) -> tuple[Job, Info]:
    keys = {seed: key_from(seed) for seed in {order.seeds[i] for i in positions}}
    variants.set_streams(
        [keys[order.seeds[i]] for i in positions], [order.firsts[i] for i in positions]
    )
    grid, method = variants.grid, variants.method
    chains, workers = range(len(positions) * order.each), options["workers"] or 1
    job = Job(grid, method, variants=variants, chains=chains, workers=workers)
    info = {"method": method, "basis": None, "padding": grid.padding, "schur": "screened"}
    return job, info | grid.errors


def _spectral(order: Order, groups: Sorted, options: Options, repeats: float) -> Part:
    positions, d = np.array(sorted(groups.spectral)), order.models[0].d
    points = max(model.rho * torus.volume for model, torus in groups.spectral.values())
    basis = _unit_basis(2 ** (math.ceil(4 * math.log2(1 + points)) / 4), d)
    first, law = order.firsts[0], EachLaw(basis, groups.spectral, order.firsts[0], order.each)
    chains = range(first, first + len(order.models) * order.each)
    model, key = groups.spectral[positions[0]][0], key_from(order.seeds[0])
    job = BasisJob(model, (law,), key=key, chains=chains, workers=options["workers"] or 1)
    info: Info = {"method": "spectral"}
    batch = Batch.joined(list(_batches(job, basis.torus, options, info, repeats)), d)

    batch = batch.taken((positions[:, None] * order.each + np.arange(order.each)).ravel())
    tori = [groups.spectral[i][1] for i in positions]
    sizes = batch.counts.reshape(len(positions), -1).sum(axis=1)
    lower, upper = tori[0].lower, np.repeat([torus.upper for torus in tori], sizes, axis=0)
    batch = replace(batch, locations=np.minimum(lower + batch.locations * (upper - lower), upper))
    window: Any = options["window"]
    batch = batch if options["periodic"] else batch.only(window._holds(batch.locations))
    info |= {"basis": "fourier" if options["periodic"] else "padded fourier", "schur": "dense"}
    info |= {"padding": float((upper - window.bounds.upper).max(initial=0)), "j_error": 0.0}
    return positions, batch, info | {"kernel_error": groups.spectral_error} | law.revisions


@lru_cache(maxsize=32)
def _unit_basis(points: float, d: int) -> FourierBasis:
    """Return waves on the unit torus, of which a pattern has so many, to size the arrays by."""
    return FourierBasis(lambda k: np.exp(-np.pi * k**2 / points ** (2 / d)), Box([0] * d, [1] * d))


def _batches(
    job: AnyJob,
    window: Any,
    options: Options,
    info: Info,
    repeats: float,
    target: Target | None = None,
) -> Generator[Batch, None, None]:
    """Draw and place a job by the method in `info`, which gets the backend that does so."""
    engine = table.engine_for(job.model, info["method"], "cpu")
    engine, job = on_backend(engine, job, options, info, repeats)
    reducer = placing(Placement(job, job.model, window, None), target)
    return run(engine, job, reducer, options["backend"], info)
