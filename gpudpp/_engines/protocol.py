"""What an engine is: one method on one backend."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator
from dataclasses import dataclass, replace
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from gpudpp._core.types import Floats
from gpudpp._engines.batch import Batch
from gpudpp._engines.costs import Meter
from gpudpp._engines.dense_limit import check_dense
from gpudpp._engines.device_batch import DeviceBatch
from gpudpp._engines.job import AnyJob, BasisJob, Job, TileJob, WholeJob
from gpudpp._engines.packing import check_given
from gpudpp._models.base import Model
from gpudpp._models.general import Kernel
from gpudpp._native import Stop
from gpudpp._plan import limits
from gpudpp._plan.cell_grid import CellGrid
from gpudpp._plan.given import barred_rows, given_rows
from gpudpp._plan.methods.offer import Bases, Task
from gpudpp._plan.plan import Plan
from gpudpp._plan.tiles import TilePlan
from gpudpp._spaces.box import Space
from gpudpp._spaces.finite import FiniteSet
from gpudpp._spaces.polygon import Polygon
from gpudpp._spectra.items import ItemBasis
from gpudpp._spectra.mode_law import law_of
from gpudpp._spectra.numerical.conditional import Conditional
from gpudpp._spectra.numerical.nystrom import check_resolved

Result = TypeVar("Result")
Work = TypeVar("Work", Job, BasisJob, TileJob, WholeJob)


@dataclass(frozen=True)
class Reducer(Generic[Result]):
    """What is made of each batch, on the thread that drew it.

    A GPU's batches go to `on_device` if there is one. What that returns is called in the batches'
    order, while the GPU draws the next, and gives the result.
    """

    on_host: Callable[[Batch, Stop], Result]
    on_device: Callable[[DeviceBatch, Stop], Callable[[], Result]] | None = None
    whole_patterns: bool = False  # whether `on_device` needs all of a pattern's tiles at once
    is_light: bool = False  # whether `on_host` takes too little time to be worth a thread


@dataclass(frozen=True)
class Call:
    """What an engine needs to make a job, beside the plan."""

    task: Task
    window: Space  # of the patterns: the task's, or its part in the region
    given: Floats
    count: int | None
    schur: str


class Prepared(NamedTuple):
    job: AnyJob  # which has no key, chains or threads yet
    mean_count: float  # of a whole pattern before any conditions, perhaps with its padding
    info: dict[str, Any]  # its errors


class Engine(ABC, Generic[Work]):
    """An engine makes jobs from its method's plans, and runs them."""

    method: str
    backend: str
    meter: Meter

    def __init__(self, **names: str) -> None:
        """`names` give the method or the backend, and so on, for a class that serves several."""
        vars(self).update(names, meter=Meter())

    def takes(self, model: Model) -> bool:
        """Tell apart the engines that share a method and a backend."""
        return True

    @abstractmethod
    def prepared(self, plan: Any, call: Call) -> Prepared:
        """Make the job from what the method's offer built."""

    def check(self, job: Work) -> None:
        """Raise an error that says why, if the job is past limits that are not the plan's."""

    @abstractmethod
    def seconds(self, job: Work) -> float:
        """Estimate how long the job would take, start-up included."""

    @abstractmethod
    def batches(self, job: Work, reducer: Reducer[Result]) -> Generator[Result, None, None]:
        """Yield what the reducer makes of consecutive batches of the job's chains."""


class CouplingEngine(Engine[Job]):
    def takes(self, model: Model) -> bool:
        return self.method != "sweep" or model.has_scale_mixture or model.is_poisson

    def prepared(self, plan: CellGrid, call: Call) -> Prepared:
        if isinstance(plan, Plan):  # One along an axis was checked when it was offered.
            (limits.check_tails if call.schur == "screened" else check_dense)(plan)
        part = None if call.window is call.task.window else plan.tiling_over(call.window.bounds)
        job = Job(plan, self.method, call.schur, part)
        if is_in_gap := isinstance(model := call.task.model, Conditional):
            seen, points = model.within(plan.window)
            part, call = plan.tiling_over(call.window.bounds), replace(call, given=points)
            job = replace(job, part=part, barred=barred_rows(plan, seen))
        if isinstance(call.window, Polygon) and job.is_by_tiles:
            job = replace(job, part=plan.tiling_of(call.window, job.tiling))
        if len(call.given):
            job = replace(job, given=given_rows(plan, call.given))
            if not plan.along_axis:
                check_given(job, call.given)
        info: dict[str, Any] = {"schur": call.schur, **plan.errors}
        if is_in_gap:  # which is the most that the points left out can do
            info["kernel_error"] += call.task.tolerance
        if model.is_poisson:
            info["kernel_error"] = plan.model.top_eigenvalue
        return Prepared(job, plan.mean_count, info)


class SpectralEngine(Engine[BasisJob]):
    method = "spectral"

    def prepared(self, plan: Bases, call: Call) -> Prepared:
        model, window = call.task.model, call.task.window
        if len(call.given) and isinstance(model, Kernel) and not isinstance(window, FiniteSet):
            check_resolved(plan.each[0], model.matrix, call.given, call.task.tolerance)
        given = call.given if len(call.given) else np.zeros((0, plan.each[0].space.d))
        laws = tuple(law_of(basis, given, call.count) for basis in plan.each)
        basis = laws[0].basis
        error = basis.checked_error() if isinstance(basis, ItemBasis) else plan.error
        info = {"schur": "dense", "kernel_error": error, "j_error": 0.0}
        if any(law.is_revised for law in laws):
            info["sampler_revision"] = 2
        return Prepared(BasisJob(model, laws, plan.boxes), plan.mean_count, info)


class TileEngine(Engine[TileJob]):
    method = "tiles"

    def prepared(self, plan: TilePlan, call: Call) -> Prepared:
        job = TileJob(plan)
        info = {"schur": "dense", "kernel_error": plan.error, "j_error": 0.0}
        return Prepared(job, job.points_per_chain, info | {"dropped": plan.smallest})


class WholeEngine(Engine[WholeJob]):
    def prepared(self, plan: Any, call: Call) -> Prepared:
        info = {"schur": "dense", "kernel_error": plan.error, "j_error": 0.0}
        return Prepared(WholeJob(call.task.model, plan), plan.mean_count, info)


AnyEngine = Engine[Any]
