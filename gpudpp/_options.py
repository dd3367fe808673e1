"""The options of `sample`, which the other calls that draw patterns share."""

from dataclasses import dataclass, fields, replace
from typing import Any

from numpy.typing import ArrayLike

from gpudpp import _checks, _seeds
from gpudpp._backends import Devices
from gpudpp._engines.table import BACKENDS, METHODS
from gpudpp._errors import InputError
from gpudpp._plan.plan import MAX_REPLICATES
from gpudpp._spaces.box import Box
from gpudpp._spaces.given import Window
from gpudpp._threads import worker_count

SCHURS = ("screened", "dense")


@dataclass(frozen=True)
class Options:
    window: Window | None = None
    periodic: bool = False
    rng: _seeds.Rng = None
    first: int = 0
    method: str = "auto"
    backend: str = "auto"
    schur: str = "screened"
    tolerance: float = 1e-6
    workers: int | None = None
    region: Box | None = None
    given: ArrayLike | None = None
    count: int | None = None
    device: Devices = None
    executor: Any = None
    progress: bool | None = None

    @staticmethod
    def of(keywords: dict[str, Any]) -> "Options":
        for name in keywords:
            _checks.choice("an option", name, [field.name for field in fields(Options)])
        return Options(**keywords)

    def checked(self) -> "Options":
        """With those that need no model in their plain form, and a seed drawn if there was none."""
        _checks.choice("method", self.method, METHODS)
        backend = _checks.choice("backend", self.backend, BACKENDS)
        if self.device is not None and backend not in ("auto", "cuda"):
            raise InputError(
                f"device={self.device!r} names a GPU, and backend={backend!r} uses none: leave one "
                "out."
            )
        if self.executor is not None and not callable(getattr(self.executor, "submit", None)):
            raise InputError(
                f"executor={self.executor!r} cannot take tasks: pass a dask.distributed.Client or "
                "a concurrent.futures executor."
            )
        # An executor runs as many tasks at once as it has threads.
        alone = self.executor is not None and self.workers is None
        return replace(
            self,
            rng=_seeds.seed_from(self.rng),
            first=_checks.whole("first", self.first, 0, MAX_REPLICATES - 1),
            backend=backend if self.device is None else "cuda",
            schur=_checks.choice("schur", self.schur, SCHURS),
            tolerance=_checks.between("tolerance", self.tolerance, 1e-12, 0.5),
            workers=1 if alone else worker_count(self.workers),
            progress=None if self.progress is None else _checks.flag("progress", self.progress),
        )
