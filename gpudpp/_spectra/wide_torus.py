"""The modes of a stationary kernel on a torus of over three dimensions.

There the boxes of fourier.py would hold vastly more modes than the balls in them. So the modes in
one ball are listed, and those in each shell outside it are thinned from a rounded normal vector.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.special import erf, expit, logit, ndtr, ndtri

from gpudpp._core.errors import InputError, LimitError
from gpudpp._core.numerics.quadrature import panels
from gpudpp._core.numerics.tilts import tilt_to
from gpudpp._core.types import Floats
from gpudpp._models.base import sphere_area
from gpudpp._spaces.box import Box
from gpudpp._spaces.lattices import waves_within
from gpudpp._spectra.basis import Basis, Draws, Features, Modes, check_count
from gpudpp._spectra.far_kernel import near_share
from gpudpp._spectra.fourier import HIGHEST_MODE, FourierBasis
from gpudpp._spectra.spectrum import Spectrum
from gpudpp._spectra.tabled import Tabled

_FEWEST_LISTED, _MOST_LISTED, _LISTED_ABOVE = 2000, 2**20, 0.5
_MOST_TICKS = 3e6  # for one pattern


class WideTorusBasis(FourierBasis):
    def __init__(
        self, density: Callable[[Floats], Floats], torus: Box, is_ours: bool = False
    ) -> None:
        self.density, self.torus, self.sides, self.is_ours = density, torus, torus.sides, is_ours
        self.space, self.shift = torus, 0.0
        # The odd start keeps every mode off the edge of a shell.
        cuts = 0.7037 * 2.0 ** np.arange(0, math.log2(HIGHEST_MODE), 0.125) / self.sides.max()
        peaks = 1.25 * density(cuts[:-1, None] * np.geomspace(1, 2**0.125, 16)).max(axis=1)
        first = int(np.flatnonzero(np.append(1, peaks) > _LISTED_ABOVE)[-1])
        while (listed := waves_within(self.sides, cuts[first], _MOST_LISTED)) is not None:
            if len(listed) >= _FEWEST_LISTED:
                break
            first += 1
        else:
            raise self._too_many()
        self.listed, self.eigenvalues = listed, self._eigenvalues(listed)
        self.cuts, self.peaks, self._last_cut = cuts[first:], peaks[first:], cuts[-1]
        # A rounded normal gives a mode at least its chance of 0 times the density's fall from 0.
        self.spreads = self.cuts[1:, None] * self.sides / math.sqrt(torus.d)
        zeros = erf(1 / (math.sqrt(8) * self.spreads)).prod(axis=1)
        self.rates = -np.log1p(-self.peaks) * math.exp(torus.d / 2) / zeros
        self.totals = np.cumsum(self.rates)
        if self.totals[-1] > _MOST_TICKS:
            raise self._too_many()

    @cached_property
    def tabled(self) -> Tabled:
        d, ends = self.torus.d, {"lower": self.torus.lower, "upper": self.torus.upper}
        return Tabled.of("waves", d, {}, stride=d, is_relative=0, **ends)

    @cached_property
    def spectrum(self) -> Spectrum:
        """Two ways to sum the eigenvalues and their squares give the error."""
        sums = []
        for lengths, counts in (self._shells, _shells(self.sides, 14)):
            values = self.density(lengths)
            sums.append(np.array([counts @ values, counts @ values**2]))
        leading = np.sort(self.eigenvalues)[::-1]
        return Spectrum(
            leading, float(sums[0][0]), float(sums[0][1]), float(np.abs(sums[0] - sums[1]).sum())
        )

    @cached_property
    def _shells(self) -> tuple[Floats, Floats]:
        return _shells(self.sides, 20)

    @cached_property
    def _summed(self) -> tuple[Modes, Floats, float, float]:
        return self.listed, self.eigenvalues, self.spectrum.trace, float(self.cuts[0])

    @property
    def far_table(self) -> None:
        return None

    def listing(self, most_left: float) -> tuple[Modes, Floats, float]:
        return self.listed, self.eigenvalues, float(self.totals[-1])

    def kernel_at(self, points: Floats) -> Features:
        if len(points) == 1:
            return np.full((1, 1), self.mean)
        raise LimitError(f"a torus with d={self.torus.d} takes only one given point.")

    def features(self, modes: Modes, points: Floats) -> Features:
        turns = (points - self.torus.lower) / self.sides @ modes.T
        return np.asarray(math.sqrt(2) * np.cos(2 * np.pi * (turns % 1) - np.pi / 4))

    def ceiling(self, modes: Modes) -> float:
        return 2.0 * len(modes)

    propose = Basis.propose

    def tilt_for(self, count: int) -> float:
        values, counts = self.density(self._shells[0]), self._shells[1]
        check_count(
            count, int(np.sum(self.eigenvalues == 1)), round(float(counts @ (values > 1e-200)))
        )
        return tilt_to(count, logit(values), counts)

    def tilted(self, tilt: float) -> "WideTorusBasis":
        return WideTorusBasis(lambda k: expit(logit(self.density(k)) + tilt), self.torus)

    def _thinned(self, draws: Draws, ticks: Floats, rate: Callable[[Floats], Floats]) -> Modes:
        shell = np.minimum(np.searchsorted(self.totals, ticks, side="right"), len(self.totals) - 1)
        uniforms, spreads = draws.random((len(shell), self.torus.d + 1)), self.spreads[shell]
        modes = np.rint(spreads * ndtri(uniforms[:, 1:] + 2.0**-55))
        lengths = np.linalg.norm(modes / self.sides, axis=1)
        (rows,) = np.nonzero((self.cuts[shell] < lengths) & (lengths <= self.cuts[shell + 1]))
        modes, shell, values = modes[rows], shell[rows], self.density(lengths[rows])
        if (values > self.peaks[shell]).any():
            raise InputError("the spectral density has a peak too narrow to be found: smooth it.")
        middles, halves = -np.abs(modes) / spreads[rows], 0.5 / spreads[rows]
        flat = 2 * halves * np.exp(-(middles**2) / 2) / math.sqrt(2 * math.pi)
        chances = np.where(halves < 1e-5, flat, ndtr(middles + halves) - ndtr(middles - halves))
        is_kept = uniforms[rows, 0] * self.rates[shell] * chances.prod(axis=1) < rate(values)
        return np.asarray(modes[is_kept] + 0.0)

    def _too_many(self) -> LimitError:
        return LimitError(
            f"the spectral density is high on too many modes of a torus with d={self.torus.d}. "
            "Use fewer points or fewer dimensions."
        )


def _shells(sides: Floats, waves: int) -> tuple[Floats, Floats]:
    """Return frequencies and weights, which sum a smooth function of the length over all modes.

    Up to so many `waves` across the shortest side, the squared lengths are convolved axis by axis
    on a grid, which is exact in a cube. Further out the modes are as dense as in all of space.
    """
    cut, d = waves / float(sides.min()), len(sides)
    bins = waves**2 * (1 if np.ptp(sides) == 0 else waves**2 // 2)
    counts = np.eye(1, bins + 2)[0]
    for side in sides:
        along, before = np.arange(1.0, math.floor(cut * side) + 1), counts.copy()
        # Of very many waves along a long side, some stand for those between them.
        step = 1 + len(along) // 1000
        for place in (along[step // 2 :: step] / (side * cut)) ** 2 * bins:
            whole, rest = divmod(round(place, 7), 1)
            for shift, share in ((int(whole), 1 - rest), (int(whole) + 1, rest)):
                counts[shift:] += 2 * step * share * before[: len(counts) - shift]
    near = cut * np.sqrt(np.arange(bins + 1) / bins)
    far, weights = panels(cut * np.append(np.linspace(0, 1, 65), 2.0 ** np.arange(0.5, 36, 0.5)))
    weights *= float(sides.prod()) * sphere_area(d) * far ** (d - 1) * (1 - _faded(far / cut))
    return np.append(near, far), np.append(counts[:-1] * _faded(near / cut), weights)


def _faded(shares: Floats) -> Floats:
    """Return the weight of the convolved modes: 1 up to half of the cut, and 0 at it."""
    return near_share(np.clip(2 * shares - 1, -1, 2), 1)
