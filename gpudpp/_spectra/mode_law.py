"""Choosing a pattern's modes, perhaps given some of its points or their number."""

from concurrent.futures import CancelledError
from functools import lru_cache

import numpy as np

from gpudpp._core.errors import InputError
from gpudpp._core.types import Floats
from gpudpp._native import Stop
from gpudpp._spectra.basis import Basis, Draws, Features, Modes, squared_lengths

_MOST_ROUNDS = 2000


class ModeLaw:
    """The law of the modes I: independent, times det K_I(given, given), and of a fixed number.

    By the Cauchy-Binet formula that is the law of S joined with independent modes, where S holds
    one mode for each given point, with weight |det features(S, given)|^2 times its eigenvalues.
    """

    def __init__(self, basis: Basis, given: Floats, count: int | None) -> None:
        self.given, self.total = given, None if count is None else count + len(given)
        self.basis = basis if self.total is None else basis.tilted(self.total)
        self.whitening, self.largest = np.zeros((0, 0)), 0.0
        if len(given):
            values, vectors = np.linalg.eigh(_kernel_at(self.basis, given))
            check_possible(values, 1e-6)
            # This changes the determinant by a constant, and makes more modes pass.
            self.whitening = (vectors / np.sqrt(values)).conj().T
            self.largest = self.basis.largest(given, self.whitening)

    def modes_of(self, replicate: int, draws: Draws, stop: Stop) -> Modes:
        """For a law that differs between replicates."""
        return self.draw(draws, stop)

    def draw(self, draws: Draws, stop: Stop) -> Modes:
        while not stop.requested:
            modes = self.basis.select(draws)
            if len(self.given):
                modes = np.unique(np.concatenate([modes, self._for_given(draws)]), axis=0)
            if self.total in (None, len(modes)):
                return modes
        raise CancelledError

    def _for_given(self, draws: Draws) -> Modes:
        """S, which is a projection DPP on the modes, drawn one mode at a time."""
        chosen: list[Modes] = []
        rest = np.eye(len(self.given))
        for round_number in range(_MOST_ROUNDS):
            modes = self.basis.weighted(draws, min(64 << round_number, 2**14))
            columns = (self.whitening @ self.basis.features(modes, self.given)).T
            thresholds, start = draws.random(len(modes)) * self.largest, 0
            while len(
                passing := np.flatnonzero(
                    squared_lengths(columns[start:] @ rest) > thresholds[start:]
                )
            ):
                start += passing[0] + 1
                chosen.append(modes[start - 1])
                if len(chosen) == len(self.given):
                    return np.array(chosen)
                taken = columns[start - 1] @ rest
                rest = rest - np.outer(taken.conj(), taken) / np.vdot(taken, taken)
        raise too_unlikely()


def check_possible(eigenvalues: Floats, least_ratio: float) -> None:
    if eigenvalues[0] <= least_ratio * eigenvalues[-1]:
        raise InputError(
            "the given points are nearly impossible under this model: their kernel matrix has "
            f"eigenvalues from {eigenvalues[0]:.3g} to {eigenvalues[-1]:.3g}. Drop any that "
            "nearly coincide, or lie where the intensity is 0."
        )


def too_unlikely() -> InputError:
    return InputError(
        "the given points are too unlikely under this model: pass fewer, or farther apart."
    )


def law_of(basis: Basis, given: Floats, count: int | None) -> ModeLaw:
    return _law(basis, given.tobytes(), given.shape[1], count)


@lru_cache(maxsize=8)
def _law(basis: Basis, given: bytes, d: int, count: int | None) -> ModeLaw:
    return ModeLaw(basis, np.frombuffer(given).reshape(-1, d), count)


def _kernel_at(basis: Basis, points: Floats) -> Features:
    modes, eigenvalues = basis.leading()
    features = basis.features(modes, points)
    return np.asarray(features * eigenvalues @ features.conj().T)
