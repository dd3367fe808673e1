"""The options that every call that draws patterns shares: their types, defaults and help."""

import inspect
import textwrap
from collections.abc import Callable
from typing import Annotated, Any, TypedDict, TypeVar, cast, get_type_hints

from numpy.typing import ArrayLike

from gpudpp._core import checks
from gpudpp._core.errors import InputError, UnknownOptionError
from gpudpp._core.threads import worker_count
from gpudpp._engines.table import BACKENDS
from gpudpp._patterns.patterns import Patterns
from gpudpp._plan.plan import MAX_REPLICATES
from gpudpp._plan.planner import METHODS
from gpudpp._sampling.backends import Devices
from gpudpp._spaces.as_window import Window
from gpudpp._spaces.box import Box
from gpudpp._stream import seeds

Call = TypeVar("Call", bound=Callable[..., Any])
CHOICES = {"method": METHODS, "backend": BACKENDS, "schur": ("screened", "dense")}


class Options(TypedDict, total=False):
    """The options of sampling, each with its type and its default."""

    window: Annotated[Window | None, None]
    periodic: Annotated[bool, False]
    rng: Annotated[seeds.Rng, None]
    first: Annotated[int, 0]
    method: Annotated[str, "auto"]
    backend: Annotated[str, "auto"]
    schur: Annotated[str, "screened"]
    tolerance: Annotated[float, 1e-6]
    workers: Annotated[int | None, None]
    region: Annotated[Box | None, None]
    given: Annotated[ArrayLike | None, None]
    observed: Annotated[Patterns | None, None]
    excluded: Annotated[ArrayLike | None, None]
    count: Annotated[int | None, None]
    device: Annotated[Devices, None]
    executor: Annotated[Any, None]
    progress: Annotated[bool | None, None]


_HINTS = get_type_hints(Options, include_extras=True)
DEFAULTS = cast(Options, {name: hint.__metadata__[-1] for name, hint in _HINTS.items()})
_HELP = """
window: Where the patterns are observed; by default the unit cube, or the model's own space.
periodic: Whether the box is a torus. If not, it shows part of the process of R^d.
rng: Whatever `numpy.random.default_rng` takes. With an integer, replicate `first + i` is
    the same pattern whatever the backend, Schur complement, threads and batch, and
    whether "lazy" or "sweep" drew it.
first: The index of the first replicate, by which a run can be split or extended.
method: "auto" takes the cheapest, which may change in a new release; a named method keeps its
    seeds. "axis" couples along a coordinate, at any repulsion and size, but not on a torus.
    "lazy" couples in time, and decides only the events that the pattern depends on. "sweep"
    gives lazy's patterns, with stopping and coalescence times. "spectral" serves any model,
    and "tiles" kernels of short range. "matrix" serves the ensembles on a line. "cholesky" and
    "intermediate" draw `Finite` with no eigendecomposition. All give the same law.
backend: "cuda", "cpu", or "numpy", the slow reference. "auto" takes a GPU that works if it
    would finish first. One that is named never falls back.
schur: "screened" leaves out neighbours too far away to change a decision; "dense" leaves
    out none. The numpy backend is always dense.
tolerance: The largest error of the kernel in the window, relative to rho.
workers: Threads; all usable cores by default.
region: Only the part of the same patterns that is in this box. By "axis" and "lazy" the
    cost follows the region, however large the window.
given: Points that every pattern is known to hold. The others are returned.
observed: One pattern in the plane. The points in the rest of the window are drawn, given that
    the pattern's own window holds exactly it.
excluded: Items of a `Finite` model that no pattern may hold.
count: Exactly this many points, `given` aside; for periodic boxes, finite sets and Expansion.
device: The GPU to use, a list of them, or "all"; CuPy's current one by default.
executor: A `dask.distributed.Client` or a `concurrent.futures` executor to share the work
    among. Each of its tasks uses one thread, unless `workers` is given.
progress: Whether to show a bar. By default a long run shows one on a terminal.
"""


def shows_options(call: Call) -> Call:
    """Spell out `**options` in what `help` shows of a call, whose docstring ends with its Args."""
    *parameters, _ = inspect.signature(call).parameters.values()
    parameters += [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default)
        for name, default in DEFAULTS.items()
    ]
    vars(call)["__signature__"] = inspect.Signature(parameters)
    call.__doc__ = inspect.cleandoc(call.__doc__ or "") + textwrap.indent(_HELP, "    ")
    return call


def checked(given: Options) -> Options:
    """Return all the options, with a seed. Those that need the model are checked later."""
    for name in given:
        checks.choice("an option", name, list(DEFAULTS), UnknownOptionError)
    options: dict[str, Any] = {**DEFAULTS, **given}
    for name, choices in CHOICES.items():
        checks.choice(name, options[name], choices)
    device, backend, executor = options["device"], options["backend"], options["executor"]
    if device is not None and backend not in ("auto", "cuda"):
        raise InputError(
            f"device={device!r} names a GPU, and backend={backend!r} uses none: leave one out."
        )
    if executor is not None and not callable(getattr(executor, "submit", None)):
        raise InputError(
            f"executor={executor!r} cannot take tasks: pass a dask.distributed.Client or a "
            "concurrent.futures executor."
        )
    if options["progress"] is not None:
        checks.flag("progress", options["progress"])
    # An executor runs as many tasks at once as it has threads.
    alone = executor is not None and options["workers"] is None
    options |= {
        "rng": seeds.seed_from(options["rng"]),
        "first": checks.whole("first", options["first"], 0, MAX_REPLICATES - 1),
        "backend": backend if device is None else "cuda",
        "tolerance": checks.between("tolerance", options["tolerance"], 1e-12, 0.5),
        "workers": 1 if alone else worker_count(options["workers"]),
    }
    return cast(Options, options)
