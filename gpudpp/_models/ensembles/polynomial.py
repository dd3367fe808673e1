"""The ensembles of orthogonal polynomials."""

import heapq
import math
from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gpudpp._core import checks
from gpudpp._core.errors import InputError
from gpudpp._core.types import Floats, Ints
from gpudpp._models.ensembles.ensemble import Ensemble
from gpudpp._models.ensembles.weights import Weight
from gpudpp._spaces.box import MOST_AXES, Box

_MOST_POWER = 1e6


class PolynomialEnsemble(Ensemble):
    """Its functions are products of one orthonormal polynomial along each axis."""

    _weights: list[Weight]

    @abstractmethod
    def _checked_weights(self) -> list[Weight]: ...

    def _checked(self) -> Box:
        self._whole("n")
        vars(self)["_weights"] = weights = self._checked_weights()
        return Box([weight.lower for weight in weights], [weight.upper for weight in weights])

    @cached_property
    def _degrees(self) -> Ints:
        """The first n, by the highest degree along any axis, and then by the sum of them."""
        if self.d == 1:
            return np.arange(self.n)[:, None]
        waiting, found = [(0, 0, (0,) * self.d, 0)], list[Any]()
        while len(found) < self.n:
            *_, row, first = heapq.heappop(waiting)
            found.append(row)
            for axis in range(first, self.d):  # which reaches each row in just one way
                later = (*row[:axis], row[axis] + 1, *row[axis + 1 :])
                heapq.heappush(waiting, (max(later), sum(later), later, axis))
        return np.array(found)

    def functions(self, x: Floats) -> Floats:
        values = np.ones((self.n, len(x)))
        for weight, along, degrees in zip(self._weights, x.T, self._degrees.T, strict=True):
            values *= np.array(list(weight.functions(along, degrees.max() + 1)))[degrees]
        return values.T


@dataclass(frozen=True)
class GUE(PolynomialEnsemble):
    """The eigenvalues of the Gaussian unitary ensemble: n points with the weight exp(-x^2 / 2).

    They fill the semicircle of radius 2 sqrt(n).
    """

    n: int

    d = 1

    def _checked_weights(self) -> list[Weight]:
        end = math.ceil(2 * math.sqrt(self.n) + 9)
        return [Weight("hermite", -end, end)]


@dataclass(frozen=True)
class Laguerre(PolynomialEnsemble):
    """n points on the half-line, with the weight x^a exp(-x), for any a > -1.

    They are the eigenvalues of X X*, if X holds n by n + a standard complex normals.
    """

    n: int
    a: float = 0.0

    d = 1

    def _checked_weights(self) -> list[Weight]:
        vars(self)["a"] = a = _power("a", self.a)
        end = math.ceil((math.sqrt(self.n) + math.sqrt(self.n + a) + 6.5) ** 2)
        return [Weight("laguerre", 0, end, a)]


@dataclass(frozen=True)
class Jacobi(PolynomialEnsemble):
    """n points in [-1, 1]^d, with the weight (1 - x)^a (1 + x)^b along each axis, for a, b > -1.

    `a` and `b` may have a value for each axis. If n = m^d, the polynomials are those of a degree
    below m along every axis (Bardenet and Hardy, 2020). Further ones go by their total degree.
    """

    n: int
    a: float | tuple[float, ...] = 0.0
    b: float | tuple[float, ...] = 0.0
    d: int = 1

    def _checked_weights(self) -> list[Weight]:
        d = self._whole("d", 1, MOST_AXES)
        for name in "ab":
            if not np.ndim(value := getattr(self, name)):
                vars(self)[name] = _power(name, value)
            elif np.shape(value) == (d,):
                vars(self)[name] = tuple(_power(name, each) for each in value)
            else:
                raise InputError(
                    f"{name} has shape {np.shape(value)}, and d={d}: pass a number, or one for "
                    "each axis."
                )
        powers = zip(*(np.broadcast_to(p, d).tolist() for p in (self.b, self.a)), strict=True)
        return [Weight("jacobi", -1, 1, *pair) for pair in powers]


def _power(name: str, value: Any) -> float:
    if (power := checks.between(name, value, -1, _MOST_POWER)) == -1:
        raise InputError(f"{name}=-1 gives a weight of infinite mass: pass a number above -1.")
    return power
