"""Models from a user's own kernel or eigenfunctions."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpudpp._core import checks
from gpudpp._core.errors import InputError
from gpudpp._core.types import Floats
from gpudpp._models.base import Model
from gpudpp._models.functions import Fixed, called, function_of, in_unit_interval, name_of
from gpudpp._spaces.as_window import Window, as_space_or_points
from gpudpp._spaces.box import Space


class Kernel(Fixed, Model):
    """The DPP of any Hermitian kernel, real or complex, with eigenvalues in [0, 1].

    `function(x, y)` maps points of shapes (n, d) and (m, d) to an (n, m) array.
    """

    function: Callable[[Floats, Floats], ArrayLike]

    def __init__(self, function: Callable[[Floats, Floats], ArrayLike], d: int = 2) -> None:
        self._set(function=function_of("function", function), d=checks.whole("d", d, 1, 3))

    def matrix(self, x: Floats, y: Floats) -> NDArray[Any]:
        return called("the kernel", self.function, (len(x), len(y)), x, y)

    def __repr__(self) -> str:
        return f"Kernel({name_of(self.function)}, d={self.d})"


class Expansion(Fixed, Model):
    """The DPP with K(x, y) = sum of eigenvalue * f(x) * conj(f(y)) over the eigenfunctions f.

    Args:
        eigenvalues: k numbers in [0, 1].
        eigenfunctions: Maps points (n, d) to an (n, k) array. They must be orthonormal on the
            space.
        space: A window, a `Sphere`, or a finite set as a `FiniteSet` or an array of points.
        bound: The largest modulus of any eigenfunction. If it is not given it is estimated. Meeting
            a larger value raises an error.
    """

    eigenvalues: Floats
    eigenfunctions: Callable[[Floats], ArrayLike]
    space: Space
    bound: float | None
    eigenfunctions_on = "space"

    def __init__(
        self,
        eigenvalues: ArrayLike,
        eigenfunctions: Callable[[Floats], ArrayLike],
        space: Window | ArrayLike,
        bound: float | None = None,
    ) -> None:
        values = checks.finite("eigenvalues", eigenvalues)
        if values.ndim != 1 or not len(values):
            raise InputError(
                f"eigenvalues has shape {values.shape}: pass a flat list of one or more."
            )
        self._set(
            eigenvalues=in_unit_interval("the eigenvalue", values, np.arange(len(values))),
            eigenfunctions=function_of("eigenfunctions", eigenfunctions),
            space=as_space_or_points(space),
            bound=None if bound is None else checks.positive("bound", bound),
        )
        self._set(d=self.space.d)
        self.eigenvalues.flags.writeable = False

    def functions(self, x: Floats) -> NDArray[Any]:
        """Evaluate the eigenfunctions at points (n, d), and check them against `bound`."""
        values = called("eigenfunctions", self.eigenfunctions, (len(x), len(self.eigenvalues)), x)
        largest = np.abs(values).max(initial=0) if self.bound else 0
        if self.bound and largest > self.bound * (1 + 1e-9):
            raise InputError(
                f"an eigenfunction reaches {largest:.6g}, above bound={self.bound:g}: raise it."
            )
        return values

    def matrix(self, x: Floats, y: Floats) -> NDArray[Any]:
        return np.asarray(self.functions(x) * self.eigenvalues @ self.functions(y).conj().T)

    def __repr__(self) -> str:
        functions = name_of(self.eigenfunctions)
        return f"Expansion(<{len(self.eigenvalues)} eigenvalues>, {functions}, {self.space!r})"
