"""The modes that given points call for: one for each, from a projection DPP on the modes."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from gpudpp._core.errors import InputError
from gpudpp._core.types import Floats
from gpudpp._spaces.finite import FiniteSet
from gpudpp._spectra import projection
from gpudpp._spectra.basis import Basis, Draws, Features, Modes, squared_lengths

_MOST_ROUNDS = 2000
_MOST_OPERATIONS = 2e6  # for one mode, under a bound that all modes share
_VALUES_AT_ONCE = 2**22


class UnlikelyGivenError(InputError):
    """The given points are impossible, or too nearly so for float64."""


class GivenModes:
    """The set S has the weight |det features(S, given)|^2 times its eigenvalues.

    A mode's *column* is its features at the points, whitened so that the columns' outer products,
    times the eigenvalues, sum to the identity. S is then drawn as a pattern's points are.
    """

    def __init__(self, basis: Basis, given: Floats) -> None:
        self.basis, self.given = basis, given
        kernel = basis.kernel_at(given)
        sizes = kernel.diagonal().real
        # The features of an item or an ensemble are accurate however small they are.
        is_exact = isinstance(basis.space, FiniteSet) or basis.is_projection
        is_scaled = is_exact and sizes.min() > 1e-280
        scales = np.sqrt(sizes) if is_scaled else np.ones(len(given))
        values, vectors = np.linalg.eigh(kernel / scales[:, None] / scales)
        check_possible(values, 1e-6)
        self.whitening = (vectors / np.sqrt(values)).conj().T / scales

    @cached_property
    def largest(self) -> float:
        """A bound on the squared length of every column."""
        return self.basis.largest(self.given, self.whitening)

    @property
    def shares_bound(self) -> bool:
        """Whether `largest` is so tight that proposals by their eigenvalues alone soon pass."""
        return self.largest * self.basis.mean * (30 + len(self.given) ** 2) <= _MOST_OPERATIONS

    def moments(self) -> tuple[float, float]:
        """Return the mean and variance of the number of the other points."""
        modes, values = self.basis.weighty()
        lost, squares, inner = 0.0, float(values @ values), np.zeros(())
        for part, columns in self._columns(modes):
            chances = values[part]
            weighted = columns * chances[:, None]
            overlaps = squared_lengths(weighted)
            lost, squares = lost + overlaps.sum(), squares - 2 * float(overlaps @ chances)
            inner = inner + weighted.conj().T @ weighted
        mean = self.basis.mean - float(lost)
        return mean, max(0.0, mean - float(squares + np.sum(np.abs(inner) ** 2)))

    def draw(self, draws: Draws) -> Modes:
        chosen: list[Modes] = []
        span = projection.compiled(len(self.given), self.basis.is_complex)
        most = min(2**14, _VALUES_AT_ONCE // len(self.given))
        for round_number in range(_MOST_ROUNDS):
            modes, bounds = self._proposed(draws, min(64 << round_number, most))
            columns = self.basis.features(modes, self.given).T @ self.whitening.T
            chosen.append(modes[span.offer(columns, draws.random(len(modes)) * bounds)])
            if not span.left:
                return np.concatenate(chosen)
        raise too_unlikely()

    def _proposed(self, draws: Draws, count: int) -> tuple[Modes, Floats | float]:
        """Return independent modes, by their eigenvalues times a bound, and those bounds."""
        if self.shares_bound:
            return self.basis.weighted(draws, count), self.largest
        listed, lengths, totals, unlisted = self._listing
        ticks = draws.random(count) * (totals[-1] + self.largest * unlisted)
        near = np.searchsorted(totals, ticks[ticks < totals[-1]], side="right")
        far = self.basis.unlisted(draws, (ticks[ticks >= totals[-1]] - totals[-1]) / self.largest)
        order = np.argsort(draws.random(len(near) + len(far)))
        bounds = np.append(lengths[near], np.full(len(far), self.largest))
        return np.concatenate([listed[near], far])[order], bounds[order]

    @cached_property
    def _listing(self) -> tuple[Modes, Floats, Floats, float]:
        """The listed modes, a bound for each, their running weight, and the others' weight."""
        modes, values, unlisted = self.basis.listing(len(self.given) / self.largest)
        # So rare are the others that `largest` wastes few proposals on them.
        is_common = values * self.largest * len(modes) > len(self.given)
        lengths = np.full(len(modes), self.largest)
        parts = [squared_lengths(columns) for _, columns in self._columns(modes[is_common])]
        lengths[is_common] = np.concatenate([np.zeros(0), *parts])
        return modes, lengths, np.cumsum(lengths * values), unlisted

    def _columns(self, modes: Modes) -> Iterator[tuple[slice, Features]]:
        step = _VALUES_AT_ONCE // len(self.given)
        for part in (slice(first, first + step) for first in range(0, len(modes), step)):
            yield part, self.basis.features(modes[part], self.given).T @ self.whitening.T


def check_possible(eigenvalues: Floats, least_ratio: float) -> None:
    if eigenvalues[0] <= least_ratio * eigenvalues[-1]:
        raise UnlikelyGivenError(
            "the given points are nearly impossible under this model: their kernel matrix has "
            f"eigenvalues from {eigenvalues[0]:.3g} to {eigenvalues[-1]:.3g}. Drop any that "
            "nearly coincide, or lie where the intensity is 0."
        )


def too_unlikely() -> InputError:
    return InputError(
        "the given points are too unlikely under this model: pass fewer, or farther apart."
    )
