"""What the parametric families have in common."""

from abc import abstractmethod
from collections.abc import Callable
from functools import lru_cache
from typing import Any, Self, TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from gpudpp._core import checks
from gpudpp._core.errors import InputError
from gpudpp._core.types import Floats
from gpudpp._models.base import Model, SpectralModel
from gpudpp._models.families.hankel import Hankel
from gpudpp._models.families.mixture import Mixture
from gpudpp._models.functions import spectrum_at
from gpudpp._models.parameters import Parametric

Shapes = tuple[tuple[str, Any], ...]
_PROBES = np.geomspace(2e-3, 20, 64)


class Family(Parametric, SpectralModel):
    """A stationary DPP of intensity `rho` and range `alpha`.

    Parameters follow Lavancier, Moller and Rubak (2015), as spatstat's do. For a family of your
    own, write a frozen dataclass with the fields `rho`, `alpha`, any shapes (see `parameter`) and
    `d`, and the method `spectral_shape`. Closed forms of `correlation` and `alpha_max` save time.
    """

    alpha: float
    repulsion = "alpha"

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "spectral_shape" in vars(cls) and not cls.__module__.startswith("gpudpp."):
            # A parent's closed forms belong to another spectrum.
            for name in {"alpha_max", "correlation"} - vars(cls).keys():
                setattr(cls, name, vars(Family)[name])
            cls.has_scale_mixture = False
        if not cls.__module__.startswith("gpudpp.") and "__hash__" not in vars(cls):
            # Plans are remembered by their model, and a user's method may read outside variables.
            cls.__hash__ = _hash_with_shape  # type: ignore[assignment]

    def __post_init__(self) -> None:
        super().__post_init__()
        bound = self._bound_for(vars(self))
        # The margin admits the bound as another formula would round it.
        if self.alpha > bound * (1 + 1e-14):
            rho = self.rho * (bound / self.alpha) ** self.d
            lower_rho = f", or rho to {checks.rounded_down(rho, 4)}" if rho > 1e-100 else ""
            raise InputError(
                f"alpha={self.alpha:.15g} is too large for rho={self.rho:.15g}: a "
                f"{type(self).__name__} DPP needs alpha <= {checks.rounded_down(bound)}. "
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
        return min(1.0, (self.alpha / self._bound_for(vars(self))) ** self.d)

    def kernel(self, r: ArrayLike) -> Floats:
        return self.rho * self.correlation(checks.distances("r", r) / self.alpha)

    def spectral_density(self, k: ArrayLike) -> Floats:
        y = 2 * np.pi * self.alpha * checks.distances("k", k)
        return self.top_eigenvalue * self.spectral_shape(y)

    @abstractmethod
    def spectral_shape(self, y: Floats) -> Floats:
        """Return the spectral density over its value at 0, at frequencies y / (2 pi alpha).

        It must lie in [0, 1], and may depend on the shapes and `d` but not on `rho` or `alpha`.
        """

    def correlation(self, x: Floats) -> Floats:
        """Return K / rho at distances x * alpha."""
        transform = self._transform(vars(self))
        return np.where(x == 0, 1, transform(np.asarray(x)) / transform.rho)

    @classmethod
    def alpha_max(cls, *values: Any, **named: Any) -> float:
        """Return the largest `alpha` at which the process exists, given the other parameters."""
        others = {name: declared for name, declared in cls.parameters().items() if name != "alpha"}
        given = {name: declared.default for name, declared in others.items()}
        given |= dict(zip(others, values, strict=False)) | named
        known = {name: declared.checked(name, given[name]) for name, declared in others.items()}
        return float((cls._transform(known).rho / known["rho"]) ** (1 / known["d"]))

    @classmethod
    def with_repulsion(cls, share: float, /, **others: Any) -> Self:
        """Return the model whose `alpha` is this share of `alpha_max`, so that q = share^d."""
        return cls(**others, **{"alpha": share * cls._bound_for(others)})

    @classmethod
    def _bound_for(cls, values: dict[str, Any]) -> float:
        others = cls.parameters().keys() - {"alpha"}
        return cls.alpha_max(**{name: values[name] for name in others & values.keys()})

    @classmethod
    def _transform(cls, values: dict[str, Any]) -> Hankel:
        return _transform(cls, cls._shapes_in(values), cls._probed(values))

    @classmethod
    def _shapes_in(cls, values: dict[str, Any]) -> Shapes:
        return tuple((n, values[n]) for n in cls.parameters() if n not in ("rho", "alpha"))

    @classmethod
    def _probed(cls, values: dict[str, Any]) -> bytes:
        """Return some values of a user's `spectral_shape`, by which a change to it is seen."""
        if cls.__module__.startswith("gpudpp."):
            return b""
        return _checked_shape(cls, cls._shapes_in(values))(_PROBES).tobytes()


def _hash_with_shape(model: Family) -> int:
    values = vars(model)
    return hash((*(values[name] for name in model.parameters()), model._probed(values)))


class MixtureFamily(Family):
    """A family whose kernel is a sum of Gaussians."""

    has_scale_mixture = True

    @abstractmethod
    def scale_mixture(self) -> tuple[Floats, Floats]:
        """Return heights and scales, such that `correlation(x)` sums height * exp(-x^2 / scale)."""


def has_mixture(model: Model) -> TypeGuard[MixtureFamily]:
    return model.has_scale_mixture


def mixture_of(model: MixtureFamily) -> Mixture:
    """Return the model's kernel as a sum of Gaussians."""
    heights, scales = model.scale_mixture()
    return Mixture(model.rho * heights, model.alpha**2 * scales, model.d)


def _checked_shape(family: type[Family], shapes: Shapes) -> Callable[[Floats], Floats]:
    """Return a family's spectral shape by the frequency, which needs no `rho` or `alpha`."""
    bare, name = object.__new__(family), f"{family.__name__}.spectral_shape"
    vars(bare).update(shapes)
    return lambda k: spectrum_at(name, bare.spectral_shape, 2 * np.pi * k)


@lru_cache(maxsize=128)
def _transform(family: type[Family], shapes: Shapes, _probed: bytes) -> Hankel:
    shape = _checked_shape(family, shapes)
    if abs((top := shape(np.zeros(1))[0]) - 1) > 1e-12:
        raise InputError(
            f"{family.__name__}.spectral_shape is {top:.8g} at 0: divide it by that, so that it "
            "starts at 1."
        )
    return Hankel(shape, dict(shapes)["d"])
