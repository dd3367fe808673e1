"""What every summary function is: sums for each pattern, and a formula that makes them a curve.

The same formula, on the sums of many patterns, pools them. That stays right when some are empty.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpudpp._core import checks
from gpudpp._core.errors import InputError
from gpudpp._core.types import Floats
from gpudpp._models.base import Isotropic, Model, is_isotropic
from gpudpp._models.ensembles.ensemble import EvenEnsemble
from gpudpp._models.ensembles.flat import CUE
from gpudpp._models.families.bessel import Sine
from gpudpp._models.functions import called
from gpudpp._models.thinned import check_arrays
from gpudpp._native import Stop
from gpudpp._patterns.patterns import Patterns
from gpudpp._spaces.box import Box, Space
from gpudpp._spaces.round import Sphere
from gpudpp._statistics.edges import (
    check_measurable,
    longest_in_a_plot,
    scattered_probes,
    typical_width,
)
from gpudpp._statistics.estimator import Rounding, radii
from gpudpp._statistics.moments import Moments
from gpudpp._statistics.torus import as_seen_in
from gpudpp._statistics.unseen_pairs import MOST_MISSING, longest_shown

Intensity = float | ArrayLike | Callable[[Floats], ArrayLike] | Model | None
Known = float | Floats | None  # the intensity: everywhere, at each point, or to be estimated

DEFAULT_RADII = 129
# A study records this, since sums that different estimators gave must never be added.
ESTIMATORS = 3


@dataclass(frozen=True)
class Design:
    """What the defaults of a summary depend on."""

    window: Space
    periodic: bool
    rho: float
    replicates: int = 1
    rounding: Rounding = "quick"

    def __post_init__(self) -> None:
        if not isinstance(self.window, Sphere):
            check_measurable(self.window)

    @staticmethod
    def of(patterns: Patterns) -> "Design":
        return Design.of_each([patterns])[0]

    @staticmethod
    def of_each(groups: Sequence[Patterns]) -> "list[Design]":
        """Return the design of each group, with the intensity and the number of all patterns."""
        replicates = max(sum(map(len, groups)), 1)
        volume = sum(len(group) / replicates * group.window.volume for group in groups)
        points = max(sum(len(group.points) for group in groups), 1)
        rho = points / replicates / (volume or groups[0].window.volume)
        return [Design(group.window, group.periodic, rho, replicates) for group in groups]

    @property
    def spacing(self) -> float:
        return float(self.rho ** (-1 / (2 if isinstance(self.window, Sphere) else self.window.d)))

    @property
    def width(self) -> float:
        """The window's shortest side, or that of a typical plot of it."""
        return typical_width(self.window)

    @property
    def pair_range(self) -> float:
        """spatstat's default: a quarter of the shortest side, or the radius of 1,000 points."""
        crowded = (1000 / (2, np.pi, 4 * np.pi / 3)[self.window.d - 1]) ** (1 / self.window.d)
        return float(min(self.width / 4, crowded * self.spacing))

    def longest(self, correction: str) -> float:
        """Return the distance that the default ones stay well within."""
        longest = longest_in_a_plot(self.window, correction)
        return min(longest, longest_shown(self.window, correction, 2 * self.pair_range))

    def law(self, model: Isotropic) -> Isotropic:
        return as_seen_in(model, self.window, self.periodic)

    def radii(self, r: ArrayLike | None, largest: float) -> Floats:
        return np.linspace(0, largest, DEFAULT_RADII) if r is None else radii(r)

    def pair_radii(self, r: ArrayLike | None, correction: str) -> Floats:
        return self.radii(r, min(self.pair_range, self.longest(correction) / 2))

    def correction(self, given: str | None, options: Sequence[str]) -> str:
        """Return the correction asked for, or else "periodic" on a torus, or the first option."""
        if given is None:
            return "periodic" if self.periodic else options[0]
        checks.choice("correction", given, [*options, "periodic"])
        if given == "periodic" and not isinstance(self.window, Box):
            raise InputError(f"correction='periodic' needs a Box, not {self.window}: leave it out.")
        return given


