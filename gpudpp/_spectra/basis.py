"""What the samplers need from an eigen-expansion, and the kind with finitely many terms."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logit

from gpudpp._core.errors import InputError, LimitError
from gpudpp._core.memory import available_bytes, in_units
from gpudpp._core.numerics.tilts import tilt_to
from gpudpp._core.types import Bools, Floats
from gpudpp._spaces.box import Space
from gpudpp._spectra.tabled import Tabled

Features = NDArray[Any]  # (points, modes), real or complex
Modes = NDArray[Any]  # one row, or one index, for each
Draws = np.random.Generator  # only `random` is called, since NumPy may change its other methods

# An estimated bound is this many times the largest value that the probes found.
SAFETY = 1.5
MOST_POINTS = 20_000
# The chance that a sound basis needs this many times the usual proposals for one point is e^-200.
_PATIENCE = 200


def draws_of(key: int, replicate: int) -> Draws:
    return np.random.Generator(np.random.Philox(key=np.array([key, replicate], np.uint64)))


@dataclass(frozen=True)
class Proposals:
    """A point is accepted if its projected features' squared length passes its threshold."""

    points: Floats
    features: Features
    thresholds: Floats


class Basis(ABC):
    space: Space  # on which the eigenfunctions are orthonormal
    mean: float  # the sum of the eigenvalues
    error: float = 0.0  # of the kernel, relative to its largest value
    is_complex: bool = False
    is_projection = False  # whether every pattern takes all the modes, so that none need be chosen

    @property
    def tabled(self) -> Tabled | None:
        """Its tables, if kernels/spectral/tabled.hpp makes its proposals."""
        return None

    def width(self, modes: float) -> float:
        """Return how many values one proposal takes, in a pattern of so many modes."""
        return modes

    @abstractmethod
    def leading(self) -> tuple[Modes, Floats]:
        """Return the modes and their eigenvalues. Of infinitely many, return most of the weight."""

    def weighty(self) -> tuple[Modes, Floats]:
        """Return those of the leading modes that add to the kernel, and their eigenvalues."""
        modes, values = self.leading()
        return modes[values > 0], values[values > 0]

    def listing(self, most_left: float) -> tuple[Modes, Floats, float]:
        """Return some modes, their eigenvalues, and a bound on the sum of all the others."""
        return *self.weighty(), 0.0

    def unlisted(self, draws: Draws, ticks: Floats) -> Modes:
        """Draw modes that `listing` left out, from ticks that are uniform below its bound."""
        return self.leading()[0][:0]

    def kernel_at(self, points: Floats) -> Features:
        """Return K among the points, in the units of `features`."""
        return self._gram(points, *self.weighty())

    def _gram(self, points: Floats, modes: Modes, weights: Floats) -> Features:
        total, step = np.zeros((len(points),) * 2), 2**22 // len(points)
        for part in (slice(first, first + step) for first in range(0, len(modes), step)):
            rooted = self.features(modes[part], points) * np.sqrt(weights[part])
            total = total + rooted @ rooted.conj().T
        return total

    @abstractmethod
    def select(self, draws: Draws) -> Modes:
        """Choose each mode, independently, with probability its eigenvalue."""

    @abstractmethod
    def weighted(self, draws: Draws, count: int) -> Modes:
        """Draw up to `count` independent modes, with chances in proportion to their eigenvalues."""

    @abstractmethod
    def features(self, modes: Modes, points: Floats) -> Features:
        """Return the modes' eigenfunctions at the points."""

    @abstractmethod
    def largest(self, points: Floats, whitening: Features) -> float:
        """Bound the squared length of `whitening` @ any mode's features at the points."""

    @abstractmethod
    def ceiling(self, modes: Modes) -> float:
        """Return the mean number of proposals that the last point takes."""

    def propose(self, asked: Sequence[tuple[Modes, float, Floats]]) -> Iterable[Proposals]:
        """For each pattern's modes and ceiling, make a proposal from each row of five uniforms.

        By default they are uniform in a box.
        """
        for modes, ceiling, uniforms in asked:
            points, _ = self.space._propose(uniforms)
            yield Proposals(points, self.features(modes, points), uniforms[:, 3] * ceiling)

    @abstractmethod
    def tilt_for(self, count: int) -> float:
        """Return what to add to the log odds, for the leading modes to have a mean near `count`."""

    @abstractmethod
    def tilted(self, tilt: float) -> "Basis":
        """Return the basis with this added to its log odds. Given their number, its modes have the
        same law as this one's."""

    @abstractmethod
    def truncated(self, tolerance: float) -> "FiniteBasis":
        """Return a basis of finitely many terms that is within the tolerance of this one."""


