"""The Ginibre kernel on a disc, whose eigenfunctions are z^k times a Gaussian."""

import math

import numpy as np
from scipy.special import gammainc, gammaincinv, gammaln

from gpudpp._core.types import Bools, Floats
from gpudpp._models.families.ginibre import Ginibre
from gpudpp._spaces.round import Ball
from gpudpp._spectra.basis import Features, FiniteBasis, Modes

_STRIDE = 16


class DiscBasis(FiniteBasis):
    """Moving the disc changes the kernel by a phase at each point, which leaves the law alone."""

    is_relative = True

    def __init__(self, model: Ginibre, disc: Ball) -> None:
        self.disc, self.scale = disc, math.pi * model.rho / model.beta
        edge = self.scale * disc.radius**2
        masses = gammainc(np.arange(1, edge + 10 * math.sqrt(edge) + 30), edge)
        self.masses = masses[: max(1, np.count_nonzero(masses > 1e-17 * min(edge, 1)))]
        self.all = np.arange(len(self.masses))
        # Every squared modulus depends on the radius alone, so one ray of probes finds its peak.
        ray = np.outer(np.linspace(0, disc.radius, 64 + 16 * len(self.masses)), (1, 0))
        super().__init__(
            np.asarray(model.beta * self.masses),
            lambda x: self.features(self.all, x),
            disc,
            disc.center + ray,
            1e-15,
        )

    def width(self, modes: float) -> float:
        return modes

    def primitives(self, points: Floats) -> Features:
        return np.asarray(math.sqrt(self.scale) * ((points - self.disc.center) @ (1, 1j)))

    def combined(self, primitives: Features, modes: Modes) -> Features:
        z = primitives
        # z^k is a product of two powers from short tables, which is far quicker than an
        # exponential. The floor is too small to matter, and keeps clear of slow subnormal numbers.
        size, turn = np.maximum(np.abs(z), 1e-10)[:, None], 1j * np.angle(z)[:, None]
        coarse = np.arange(0, len(self.masses), _STRIDE)
        logs = coarse * np.log(size) - size**2 / 2 - gammaln(coarse + 1) / 2
        highs = np.exp(np.maximum(logs, -180)) * _powers(np.exp(turn * _STRIDE), len(coarse))
        lows = _powers(size * np.exp(turn), _STRIDE)
        high, low = np.divmod(modes, _STRIDE)
        rest = gammaln(coarse[high] + 1) - gammaln(modes + 1) - np.log(self.masses[modes])
        scales = np.repeat(np.sqrt(self.scale / math.pi) * np.exp(rest / 2), 2)

        values = np.empty((len(z), len(modes)), complex)
        step = 1 + 2**13 // (1 + len(modes))  # rows that stay in the cache
        for rows in (slice(start, start + step) for start in range(0, len(z), step)):
            np.multiply(highs[rows].take(high, 1), lows[rows].take(low, 1), out=values[rows])
            values[rows].view(np.float64)[:] *= scales
        return values

    def sites(self, picked: Modes, uniforms: Floats) -> tuple[Floats, Bools]:
        return self.point_from(picked, *uniforms.T[:2]), np.ones(len(picked), bool)

    def point_from(self, modes: Modes, outward: Floats, around: Floats) -> Floats:
        """One from each mode's squared modulus, by two uniforms."""
        chances = outward * self.masses[modes.astype(np.int64)]
        radii, angles = np.sqrt(gammaincinv(modes + 1, chances) / self.scale), 2 * np.pi * around
        directions = np.column_stack([np.cos(angles), np.sin(angles)])
        return np.asarray(self.disc.center + radii[:, None] * directions)


def _powers(column: Features, count: int) -> Features:
    return np.vander(column[:, 0], count, increasing=True)