class Summary(ABC):
    design: Design
    r: Floats
    label: str
    axis = "distance r"
    smoothing: float | None = None  # the kernel's half-width, if there is one
    floor: float | None = None  # the least that the window lets any process show
    error = 0.0  # relative, if the sums are approximate
    suits_device = False  # whether `parts` takes patterns that are `Resident` on a GPU
    allows_for_thinning = False  # whether, given the intensity, thinning leaves it as it was
    types: tuple[str, str] | None = None  # between whose points it measures
    fewest = 2  # points that a pattern needs for a row of its own, with no intensity given

    @property
    def names(self) -> tuple[str, str]:
        return self.axis, self.label

    @abstractmethod
    def parts(self, patterns: Patterns, intensity: Known, stop: Stop) -> list[Floats]:
        """Return arrays with a row for each pattern, and one column or one for each r.

        A pattern counts towards the standard error where its last part is not 0.
        """

    def weights(self, intensity: Known) -> list[float]:
        """Return what each part is multiplied by, when it is pooled with other windows'."""
        return [1.0, 1.0]

    def of_group(self, *totals: NDArray[Any]) -> list[NDArray[Any]]:
        """Return what the totals of one window's patterns add to those of all windows."""
        return list(totals)

    def combine(self, *parts: NDArray[Any]) -> NDArray[Any]:
        """Return the curve, from one pattern's parts or from the totals of many.

        It must take complex numbers too, which give its derivatives.
        """
        return np.asarray(parts[0] / parts[1])

    @abstractmethod
    def poisson(self) -> Floats: ...

    @abstractmethod
    def theory(self, model: Isotropic) -> dict[str, Floats]:
        """Return curves by their labels. The first is what the estimate should come to."""

    def theory_without_intensity(self, model: Isotropic) -> dict[str, Floats]:
        """Return the theory for a pool of many patterns whose intensity is estimated."""
        return self.theory(model)

    def values(self, parts: Sequence[Floats]) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.combine(*parts)

    def write_values(self, parts: Sequence[Floats], out: Floats) -> None:
        out[...] = self.values(parts)

    def stationary_part(self, model: Model | None) -> Isotropic | None:
        """Return the stationary model whose theory this summary of `model` has, if there is one."""
        base = model.base if model and self.allows_for_thinning else model
        if isinstance(base, CUE) and self.design.periodic:
            return Sine(base.rho)  # which is the same on that torus
        return base if is_isotropic(base) else None

    def pooled(self, moments: Moments, patterns: int) -> tuple[Floats, Floats]:
        """Return the curve of all the patterns, and its standard error by the delta method."""
        totals, used = moments.means(1), moments.used.astype(np.float64)
        mean, slopes = self.values(list(totals)), slopes_of(self.combine, totals)
        with np.errstate(divide="ignore", invalid="ignore"):
            covariances = moments.covariances(max(patterns, 1))
            variance = np.einsum("ar,abr,br->r", slopes, covariances, slopes) * patterns
            stderr = np.sqrt(np.maximum(variance, 0) * used / (used - 1))
        return mean, np.where((used > 1) & ~np.isnan(mean), stderr, np.nan)


def slopes_of(function: Callable[..., Any], totals: Floats) -> Floats:
    """Return the derivatives by each row of the totals, from small imaginary steps."""
    steps = 1e-20 * np.where(totals == 0, 1, np.abs(totals))
    with np.errstate(divide="ignore", invalid="ignore"):
        nudged = totals + 1j * steps * np.eye(len(totals))[:, :, None]
        return np.array([np.imag(function(*row)) / h for row, h in zip(nudged, steps, strict=True)])


def known_intensity(intensity: Intensity, patterns: Patterns) -> Known:
    if intensity is None:
        return None
    if isinstance(intensity, EvenEnsemble):
        return intensity.rho
    if isinstance(intensity, Model):
        if not is_isotropic((base := cast(Isotropic, intensity.base))._core):
            raise InputError(f"{intensity} has no rho: pass its intensity as a function.")
        rho = as_seen_in(base, patterns.window, patterns.periodic and not base.is_wrapper).rho
        model = intensity
        if not model.thinnings:
            return rho
        check_arrays(model, patterns.window)
        return _at_points(lambda x: rho * model.chances(x, patterns.window.bounds), patterns)
    if callable(intensity):
        function = partial(called, "intensity", intensity)
        return _at_points(lambda x: checks.finite("intensity", function((len(x),), x)), patterns)
    if np.ndim(intensity) == 0:
        return checks.positive("intensity", intensity)
    points, values = patterns.to_host().points, checks.finite("intensity", intensity)
    if values.shape != (len(points),):
        raise InputError(
            f"intensity has shape {values.shape}: pass one value for each of the {len(points):,} "
            "points, a number, or a function."
        )
    return _positive(values, points)


def _at_points(intensity: Callable[[Floats], Floats], patterns: Patterns) -> Floats:
    """Return the intensity at the points. It must be positive all over, or pairs are missing."""
    points, window = patterns.to_host().points, patterns.window
    values = _positive(intensity(points), points)
    if isinstance(window, Sphere):
        everywhere = window._quadrature(2**12)[0]
    else:
        everywhere = scattered_probes(window, 2**12)[0] + window.bounds.lower
    if (empty := np.mean(intensity(everywhere) <= 0)) > MOST_MISSING:
        raise InputError(
            f"the intensity is 0 in {100 * empty:.2g}% of the window, so the estimate would lack "
            "the pairs there: use a window in which it is positive."
        )
    return values


def _positive(values: Floats, points: Floats) -> Floats:
    if len(values) and values.min() <= 0:
        raise InputError(
            f"the intensity is {values.min():g} at the point {points[values.argmin()].tolist()}: "
            "it must be positive wherever there is one."
        )
    return values
