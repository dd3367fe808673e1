"""The pair correlation, and Ripley's K and Besag's L."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpudpp._core import checks
from gpudpp._core.errors import DataWarning, InputError, warn
from gpudpp._core.types import Floats
from gpudpp._models.base import Isotropic, sphere_area
from gpudpp._native import Stop
from gpudpp._patterns.patterns import Patterns
from gpudpp._patterns.twins import twins_in
from gpudpp._spaces.box import Space
from gpudpp._spaces.overlaps import TABLE_ERROR
from gpudpp._spaces.polygon import Polygon
from gpudpp._statistics.edges import boundary_distances
from gpudpp._statistics.estimator import Estimator
from gpudpp._statistics.summary import Design, Known, Summary
from gpudpp._statistics.theory import expected_pcf, smoothed

# An exact overlap costs more with every corner.
_MOST_EXACT_CORNERS = 32


class InfiniteEstimateError(InputError):
    """Its message lacks the pattern's number, which only the caller knows."""

    def __init__(self, message: str, row: int = 0) -> None:
        super().__init__(message)
        self.row = row


class _PairSummary(Summary):
    estimator: Estimator

    def _set_up(self, design: Design, correction: str, bandwidth: float, divisor: str) -> None:
        window = design.window
        is_intricate = isinstance(window, Polygon) and window._corners > _MOST_EXACT_CORNERS
        tabulated = is_intricate and correction == "translation" and design.version > 1
        self.estimator = Estimator(
            window, correction, self.r, bandwidth, divisor, tabulated, design.rounding
        )
        self.suits_device = design.rounding != "released"
        self.error = TABLE_ERROR if tabulated else 0.0
        self.version = 2 if tabulated or design.follows_plots else 1
        if not design.follows_plots or correction == "border":
            return
        if self.r.max() + bandwidth > (longest := design.longest(correction)) * (1 + 1e-9):
            warn(
                f"r={self.r.max():g} reaches past {longest:.4g}, where no one plot of the window "
                f"shows every kind of pair, so the {correction} correction may be biased low.",
                DataWarning,
            )

    def parts(self, patterns: Patterns, intensity: Known, stop: Stop) -> list[Floats]:
        counts, volume = patterns.counts.astype(np.float64), patterns.window.volume
        weights, each = np.ones(len(counts)), None
        # Sums are rounded on a fixed grid, so they are made near 1 and weighted afterwards.
        if intensity is None:
            weights = counts * (counts - 1)
            squared = np.maximum(weights, 1) / volume**2
        elif isinstance(intensity, float):
            squared = weights * intensity**2
        else:
            squared, each = weights, 1 / intensity
        sums = self.estimator.of_patterns(patterns, squared, stop, each)
        defined = (self.r > 0) | (self.estimator.divisor == "d")
        if not np.isfinite(sums.sum(axis=0)[defined]).all():
            self._refuse(patterns, int(np.isfinite(sums[:, defined]).all(axis=1).argmin()))
        if intensity is None:
            sums *= weights[:, None]
        if self.estimator.correction != "border":
            return [sums, weights[:, None]]

        owners = np.repeat(np.arange(len(counts)), patterns.counts)
        if intensity is None:
            each, sums = counts[owners] / volume, sums / volume
        else:
            each, sums = np.broadcast_to(1 / intensity, len(owners)), sums * volume
        # The points whose ball of radius r is inside the window.
        rising, bins = np.argsort(self.r), len(self.r) + 1
        borders = boundary_distances(patterns, stop)
        lost = np.searchsorted(self.r[rising], borders + patterns.window._slack)
        by_bin = np.bincount(owners * bins + lost, each, len(counts) * bins).reshape(-1, bins)
        inside = np.cumsum(by_bin[:, :0:-1], axis=1)[:, ::-1][:, np.argsort(rising)]
        # Running sums that have added and taken away the same terms may not be back at 0.
        return [np.where(inside > 0, np.maximum(sums, 0), 0), inside]

    def weights(self, intensity: Known) -> list[float]:
        is_mean = intensity is not None and self.estimator.correction != "border"
        return [self.estimator.window.volume if is_mean else 1.0] * 2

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
    ) -> None:
        correction = design.correction(correction, corrections_for(design.window))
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
        self._set_up(design, correction, self.smoothing, divisor)

    def combine(self, *parts: NDArray[Any]) -> NDArray[Any]:
        ratio = super().combine(*parts)
        return ratio / self._mass if self.renormalize else ratio

    def write_values(self, parts: Sequence[Floats], out: Floats) -> None:
        """In place, since at many radii a copy takes a tenth of the time."""
        with np.errstate(divide="ignore", invalid="ignore"):
            np.divide(parts[0], parts[1], out=out)
            if self.renormalize:
                out /= self._mass

    def poisson(self) -> Floats:
        return np.ones(len(self.r))

    def theory(self, model: Isotropic) -> dict[str, Floats]:
        expected = self.combine(expected_pcf(model, self.estimator), np.ones(1))
        return {"theory, smoothed": expected, "theory": model.pcf(self.r)}

    def kernel_mass(self) -> Floats:
        """The share of the kernel at each r that lies above 0."""
        return smoothed(np.ones_like, replace(self.estimator, divisor="d"))

    @cached_property
    def _mass(self) -> Floats:
        return smoothed(np.ones_like, self.estimator)


class RipleyK(_PairSummary):
    label = "K(r)"

    def __init__(
        self, design: Design, r: ArrayLike | None = None, correction: str | None = None
    ) -> None:
        correction = design.correction(correction, [*corrections_for(design.window), "border"])
        self.r, self.d = design.pair_radii(r, correction), design.window.d
        self._set_up(design, correction, 0.0, "d")

    def poisson(self) -> Floats:
        return self.combine(sphere_area(self.d) / self.d * self.r**self.d, np.ones(1))

    def theory(self, model: Isotropic) -> dict[str, Floats]:
        return {"theory": self.combine(model.ripley_k(self.r), np.ones(1))}


class BesagL(RipleyK):
    label = "L(r)"

    def combine(self, *parts: NDArray[Any]) -> NDArray[Any]:
        ratio = super().combine(*parts) * (self.d / sphere_area(self.d))
        return np.asarray(ratio ** (1 / self.d))


def corrections_for(window: Space) -> list[str]:
    """The default comes first. A polygon's overlaps cost far more than its arcs."""
    both = ["translation", "isotropic"]
    return both[::-1] if isinstance(window, Polygon) else both
