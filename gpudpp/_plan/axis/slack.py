"""The gap: what the points beyond a distance take from a candidate's intensity c / H.

Its mean sets how far the tables must reach, and the slack, a limit on it, how far each decision
looks. Both rules are calibrated, not proven: see docs/exactness.md.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import hyp0f1

from gpudpp._core.types import Floats
from gpudpp._models.base import sphere_area
from gpudpp._plan.axis.half_space import Spectrum

_STEP = 1 / 16
_RATES = np.geomspace(0.5, 40, 80)
# By dimension. Voids, which screen nothing off, are far more common on a line.
_CHAIN_HEIGHTS = (1.0, 2.5, 6.0)
_CHAIN_SAFETY = (60.0, 20.0, 6.0)
_AT_THE_BOUND = (8.0, 1.2, 1.2)
_TAIL_SAFETY = (600.0, 60.0, 40.0)
_LONG_WAVES = (2.0, 1.0, 0.4)


@dataclass(frozen=True, eq=False)
class Gaps:
    """The mean and the slack fall with the distance `r`, which is in the tables' unit."""

    r: Floats
    kernel: Floats
    mean: Floats
    slack: Floats

    def reach_for(self, mean: float) -> float:
        """Return the distance past which the mean gap is below this, or infinity."""
        return float(np.append(self.r, np.inf)[np.searchsorted(-self.mean, -mean)])

    def distances(self, margins: Floats, reach: float) -> Floats:
        """Return how far a decision must look for each margin, with tables of this reach."""
        enough = np.searchsorted(-self.slack, -margins)
        return np.asarray(np.minimum(np.append(self.r, np.inf)[enough], reach))


def gaps_of(spectrum: Spectrum, has_no_echo: bool) -> Gaps:
    d, top, bound = spectrum.d, spectrum.top, spectrum.bound
    r = _STEP * np.arange(0.5, 20 / _STEP)
    kernel = spectrum.kernel(r)
    if not has_no_echo or np.abs(kernel[len(r) // 3 :]).max() > 1e-7 * top:
        r = _STEP * np.arange(0.5, 80 / _STEP)
        kernel = spectrum.kernel(r)
    shells = sphere_area(d) * r ** (d - 1) * _STEP

    # Far points act through chains of nearer ones. Each link has the density K^2 / rho.
    links = (kernel**2 / top * shells)[r < 2.5]
    growth = hyp0f1(d / 2, np.outer(_RATES, r[r < 2.5]) ** 2 / 4) @ links
    rate = float(np.interp(0, np.log(1.1 * growth), _RATES))
    if d == 1:
        rate = min(rate, bound + 8 * (1 - top) ** 0.5)  # or across a void
    chained = _CHAIN_HEIGHTS[d - 1] * np.exp(-rate * r)

    # They also act directly. The flatter the spectrum, the more the near ones can magnify that.
    # The part of K that keeps its sign adds up over long waves, which are strong near the bound.
    flatness = min(float(kernel**2 @ shells) / top**2, 1)
    magnified = (bound / top) ** 1.5 * np.exp(7 * max(flatness - 0.6, 0))
    smoothed = [gaussian_filter1d(kernel, width / _STEP, truncate=7) for width in (0.6, 1.2)]
    steady = np.abs(smoothed).min(axis=0) * (r > 2)
    long_waves = np.minimum(spectrum.density(0.15 / r), 1 - 1e-9)
    coherent = _beyond((steady**2 * shells)[: -round(6 / _STEP)]) * _LONG_WAVES[d - 1]
    r, long_waves, chained = (x[: len(coherent)] for x in (r, long_waves, chained))
    direct = magnified * _beyond(kernel**2 * shells)[: len(r)]
    direct = _falling(direct + coherent * long_waves / (1 - long_waves)) * top / bound**2 / 2

    envelope = _falling(np.abs(kernel))[: len(r)] / top
    slack = (
        _CHAIN_SAFETY[d - 1]
        * (1 + _AT_THE_BOUND[d - 1] * top**8)
        * chained ** (0.5 if d > 1 else 0.35)
        + 5 * np.interp(0.4 * r, r, envelope) ** ((d + 3) / 2)
        + _TAIL_SAFETY[d - 1] * np.exp(5 * flatness) * (direct + (envelope * top / bound) ** 2 / 3)
    )
    # The mean is recorded as an error, so it must not fall short.
    caution = 1.6 * (bound / top) ** (20 * max(flatness - 0.7, 0) * (d > 1))
    return Gaps(r, kernel[: len(r)], top**0.75 * chained + caution * direct, slack)


def gaps_of_ginibre(spectrum: Spectrum) -> Gaps:
    """Its kernel falls so fast that far points act only through chains. Their rate is fitted."""
    r, weakness = _STEP * np.arange(0.5, 40 / _STEP), -np.log(min(spectrum.top, 0.99))
    mean = np.exp(-2.7 * min(weakness**0.5, weakness**0.6) * r)
    # Where they are weak, a rare close pair of points counts for more than the mean would tell.
    return Gaps(r, spectrum.kernel(r), mean, (20 + 60 * (1 - spectrum.top) ** 8) * np.sqrt(mean))


def _beyond(masses: Floats) -> Floats:
    """Return the sum from each mass on, with the tail going on as the power of the last octaves."""
    quarter = len(masses) // 4
    nearer, farther = masses[quarter : 2 * quarter].sum(), masses[2 * quarter :].sum()
    ratio = min(farther / nearer, 0.9) if farther > 0 and nearer > 0 else 0
    return np.asarray(np.cumsum(masses[::-1])[::-1] + farther * ratio / (1 - ratio))


def _falling(values: Floats) -> Floats:
    return np.maximum.accumulate(values[::-1])[::-1]
