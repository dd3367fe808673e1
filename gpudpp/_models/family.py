"""What the parametric families have in common."""

from abc import abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from gpudpp import _checks
from gpudpp._errors import InputError
from gpudpp._models.base import SpectralModel
from gpudpp._models.mixture import Mixture
from gpudpp._types import Floats


class Family(SpectralModel):
    """A stationary DPP of intensity `rho` and range `alpha`.

    Parameters follow Lavancier, Moller and Rubak (2015), as spatstat's do.
    """

    alpha: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "rho", intensity(self.rho))
        object.__setattr__(self, "alpha", _checks.positive("alpha", self.alpha))
        object.__setattr__(self, "d", dimension(self.d))
        bound = self._alpha_bound()
        # The margin admits the bound as another formula would round it.
        if self.alpha > bound * (1 + 1e-14):
            rho = self.rho * (bound / self.alpha) ** self.d
            lower_rho = f", or rho to {_checks.rounded_down(rho, 4)}" if rho > 1e-100 else ""
            raise InputError(
                f"alpha={self.alpha:.15g} is too large for rho={self.rho:.15g}: a "
                f"{type(self).__name__} DPP needs alpha <= {_checks.rounded_down(bound)}. "
                f"Lower alpha{lower_rho}."
            )
        if self.alpha < bound * 1e-12:
            raise InputError(
                f"alpha={self.alpha:g} is too small to tell from a Poisson process: "
                f"raise it to {bound * 1e-11:.1g} or more."
            )

    @property
    def top_eigenvalue(self) -> float:
        """The spectral density at 0, q = (alpha / alpha_max)^d. Repulsion grows with it."""
        return min(1.0, (self.alpha / self._alpha_bound()) ** self.d)

    def kernel(self, r: ArrayLike) -> Floats:
        """K at distances `r`."""
        return self.rho * self._correlation(_checks.distances("r", r) / self.alpha)

    def spectral_density(self, k: ArrayLike) -> Floats:
        """The Fourier transform of K at frequencies of length `k`, in cycles per unit."""
        y = 2 * np.pi * self.alpha * _checks.distances("k", k)
        return self.top_eigenvalue * self._spectral_shape(y)

    @abstractmethod
    def _alpha_bound(self) -> float:
        """The family's `alpha_max` at this model's other parameters."""

    @abstractmethod
    def _correlation(self, x: Floats) -> Floats:
        """K / rho at distance x * alpha."""

    @abstractmethod
    def _spectral_shape(self, y: Floats) -> Floats:
        """The spectral density over its value at 0, at frequency y / (2 pi alpha)."""


class MixtureFamily(Family):
    """A family whose kernel is a sum of Gaussians, which is what the compiled coupling needs."""

    def _mixture(self) -> Mixture:
        """K as a sum of Gaussians."""
        heights, scales = self._unit_mixture()
        return Mixture(self.rho * heights, self.alpha**2 * scales, self.d)

    @abstractmethod
    def _unit_mixture(self) -> tuple[Floats, Floats]:
        """The heights and scales of `_correlation` as a sum of Gaussians."""


def intensity(rho: object) -> float:
    return _checks.between("rho", _checks.positive("rho", rho), 1e-60, 1e60)


def dimension(d: object) -> int:
    return _checks.whole("d", d, 1, 3)


def smoothness(nu: object) -> float:
    return _checks.between("nu", nu, 0.05, 100)
