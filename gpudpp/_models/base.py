"""The kinds of model, from the most general to those with a spectral density."""

import math
from abc import ABC, abstractmethod
from typing import Any, TypeGuard

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpudpp._core import checks
from gpudpp._core.errors import InputError
from gpudpp._core.numerics.quadrature import graded, panels
from gpudpp._core.numerics.ripples import calmed, followed
from gpudpp._core.types import Floats
from gpudpp._models.structure import transform
from gpudpp._spaces.box import Box, Space
from gpudpp._spaces.round import Ball


class Model(ABC):
    """A determinantal point process. Its attributes declare what it can do."""

    d: int
    is_isotropic = False  # whether it has `rho`, `kernel`, `pcf` and `ripley_k`
    is_poisson = False
    has_spectral_density = False
    has_scale_mixture = False  # of Gaussians, which the compiled coupling needs
    eigenfunctions_on: str | None = None  # "discs", "space", "items", "ensemble", "types" or "gap"
    space: Space | None = None  # set if the model lives on one space only
    is_periodic = False  # whether that space is a torus
    is_wrapper = False  # whether its points are not simply those of its `_core`
    # The names of its types. A point's last coordinate is then its type's number.
    labels: tuple[str, ...] = ()
    needs_window = False  # whether it makes no sense in the unit cube

    @property
    def base(self) -> "Model":
        """The model before any thinning."""
        return self

    @property
    def _core(self) -> Any:
        """The isotropic model that `base` is made from, or else `base` itself."""
        return self.base

    @property
    def thinnings(self) -> tuple[Any, ...]:
        """Each retention that is applied to `base`, the innermost first."""
        return ()

    def as_mixture(self) -> "Model | None":
        """Return a model of the same law with a scale mixture, if this one declares none."""
        return None

    @abstractmethod
    def matrix(self, x: Floats, y: Floats) -> NDArray[Any]:
        """Return the kernel of `base` between points of shapes (n, d) and (m, d)."""

    def chances(self, points: Floats, box: Box) -> Floats:
        """Return the chance that each point of `base` is kept. A raster covers the box."""
        return np.ones(len(points))

    def intensity(self, points: ArrayLike) -> Floats:
        """Return the mean number of points for each unit of volume, at locations (n, d).

        On a torus that is thin for the kernel's range, the intensity is another.
        """
        x = checks.points("points", points, self.d)
        inside, values = self.space.contains(x) if self.space else slice(None), np.zeros(len(x))
        values[inside] = self.base._diagonal(x[inside])
        return values

    def _diagonal(self, points: Floats) -> Floats:
        parts = np.array_split(points, 1 + len(points) // 32)
        return np.concatenate([self.matrix(part, part).diagonal().real for part in parts])


class Isotropic(Model):
    """A process whose law no shift or turn changes."""

    rho: float
    is_isotropic = True

    @property
    def _field(self) -> float:
        """In the plane, the phase of K(z, w) is this times Im(z conj(w))."""
        return 0.0

    @abstractmethod
    def kernel(self, r: ArrayLike) -> Floats:
        """Return the kernel K at distances `r`."""

    def _diagonal(self, points: Floats) -> Floats:
        return np.full(len(points), self.rho)

    @property
    def _range(self) -> float:
        """About the kernel's width, and the period of any oscillation in its square."""
        return float(((getattr(self, "top_eigenvalue", 1) or 1) / self.rho) ** (1 / self.d))

    def _calm_square(self, r: Floats) -> Floats:
        return calmed(lambda x: self.kernel(x) ** 2, self._range, r)

    def _square_in(self, window: Any) -> float:
        """Return the integral of abs(K)^2 over two points of a box, ball or polygon."""
        return float(window._pair_integral(self._calm_square, followed(self._range)))

    def pcf(self, r: ArrayLike) -> Floats:
        """Return the pair correlation function, g(r) = 1 - (K(r) / rho)^2."""
        return 1 - (self.kernel(r) / self.rho) ** 2

    def ripley_k(self, r: ArrayLike) -> Floats:
        """Return Ripley's K function, the integral of g over the ball of radius `r`."""
        radii = checks.distances("r", r)
        edges = np.union1d(radii, radii.max(initial=0) * graded(60))
        if not self.has_scale_mixture:  # so the kernel may oscillate
            edges = np.union1d(edges, np.minimum(followed(self._range), edges[-1]))
        order = 16 if radii.size < 256 else 8
        nodes, weights = panels(edges, order)
        pcf = (
            self.pcf(nodes)
            if self.has_scale_mixture
            else 1 - self._calm_square(nodes) / self.rho**2
        )
        shells = (pcf * nodes ** (self.d - 1) * weights).reshape(-1, order).sum(axis=1)
        within = np.append(0, np.cumsum(shells))[np.searchsorted(edges, radii)]
        return np.asarray(sphere_area(self.d) * within)[()]

    def number_variance(self, r: ArrayLike) -> Floats:
        """Return the variance of the number of points in a ball of radius `r`."""

        def in_ball(radius: float) -> float:
            ball = Ball([0] * self.d, radius)
            return self.rho * ball.volume - self._square_in(ball)

        radii = checks.distances("r", r)
        return np.reshape([in_ball(x) if x else 0.0 for x in radii.flat], radii.shape)[()]

    def structure_factor(self, k: ArrayLike) -> Floats:
        """Return S(k), which is 1 less the Fourier transform of abs(K)^2 / rho.

        `k` holds frequencies in cycles per unit, or is an (m, d) array of wave vectors.
        """
        if np.ndim(k) > 1:
            k = np.linalg.norm(checks.wave_vectors("k", k, self.d), axis=1)

        def shells(r: Floats) -> Floats:
            return sphere_area(self.d) * self.kernel(r) ** 2 / self.rho * r ** (self.d - 1)

        factors = 1 - transform(shells, self._range, self.d, checks.distances("k", k))
        return np.clip(factors, 0, 1)[()]


class SpectralModel(Isotropic):
    """A process whose kernel is a real function of distance, and so has a spectral density."""

    has_spectral_density = True

    @property
    def _has_our_spectrum(self) -> bool:
        """Whether the spectrum is one of gpudpp's formulas, and not a user's function."""
        formulas = getattr(self, "spectral_shape", self.spectral_density), self.spectral_density
        return all(str(formula.__module__).startswith("gpudpp.") for formula in formulas)

    @property
    @abstractmethod
    def top_eigenvalue(self) -> float:
        """The largest value of the spectral density."""

    @abstractmethod
    def spectral_density(self, k: ArrayLike) -> Floats:
        """Return the Fourier transform of K at frequencies of length `k`, in cycles per unit."""

    def matrix(self, x: Floats, y: Floats) -> Floats:
        squares = (np.subtract.outer(a, b) ** 2 for a, b in zip(x.T, y.T, strict=True))
        return self.kernel(np.sqrt(sum(squares)))

    def intensity_beyond(self, k: float) -> float:
        """Return the part of rho that frequencies above `k` carry."""
        nodes, weights = panels(k * 2.0 ** np.arange(0, 80, 0.5))
        shells = self.spectral_density(nodes) * nodes ** (self.d - 1)
        return sphere_area(self.d) * float(shells @ weights)


def is_isotropic(model: Model | None) -> TypeGuard[Isotropic]:
    return model is not None and model.is_isotropic


def has_spectrum(model: Model) -> TypeGuard[SpectralModel]:
    return model.has_spectral_density


def as_model(model: object) -> Model:
    if isinstance(model, list | tuple):
        raise InputError("only sample and study take a list of models: pass one of them here.")
    if not isinstance(model, Model):
        raise InputError(
            f"model={model!r} is not a model: pass one such as Gaussian(rho=50, alpha=0.04)."
        )
    return model


def sphere_area(d: int) -> float:
    return float(2 * math.pi ** (d / 2) / math.gamma(d / 2))
