"""Densities from a kernel's eigenfunctions: a torus's waves, or those of a quadrature."""

import math
from collections.abc import Callable

import numpy as np

from gpudpp._core.types import Floats
from gpudpp._inference.likelihoods.density import MatrixDensity
from gpudpp._models.base import SpectralModel
from gpudpp._models.families.family import MixtureFamily, has_mixture, mixture_of
from gpudpp._models.setting import Setting
from gpudpp._spaces.box import Box
from gpudpp._spectra import fourier
from gpudpp._spectra.basis import Features
from gpudpp._spectra.counts.eigenvalues import kernel_of
from gpudpp._spectra.numerical.eigenproblem import Rule
from gpudpp._spectra.numerical.transform import Transform

MOST_NODES = 2048
MOST_MODES = 2**17
_NEAR_ONE = 0.999


class _Expanded(MatrixDensity):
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
    def __init__(self, model: SpectralModel, box: Box) -> None:
        sides, volume, transform = box.sides, box.volume, Transform(model)
        cutoff = self.cutoff(model)
        while np.prod(2 * np.floor(cutoff * sides) + 1) > MOST_MODES:
            cutoff *= 0.9
        modes = fourier.lattice(np.floor(cutoff * sides))
        if model.d == 1 and model.top_eigenvalue > _NEAR_ONE:
            modes += fourier.FourierBasis(model.spectral_density, box).shift
        lengths = np.linalg.norm(modes / sides, axis=1)
        modes, values = modes[lengths <= cutoff], model.spectral_density(lengths[lengths <= cutoff])

        def basis(points: Floats) -> Floats:
            return fourier.waves(modes, (points - box.lower) / sides) / math.sqrt(volume)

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
        self.counts = np.sum(values > 1 - 1e-14), math.inf if missing else np.sum(values > 0)

    def _with_error(self, points: Floats) -> tuple[float, float]:
        """These eigenvalues are exact, so a count that they rule out is surely impossible."""
        is_possible = self.counts[0] <= len(points) <= self.counts[1]
        return super()._with_error(points) if is_possible else (-math.inf, 0.0)

    @staticmethod
    def cutoff(model: SpectralModel) -> float:
        return 1.03 * Transform(model).cutoff(1e-11, 2 if has_mixture(model) else 1)


class QuadratureDensity(_Expanded):
    """Any kernel, by Nystrom's method. A coarser rule's tr K and tr K^2 give the error."""

    def __init__(self, setting: Setting, size: int) -> None:
        kernel, within = kernel_of(setting), setting.window._quadrature_within
        rules = [Rule(*within(count, 2 * MOST_NODES)) for count in (size, int(0.7 * size))]
        fine, coarse = (rule.operator(kernel(rule.nodes, rule.nodes)) for rule in rules)
        nodes, roots = rules[0].nodes, rules[0].roots
        values, vectors = np.linalg.eigh(fine)
        trace = float(np.trace(fine).real)
        super().__init__(
            lambda x: kernel(x, x), lambda x: kernel(x, nodes) * roots @ vectors, values, trace
        )
        squares = np.linalg.norm(fine) ** 2 - np.linalg.norm(coarse) ** 2
        self.largest = float(values.max())
        self.error = float(abs(trace - np.trace(coarse).real) + abs(squares))


def _images(model: MixtureFamily, sides: Floats) -> Callable[[Floats], Floats]:
    alone = model.kernel(sides.min() / 2) < 1e-14 * model.rho
    mixture = mixture_of(model)

    def kernel(points: Floats) -> Floats:
        i, j = np.tril_indices(len(points))
        apart = np.abs(points[i] - points[j])
        apart = np.minimum(apart, sides - apart)
        values = np.empty((len(points), len(points)))
        if alone:
            lower = model.kernel(np.linalg.norm(apart, axis=1))
        else:
            parts = np.array_split(apart, 1 + len(i) // 4096)
            lower = np.concatenate([mixture.on_torus(part, sides) for part in parts])
        values[i, j] = values[j, i] = lower
        return values

    return kernel
