"""What an engine is: one method on one backend."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from gpudpp._engines.costs import Meter
from gpudpp._engines.device_batch import DeviceBatch
from gpudpp._engines.job import BasisJob, Batch, Job, TileJob
from gpudpp._models.base import Model
from gpudpp._native import Stop
from gpudpp._plan import tiles

Result = TypeVar("Result")
Work = TypeVar("Work", Job, BasisJob, TileJob)


@dataclass(frozen=True)
class Reducer(Generic[Result]):
    """What is made of each batch, on the thread that drew it.

    A GPU's batches go to `on_device` if there is one. What that returns is called in the batches'
    order, while the GPU draws the next, and gives the result.
    """

    on_host: Callable[[Batch, Stop], Result]
    on_device: Callable[[DeviceBatch, Stop], Callable[[], Result]] | None = None
    whole_patterns: bool = False  # whether `on_device` needs all of a pattern's tiles at once


class Engine(ABC, Generic[Work]):
    """It takes jobs of `job_type`, which are made from the models that it `takes`."""

    method: str
    backend: str
    job_type: type[Work]
    models: str  # in words

    def __init__(self) -> None:
        self.meter = Meter()

    def takes(self, model: Model) -> bool:
        return True

    @abstractmethod
    def check(self, job: Work) -> None:
        """Raise an error that says why, if the job is past this engine's limits."""

    @abstractmethod
    def seconds(self, job: Work) -> float:
        """About how long the job would take, start-up included."""

    @abstractmethod
    def batches(self, job: Work, reducer: Reducer[Result]) -> Generator[Result, None, None]:
        """Yield what the reducer makes of consecutive batches of the job's chains."""


class CouplingEngine(Engine[Job]):
    """One that works from a plan."""

    job_type = Job
    models = "the Gaussian, Matern and Cauchy families"

    def takes(self, model: Model) -> bool:
        return model.has_scale_mixture


class SpectralEngine(Engine[BasisJob]):
    method, job_type, models = "spectral", BasisJob, "all"


class TileEngine(Engine[TileJob]):
    method, job_type = "tiles", TileJob
    models = "Ginibre and the models with a spectral density"

    def takes(self, model: Model) -> bool:
        return tiles.takes(model)


AnyEngine = Engine[Any]
