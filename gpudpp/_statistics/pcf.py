"""The pair correlation function of given patterns."""

from contextlib import closing
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from gpudpp import _checks, _plots, _threads
from gpudpp._errors import InputError
from gpudpp._memory import available_bytes, in_units
from gpudpp._models.base import Isotropic
from gpudpp._native import Stop
from gpudpp._patterns import Patterns
from gpudpp._spaces.box import Box
from gpudpp._spaces.given import window_for
from gpudpp._statistics.estimator import Estimator, longest_distance, radii
from gpudpp._statistics.theory import expected_pcf
from gpudpp._types import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS_PER_TASK = 100_000


@dataclass(frozen=True, eq=False, repr=False)
class Curves:
    """A summary function of each pattern (`values`, patterns by `r`), pooled in `mean`."""

    r: Floats
    values: Floats
    mean: Floats
    stderr: Floats
    _estimator: Estimator = field(kw_only=True)

    @property
    def bandwidth(self) -> float:
        return self._estimator.bandwidth

    def plot(self, ax: "Axes | None" = None, *, model: Isotropic | None = None) -> "Axes":
        """Draw the mean, and a model's curve both smoothed as the estimate is and as it is."""
        theory = {}
        if model is not None:
            if not isinstance(model, Isotropic):
                raise InputError(f"{model!r} has no pair correlation by distance: leave it out.")
            window_for(model.d, self._estimator.window)
            smoothed = expected_pcf(model, self._estimator)
            theory = {"theory, smoothed": smoothed, "theory": model.pcf(self.r)}
        return _plots.curve(self.r, self.mean, self.stderr, theory, ax)

    def __repr__(self) -> str:
        return f"<Curves: {len(self.values):,} at {len(self.r)} distances up to {self.r.max():g}>"


def pcf(
    patterns: Patterns,
    r: ArrayLike,
    *,
    bandwidth: float | None = None,
    divisor: str = "d",
    correction: str | None = None,
    intensity: float | None = None,
    workers: int | None = None,
) -> Curves:
    """Estimate the pair correlation of each pattern at the distances `r`.

    g(r) is the sum over ordered pairs of k(r - d) / (rho^2 * area * overlap). k is the Epanechnikov
    kernel, d the pair's distance, and area that of a sphere of radius d or r. The overlap is the
    volume that the window shares with itself shifted by the pair (Stoyan and Stoyan, 1994).

    Args:
        patterns: From `sample` or `Patterns.from_arrays`.
        r: Distances, in any order.
        bandwidth: The kernel's half-width; by default 0.15 times the mean spacing rho^(-1/d), and
            at most a quarter of the longest distance that the window allows.
        divisor: "d" or "r", the radius of the sphere. "r" gives NaN at r = 0.
        correction: "translation" or "periodic"; by default the one that suits the patterns.
        intensity: rho, if it is known. If not, each pattern's rho^2 is n (n - 1) / volume^2, one
            with under two points has a row of NaN, and `mean` weighs the rows by n (n - 1).
        workers: Threads; all usable cores by default.
    """
    if not isinstance(patterns, Patterns):
        raise InputError(
            f"patterns is a {type(patterns).__name__}: pass Patterns.from_arrays(arrays, window)."
        )
    patterns = patterns.to_host()
    if correction is None:
        correction = "periodic" if patterns.periodic else "translation"
    periodic = _checks.choice("correction", correction, ("translation", "periodic")) == "periodic"
    window, counts = patterns.window, patterns.counts.astype(np.float64)
    if not isinstance(window, Box):
        raise InputError(
            f"pcf corrects for the edges of a Box, not of {window}: use one inside it."
        )
    if intensity is None:
        rho = max(counts.sum(), 1) / max(len(counts), 1) / window.volume
        weights = counts * (counts - 1)
        squared = np.maximum(weights, 1) / window.volume**2
    else:
        rho = _checks.positive("intensity", intensity)
        weights, squared = np.ones(len(counts)), np.full(len(counts), rho**2)
    if bandwidth is None:
        bandwidth = min(0.15 * rho ** (-1 / window.d), longest_distance(window, periodic) / 4)
    estimator = Estimator(
        window,
        periodic,
        radii(r),
        _checks.positive("bandwidth", bandwidth),
        _checks.choice("divisor", divisor, ("d", "r")),
    )

    values = _estimate(patterns, estimator, squared, _threads.worker_count(workers))
    mean, stderr = _pooled(values, weights)
    values[weights == 0] = np.nan
    return Curves(estimator.r, values, mean, stderr, _estimator=estimator)


def _estimate(patterns: Patterns, estimator: Estimator, squared: Floats, workers: int) -> Floats:
    needed = 16 * len(patterns) * len(estimator.r)
    if needed > available_bytes():
        raise InputError(
            f"{len(patterns):,} curves at {len(estimator.r):,} distances need {in_units(needed)}, "
            f"and this machine has {in_units(available_bytes())}. Pass fewer, or use study."
        )
    values = np.empty((len(patterns), len(estimator.r)))

    def work(rows: slice, stop: Stop) -> None:
        offsets = patterns.offsets[rows.start : rows.stop + 1]
        places = patterns.points[offsets[0] : offsets[-1]] - estimator.window.lower
        values[rows] = estimator.curves(places, offsets - offsets[0], squared[rows], stop)
        if np.isinf(values[rows]).any():
            index = rows.start + np.isinf(values[rows]).any(axis=1).argmax()
            raise InputError(
                f"pattern {index} has two points in the same place, so the estimate is infinite: "
                "remove one, or pass divisor='r'."
            )

    size = 1 + _POINTS_PER_TASK * len(patterns) // (len(patterns.points) + 10 * len(patterns) + 1)
    tasks = (slice(start, start + size) for start in range(0, len(patterns), size))
    with closing(_threads.in_order(work, tasks, workers)) as results:
        list(results)
    return values


def _pooled(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The weighted mean, with the standard error of a ratio of sums. Too few patterns give NaN."""
    used, unknown = np.count_nonzero(weights), np.full(values.shape[1], np.nan)
    if used == 0:
        return unknown, unknown.copy()
    shares = weights / weights.sum()
    mean = shares @ values
    if used == 1:
        return mean, unknown
    residuals = values - mean
    return mean, np.sqrt(shares**2 @ np.square(residuals, out=residuals) * used / (used - 1))
