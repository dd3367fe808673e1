"""The pair correlation, and Ripley's K and Besag's L."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpudpp._core import checks
from gpudpp._core.errors import InputError
from gpudpp._core.types import Floats
from gpudpp._models.base import Isotropic, Model, sphere_area
from gpudpp._native import Stop
from gpudpp._patterns.patterns import Patterns
from gpudpp._patterns.twins import twins_in
from gpudpp._spaces.box import Space
from gpudpp._spaces.overlaps import TABLE_ERROR
from gpudpp._spaces.polygon import Polygon
from gpudpp._statistics.edges import boundary_distances, typical_width
from gpudpp._statistics.estimator import Estimator
from gpudpp._statistics.summaries.directions import Angles, PairLaw, checked_angles
from gpudpp._statistics.summaries.summary import Design, Known, Summary
from gpudpp._statistics.theory import smoothed
from gpudpp._statistics.unseen_pairs import longest_shown

# An exact overlap costs more with every corner.
_MOST_EXACT_CORNERS = 32


class InfiniteEstimateError(InputError):
    """A pattern has an infinite estimate. The message lacks the pattern's number."""

    def __init__(self, message: str, row: int = 0) -> None:
        super().__init__(message)
        self.row = row


class _PairSummary(Summary):
    """The weighted pairs of each pattern, over the number that independent points would have.

    With no intensity that is n (n - 1) / volume for one pattern. Its sum over many patterns is too
    low if their counts vary less than Poisson's, as a DPP's do. The same formula on their totals is
    right if they share one intensity, and too low if they do not. So the largest is taken of three:
    the formula for each pattern, for each window's patterns, and for all.
    """

    estimator: Estimator
    allows_for_thinning = True

    def _set_up(
        self, design: Design, correction: str, bandwidth: float, divisor: str, angles: Angles
    ) -> None:
        window, self.design = design.window, design
        is_intricate = isinstance(window, Polygon) and window._corners > _MOST_EXACT_CORNERS
        tabulated = is_intricate and correction == "translation"
        how = divisor, tabulated, design.rounding
        sector = checked_angles(angles, window.d)
        self.estimator = Estimator(window, correction, self.r, bandwidth, *how, sector)
        self.suits_device, self.error = sector is None, TABLE_ERROR if tabulated else 0.0
        if sector is not None:
            self.label += " from {:.3g}° to {:.3g}°".format(*np.degrees(sector))

    def stationary_part(self, model: Model | None) -> Isotropic | None:
        if model is not None and model.base.is_wrapper:
            return PairLaw.of(model.base, self.estimator.angles, self.types)
        return super().stationary_part(model)

    def parts(self, patterns: Patterns, intensity: Known, stop: Stop) -> list[Floats]:
        counts, volume = patterns.counts.astype(np.float64), patterns.window.volume
        # Sums are rounded on a fixed grid, so they are made near 1 and weighted afterwards.
        pairs = np.maximum(counts * (counts - 1), 1) / volume
        if intensity is None:
            sums = self._sums(patterns, pairs / volume, stop)
            sums *= pairs[:, None]
        elif isinstance(intensity, float):
            sums = self._sums(patterns, np.full(len(counts), intensity**2), stop)
        else:
            sums = self._sums(patterns, np.ones(len(counts)), stop, 1 / intensity)
        if self.estimator.correction != "border":
            if intensity is None:
                return self._with_counts(sums, counts[:, None], counts)
            return self._where_shown([sums, np.ones((len(counts), 1))])
        inside = self._inside(patterns, 1.0 if intensity is None else 1 / intensity, stop)
        # Running sums that have added and taken away the same terms may not be back at 0.
        sums = np.where(inside > 0, np.maximum(sums, 0), 0)
        if intensity is None:
            return self._with_counts(sums, inside, counts)
        return [sums * volume, inside]

    def weights(self, intensity: Known) -> list[float]:
        if intensity is None:
            return [1.0] * 5
        return [1.0 if self.estimator.correction == "border" else self.estimator.window.volume] * 2

    def of_group(self, *totals: NDArray[Any]) -> list[NDArray[Any]]:
        return [*totals, self._possible(*totals[1:4])] if len(totals) > 2 else list(totals)

    def combine(self, *parts: NDArray[Any]) -> NDArray[Any]:
        return np.asarray(parts[0] / self._divisor(*parts[1:]))

    def _divisor(self, *parts: NDArray[Any]) -> NDArray[Any]:
        if len(parts) == 1:
            return parts[0]
        first, second, volume, largest, *by_window = parts
        for pairs in (*by_window, self._possible(first, second, volume)):
            largest = np.where(pairs.real > largest.real * (1 + 1e-12), pairs, largest)
        if self.estimator.correction == "border":  # spatstat's divides by n, and not by n - 1
            largest = largest * second / (second - 1)
        return np.where(largest.real > 0, largest, np.nan)

    def _possible(
        self, first: NDArray[Any], second: NDArray[Any], volume: NDArray[Any]
    ) -> NDArray[Any]:
        """Return the pairs among these numbers of first and second points, per unit of volume."""
        return np.asarray(first * (second - 1) / np.where(volume.real > 0, volume, 1))

    def _with_counts(self, sums: Floats, first: Floats, second: Floats) -> list[Floats]:
        """Return the parts with no intensity, from the points that can begin a pair and end one."""
        counts = first, second[:, None], np.full((len(second), 1), self.estimator.window.volume)
        return self._where_shown([sums, *counts, self._possible(*counts)])

    def _where_shown(self, parts: list[Floats]) -> list[Floats]:
        """Return the parts with 0 at each distance that this window cannot show."""
        is_shown = self.estimator.is_shown
        return parts if is_shown.all() else [np.where(is_shown, part, 0) for part in parts]

    def _sums(
        self, patterns: Patterns, squared: Floats, stop: Stop, each: Floats | None = None
    ) -> Floats:
        sums = self.estimator.of_patterns(patterns, squared, stop, each)
        is_defined = ((self.r > 0) | (self.estimator.divisor == "d")) & self.estimator.is_shown
        sums[:, ~is_defined] = 0  # a study adds them exactly, which takes finite numbers
        if not np.isfinite(sums.sum(axis=0)).all():
            self._refuse(patterns, int(np.isfinite(sums).all(axis=1).argmin()))
        return sums

    def _inside(self, patterns: Patterns, each: Floats | float, stop: Stop) -> Floats:
        """Return the sum of `each` over the points whose ball of radius r is inside the window."""
        owners = patterns._owners()
        rising, bins = np.argsort(self.r), len(self.r) + 1
        borders = boundary_distances(patterns, stop)
        lost = np.searchsorted(self.r[rising], borders + patterns.window._slack)
        weights = np.broadcast_to(each, len(owners))
        by_bin = np.bincount(owners * bins + lost, weights, len(patterns) * bins).reshape(-1, bins)
        return np.cumsum(by_bin[:, :0:-1], axis=1, dtype=float)[:, ::-1][:, np.argsort(rising)]

    def _refuse(self, patterns: Patterns, row: int) -> None:
        if len(twins_in(patterns[row : row + 1].to_host().points)[0]) and self.estimator.bandwidth:
            raise InfiniteEstimateError(
                "has two points in the same place, so the estimate is infinite: remove one, as "
                "duplicates='merge' (--duplicates merge) does on reading, or call pcf with "
                "divisor='r'.",
                row,
            )
        raise InfiniteEstimateError(
            "has two points at opposite ends of the window, whose edge weight is infinite: pass "
            "smaller distances.",
            row,
        )


