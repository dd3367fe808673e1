"""The Ginibre process."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpudpp._core import checks
from gpudpp._core.types import Floats
from gpudpp._models.families.kostlan import nearest_squared
from gpudpp._models.parameters import Parametric, parameter
from gpudpp._stream.seeds import Rng, seed_from


@dataclass(frozen=True)
class Ginibre(Parametric):
    """The DPP with `K(z, w) = rho * exp(c (z conj(w) - |z|^2/2 - |w|^2/2))`, c = pi rho / beta.

    `beta`, in (0, 1], is the top eigenvalue. At 1 these are a complex random matrix's eigenvalues.
    """

    rho: float
    beta: float = parameter(1e-6, 1, default=1.0, about="top eigenvalue")

    d = 2
    repulsion = "beta"
    eigenfunctions_on = "discs"

    @classmethod
    def with_repulsion(cls, share: float, /, **others: Any) -> Self:
        return cls(beta=max(share**2, 1e-6), **others)

    @property
    def top_eigenvalue(self) -> float:
        return self.beta

    @property
    def _field(self) -> float:
        return np.pi * self.rho / self.beta

    def kernel(self, r: ArrayLike) -> Floats:
        """Return the modulus of K at distances `r`. Its phase depends on where the points are."""
        return self.rho * np.exp(-np.pi * self.rho / self.beta * checks.distances("r", r) ** 2 / 2)

    def matrix(self, x: Floats, y: Floats) -> NDArray[Any]:
        z, w = (x @ (1, 1j))[:, None], y @ (1, 1j)
        phase = self._field * (z * w.conj()).imag
        return np.asarray(self.kernel(np.abs(z - w)) * np.exp(1j * phase))

    def radii(self, n: int, replicates: int, palm: bool = False, rng: Rng = None) -> Floats:
        """Draw the `n` least distances of points from the origin, a rising row for each replicate.

        They have the law of the whole plane's pattern, by Kostlan's theorem, and cost far less.
        With `palm` there is a point at the origin, and they are the distances of the others.
        """
        n = checks.whole("n", n, 1, 10**7)
        replicates = checks.whole("replicates", replicates, 0, 2**40)
        remedy = "Pass fewer at a time, each with a different rng."
        checks.fits_in_memory(f"{replicates:,} rows of {n:,} radii", 8 * n * replicates, remedy)
        palm = checks.flag("palm", palm)
        squares = nearest_squared(n, replicates, self.beta, palm, seed_from(rng))
        squares /= self._field
        return np.sqrt(squares, out=squares)
