"""A DPP's density from its eigenvalues and eigenfunctions, on a torus or in a window.

Against the unit Poisson process it is exp(volume) det(I - K) det J(pattern). Both determinants must
use the same eigenvalues, since one vanishes at the bound as the other grows without limit. Modes
near 1 are kept out of both, and border J instead, so that the two cancel exactly.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np
import scipy.linalg
from scipy.optimize import brentq

from gpudpp._core import threads
from gpudpp._core.quadrature import product
from gpudpp._core.types import Floats
from gpudpp._inference.transform import Transform
from gpudpp._models.base import SpectralModel, has_spectrum
from gpudpp._models.family import MixtureFamily, has_mixture, mixture_of
from gpudpp._models.setting import Setting
from gpudpp._native import hartley
from gpudpp._spaces.box import Box
from gpudpp._spectra import mirrored
from gpudpp._spectra.basis import Features
from gpudpp._spectra.eigenvalues import kernel_of
from gpudpp._spectra.landmarks import Matrix, kernel_table, matrix_from

MOST_NODES = 2048
MOST_MODES = 2**17
_NEAR_ONE = 0.999
_ROUNDING = 1e-14  # of an eigenvalue


class Density(ABC):
    normalizer: float  # log det(I - K), but for the bordering modes
    error: float  # an estimate, for the logarithm of the density
    gaps = np.zeros(0)  # 1 - eigenvalue of the bordering modes

    @abstractmethod
    def matrix(self, points: Floats) -> tuple[Features, Features]:
        """J among the points without the bordering modes, and those modes there."""

    def log_density(self, points: Floats) -> float:
        """Less the volume, which no model changes, and which could swamp the rest."""
        matrix = self._bordered(*self.matrix(points))
        if not len(self.gaps):
            # Unlike slogdet, this lets other threads run.
            with suppress(np.linalg.LinAlgError):
                roots = np.linalg.cholesky(matrix).diagonal().real
                return self.normalizer + 2 * float(np.log(roots).sum())
        sign, size = np.linalg.slogdet(matrix)
        return self.normalizer + float(size) if sign.real > 0 else -math.inf

    def with_error(self, points: Floats) -> tuple[float, float]:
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

    def papangelou(self, points: Floats, locations: Floats) -> Floats:
        """The density with each location over that without, or 0 if the pattern has none."""
        if self.log_density(points) == -math.inf:
            return np.zeros(len(locations))
        factor = scipy.linalg.lu_factor(self._bordered(*self.matrix(points)))
        ratios, step = [np.zeros(0)], max(128, len(points))
        for start in range(0, len(locations), step):
            some = locations[start : start + step]
            whole, own = self._bordered(*self.matrix(np.vstack([some, points]))), len(some)
            solved = scipy.linalg.lu_solve(factor, whole[own:, :own])
            ratios.append(
                (whole.diagonal()[:own] - np.einsum("ij,ji->i", whole[:own, own:], solved)).real
            )
        return np.maximum(np.concatenate(ratios), 0)

    def _bordered(self, j: Features, modes: Features) -> Features:
        return (
            np.block([[j, modes], [-modes.conj().T, np.diag(self.gaps)]]) if len(self.gaps) else j
        )


class _Expanded(Density):
    """J = K + K^2 / (1 - K). The second part is smoother, and so needs far fewer modes."""

    def __init__(
        self,
        kernel: Callable[[Floats], Features],
        waves: Callable[[Floats], Features],
        eigenvalues: Floats,
        trace: float,
    ) -> None:
        """`waves` gives each eigenfunction times its eigenvalue, and `trace` is the kernel's."""
        self.kernel, self.waves = kernel, waves
        self.top = eigenvalues > _NEAR_ONE
        self.gaps = np.maximum(1 - eigenvalues[self.top], 0)
        rest = np.where(self.top, 0, eigenvalues)
        self.roots = ~self.top / np.sqrt(1 - rest)
        self.normalizer = float(np.sum(np.log1p(-rest) + eigenvalues)) - trace

    def matrix(self, points: Floats) -> tuple[Features, Features]:
        if not len(points):
            return np.zeros((0, 0)), np.zeros((0, len(self.gaps)))
        waves = self.waves(points)
        rest = waves * self.roots
        return self.kernel(points) + rest @ rest.conj().T, waves[:, self.top]


