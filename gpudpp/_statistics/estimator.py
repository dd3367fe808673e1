"""The compiled sums over close pairs, set up for one window and grid of r."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpudpp._core import checks, records, threads
from gpudpp._core.errors import InputError
from gpudpp._core.types import Bools, Floats, Ints
from gpudpp._engines.cuda.pairs import PairSums
from gpudpp._engines.cuda.summaries import pair_curves
from gpudpp._engines.device_batch import DeviceBatch
from gpudpp._models.base import sphere_area
from gpudpp._native import Stop
from gpudpp._patterns.patterns import Patterns
from gpudpp._spaces.box import Space
from gpudpp._statistics.edges import (
    geometry,
    locations_of,
    longest_distance,
    overlap_table,
    packed_geometry,
)
from gpudpp._statistics.resident import measured
from gpudpp._statistics.unseen_pairs import longest_shown

# "exact" sums have the same bits on every backend. "quick" ones differ from those within 1e-9 where
# a kernel spans many radii.
Rounding = Literal["exact", "quick"]

# kernels/statistics/records.hpp
CORRECTIONS = ("translation", "isotropic", "border", "periodic", "none")


@dataclass(frozen=True)
class Estimator:
    """A kernel estimator of the pair correlation, or with a bandwidth of 0 that of Ripley's K."""

    window: Space
    correction: str
    r: Floats
    bandwidth: float
    divisor: str = "d"
    tabulated: bool = False  # whether a polygon's overlaps come from a table
    rounding: Rounding = "exact"
    angles: tuple[float, float] | None = None  # between which a pair's direction must lie

    def __post_init__(self) -> None:
        if self.correction in ("border", "none"):
            return
        limit = longest_distance(self.window, self.correction)
        if self.r.max() + self.bandwidth > limit * (1 + 1e-12) + self.window._slack:
            left = limit - self.bandwidth
            remedies = [f"r up to {checks.rounded_down(left, 4)}"] if left > 0 else []
            remedies += ["a smaller bandwidth"] if self.bandwidth else []
            smoothed = f" with bandwidth={self.bandwidth:.4g}" if self.bandwidth else ""
            raise InputError(
                f"r={self.r.max():g}{smoothed} reaches past {limit:g}, beyond which the "
                f"{self.correction} correction is biased in this window. Pass "
                f"{', or '.join(remedies)}."
            )

    @property
    def periodic(self) -> bool:
        return self.correction == "periodic"

    @property
    def reach(self) -> float:
        """The longest distance that counts. K takes pairs at r, however that was rounded."""
        return float(self.r.max() + (self.bandwidth or self.window._slack))

    @cached_property
    def is_shown(self) -> Bools:
        """For each r, whether the window shows every kind of pair that counts there."""
        reaches = self.r + self.bandwidth
        return reaches <= longest_shown(self.window, self.correction, float(reaches.max()))

    def record(self) -> NDArray[np.void]:
        record = records.record("Estimator")
        record["side"][: self.window.d] = self.window.bounds.sides
        record["bandwidth"] = self.bandwidth
        # The margin keeps a pair at exactly the largest r, whose square may round up.
        record["reach2"] = self.reach**2 * (1 + 1e-15) + 1e-300
        record["radii"], record["d"] = len(self.r), self.window.d
        record["periodic"], record["divide_by_distance"] = self.periodic, self.divisor == "d"
        if self.angles is not None:
            middle, half = sum(self.angles) / 2, (self.angles[1] - self.angles[0]) / 2
            record["direction"] = np.cos(middle), np.sin(middle)
            record["least_cosine"] = np.cos(half) - 1e-14
        record["correction"] = CORRECTIONS.index(self.correction)
        return record

    def scales(self, squared_intensity: Floats) -> Floats:
        area = sphere_area(self.window.d) if self.bandwidth else 1
        if self.angles is not None:
            area *= (self.angles[1] - self.angles[0]) / np.pi
        return 2 / (area * self.window.volume * squared_intensity)

    def wanted(self, scales: Floats | float, weights: Floats | None = None) -> PairSums:
        """Return the sums to ask of a GPU, at the radii in rising order."""
        overlaps = self.reach * self.tabulated if self.correction == "translation" else None
        needs_borders = self.correction in ("isotropic", "border")
        packed = packed_geometry(self.window, overlaps)
        return PairSums(self.record(), np.sort(self.r), packed, needs_borders, scales, weights)

    def of_patterns(
        self,
        patterns: Patterns,
        squared_intensity: Floats,
        stop: Stop,
        weights: Floats | None = None,
    ) -> Floats:
        """Return a curve for each pattern, computed where the patterns are."""
        scales = self.scales(squared_intensity)
        if weights is not None and not self.bandwidth:
            # K's steps are rounded on a fixed grid, so powers of 2 bring the weights near 1.
            ends = np.append(0, np.cumsum(np.frexp(weights)[1], dtype=np.int64))[patterns.offsets]
            powers = np.diff(ends) // np.maximum(patterns.counts, 1)
            weights = np.ldexp(weights, -np.repeat(powers, patterns.counts))
            scales = np.ldexp(scales, 2 * powers)

        def first(count: int, rows: int) -> tuple[Floats, Floats | None]:
            return scales[:count], None if weights is None else weights[:rows]

        def on_device(batch: DeviceBatch) -> Floats | None:
            return pair_curves(batch, self.wanted(*first(batch.chains, len(batch.points))), stop)

        def on_host(some: Patterns) -> Floats:
            factors = first(len(some), len(some.points))
            return self._rising(locations_of(some), some.offsets, *factors, stop)

        kind = self.correction, self.bandwidth > 0
        return self._finished(measured(patterns, kind, on_device, on_host))

    def curves(
        self, locations: Floats, offsets: Ints, squared_intensity: Floats, stop: Stop
    ) -> Floats:
        """Return a curve for each pattern, from locations relative to the window's lower corner."""
        scales = self.scales(squared_intensity)
        return self._finished(self._rising(locations, offsets, scales, None, stop))

    def _rising(
        self, locations: Floats, offsets: Ints, scales: Floats, weights: Floats | None, stop: Stop
    ) -> Floats:
        values, no_table = np.empty((len(scales), len(self.r))), (np.zeros((0, 0)), 0.0)
        geometry(self.window).pair_curves(
            locations,
            offsets,
            self.record().tobytes(),
            self.rounding == "exact",
            np.sort(self.r),
            scales,
            np.zeros(0) if weights is None else weights,
            *(overlap_table(self.window, self.reach) if self.tabulated else no_table),
            values,
            threads.INSTRUCTION_SET,
            stop,
        )
        return values

    def _finished(self, values: Floats) -> Floats:
        if (np.diff(self.r) < 0).any():
            values = values[:, np.argsort(np.argsort(self.r, kind="stable"))]
        if self.divisor == "r":
            values *= self.area_ratio(self.bandwidth)
        return values

    def area_ratio(self, distance: Floats | float) -> Floats:
        """Return the area of a sphere of this radius over that of radius r, along the last axis."""
        return (distance / np.where(self.r > 0, self.r, np.nan)) ** (self.window.d - 1)


def radii(r: ArrayLike) -> Floats:
    values = np.atleast_1d(checks.distances("r", r))
    if values.ndim != 1 or len(values) == 0:
        raise InputError(f"r has shape {values.shape}: pass a flat list of one or more distances.")
    return values
