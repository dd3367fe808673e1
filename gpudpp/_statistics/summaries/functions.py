"""The summary functions, as users call them."""

from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from gpudpp._core import checks
from gpudpp._statistics.resident import checked_device, located
from gpudpp._statistics.summaries.cross import Between, types_in
from gpudpp._statistics.summaries.curves import Curves, estimate_pooled
from gpudpp._statistics.summaries.directions import Angles
from gpudpp._statistics.summaries.distance_summaries import EmptySpaceF, NearestG, RatioJ
from gpudpp._statistics.summaries.groups import (
    Data,
    for_model,
    groups_of,
    intensities_in,
    summaries_for,
)
from gpudpp._statistics.summaries.number_variance import NumberVariance
from gpudpp._statistics.summaries.pair_summaries import BesagL, Pcf, RipleyK
from gpudpp._statistics.summaries.scattering import StructureFactor
from gpudpp._statistics.summaries.summary import Intensity, Summary


def pcf(
    patterns: Data,
    r: ArrayLike | None = None,
    *,
    bandwidth: float | None = None,
    divisor: str = "d",
    correction: str | None = None,
    intensity: Intensity = None,
    renormalize: bool | None = None,
    between: Between = None,
    angles: Angles = None,
    workers: int | None = None,
    backend: str = "auto",
    device: int | None = None,
) -> Curves:
    """Estimate the pair correlation of each pattern at the distances `r`.

    g(r) is the sum over ordered pairs of k(r - d) / (rho^2 * area * overlap). k is the Epanechnikov
    kernel, d the pair's distance, and area that of a sphere of radius d or r. The overlap is the
    volume in which the window shows such a pair (Stoyan and Stoyan, 1994).

    Args:
        patterns: From `sample`, `read` or `Patterns.from_arrays`; or a list of such, in different
            windows, whose rows follow each other in `values`.
        r: Distances, in any order; by default up to a quarter of the window's shortest side,
            or of a plot's if the window has several. The estimate is NaN at a distance at which
            a polygon hides some pairs altogether.
        bandwidth: The kernel's half-width. By default it is 0.15 mean spacings for one pattern, and
            shrinks as the fourth root of their number, so that the bias of `mean` stays below its
            standard error.
        divisor: "d" or "r", the radius of the sphere. "r" gives NaN at r = 0.
        correction: "translation", "isotropic" or "periodic". By default "periodic" on a torus,
            "isotropic" in a polygon without small islands, and otherwise "translation".
        intensity: rho, if it is known: a number or a model, or for the inhomogeneous estimate a
            function of points, a `Thinned` model or a value for each point. If it is not, each
            row's rho^2 is n (n - 1) / volume^2, and a pattern with under two points has a row of
            NaN. For `mean` it is estimated from all the patterns, unless their counts vary more
            than one intensity allows. It may be a list with one for each window, or with `between`
            a dict with one for each type.
        renormalize: Whether to make up for the part of the kernel below distance 0, so that a
            Poisson process gives 1 at every r. By default only if no bandwidth is given.
        between: Two types of the marks, for the pairs with one point of each. These are summed on
            the CPU.
        angles: Two in radians, for the pairs in the plane whose direction lies between them. A
            Poisson process still gives 1. These too are summed on the CPU.
        workers: Threads; all usable cores by default.
        backend: "cpu" or "cuda". "auto" measures the patterns where they are.
        device: The GPU to use; by default the patterns' own, or CuPy's current one.
    """
    return _curves(Pcf, **locals())


def k_function(
    patterns: Data,
    r: ArrayLike | None = None,
    *,
    correction: str | None = None,
    intensity: Intensity = None,
    between: Between = None,
    angles: Angles = None,
    workers: int | None = None,
    backend: str = "auto",
    device: int | None = None,
) -> Curves:
    """Ripley's K: the mean number of other points within r of a point, over rho.

    The options are those of `pcf`. `correction` may also be "border", which divides by
    n / volume, as spatstat does, when no intensity is given.
    """
    return _curves(RipleyK, **locals())


def l_function(
    patterns: Data,
    r: ArrayLike | None = None,
    *,
    correction: str | None = None,
    intensity: Intensity = None,
    between: Between = None,
    angles: Angles = None,
    workers: int | None = None,
    backend: str = "auto",
    device: int | None = None,
) -> Curves:
    """Besag's L: the radius of the ball whose volume is K(r). `mean` is that of the pooled K."""
    return _curves(BesagL, **locals())


def g_function(
    patterns: Data,
    r: ArrayLike | None = None,
    *,
    correction: str | None = None,
    between: Between = None,
    workers: int | None = None,
    backend: str = "auto",
    device: int | None = None,
) -> Curves:
    """The distribution function of the distance from a point to its nearest neighbour.

    `correction` is "border", the default, "km" (Kaplan-Meier) or "periodic". A pattern of one
    point has a row of NaN, but counts in `mean`. With `between`, the distances are from each point
    of the first type to the nearest of the second.
    """
    return _curves(NearestG, **locals())