class Pcf(_PairSummary):
    label = "pair correlation g(r)"

    def __init__(
        self,
        design: Design,
        r: ArrayLike | None = None,
        bandwidth: float | None = None,
        divisor: str = "d",
        correction: str | None = None,
        renormalize: bool | None = None,
        angles: Angles = None,
    ) -> None:
        correction = design.correction(correction, corrections_for(design.window, angles))
        self.r = design.pair_radii(r, correction)
        self.renormalize = (
            bandwidth is None if renormalize is None else checks.flag("renormalize", renormalize)
        )
        if bandwidth is None:
            # The bias falls as the square of this, and so faster than the standard error.
            alone = min(0.15 * design.spacing, design.longest(correction) / 4)
            bandwidth = alone * design.replicates**-0.25
        self.smoothing = checks.positive("bandwidth", bandwidth)
        divisor = checks.choice("divisor", divisor, ("d", "r"))
        self._set_up(design, correction, self.smoothing, divisor, angles)

    def combine(self, *parts: NDArray[Any]) -> NDArray[Any]:
        return np.asarray(super().combine(*parts) / self._scale)

    def write_values(self, parts: Sequence[Floats], out: Floats) -> None:
        """Write each pattern's curve in place, since at many radii a copy costs a tenth more."""
        with np.errstate(divide="ignore", invalid="ignore"):
            np.divide(parts[0], self._divisor(*parts[1:]), out=out)
            if self.renormalize:
                out /= self._scale
        out[:, np.isnan(self._scale)] = np.nan

    def poisson(self) -> Floats:
        return np.ones(len(self.r))

    def theory(self, model: Isotropic) -> dict[str, Floats]:
        law = self.design.law(model)
        expected = self.combine(smoothed(law.pcf, self.estimator), np.ones(1))
        return {"theory, smoothed": expected, "theory": law.pcf(self.r)}

    @cached_property
    def _scale(self) -> Floats:
        """What the estimate is divided by, which is NaN where r is 0 and the divisor."""
        mass = smoothed(np.ones_like, self.estimator)
        return mass if self.renormalize else np.where(np.isnan(mass), np.nan, 1)


class RipleyK(_PairSummary):
    label = "K(r)"

    def __init__(
        self,
        design: Design,
        r: ArrayLike | None = None,
        correction: str | None = None,
        angles: Angles = None,
    ) -> None:
        correction = design.correction(
            correction, [*corrections_for(design.window, angles), "border"]
        )
        self.r, self.d = design.pair_radii(r, correction), design.window.d
        self._set_up(design, correction, 0.0, "d", angles)

    def poisson(self) -> Floats:
        return self.combine(sphere_area(self.d) / self.d * self.r**self.d, np.ones(1))

    def theory(self, model: Isotropic) -> dict[str, Floats]:
        return {"theory": self.combine(self.design.law(model).ripley_k(self.r), np.ones(1))}


class BesagL(RipleyK):
    label = "L(r)"

    def combine(self, *parts: NDArray[Any]) -> NDArray[Any]:
        ratio = super().combine(*parts) * (self.d / sphere_area(self.d))
        return np.asarray(ratio ** (1 / self.d))


def corrections_for(window: Space, angles: Angles = None) -> list[str]:
    """Return the edge corrections that serve the window, with the default first.

    A polygon's overlaps cost far more than its arcs, but only they make up for small islands.
    """
    both = ["translation", "isotropic"]
    if angles is not None:
        return both[:1]
    if not isinstance(window, Polygon):
        return both
    has_islands = longest_shown(window, "isotropic", typical_width(window) / 2) < np.inf
    return both if has_islands else both[::-1]
