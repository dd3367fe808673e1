"""A user's own isotropic spectrum."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from gpudpp._core import checks
from gpudpp._core.types import Floats
from gpudpp._models.base import SpectralModel
from gpudpp._models.families.hankel import Hankel
from gpudpp._models.functions import Fixed, function_of, name_of, spectrum_at
from gpudpp._models.parameters import STANDARD


class Stationary(Fixed, SpectralModel):
    """The DPP with this spectral density: a function from frequencies' lengths to [0, 1].

    It is called on flat arrays, in cycles per unit. `rho` is its integral.
    """

    _density: Callable[[Floats], ArrayLike]
    _transform: Hankel
    _has_our_spectrum = False

    def __init__(self, spectral_density: Callable[[Floats], ArrayLike], d: int = 2) -> None:
        self._set(
            _density=function_of("spectral_density", spectral_density),
            d=STANDARD["d"].checked("d", d),
        )
        self._set(_transform=Hankel(self.spectral_density, self.d))
        self._set(rho=self._transform.rho)

    @property
    def top_eigenvalue(self) -> float:
        return float(self.spectral_density(np.append(0, self._transform.nodes)).max())

    def kernel(self, r: ArrayLike) -> Floats:
        return self._transform(checks.distances("r", r))

    def spectral_density(self, k: ArrayLike) -> Floats:
        return spectrum_at("spectral_density", self._density, checks.distances("k", k))

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Stationary, (self._density, self.d)

    def __repr__(self) -> str:
        return f"Stationary({name_of(self._density)}, d={self.d})"
