"""What every way of computing a likelihood gives, and the part that all with a whole J share.

Against the unit Poisson process a DPP's density is exp(volume) det(I - K) det J(pattern). Values
here leave out the volume, which no model changes, and which could swamp the rest.
"""

import math
from abc import ABC, abstractmethod
from contextlib import suppress

import numpy as np
import scipy.linalg

from gpudpp._core.types import Floats
from gpudpp._patterns.patterns import Patterns
from gpudpp._spectra.basis import Features

MOST_DENSE = 5000  # points whose J is held whole
_ROUNDING = 1e-14  # of an eigenvalue


class Density(ABC):
    @abstractmethod
    def evaluated(self, patterns: Patterns) -> tuple[Floats, Floats | None]:
        """Return each pattern's log density, and its error unless only a finer level shows it."""

    def papangelou(self, points: Floats, locations: Floats | None) -> Floats:
        """Return the density with each location over that without. None stands for the points."""
        raise NotImplementedError

    @property
    def error_ratio(self) -> float:
        """The error of the next level may be this share of the gap between this and the last."""
        return 0.0


class MatrixDensity(Density):
    """Both determinants must use the same eigenvalues, since at the bound one vanishes as the other
    grows without limit. Modes near 1 are kept out of both, and border J, so that the two cancel.
    """

    normalizer: float  # log det(I - K), but for the bordering modes
    error: float  # an estimate, for the logarithm of the density
    gaps = np.zeros(0)  # 1 - eigenvalue of the bordering modes

    @abstractmethod
    def matrix(self, points: Floats) -> tuple[Features, Features]:
        """Return J among the points without the bordering modes, and those modes there."""

    def evaluated(self, patterns: Patterns) -> tuple[Floats, Floats]:
        values, errors = np.reshape([self._with_error(x) for x in patterns], (-1, 2)).T
        return values, errors

    def log_density(self, points: Floats) -> float:
        matrix = self._bordered(*self.matrix(points))
        if not len(self.gaps):
            # Unlike slogdet, this lets other threads run.
            with suppress(np.linalg.LinAlgError):
                roots = np.linalg.cholesky(matrix).diagonal().real
                return self.normalizer + 2 * float(np.log(roots).sum())
        sign, size = np.linalg.slogdet(matrix)
        return self.normalizer + float(size) if sign.real > 0 else -math.inf

    def _with_error(self, points: Floats) -> tuple[float, float]:
        """Points that need one of the bordering modes to be empty magnify its gap's rounding."""
        value = self.log_density(points)
        if not len(self.gaps) or self.gaps.min() > 1e-8:
            return value, self.error
        slopes = np.full(1, np.inf)
        if value > -math.inf:
            slopes = np.linalg.inv(self._bordered(*self.matrix(points))).diagonal()[len(points) :]
        if (lost := _ROUNDING * float(np.abs(slopes).sum())) > 0.5:
            return value, math.inf
        return value, self.error + lost

    def papangelou(self, points: Floats, locations: Floats | None) -> Floats:
        if locations is None:
            inverse = np.linalg.inv(self._bordered(*self.matrix(points)))
            return np.asarray(1 / inverse.diagonal().real[: len(points)])
        if self.log_density(points) == -math.inf:
            return np.zeros(len(locations))
        factor = scipy.linalg.lu_factor(self._bordered(*self.matrix(points)))
        ratios, step = [np.zeros(0)], max(128, len(points))
        for start in range(0, len(locations), step):
            some = locations[start : start + step]
            whole, size = self._bordered(*self.matrix(np.vstack([some, points]))), len(some)
            solved = scipy.linalg.lu_solve(factor, whole[size:, :size])
            ratios.append(
                (whole.diagonal()[:size] - np.einsum("ij,ji->i", whole[:size, size:], solved)).real
            )
        return np.maximum(np.concatenate(ratios), 0)

    def _bordered(self, j: Features, modes: Features) -> Features:
        return (
            np.block([[j, modes], [-modes.conj().T, np.diag(self.gaps)]]) if len(self.gaps) else j
        )
