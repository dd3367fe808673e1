"""The modes of a stationary kernel on a torus, with none left out for being many.

The eigenfunction of mode k is cos(2 pi k.x) + sin(2 pi k.x), which is real. Modes near 0 are
listed. The others lie in boxes that double in size, and are drawn by thinning a bound on each box's
rim.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property

import numpy as np
from scipy.special import expit, logit

from gpudpp._core import threads
from gpudpp._core.errors import InputError, LimitError
from gpudpp._core.numerics.piecewise import Piecewise
from gpudpp._core.numerics.quadrature import product
from gpudpp._core.numerics.tilts import tilt_to
from gpudpp._core.types import Floats
from gpudpp._models.families.hankel import resolved_beyond
from gpudpp._native import hartley
from gpudpp._spaces.box import Box
from gpudpp._spectra.basis import (
    Basis,
    Draws,
    Features,
    FiniteBasis,
    Modes,
    Proposals,
    check_count,
)
from gpudpp._spectra.far_kernel import far_kernel, near_share

_LISTED_ABOVE = 0.02
_CHEAPLY_LISTED = 4096
_MOST_LISTED = 2**22
_MOST_SINGLY_BOUNDED = 2**17
_MOST_TERMS = 4000
# Past this many waves across the torus, float64 no longer resolves a wave.
HIGHEST_MODE = 2.0**36


class FourierBasis(Basis):
    def __init__(
        self, density: Callable[[Floats], Floats], torus: Box, is_ours: bool = False
    ) -> None:
        """A density that `is_ours` has no narrow peak that a table could miss."""
        self.density, self.torus, self.sides, self.is_ours = density, torus, torus.sides, is_ours
        self.space = torus
        # Rim j holds the modes with |k| / side below cuts[j + 1] on every axis, and not cuts[j].
        cuts = 2.0 ** np.arange(-1, math.log2(HIGHEST_MODE), 0.5) / self.sides.max()
        samples = cuts[:, None] * np.geomspace(1, math.sqrt(2 * torus.d), 64)
        peaks = 1.25 * density(samples).max(axis=1)
        first = int(np.flatnonzero(np.append(1, peaks) > _LISTED_ABOVE)[-1])
        # Thinning costs as much as listing some thousands more, which may make it rare.
        sizes = np.prod(2 * np.ceil(cuts[:, None] * self.sides) - 1, axis=1)
        rare = np.flatnonzero((peaks[:-1] * sizes[1:] < 0.05) & (sizes[:-1] <= _CHEAPLY_LISTED))
        first = int(np.append(rare[rare >= first], first)[0])
        halves = np.ceil(cuts[min(first, len(cuts) - 1) :, None] * self.sides) - 1
        if np.prod(2 * halves[0] + 1) > _MOST_LISTED:
            raise LimitError(
                f"the spectral density is above {_LISTED_ABOVE} on about "
                f"{np.prod(2 * halves[0] + 1):.2g} modes of the torus, and the limit is "
                f"{_MOST_LISTED:,}. Use a smaller window."
            )
        self.shift = 0.0 if peaks[first:].any() else self._shift(halves[0])
        self.listed = lattice(halves[0]) + self.shift
        self.eigenvalues = self._eigenvalues(self.listed)
        self.inner, self.outer, self.peaks = halves[:-1], halves[1:], peaks[first:-1]
        self.rates = -np.log1p(-self.peaks)
        self.totals = np.cumsum(self.rates * np.prod(2 * self.outer + 1, axis=1))
        self._last_cut = cuts[-1]

    @cached_property
    def _summed(self) -> tuple[Modes, Floats, float, float]:
        """Away from 0 the modes are dense enough to count by an integral."""
        return self._sum_to(2**16)

    @cached_property
    def mean(self) -> float:  # type: ignore[override]
        return self._summed[2]

    @cached_property
    def error(self) -> float:  # type: ignore[override]
        return self._beyond(self._last_cut) / max(self.mean, 1e-300)

    @cached_property
    def far_table(self) -> Piecewise | None:
        """The density on the rims, for compiled code. It errs by a share of each rim's peak."""
        if not self.is_ours:
            return None
        starts = ((self.inner + 1) / self.sides).min(axis=1)
        ends = np.linalg.norm(self.outer / self.sides, axis=1)
        edges = np.unique([*starts, 2 * starts[-1], 1.001 * ends[-1]]) * (1 - 1e-12)
        peaks = np.maximum(np.maximum.accumulate(self.peaks[::-1])[::-1], 1e-100)

        def scale(k: Floats) -> Floats:
            return np.asarray(peaks[np.minimum(np.searchsorted(ends, k), len(ends) - 1)])

        return Piecewise.of(self.density, edges, scale, 1e-13)

    def leading(self) -> tuple[Modes, Floats]:
        return self._summed[:2]

    def weighty(self) -> tuple[Modes, Floats]:
        modes, values = self.leading()
        kept = values > 1e-18 * values.max()
        return modes[kept], values[kept]

    def listing(self, most_left: float) -> tuple[Modes, Floats, float]:
        left = self.totals[-1] - np.append(0, self.totals[:-1])
        is_too_many = np.prod(2 * self.outer + 1, axis=1) > _MOST_SINGLY_BOUNDED
        rim = int(np.argmax((left <= most_left) | is_too_many))
        modes = lattice(self.inner[rim]) + self.shift
        return modes, self._eigenvalues(modes), float(left[rim])

    def unlisted(self, draws: Draws, ticks: Floats) -> Modes:
        return self._thinned(draws, self.totals[-1] - ticks, lambda value: value)

    def kernel_at(self, points: Floats) -> Features:
        (modes, values), cut = self.weighty(), self._summed[3]
        if self._beyond(cut) <= 1e-12 * self.mean:
            return self._gram(points, modes, values)
        near = values * near_share(np.linalg.norm(modes / self.sides, axis=1), cut)
        return self._gram(points, modes, near) + far_kernel(self.density, self.torus, cut, points)

    def select(self, draws: Draws) -> Modes:
        chosen = np.flatnonzero(draws.random(len(self.listed)) < self.eigenvalues)
        listed = self.listed.take(chosen, axis=0)
        # A mode is chosen if a Poisson process of rate -log(1 - eigenvalue) has a point on it.
        total, ticks = self.totals[-1], np.array([0, -math.log1p(-draws.random())])
        if ticks[-1] >= total:
            return np.asarray(listed)
        while ticks[-1] < total:
            gaps = -np.log1p(-draws.random(8 + int(total)))
            ticks = np.append(ticks, ticks[-1] + np.cumsum(gaps))
        far = self._thinned(draws, ticks[1:][ticks[1:] < total], lambda value: -np.log1p(-value))
        return np.concatenate([listed, np.unique(far, axis=0) if len(far) > 1 else far])

    def weighted(self, draws: Draws, count: int) -> Modes:
        totals = np.cumsum(self.eigenvalues)
        ticks = draws.random(count) * (totals[-1] + self.totals[-1])
        listed = self.listed[np.searchsorted(totals, ticks[ticks < totals[-1]], side="right")]
        far = self._thinned(draws, ticks[ticks >= totals[-1]] - totals[-1], lambda value: value)
        modes = np.concatenate([listed, far])
        return modes[np.argsort(draws.random(len(modes)))]

    def features(self, modes: Modes, points: Floats) -> Features:
        """They are scaled by the root of the volume, as are `largest` and the thresholds."""
        return waves(modes, (points - self.torus.lower) / self.sides)

    def largest(self, points: Floats, whitening: Features) -> float:
        return 2 * len(points) * float(np.linalg.norm(whitening, 2)) ** 2

    def ceiling(self, modes: Modes) -> float:
        # The squares of modes k and -k sum to 2, and one alone is at most 2.
        keys = modes @ np.array([1, math.pi * 1e3, math.e * 1e7])[: self.torus.d]
        if np.abs(modes).max(initial=0) >= 1000:
            keys = keys[np.abs(modes).max(axis=1) < 1000]
        return 2.0 * (len(set(np.abs(keys).tolist())) + len(modes) - len(keys))

    def propose(self, asked: Sequence[tuple[Modes, float, Floats]]) -> Iterable[Proposals]:
        for modes, ceiling, uniforms in asked:
            points, _ = self.torus._propose(uniforms)
            yield Proposals(
                points, waves(modes, uniforms[:, : self.torus.d]), uniforms[:, 3] * ceiling
            )

    def tilt_for(self, count: int) -> float:
        values = self._sum_to(2**16 + 64 * count)[1]
        check_count(count, int(np.sum(values == 1)), int(np.sum(values > 1e-200)))
        return tilt_to(count, logit(values))

    def tilted(self, tilt: float) -> "FourierBasis":
        def density(k: Floats) -> Floats:
            return np.asarray(expit(logit(self.density(k)) + tilt))

        return FourierBasis(density, self.torus, self.is_ours)

    def truncated(self, tolerance: float) -> FiniteBasis:
        modes, values = self.leading()
        order = np.argsort(-values, kind="stable")[:_MOST_TERMS]
        # A mode without its opposite may be up to twice as large as the two are on average.
        errors = 2 * (1 - np.cumsum(values[order]) / self.mean) + 1e-15
        if errors[-1] > tolerance:
            raise LimitError(
                f"tolerance={tolerance:g} is out of reach: {len(order):,} Fourier terms leave an "
                f"error of {errors[-1]:.2g}."
            )
        kept = order[: np.argmax(errors <= tolerance) + 1]
        root = math.sqrt(self.torus.volume)
        return FiniteBasis(
            values[kept],
            lambda points: self.features(modes[kept], points) / root,
            self.torus,
            np.array([self.torus.lower]),
            error=float(errors[len(kept) - 1]),
            bound=math.sqrt(2) / root,
        )

    def _shift(self, half: Floats) -> float:
        """Return 1/2 for a sine process of an even count n, and otherwise 0.

        The ends of its band fall on two modes. Half a step along, the band holds exactly n modes.
        The kernel then changes sign once round the torus, which changes no determinant.
        """
        if self.torus.d > 1:
            return 0.0
        values = self._eigenvalues(np.arange(half[0] + 1)[:, None] * (1 + 1e-9))
        edge = np.count_nonzero(values > 1 - 1e-9)
        inside, outside = self._eigenvalues(edge * np.array([[1 - 1e-9], [1 + 1e-9]]))
        return 0.5 if inside > 1 - 1e-9 and outside == 0 and not values[edge + 1 :].any() else 0.0

    def _eigenvalues(self, modes: Modes) -> Floats:
        return self.density(np.sqrt(((modes / self.sides) ** 2).sum(axis=1)))

    def _thinned(self, draws: Draws, ticks: Floats, rate: Callable[[Floats], Floats]) -> Modes:
        """Thin ticks of the bound's mass to a Poisson process on the unlisted modes."""
        rim = np.minimum(np.searchsorted(self.totals, ticks, side="right"), len(self.totals) - 1)
        uniforms, outer = draws.random((len(rim), 4)), self.outer[rim]
        modes = np.floor(uniforms[:, : self.torus.d] * (2 * outer + 1)) - outer
        values = self._eigenvalues(modes) * (np.abs(modes) > self.inner[rim]).any(axis=1)
        if (values > self.peaks[rim]).any():
            raise InputError(
                f"the spectral density has a peak of {values.max():.3g} that is too narrow to be "
                "found beforehand: pass a smoother one."
            )
        return np.asarray(modes[uniforms[:, 3] * self.rates[rim] < rate(values)])

    def _sum_to(self, budget: int) -> tuple[Modes, Floats, float, float]:
        """Return a ball of about so many modes, their eigenvalues, the trace and its radius."""
        within = np.prod(2 * self.outer + 1, axis=1) <= max(budget, 8 * len(self.listed))
        half = self.outer[max(0, np.count_nonzero(within) - 1)]
        cut = float(((half + 0.5) / self.sides).min())
        modes = lattice(half) + self.shift
        modes = modes[((modes / self.sides) ** 2).sum(axis=1) <= cut**2]
        values = self._eigenvalues(modes)
        return modes, values, math.fsum(values) + self._beyond(cut), cut

    def _beyond(self, cut: float) -> float:
        return self.torus.volume * resolved_beyond(self.density, self.torus.d, cut)


def waves(modes: Modes, shares: Floats) -> Floats:
    """Return cos + sin of each mode (columns), at points that are given as shares of the sides."""
    values = np.empty((len(shares), len(modes)))
    hartley(
        np.ascontiguousarray(shares), np.ascontiguousarray(modes.T), values, threads.INSTRUCTION_SET
    )
    return values


def lattice(half: Floats) -> Modes:
    return product([np.arange(-n, n + 1) for n in half])