class FiniteBasis(Basis):
    """Features are `combined` from `primitives`, which the patterns of a batch compute together."""

    is_relative = False  # whether `sites` follows the modes, so that no bound is needed

    def __init__(
        self,
        eigenvalues: Floats,
        functions: Callable[[Floats], Features],
        space: Space,
        probes: Floats,
        error: float = 0.0,
        bound: float | None = None,
    ) -> None:
        """`bound` is on every eigenfunction's modulus. Without it, the probes give one."""
        self.eigenvalues, self.functions, self.space = eigenvalues, functions, space
        self.probes, self.error, self.bound = probes, error, bound
        self.mean = math.fsum(eigenvalues)
        self.slots = len(eigenvalues)  # the uniforms that `select` takes
        self.is_complex = np.iscomplexobj(functions(probes[:1]))

    def leading(self) -> tuple[Modes, Floats]:
        return np.arange(len(self.eigenvalues)), self.eigenvalues

    def select(self, draws: Draws) -> Modes:
        return np.flatnonzero(draws.random(self.slots)[: len(self.eigenvalues)] < self.eigenvalues)

    def weighted(self, draws: Draws, count: int) -> Modes:
        totals = np.cumsum(self.eigenvalues)
        return np.asarray(np.searchsorted(totals, draws.random(count) * totals[-1], side="right"))

    def width(self, modes: float) -> float:
        return len(self.eigenvalues)

    def primitives(self, points: Floats) -> Features:
        return self.functions(points)

    def combined(self, primitives: Features, modes: Modes) -> Features:
        return primitives.take(modes, axis=1)

    def features(self, modes: Modes, points: Floats) -> Features:
        return self.combined(self.primitives(points), modes)

    def largest(self, points: Floats, whitening: Features) -> float:
        whitened = whitening @ self.functions(points)[:, self.eigenvalues > 0]
        return float(squared_lengths(whitened.T).max())

    def ceiling(self, modes: Modes) -> float:
        if self.is_relative:
            return len(modes)
        weights = np.zeros(len(self.eigenvalues))
        weights[modes] = 1
        return self.highest(weights) * self.space._proposal_volume

    def highest(self, weights: Floats) -> float:
        """Bound the weighted sum of the eigenfunctions' squared moduli."""
        if self.bound is not None:
            return float(self.bound**2 * weights.sum() * (1 + 1e-8))
        return self.safety * float((weights[weights > 0] @ self.probed[weights > 0]).max())

    @property
    def safety(self) -> float:
        """A sum of rows of `probed` is within this factor of the largest sum in the space."""
        return SAFETY

    def sites(self, picked: Modes, uniforms: Floats) -> tuple[Floats, Bools]:
        """Return a point for each row of uniforms and its mode, and whether it is in the space."""
        return self.space._propose(uniforms)

    def propose(self, asked: Sequence[tuple[Modes, float, Floats]]) -> list[Proposals]:
        uniforms = np.concatenate([rows for _, _, rows in asked])
        picked = [modes[(rows[:, 2] * len(modes)).astype(np.int64)] for modes, _, rows in asked]
        points, inside = self.sites(np.concatenate(picked), uniforms)
        points, marks = points[inside], uniforms[inside, 3]
        values = self.primitives(points)
        ends = np.cumsum(inside)[np.cumsum([len(rows) for _, _, rows in asked]) - 1]
        found = []
        for (modes, ceiling, _), rows in zip(asked, map(slice, [0, *ends], ends), strict=True):
            features = np.ascontiguousarray(self.combined(values[rows], modes))
            lengths, bound = squared_lengths(features), ceiling / self.space._proposal_volume
            if not self.is_relative:
                check_bound(lengths, bound, points[rows])
            thresholds = marks[rows] * (lengths if self.is_relative else bound)
            found.append(Proposals(points[rows], features, thresholds))
        return found

    @cached_property
    def log_odds(self) -> Floats:
        return np.asarray(logit(self.eigenvalues))

    @property
    def counts(self) -> tuple[int, int]:
        """The fewest and the most points that a pattern can have."""
        return int(np.sum(self.log_odds == np.inf)), int(np.sum(self.log_odds > -np.inf))

    def tilt_for(self, count: int) -> float:
        check_count(count, *self.counts)
        return tilt_to(count, self.log_odds)

    def tilted(self, tilt: float) -> Self:
        tilted = copy.copy(self)
        tilted.log_odds = self.log_odds + tilt
        tilted.eigenvalues = expit(tilted.log_odds)
        tilted.mean = math.fsum(tilted.eigenvalues)
        return tilted

    def truncated(self, tolerance: float) -> "FiniteBasis":
        return self

    @cached_property
    def probed(self) -> Floats:
        """The squared modulus of each mode (rows) at each probe."""
        return np.ascontiguousarray(np.abs(self.functions(self.probes)).T ** 2)


def squared_lengths(features: Features) -> Floats:
    return np.asarray(np.vecdot(features, features).real)


def check_bound(values: Floats, bound: float, points: Floats) -> None:
    if values.max(initial=0) > bound:
        raise InputError(
            f"the eigenfunctions' squares sum to {values.max():.6g} at "
            f"{points[values.argmax()].tolist()}, above the estimated bound of {bound:.6g}. "
            "Pass an Expansion with its bound=."
        )


def check_patience(in_vain: int, ceiling: float) -> None:
    if in_vain > _PATIENCE * (ceiling + 1):
        raise InputError(
            f"{in_vain:,} proposals in a row were refused, so the eigenfunctions are not "
            "independent on the space. Pass orthonormal ones."
        )


def check_count(count: int, certain: int, possible: float) -> None:
    if not certain <= count <= possible:
        raise InputError(
            f"a pattern of {count} points in all is impossible: {certain} eigenvalues are 1, and "
            f"{possible:g} are above 0. Pass a count that, with the given points, lies between "
            "them."
        )


def check_size(points: float, is_complex: bool = False, modes: float = 0) -> None:
    needed = 8 * (1 + is_complex) * points**2 + 2**14 * modes
    if points > MOST_POINTS or needed > available_bytes() / 2:
        work = f"draw {points:,.0f} points" if points else f"hold {modes:,.0f} eigenfunctions"
        raise LimitError(
            f"the spectral sampler would {work} at once in {in_units(needed)}; its limits are "
            f"{MOST_POINTS:,} points and {in_units(available_bytes() / 2)}. Use a smaller window."
        )
