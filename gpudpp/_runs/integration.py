"""Monte Carlo integration with a DPP's points as the nodes."""

from collections.abc import Callable
from contextlib import closing
from functools import reduce
from operator import add
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from gpudpp._core import checks
from gpudpp._core.errors import InputError
from gpudpp._core.types import Floats
from gpudpp._models.base import Model, as_model, is_isotropic
from gpudpp._models.functions import function_of
from gpudpp._patterns.patterns import Patterns
from gpudpp._plan.plan import MAX_REPLICATES
from gpudpp._runs.streaming import stream
from gpudpp._sampling.options import Options, shows_options
from gpudpp._statistics.count_law import known_law
from gpudpp._statistics.moments import LARGEST, Moments
from gpudpp._statistics.study.measures import pooled_value
from gpudpp._statistics.study.results import PooledValue


@shows_options
def integrate(
    f: Callable[[Floats], ArrayLike], model: Model, replicates: int, **options: Unpack[Options]
) -> PooledValue:
    """Estimate the integral of f over the model's space, or a window, with its standard error.

    Each pattern gives the sum of f(x) / intensity(x), which is unbiased wherever the intensity is
    above 0. The result has their `mean` and its `stderr`.

    Args:
        f: A function from points (n, d) to n real numbers, or to a row of them for each point.
        model: The process, such as `ensembles.Fourier(n, d)` or `ensembles.Jacobi(n, a, b, d)`.
        replicates: How many patterns to draw. A standard error needs two or more.
    """
    f, model = function_of("f", f), as_model(model)
    size = checks.whole("replicates", replicates, 1, MAX_REPLICATES)
    for name in ("given", "excluded", "count", "observed"):
        if options.get(name) is not None:
            raise InputError(f"{name}= changes the intensity, by which integrate divides: drop it.")

    def sums(patterns: Patterns) -> Moments:
        points, window = patterns.points, patterns.info.get("whole_window", patterns.window)
        values = np.asarray(f(points.copy()))
        if values.dtype.kind not in "biuf" or values.ndim > 2 or values.shape[:1] != (len(points),):
            raise InputError(
                f"f returned {values.dtype} of shape {values.shape} for points of shape "
                f"{points.shape}: return a real number, or a row of them, for each point."
            )
        intensity = model.base.intensity(points) * model.chances(points, window.bounds)
        if options.get("periodic") and is_isotropic(base := model.base):
            law = known_law(base, window, True)  # A thin torus has an intensity of its own.
            intensity *= law.mean() / (base.rho * window.volume) if law else 1
        terms = (values if values.ndim > 1 else values[:, None]) / intensity[:, None]
        if not (is_sound := np.abs(terms) < LARGEST / 1e6).all():
            row = np.argwhere(~is_sound)[0, 0]
            raise InputError(f"f is {values[row]} at {points[row].tolist()}: it must be finite.")
        owners = patterns._owners()
        totals = np.column_stack([np.bincount(owners, each, len(patterns)) for each in terms.T])
        return Moments.of([totals, np.ones_like(totals)])

    with closing(stream(model, size, **options)) as batches:
        moments = reduce(add, map(sums, batches))
    return pooled_value(moments)
