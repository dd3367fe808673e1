"""Choosing a pattern's modes, perhaps given some of its points or their number."""

import math
from contextlib import suppress
from functools import lru_cache

import numpy as np

from gpudpp._core.errors import InputError
from gpudpp._core.types import Floats
from gpudpp._native import Stop
from gpudpp._spectra.basis import Basis, Draws, Modes, check_count
from gpudpp._spectra.disc import DiscBasis
from gpudpp._spectra.fourier import FourierBasis
from gpudpp._spectra.given_modes import GivenModes, UnlikelyGivenError
from gpudpp._spectra.items import ItemBasis

_FEW_ITEMS = 32
_FARTHEST_TILT = 64  # below the one that suits the count with nothing given


class ModeLaw:
    """The law of the modes I: independent, times det K_I(given, given), and of a fixed number.

    By the Cauchy-Binet formula that is the law of independent modes joined with the `GivenModes`.
    """

    def __init__(self, basis: Basis, given: Floats, count: int | None) -> None:
        self.given, self.total = given, None if count is None else count + len(given)
        self.is_retilted = False
        if basis.is_projection:
            size = round(basis.mean)
            check_count(max(size, len(given)) if self.total is None else self.total, size, size)
        if count is None or basis.is_projection:
            checked = GivenModes(basis, given) if len(given) else None
            self.basis, self.for_given = basis, None if basis.is_projection else checked
        else:
            self.basis, self.for_given, self.is_retilted = _tilted_to(count, basis, given)

    @property
    def is_revised(self) -> bool:
        """Whether a seed may give other patterns than it did in release 0.2."""
        if self.basis.is_projection:
            return False
        is_shifted = isinstance(self.basis, FourierBasis) and self.basis.shift > 0
        if is_shifted or self.is_retilted or isinstance(self.basis, ItemBasis | DiscBasis):
            return True
        return len(self.given) > 1 or not (self.for_given is None or self.for_given.shares_bound)

    def modes_of(self, replicate: int, draws: Draws, stop: Stop) -> Modes:
        """Draw a replicate's modes. A subclass may give each replicate a different law."""
        return self.draw(draws, stop)

    def draw(self, draws: Draws, stop: Stop) -> Modes:
        while True:
            stop.check()
            modes = self.basis.select(draws)
            if self.for_given:
                modes = np.unique(np.concatenate([modes, self.for_given.draw(draws)]), axis=0)
            if self.total in (None, len(modes)):
                return modes


def _tilted_to(count: int, basis: Basis, given: Floats) -> tuple[Basis, GivenModes | None, bool]:
    """Scale the odds until the count is likely, so that drawing until it is met soon ends.

    The count is a sum of Bernoulli variables. So it can be met if it is within 3/4 of their mean,
    or within their variance. Given points and far modes only raise the mean above the first guess.
    The flag tells whether that guess had to be changed.
    """
    first = tilt = high = basis.tilt_for(count + len(given))
    low, spread, least = -math.inf, 2.5, math.inf
    while high - low > 0.01 and tilt >= first - _FARTHEST_TILT:
        tilted = basis.tilted(tilt)
        try:
            modes = GivenModes(tilted, given) if len(given) else None
        except UnlikelyGivenError:
            if tilt == first:
                raise
            low = tilt
        else:
            values = tilted.weighty()[1]
            mean, variance = (
                modes.moments() if modes else (tilted.mean, tilted.mean - float(values @ values))
            )
            if abs(mean - count) <= max(0.75, min(variance, spread * math.sqrt(abs(variance)))):
                return tilted, modes, tilt != first
            low, high, least = (low, tilt, mean) if mean > count else (tilt, high, least)
        tilt = (low + high) / 2 if low > -math.inf else high - max(1, first - high)
        spread = 1
    raise cannot_both_hold(count, f"patterns with them have about {least:.0f} or more other points")


def cannot_both_hold(count: int, reason: str) -> InputError:
    return InputError(
        f"count={count} and the given points cannot both hold: {reason}. Change one of the two."
    )


def law_of(basis: Basis, given: Floats, count: int | None) -> ModeLaw:
    return _law(basis, given.tobytes(), given.shape[1], count)


@lru_cache(maxsize=8)
def _law(basis: Basis, given: bytes, d: int, count: int | None) -> ModeLaw:
    points = np.frombuffer(given).reshape(-1, d)
    if not (len(points) and isinstance(basis, ItemBasis) and basis.spectrum):
        return ModeLaw(basis, points, count)
    # Decomposing what the items leave takes longer unless they are many, but it tells the rare
    # from the impossible.
    if len(points) <= _FEW_ITEMS or 100 * len(points) ** 3 < len(basis.vectors) * basis.slots**2:
        with suppress(InputError):
            return ModeLaw(basis, points, count)
    rest = basis.given(points)
    if count is not None and not rest.counts[0] <= count <= rest.counts[1]:
        fewest, most = rest.counts
        raise cannot_both_hold(count, f"patterns with them have {fewest} to {most} other items")
    return ModeLaw(rest, points[:0], count)