def f_function(
    patterns: Data,
    r: ArrayLike | None = None,
    *,
    correction: str | None = None,
    grid: int | None = None,
    workers: int | None = None,
    backend: str = "auto",
    device: int | None = None,
) -> Curves:
    """The distribution function of the distance from a fixed location to the nearest point.

    It is measured from one location in each cell of a `grid` of about so many: by default 16,384,
    or four for each point if that is more. `correction` is as for `g_function`.
    """
    return _curves(EmptySpaceF, **locals())


def j_function(
    patterns: Data,
    r: ArrayLike | None = None,
    *,
    correction: str | None = None,
    grid: int | None = None,
    workers: int | None = None,
    backend: str = "auto",
    device: int | None = None,
) -> Curves:
    """(1 - G) / (1 - F), which repulsion raises above 1. `mean` is that of the pooled G and F."""
    return _curves(RatioJ, **locals())


def structure_factor(
    patterns: Data,
    r: ArrayLike | None = None,
    *,
    bandwidth: float | None = None,
    wave_vectors: ArrayLike | None = None,
    taper: bool = False,
    intensity: Intensity = None,
    workers: int | None = None,
    backend: str = "auto",
    device: int | None = None,
) -> Curves:
    """`|sum of exp(2 pi i k.x)|^2 / n`, at frequencies `r` in cycles per unit.

    It is averaged over all the wave vectors that fit the box round the window, with Epanechnikov
    weights of half-width `bandwidth`: by default 1 over the longest side. It is NaN where there is
    none. Or pass `wave_vectors`, an (m, d) array, for a value at each; `r` is then their lengths.

    The sum is taken less its mean for as many uniform points, which removes the window's own peak,
    and is scaled so that uniform points give 1.

    In a box, `taper` weighs the points by a sine along each axis, which vanishes at the edge. That
    lowers the `floor`, under which the edge hides a hyperuniform process's values.
    """
    return _curves(StructureFactor, **locals())


def number_variance(
    patterns: Data,
    r: ArrayLike | None = None,
    *,
    correction: str | None = None,
    grid: int | None = None,
    intensity: Intensity = None,
    workers: int | None = None,
    backend: str = "auto",
    device: int | None = None,
) -> Curves:
    """The variance of the number of points in a ball of radius r.

    The balls lie round one centre in each cell of a `grid` of about so many: by default 16 for
    each point, but from 1,024 to 16,384. `r` goes up to an eighth of the window's shortest side by
    default, or a 32nd on the line. `correction` is "border", which takes only the balls that fit
    in the window, or "periodic".

    With an `intensity` the estimate is unbiased. Without, a row is the variance about that
    pattern's own mean, and `mean` that about the mean of all. Each has what its mean takes added
    back, and is NaN where the balls are too large for that.
    """
    return _curves(NumberVariance, **locals())


def _curves(
    kind: Any,
    patterns: Data,
    workers: int | None,
    backend: str,
    device: int | None,
    intensity: Intensity = None,
    between: Between = None,
    **options: Any,
) -> Curves:
    """Estimate a summary from all the arguments of its function. `options` are its class's."""
    checked_device(backend, device)
    place = (backend, device) if between is None else ("cpu", None)
    groups = [located(group, *place) for group in groups_of(patterns)]
    types = None if between is None else types_in(groups, between)
    options = for_model(kind, options, intensity, groups[0].window)
    summaries = summaries_for(kind, groups, options, types)
    return estimate_pooled(summaries, groups, intensities_in(intensity, groups, types), workers)


_NAMED: dict[str, tuple[Callable[..., Curves], Callable[..., Summary]]] = {
    "pcf": (pcf, Pcf),
    "k": (k_function, RipleyK),
    "l": (l_function, BesagL),
    "g": (g_function, NearestG),
    "f": (f_function, EmptySpaceF),
    "j": (j_function, RatioJ),
    "structure_factor": (structure_factor, StructureFactor),
    "number_variance": (number_variance, NumberVariance),
}
NAMES = tuple(_NAMED)


def name_of_statistic(statistic: object) -> str | None:
    """Return the name of a summary, given as its name or its function, or None for a user's."""
    if callable(statistic):
        return next((name for name, pair in _NAMED.items() if pair[0] is statistic), None)
    lowered = statistic.lower() if isinstance(statistic, str) else statistic
    return checks.choice("statistic", lowered, NAMES)


def named(name: str) -> Callable[..., Curves]:
    return _NAMED[name][0]


def summary_class(name: str) -> Callable[..., Summary]:
    return _NAMED[name][1]
