"""The kinds of model, from the most general to those with a spectral density."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpudpp import _checks
from gpudpp._errors import InputError
from gpudpp._quadrature import graded, panels
from gpudpp._types import Floats


class Model(ABC):
    """A determinantal point process."""

    d: int

    @abstractmethod
    def _matrix(self, x: Floats, y: Floats) -> NDArray[Any]:
        """K between points of shapes (n, d) and (m, d)."""


class Isotropic(Model):
    """A process whose law no shift or turn changes."""

    rho: float

    @abstractmethod
    def kernel(self, r: ArrayLike) -> Floats:
        """K at distances `r`."""

    def pcf(self, r: ArrayLike) -> Floats:
        """The pair correlation function, g(r) = 1 - (K(r) / rho)^2."""
        return 1 - (self.kernel(r) / self.rho) ** 2

    def ripley_k(self, r: ArrayLike) -> Floats:
        """Ripley's K function, the integral of g over the ball of radius `r`."""
        radii = _checks.distances("r", r)
        edges = np.union1d(radii, radii.max(initial=0) * graded(60))
        order = 16 if radii.size < 256 else 8
        nodes, weights = panels(edges, order)
        shells = (self.pcf(nodes) * nodes ** (self.d - 1) * weights).reshape(-1, order).sum(axis=1)
        within = np.append(0, np.cumsum(shells))[np.searchsorted(edges, radii)]
        return np.asarray(sphere_area(self.d) * within)[()]


class SpectralModel(Isotropic):
    """One whose kernel is a real function of distance, and so has a spectral density."""

    @property
    @abstractmethod
    def top_eigenvalue(self) -> float:
        """The largest value of the spectral density."""

    @abstractmethod
    def spectral_density(self, k: ArrayLike) -> Floats:
        """The Fourier transform of K at frequencies of length `k`, in cycles per unit."""

    def _matrix(self, x: Floats, y: Floats) -> Floats:
        return self.kernel(
            np.sqrt(sum(np.subtract.outer(a, b) ** 2 for a, b in zip(x.T, y.T, strict=True)))
        )

    def _intensity_beyond(self, k: float) -> float:
        """The part of rho that frequencies above `k` carry."""
        return integral_beyond(self.spectral_density, self.d, k)


def as_model(model: object) -> Model:
    if not isinstance(model, Model):
        raise InputError(
            f"model={model!r} is not a model: pass one such as Gaussian(rho=50, alpha=0.04)."
        )
    return model


def sphere_area(d: int) -> float:
    return float(2 * math.pi ** (d / 2) / math.gamma(d / 2))


def integral_beyond(function: Callable[[Floats], Floats], d: int, radius: float) -> float:
    """The integral of a radial function over the part of R^d outside this radius."""
    nodes, weights = panels(radius * 2.0 ** np.arange(0, 80, 0.5))
    return sphere_area(d) * float(function(nodes) * nodes ** (d - 1) @ weights)
