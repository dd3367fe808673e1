"""The compiled kernel estimator of the pair correlation, set up for one window and grid of r."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpudpp import _checks, _native, _threads
from gpudpp._errors import InputError
from gpudpp._models.base import sphere_area
from gpudpp._spaces.box import Box
from gpudpp._types import Floats, Ints

# kernels/pairs.hpp
ESTIMATOR = np.dtype(
    [("side", "f8", 3), ("bandwidth", "f8"), ("reach2", "f8")]
    + [(name, "i4") for name in ("radii", "periodic", "divide_by_distance", "d")],
    align=True,
)


@dataclass(frozen=True)
class Estimator:
    window: Box
    periodic: bool
    r: Floats
    bandwidth: float
    divisor: str = "d"

    def __post_init__(self) -> None:
        limit = longest_distance(self.window, self.periodic)
        if self.r.max() + self.bandwidth > limit * (1 + 1e-12):
            room = limit - self.bandwidth
            remedy = f"r up to {_checks.rounded_down(room, 4)}, or " if room > 0 else ""
            raise InputError(
                f"r={self.r.max():g} with bandwidth={self.bandwidth:.4g} reaches past {limit:g}, "
                f"{'half ' * self.periodic}the window's shortest side, where the estimate is "
                f"biased. Pass {remedy}a smaller bandwidth."
            )

    def record(self) -> NDArray[np.void]:
        record = np.zeros((), ESTIMATOR)
        record["side"][: self.window.d] = self.window.sides
        record["bandwidth"] = self.bandwidth
        record["reach2"] = (self.r.max() + self.bandwidth) ** 2
        record["radii"], record["d"] = len(self.r), self.window.d
        record["periodic"], record["divide_by_distance"] = self.periodic, self.divisor == "d"
        return record

    def scales(self, squared_intensity: Floats) -> Floats:
        return 2 / (sphere_area(self.window.d) * self.window.volume * squared_intensity)

    def curves(
        self, places: Floats, offsets: Ints, squared_intensity: Floats, stop: _native.Stop
    ) -> Floats:
        """One row per pattern. Places are measured from the window's lower corner."""
        rising = np.argsort(self.r, kind="stable")
        values = np.zeros((len(squared_intensity), len(self.r)))
        _native.estimate_curves(
            self.record().tobytes(),
            self.r[rising],
            places,
            offsets,
            self.scales(squared_intensity),
            values,
            _threads.INSTRUCTION_SET,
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


def longest_distance(window: Box, periodic: bool) -> float:
    """Up to here the window holds pairs in every direction."""
    return float(window.sides.min()) / (2 if periodic else 1)


def radii(r: ArrayLike) -> Floats:
    values = np.atleast_1d(_checks.distances("r", r))
    if values.ndim != 1 or len(values) == 0:
        raise InputError(f"r has shape {values.shape}: pass a flat list of one or more distances.")
    return values
