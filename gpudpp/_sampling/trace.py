"""The path of one chain: D, U and L at every jump."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast, overload

import numpy as np

from gpudpp._core import checks
from gpudpp._core.errors import InputError
from gpudpp._core.notebook import Table, Tabular
from gpudpp._core.types import Bools, Floats, Ints
from gpudpp._engines.batch import History
from gpudpp._engines.cpu import chains as cpu
from gpudpp._engines.job import Job
from gpudpp._engines.reference import engine as reference
from gpudpp._models.base import Model
from gpudpp._patterns import plots
from gpudpp._plan.plan import MAX_REPLICATES
from gpudpp._sampling.options import DEFAULTS, Options
from gpudpp._sampling.request import make_request
from gpudpp._spaces.box import Box
from gpudpp._stream.seeds import Rng

_BACKENDS = ("auto", "cpu", "numpy")


class States(Sequence[Floats]):
    """One process of a trace. Item `i` is its (n, d) array of points at `times[i]`."""

    def __init__(self, history: History, member: Bools, origin: Floats, times: Floats) -> None:
        self._points = history.locations[member] + origin
        self._births, self._deaths = history.births[member], history.deaths[member]
        self._times = times

    @property
    def counts(self) -> Ints:
        """The number of points at each time."""
        born = np.searchsorted(np.sort(self._births), self._times, side="right")
        return born - np.searchsorted(np.sort(self._deaths), self._times, side="right")

    def __len__(self) -> int:
        return len(self._times)

    @overload
    def __getitem__(self, index: int) -> Floats: ...

    @overload
    def __getitem__(self, index: slice) -> list[Floats]: ...

    def __getitem__(self, index: int | slice) -> Floats | list[Floats]:
        if isinstance(index, slice):
            return [self[i] for i in range(len(self))[index]]
        time = self._times[checks.int_if_whole(index)]
        return np.asarray(self._points[(self._births <= time) & (time < self._deaths)])


@dataclass(frozen=True, eq=False, repr=False)
class Trace(Tabular):
    """The last run of a sweep, from minus its stopping time to 0.

    The three processes live on `torus`: the window if that is periodic, and a padded box round it
    if not. `pattern` is what the run leaves in the window, and what `sample` returns.
    """

    times: Floats  # the start of the run, then every birth and death of D
    dominating: States
    upper: States
    lower: States
    stopping_time: float
    coalescence_time: float  # counted from the start of the run
    pattern: Floats
    torus: Box
    info: dict[str, Any]

    def plot(self, ax: "plots.Axes | None" = None, **style: Any) -> "plots.Axes":
        """Draw the sizes of D, U and L against time."""
        times, meeting = (sizes := self._table()).pop("time"), self.coalescence_time
        return plots.sizes(times, sizes, meeting - self.stopping_time, ax, style)

    def _table(self) -> Table:
        each = self.dominating, self.upper, self.lower
        return {"time": self.times} | {name: s.counts for name, s in zip("DUL", each, strict=True)}

    def __repr__(self) -> str:
        return (
            f"<Trace: {len(self.times) - 1:,} jumps from -{self.stopping_time:g}, "
            f"coalesced after {self.coalescence_time:.3g}>"
        )


def trace(
    model: Model,
    *,
    window: Box | None = None,
    periodic: bool = False,
    rng: Rng = None,
    replicate: int = 0,
    backend: str = "auto",
    schur: str = DEFAULTS["schur"],
    tolerance: float = DEFAULTS["tolerance"],
) -> Trace:
    """Follow the sweep that gives pattern number `replicate`. The options are those of `sample`."""
    backend = "cpu" if checks.choice("backend", backend, _BACKENDS) == "auto" else backend
    first = checks.whole("replicate", replicate, 0, MAX_REPLICATES - 1)
    how = Options(method="sweep", backend=backend, schur=schur, tolerance=tolerance, workers=1)
    which = Options(window=window, periodic=periodic, rng=rng, first=first)
    request = make_request(model, 1, how | which, has_method=False)
    if not (request.placement.keeps_all and request.job.is_shifted):
        raise InputError(
            f"trace follows Gaussian, Matern and Cauchy models in a Box, not {model} in "
            f"{request.setting.window}. For others, sample with method='sweep' to get the times."
        )
    engine = reference if backend == "numpy" else cpu
    job = cast(Job, request.job)
    plan, run = job.plan, engine.history(job)
    jumps = np.concatenate([run.births, run.deaths])
    times = np.append(
        -run.stopping_time, np.sort(jumps[(jumps > -run.stopping_time) & (jumps <= 0)])
    )
    origin = np.array(plan.window.lower)
    return Trace(
        times=times,
        dominating=States(run, np.ones(len(run.births), bool), origin, times),
        upper=States(run, run.in_upper, origin, times),
        lower=States(run, run.in_lower, origin, times),
        stopping_time=run.stopping_time,
        coalescence_time=run.coalescence_time,
        pattern=plan.in_window(plan.masked(run.locations[run.in_lower & (run.deaths > 0)])),
        torus=plan.window if plan.periodic else Box(origin, origin + plan.sides),
        info=request.info,
    )
