"""The first step of a fit: the intensity in each window, and the same with its peak held down."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import nnls

from gpudpp._core.types import Floats
from gpudpp._inference.fits.criteria import Observed
from gpudpp._inference.trends.intensity import TrendProblem
from gpudpp._patterns.patterns import Patterns, volume_of
from gpudpp._statistics.summaries.summary import Design

_MOST_PEAKS = 200  # the locations at which a trend is held down
_EXCESS = 1e-5  # that it may keep, in the logarithm


@dataclass(frozen=True, eq=False)
class Intensity:
    """The intensity that is fitted to each window. With no trend it is the count over the volume.

    A `shift` is added to the trend's unknowns, or else to the logarithm of each rho.
    """

    groups: Sequence[Patterns]
    trend: TrendProblem | None
    apart: Collection[str]
    held: float | None
    is_refit: bool
    shift: Floats | float = 0.0
    labels: tuple[str, ...] = ()  # of the types, if each has a rho of its own

    @cached_property
    def of_types(self) -> Floats:
        """A type that simulated data lack counts as half a point."""
        counts = [sum(group._are(label).sum() for group in self.groups) for label in self.labels]
        return np.asarray(np.maximum(counts, 0.5) / volume_of(self.groups) * np.exp(self.shift))

    @cached_property
    def observed(self) -> list[Observed]:
        if self.trend is None:
            return [Observed(group, None) for group in self.groups]
        trends = self.trend.solve(self.groups, self.shared, self.is_refit, self.shift)
        return list(map(Observed, self.groups, trends))

    @cached_property
    def peaks(self) -> list[float]:
        """The greatest intensity in each window, or in all if they share their trend."""
        if self.trend is not None:
            return [math.exp(part.trend.log_peak) for part in self.observed if part.trend]
        if self.labels:
            return [float(self.of_types.sum())] * len(self.groups)
        if "rho" in self.apart:
            rhos = [Design.of(group).rho for group in self.groups]
        else:
            rhos = [self.held or Design.of_each(self.groups)[0].rho] * len(self.groups)
        return list(map(float, np.multiply(rhos, np.exp(self.shift))))

    @property
    def names(self) -> list[str]:
        return ["rho"] if self.trend is None else self.trend.names

    @property
    def shared(self) -> set[str]:
        return set(self.names) - set(self.apart)

    def may_be_held_down(self, windows: range) -> bool:
        """Tell whether these windows' peak can fall while the rest of their intensity stays."""
        if any(group.periodic for group in self.groups):
            return False
        if self.shared and len(windows) < len(self.groups):
            return False
        return len(self.names) > 1 or (len(windows) > 1 and not self.shared)

    def held_down(self, windows: range, cap: float) -> "Intensity":
        """Return the nearest intensity, by the Poisson information, that stays under the cap."""
        if self.trend is None:
            return replace(self, shift=self.shift - np.log(np.divide(self.peaks, cap)).clip(0))
        rules, maps = self.trend.rules, self.trend.unknowns(self.shared).maps
        weights: list[Any] = [part.trend.weights for part in self.observed if part.trend]
        information: Any = sum(
            len(group) * matrix.T @ rule.moments(np.eye(len(matrix)), at)[1] @ matrix
            for group, rule, matrix, at in zip(self.groups, rules, maps, weights, strict=True)
        )
        values, vectors = np.linalg.eigh(information)
        to_shift = vectors / np.sqrt(np.maximum(values, 1e-12 * values[-1]))
        rows, shift = np.zeros((0, len(values) + 1)), np.zeros(len(values))
        for _ in range(_MOST_PEAKS):
            peaks = {g: rules[g].peak(weights[g] + maps[g] @ shift) for g in windows}
            g = max(peaks, key=lambda g: peaks[g][0])
            if (excess := peaks[g][0] - math.log(cap)) < _EXCESS:
                break
            # The least step under linear bounds is a problem of non-negative least squares.
            slope = peaks[g][1] @ maps[g]
            rows = np.vstack([rows, [*(-slope @ to_shift), excess - slope @ shift]])
            last = np.eye(len(values) + 1)[-1]
            residual = rows.T @ nnls(rows.T, last)[0] - last
            shift = -to_shift @ residual[:-1] / residual[-1]
        return replace(self, shift=self.shift + shift)
