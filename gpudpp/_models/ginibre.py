"""The Ginibre process."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpudpp import _checks
from gpudpp._models.base import Isotropic
from gpudpp._models.family import intensity
from gpudpp._types import Floats


@dataclass(frozen=True)
class Ginibre(Isotropic):
    """The DPP with K(z, w) = rho * exp(c (z conj(w) - |z|^2/2 - |w|^2/2)), c = pi rho / beta.

    `beta`, in (0, 1], is the top eigenvalue. At 1 these are a complex random matrix's eigenvalues.
    """

    rho: float
    beta: float = 1.0

    d = 2

    def __post_init__(self) -> None:
        object.__setattr__(self, "rho", intensity(self.rho))
        object.__setattr__(self, "beta", _checks.between("beta", self.beta, 1e-6, 1))

    @property
    def top_eigenvalue(self) -> float:
        return self.beta

    def kernel(self, r: ArrayLike) -> Floats:
        """The modulus of K at distances `r`. Its phase depends on where the two points are."""
        return self.rho * np.exp(-np.pi * self.rho / self.beta * _checks.distances("r", r) ** 2 / 2)

    def _matrix(self, x: Floats, y: Floats) -> NDArray[Any]:
        z, w = (x @ (1, 1j))[:, None], y @ (1, 1j)
        phase = np.pi * self.rho / self.beta * (z * w.conj()).imag
        return np.asarray(self.kernel(np.abs(z - w)) * np.exp(1j * phase))
