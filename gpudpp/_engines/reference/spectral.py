"""The spectral sampler, driven from NumPy.

A replicate's uniforms are first those for its modes, and then five for each proposal. How many
proposals are made at a time changes nothing.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from gpudpp._core.types import Floats
from gpudpp._engines.batch import Batch
from gpudpp._engines.job import BasisJob
from gpudpp._native import Stop
from gpudpp._spectra.basis import Draws, Features, Modes, check_patience, draws_of

VALUES_AT_ONCE = 2**18


class Projection(Protocol):
    @property
    def left(self) -> int: ...

    def offer(self, features: Any, thresholds: Floats, /) -> Sequence[int]: ...


class ReferenceProjection:
    """Given the points so far, the next has a density that is the squared distance of its features
    from their span (Hough, Krishnapur, Peres and Virag, 2006)."""

    def __init__(self, size: int, is_complex: bool) -> None:
        self.span = np.zeros((0, size), complex if is_complex else float)
        self.left = size

    def offer(self, features: Features, thresholds: Floats, /) -> list[int]:
        accepted = []
        for row, (rest, threshold) in enumerate(zip(features, thresholds, strict=True)):
            for _ in range(2):  # once more, to take out what rounding left
                rest = rest - (self.span.conj() @ rest) @ self.span
            if self.left > 0 and np.linalg.norm(rest) ** 2 > threshold:
                self.span = np.vstack([self.span, rest / np.linalg.norm(rest)])
                self.left -= 1
                accepted.append(row)
        return accepted


@dataclass
class _Pattern:
    draws: Draws
    modes: Modes
    ceiling: float
    projection: Projection
    points: list[Floats] = field(default_factory=list)
    in_vain: int = 0


@dataclass(frozen=True)
class Sampler:
    """A batch's patterns share each call of the eigenfunctions."""

    job: BasisJob
    projection: Callable[[int, bool], Projection] = ReferenceProjection

    def batch(self, replicates: range, stop: Stop) -> Batch:
        law = self.job.law
        patterns = [self._started(replicate, stop) for replicate in replicates]
        while unfinished := [pattern for pattern in patterns if pattern.projection.left]:
            stop.check()
            asked = [(p.modes, p.ceiling, p.draws.random((self._wanted(p), 5))) for p in unfinished]
            offers = law.basis.propose(asked)
            for pattern, (*_, uniforms), offer in zip(unfinished, asked, offers, strict=True):
                accepted = pattern.projection.offer(offer.features, offer.thresholds)
                pattern.points.append(offer.points.take(accepted, axis=0))
                pattern.in_vain = 0 if accepted else pattern.in_vain + len(uniforms)
                check_patience(pattern.in_vain, pattern.ceiling)
        parts = [np.zeros((0, self.job.d)), *(x for p in patterns for x in p.points)]
        counts = np.array([len(p.modes) - len(law.given) for p in patterns], np.int64)
        return Batch(replicates.start, np.concatenate(parts), counts)

    def _started(self, replicate: int, stop: Stop) -> _Pattern:
        law, draws = self.job.law, draws_of(self.job.key, replicate)
        modes, basis = law.draw(draws, stop), law.basis
        projection = self.projection(len(modes), basis.is_complex)
        if len(law.given):
            features = np.ascontiguousarray(basis.features(modes, law.given))
            projection.offer(features, np.full(len(law.given), -1.0))
        return _Pattern(draws, modes, basis.ceiling(modes), projection)

    def _wanted(self, pattern: _Pattern) -> int:
        """Return about half of the proposals that the pattern still needs, if memory allows."""
        needed = pattern.ceiling * (0.6 + math.log(pattern.projection.left) / 2)
        width = self.job.law.basis.width(len(pattern.modes))
        return int(min(needed + 2, max(128, len(pattern.modes) / 2, VALUES_AT_ONCE / width)))
