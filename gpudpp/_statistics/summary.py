"""What every summary function is: sums for each pattern, and a formula that makes them a curve.

The same formula, on the sums of many patterns, pools them. That stays right when some are empty.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpudpp._core import checks
from gpudpp._core.errors import InputError
from gpudpp._core.types import Floats
from gpudpp._models.base import Isotropic, Model, is_isotropic
from gpudpp._models.functions import called
from gpudpp._native import Stop
from gpudpp._patterns.patterns import Patterns
from gpudpp._spaces.box import Box, Space
from gpudpp._statistics.edges import (
    check_measurable,
    longest_distance,
    longest_in_a_plot,
    typical_width,
)
from gpudpp._statistics.estimator import Rounding, radii

Intensity = float | ArrayLike | Callable[[Floats], ArrayLike] | Model | None
Known = float | Floats | None  # the intensity: everywhere, at each point, or to be estimated

DEFAULT_RADII = 129
# Sums of two versions must never be added, so a study that is resumed or read keeps its own.
# Version 2 follows a window's plots and not its box, takes an intricate polygon's overlaps from a
# table, and averages the structure factor over all its wave vectors.
ESTIMATORS = 2


@dataclass(frozen=True)
class Design:
    """What the defaults of a summary depend on."""

    window: Space
    periodic: bool
    rho: float
    replicates: int = 1
    version: int = ESTIMATORS
    rounding: Rounding = "quick"

    def __post_init__(self) -> None:
        check_measurable(self.window)

    @staticmethod
    def of(patterns: Patterns) -> "Design":
        return Design.of_each([patterns])[0]

    @staticmethod
    def of_each(groups: Sequence[Patterns]) -> "list[Design]":
        """For patterns in several windows, with the intensity and the number of all."""
        replicates = max(sum(map(len, groups)), 1)
        volume = sum(len(own) / replicates * own.window.volume for own in groups)
        rho = (
            max(sum(len(own.points) for own in groups), 1)
            / replicates
            / (volume or groups[0].window.volume)
        )
        return [Design(own.window, own.periodic, rho, replicates) for own in groups]

    @property
    def spacing(self) -> float:
        return float(self.rho ** (-1 / self.window.d))

    @property
    def pair_range(self) -> float:
        """spatstat's default: a quarter of the shortest side, or the radius of 1,000 points."""
        crowded = (1000 / (2, np.pi, 4 * np.pi / 3)[self.window.d - 1]) ** (1 / self.window.d)
        side = typical_width(self.window) if self.follows_plots else self.window.bounds.sides.min()
        return float(min(side / 4, crowded * self.spacing))

    @cached_property
    def follows_plots(self) -> bool:
        """Whether the window's box would mislead, as that of several plots or a thin band does."""
        window = self.window
        is_odd = len(window._plots) > 1 or typical_width(window) < window.bounds.sides.min()
        return self.version > 1 and is_odd

    def longest(self, correction: str) -> float:
        return (longest_in_a_plot if self.follows_plots else longest_distance)(
            self.window, correction
        )

    def radii(self, r: ArrayLike | None, largest: float) -> Floats:
        return np.linspace(0, largest, DEFAULT_RADII) if r is None else radii(r)

    def pair_radii(self, r: ArrayLike | None, correction: str) -> Floats:
        return self.radii(r, min(self.pair_range, self.longest(correction) / 2))

    def correction(self, given: str | None, options: Sequence[str]) -> str:
        """The one asked for, or else "periodic" on a torus and the first option elsewhere."""
        if given is None:
            return "periodic" if self.periodic else options[0]
        if checks.choice("correction", given, [*options, "periodic"]) == "periodic" and (
            not isinstance(self.window, Box)
        ):
            raise InputError(f"correction='periodic' needs a Box, not {self.window}: leave it out.")
        return given


class Summary(ABC):
    r: Floats
    label: str
    axis = "distance r"
    smoothing: float | None = None  # the kernel's half-width, if there is one
    error = 0.0  # relative, if the sums are approximate
    version = 1  # the lowest of the estimators that gives these sums
    suits_device = False  # whether `parts` takes patterns that are `Resident` on a GPU
    fewest = 2  # points that a pattern needs for a row of its own, with no intensity given

    @property
    def names(self) -> tuple[str, str]:
        return self.axis, self.label

    @abstractmethod
    def parts(self, patterns: Patterns, intensity: Known, stop: Stop) -> list[Floats]:
        """Each has a row for each pattern, and one column or one for each r. The last weighs."""

    def weights(self, intensity: Known) -> list[float]:
        """What each part is multiplied by, when it is pooled with those of other windows."""
        return [1.0, 1.0]

    def combine(self, *parts: NDArray[Any]) -> NDArray[Any]:
        """It must take complex numbers too, which give its derivatives."""
        return np.asarray(parts[0] / parts[1])

    @abstractmethod
    def poisson(self) -> Floats: ...

    @abstractmethod
    def theory(self, model: Isotropic) -> dict[str, Floats]:
        """Curves by their labels. The first is what the estimate should come to."""

    def values(self, parts: Sequence[Floats]) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.combine(*parts)

    def write_values(self, parts: Sequence[Floats], out: Floats) -> None:
        out[...] = self.values(parts)

    def stderr(self, means: Floats, covariances: Floats, patterns: int, used: Floats) -> Floats:
        """By the delta method, from the parts' means (parts, r) and covariances (parts, parts, r).

        `used` counts the patterns that have any weight.
        """
        steps = 1e-20 * np.where(means == 0, 1, np.abs(means))
        with np.errstate(divide="ignore", invalid="ignore"):
            nudged = means + 1j * steps * np.eye(len(means))[:, :, None]
            slopes = np.array([self.combine(*row).imag for row in nudged]) / steps
            variance = np.einsum("ar,abr,br->r", slopes, covariances, slopes) / patterns
            return np.sqrt(np.where(used > 1, np.maximum(variance, 0) * used / (used - 1), np.nan))


def known_intensity(intensity: Intensity, patterns: Patterns) -> Known:
    if intensity is None:
        return None
    varies = (
        intensity.thinnings
        if isinstance(intensity, Model)
        else callable(intensity) or np.ndim(intensity)
    )
    points = (patterns.to_host() if varies else patterns).points
    if isinstance(intensity, Model):
        if not is_isotropic(base := intensity.base):
            raise InputError(f"{intensity} has no rho: pass its intensity as a function.")
        if not intensity.thinnings:
            return base.rho
        values = base.rho * intensity.chances(points, patterns.window.bounds)
    elif callable(intensity):
        values = checks.finite("intensity", called("intensity", intensity, (len(points),), points))
    elif np.ndim(intensity) == 0:
        return checks.positive("intensity", intensity)
    elif (values := checks.finite("intensity", intensity)).shape != (len(points),):
        raise InputError(
            f"intensity has shape {values.shape}: pass one value for each of the {len(points):,} "
            "points, a number, or a function."
        )
    if len(values) and values.min() <= 0:
        raise InputError(
            f"the intensity is {values.min():g} at the point {points[values.argmin()].tolist()}: "
            "it must be positive wherever there is one."
        )
    return values