class TorusDensity(_Expanded):
    def __init__(self, model: SpectralModel, box: Box, transform: Transform) -> None:
        sides, volume = box.sides, box.volume
        cutoff = self.cutoff(model, transform)
        while np.prod(2 * np.floor(cutoff * sides) + 1) > MOST_MODES:
            cutoff *= 0.9
        modes = product([np.arange(-half, half + 1) for half in np.floor(cutoff * sides)])
        lengths = np.linalg.norm(modes / sides, axis=1)
        along = np.ascontiguousarray(modes[lengths <= cutoff].T)
        values = model.spectral_density(lengths[lengths <= cutoff])

        def basis(points: Floats) -> Floats:
            out = np.empty((len(points), len(values)))
            hartley((points - box.lower) / sides, along, out, threads.INSTRUCTION_SET)
            return out / math.sqrt(volume)

        kernel: Callable[[Floats], Floats]
        if has_mixture(model):
            kernel, missing = _images(model, sides), transform.beyond(cutoff, 2)
            trace = volume * float(kernel(np.zeros((1, model.d)))[0, 0])
        else:
            missing = transform.beyond(cutoff, 1)
            trace = float(values.sum()) + volume * missing

            def kernel(points: Floats) -> Floats:
                rooted = basis(points) * np.sqrt(values)
                return rooted @ rooted.T + missing * np.eye(len(points))

        super().__init__(kernel, lambda points: basis(points) * values, values, trace)
        self.error = 2 * volume * missing

    @staticmethod
    def cutoff(model: SpectralModel, transform: Transform) -> float:
        return 1.03 * transform.cutoff(1e-11, 2 if has_mixture(model) else 1)


class WindowDensity(_Expanded):
    """By Gauss quadrature (Nystrom's method). A coarser rule's tr K and tr K^2 give the error."""

    def __init__(self, setting: Setting, size: int) -> None:
        model, kernel = setting.model, _quick_kernel(setting)
        across, roots, parts = _discretized(setting, kernel, size)
        coarse = _discretized(setting, kernel, int(0.7 * size))[2]
        trace, rougher = (float(np.trace(own, 0, 1, 2).sum().real) for own in (parts, coarse))
        error = abs(trace - rougher) + abs(np.linalg.norm(parts) ** 2 - np.linalg.norm(coarse) ** 2)
        values, vectors, factors = np.zeros(parts.shape[:2]), np.zeros(0), None
        # No eigenvalue of these models comes near 1 in a window, so a Cholesky factor will do.
        if has_mixture(model) or (has_spectrum(model) and model.top_eigenvalue < _NEAR_ONE):
            with suppress(np.linalg.LinAlgError):
                factors = np.linalg.cholesky(np.eye(len(roots)) - parts)
        if factors is None:
            values, vectors = np.linalg.eigh(parts)

        def waves(x: Floats) -> Features:
            rows = across(x) * roots / math.sqrt(len(parts))
            if factors is None:
                return np.hstack(list(rows @ vectors))
            solve = partial(scipy.linalg.solve_triangular, lower=True, check_finite=False)
            return np.vstack(
                [solve(*own) for own in zip(factors, rows.swapaxes(1, 2), strict=True)]
            ).T

        super().__init__(lambda x: kernel(x, x), waves, values.ravel(), trace)
        if factors is not None:
            self.normalizer = 2 * float(np.log(factors.diagonal(0, 1, 2)).sum())
        self.largest, self.error = float(values.max()), float(error)


def parities(setting: Setting) -> int:
    """The parts into which a box's reflections split the quadrature, so that it goes further."""
    is_mirrored = has_spectrum(setting.model) and isinstance(setting.window, Box)
    return 1 << setting.window.d if is_mirrored else 1


def _quick_kernel(setting: Setting) -> Matrix:
    model = setting.model
    if not has_spectrum(model):
        return kernel_of(setting)
    if not model.has_slow_kernel and has_mixture(model):
        return model.matrix
    return matrix_from(kernel_table(model, float(np.linalg.norm(setting.window.bounds.sides))))


def _discretized(
    setting: Setting, kernel: Matrix, size: int
) -> tuple[Callable[[Floats], Features], Floats, Features]:
    """By parity, the kernel from points to the nodes; the weights' roots; and the operator."""
    box = setting.window.bounds
    if parities(setting) == 1:
        nodes, weights = setting.window._quadrature_within(size, 2 * MOST_NODES)
        roots = np.sqrt(weights)
        return (
            lambda x: kernel(x, nodes)[None],
            roots,
            (roots[:, None] * kernel(nodes, nodes) * roots)[None],
        )
    shares = box.sides / box.sides.max()
    along = brentq(lambda n: np.prod(n * shares + 4) - max(size, 5**box.d), 0, size + 125)
    nodes, roots = mirrored.corner(box, np.ceil(along * shares / 2 + 2).astype(int).tolist())
    parts = roots[:, None] * mirrored.by_parity(kernel, nodes, nodes) * roots
    return lambda x: mirrored.by_parity(kernel, x - box.lower - box.sides / 2, nodes), roots, parts


def _images(model: MixtureFamily, sides: Floats) -> Callable[[Floats], Floats]:
    alone = model.kernel(sides.min() / 2) < 1e-14 * model.rho
    mixture = mixture_of(model)

    def kernel(points: Floats) -> Floats:
        i, j = np.tril_indices(len(points))
        apart = np.abs(points[i] - points[j])
        apart = np.minimum(apart, sides - apart)
        values = np.empty((len(points), len(points)))
        values[i, j] = values[j, i] = (
            model.kernel(np.linalg.norm(apart, axis=1))
            if alone
            else np.concatenate(
                [
                    mixture.on_torus(part, sides)
                    for part in np.array_split(apart, 1 + len(i) // 4096)
                ]
            )
        )
        return values

    return kernel
