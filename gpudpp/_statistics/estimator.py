"""The compiled sums over close pairs, set up for one window and grid of r."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpudpp._core import checks, threads
from gpudpp._core.errors import InputError
from gpudpp._core.types import Floats, Ints
from gpudpp._engines import records
from gpudpp._models.base import sphere_area
from gpudpp._native import Stop
from gpudpp._spaces.box import Space
from gpudpp._statistics.edges import geometry, longest_distance, overlap_table

# kernels/statistics/curves.hpp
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
        """Of the pairs that count. K takes those at a distance of r, however that was rounded."""
        return float(self.r.max() + (self.bandwidth or self.window._slack))

    def record(self) -> NDArray[np.void]:
        record = records.record("Estimator")
        record["side"][: self.window.d] = self.window.bounds.sides
        record["bandwidth"] = self.bandwidth
        # The margin keeps a pair at exactly the largest r, whose square may round up.
        record["reach2"] = self.reach**2 * (1 + 1e-15) + 1e-300
        record["radii"], record["d"] = len(self.r), self.window.d
        record["periodic"], record["divide_by_distance"] = self.periodic, self.divisor == "d"
        return record

    def scales(self, squared_intensity: Floats) -> Floats:
        area = sphere_area(self.window.d) if self.bandwidth else 1
        return 2 / (area * self.window.volume * squared_intensity)

    def curves(
        self,
        locations: Floats,
        offsets: Ints,
        squared_intensity: Floats,
        stop: Stop,
        weights: Floats | None = None,
        by_terms: bool = True,
    ) -> Floats:
        """One row per pattern. Locations are measured from the window's lower corner.

        `by_terms` gives a GPU's sums to the last bit, and is slower for a kernel over many radii.
        """
        rising = np.argsort(self.r, kind="stable")
        values = np.empty((len(squared_intensity), len(self.r)))
        no_table = np.zeros((0, 0)), 0.0
        geometry(self.window).pair_curves(
            locations,
            offsets,
            self.record().tobytes(),
            CORRECTIONS.index(self.correction),
            by_terms,
            self.r[rising],
            self.scales(squared_intensity),
            np.zeros(0) if weights is None else weights,
            *(overlap_table(self.window, self.reach) if self.tabulated else no_table),
            values,
            threads.INSTRUCTION_SET,
            stop,
        )
        if (np.diff(rising) < 0).any():
            values = values[:, np.argsort(rising)]
        if self.divisor == "r":
            values *= self.area_ratio(self.bandwidth)
        return values

    def area_ratio(self, distance: Floats | float) -> Floats:
        """The area of a sphere of this radius over that of radius r, with r along the last axis."""
        return (distance / np.where(self.r > 0, self.r, np.nan)) ** (self.window.d - 1)


def radii(r: ArrayLike) -> Floats:
    values = np.atleast_1d(checks.distances("r", r))
    if values.ndim != 1 or len(values) == 0:
        raise InputError(f"r has shape {values.shape}: pass a flat list of one or more distances.")
    return values
