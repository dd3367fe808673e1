"""The Ginibre kernel on a disc, whose eigenfunctions are z^k times a Gaussian."""

import math

import numpy as np
from scipy.special import gammainc, gammaln

from gpudpp._core.types import Bools, Floats
from gpudpp._models.families.ginibre import Ginibre
from gpudpp._native import disc_points
from gpudpp._spaces.round import Ball
from gpudpp._spectra.basis import Features, FiniteBasis, Modes


def masses_within(edge: float) -> Floats:
    """Return each mode's share in a disc that holds `edge` points at beta=1, while any is left."""
    masses = gammainc(np.arange(1, edge + 10 * math.sqrt(edge) + 30), edge)
    return np.asarray(masses[: max(1, np.count_nonzero(masses > 1e-17 * min(edge, 1)))])


class DiscBasis(FiniteBasis):
    """Moving the disc changes the kernel by a phase at each point, which leaves the law alone."""

    is_relative = True

    def __init__(self, model: Ginibre, disc: Ball, terms: int | None = None) -> None:
        """With so many `terms`, it is the ensemble of that many points, which the disc holds."""
        self.disc, self.scale = disc, math.pi * model.rho / model.beta
        self.masses = (
            masses_within(self.scale * disc.radius**2) if terms is None else np.ones(terms)
        )
        self.all = np.arange(len(self.masses))
        # Each row is a Mode of kernels/spectral/records.hpp.
        offsets = (gammaln(self.all + 1) + np.log(self.masses)) / 2
        self.listed = np.column_stack([self.all, offsets, self.masses])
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
        """Work in logarithms. The floors are too small to matter, and avoid subnormal numbers."""
        size = np.maximum(np.abs(z := primitives[:, None]), 1e-10)
        logs = np.maximum(modes * np.log(size) - size**2 / 2 - self.listed[modes, 1], -180)
        return np.asarray(math.sqrt(self.scale / math.pi) * np.exp(logs + 1j * modes * np.angle(z)))

    def sites(self, picked: Modes, uniforms: Floats) -> tuple[Floats, Bools]:
        """Draw a point from each mode's squared modulus, as kernels/spectral/bases.hpp does."""
        points, draws = np.empty((len(picked), 2)), np.ascontiguousarray(uniforms[:, :2])
        disc_points(self.disc.center, self.scale**-0.5, self.listed[picked], draws, points)
        return points, np.ones(len(picked), bool)
