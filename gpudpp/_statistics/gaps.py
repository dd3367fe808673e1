"""The laws of gaps, spacings and extreme points on a line, by Fredholm's determinants."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial.chebyshev import chebder
from numpy.typing import ArrayLike
from scipy.special import gammainc

from gpudpp._core import checks
from gpudpp._core.errors import InputError
from gpudpp._core.notebook import Table, Tabular
from gpudpp._core.numerics.piecewise import Piecewise
from gpudpp._core.numerics.quadrature import gauss, panels, product_rule
from gpudpp._core.types import Floats
from gpudpp._models.base import Model, as_model, is_isotropic
from gpudpp._models.ensembles.airy import Airy
from gpudpp._models.ensembles.flat import CUE, Ginibre
from gpudpp._models.ensembles.polynomial import PolynomialEnsemble
from gpudpp._patterns import plots
from gpudpp._spaces.box import Box
from gpudpp._spectra.numerical.eigenproblem import Rule
from gpudpp._spectra.polynomials import eigenvalues_between
from gpudpp._statistics.count_law import count_law
from gpudpp._stream.seeds import Rng, generator_from

Cdf = Callable[[float], float]
_TAIL, _TOLERANCE = 1e-14, 1e-12
_MOST_POINTS = 2000
_STEPS, _ERROR_AT_A_POWER = 14, 1e-5  # quarterings towards such an end, and what they leave


class ContinuousLaw(Tabular):
    """A law on the line, like a frozen one of SciPy's. `error` is about that of `cdf`."""

    def __init__(self, cdf: Cdf, low: float, high: float, name: str, error: float = 0.0) -> None:
        """Tabulate a distribution function, between two ends that hold all of its mass."""
        cdf = cache(cdf)
        low, high = _narrowed(cdf, low, high)
        span, shifted = high - low, np.vectorize(lambda x: cdf(low + x))
        # At an infinite weight the law ends in a fractional power, which no polynomial follows.
        self._step = span * 4.0**-_STEPS
        tails = [lambda x: cdf(low + x), lambda x: 1 - cdf(high - x)]
        self._ends = [_power_law(tail, self._step) for tail in tails]
        graded, edges = span * 4.0 ** -np.arange(2, _STEPS + 1), np.linspace(0, span, 5)
        for end, more in zip(self._ends, (graded, span - graded), strict=True):
            edges = np.union1d(edges, more) if end else edges

        def scale(starts: Floats) -> Floats:
            """Near such an end, the rounding of x moves the function by more."""
            factors = np.ones(len(starts))
            for end, gaps in zip(self._ends, (starts, span - starts - self._step), strict=True):
                factors += span / np.maximum(gaps, 1e-30 * span) if end else 0
            return factors

        self._cdf = Piecewise.of(shifted, edges, scale, max(_TOLERANCE, error))
        error += _ERROR_AT_A_POWER * any(self._ends)
        self._low, self._name, self.error = low, name, max(self._cdf.error + error, _TOLERANCE)

    def cdf(self, x: ArrayLike) -> Any:
        """P(X <= x)."""
        values, x = self._within(self._cdf, x, 1), np.asarray(x, np.float64) - self._low
        for side, (end, gaps) in enumerate(
            zip(self._ends, (x, self._cdf.edges[-1] - x), strict=True)
        ):
            if end:
                tail = end[0] * np.clip(gaps / self._step, 0, 1) ** end[1]
                values = np.where(gaps < self._step, 1 - tail if side else tail, values)
        return np.clip(values, 0, 1)[()]

    def sf(self, x: ArrayLike) -> Any:
        """P(X > x)."""
        return 1 - self.cdf(x)

    def pdf(self, x: ArrayLike) -> Any:
        """The density."""
        edges, series = self._cdf.edges, chebder(self._cdf.series, axis=1)
        slopes = np.pad(series * 2 / np.diff(edges)[:, None], ((0, 0), (0, 1)))
        return np.maximum(self._within(Piecewise(edges, slopes, 0), x, 0), 0)

    def ppf(self, q: ArrayLike) -> Any:
        """The x at which `cdf` is q."""
        q = np.asarray(q, np.float64)
        low, step = np.full(q.shape, self._low), float(self._cdf.edges[-1])
        for _ in range(60):
            step /= 2
            low = np.where(self.cdf(low + step) < q, low + step, low)
        return np.where((q >= 0) & (q <= 1), low, np.nan)[()]

    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: Rng = None) -> Any:
        """Random values, with no patterns drawn."""
        uniforms = generator_from(random_state, "random_state").random(checks.int_if_whole(size))
        return self.ppf(uniforms)

    def mean(self) -> float:
        """The expected value."""
        x, weights = panels(self._cdf.edges)
        return self._low + float((1 - self._cdf(x)) @ weights)

    def var(self) -> float:
        """The variance."""
        (x, weights), mean = panels(self._cdf.edges), self.mean() - self._low
        return float(2 * x * (1 - self._cdf(x)) @ weights) - mean**2

    def std(self) -> float:
        """The standard deviation."""
        return math.sqrt(self.var())

    def plot(self, ax: "plots.Axes | None" = None, **style: Any) -> "plots.Axes":
        """Draw the density. `style` goes to Matplotlib's `plot`."""
        table = self._table()
        return plots.density(table["x"], table["pdf"], self._name, ax, style)

    def _table(self) -> Table:
        x = np.linspace(self.ppf(1e-5), self.ppf(1 - 1e-5), 400)
        return {"x": x, "pdf": self.pdf(x), "cdf": self.cdf(x)}

    def __repr__(self) -> str:
        return f"<ContinuousLaw: {self._name}, mean {self.mean():.6g}, variance {self.var():.6g}>"

    def _within(self, table: Piecewise, x: ArrayLike, above: float) -> Any:
        x, end = np.asarray(x, np.float64) - self._low, table.edges[-1]
        values = table(np.clip(np.nan_to_num(x.ravel()), 0, end * (1 - 1e-16))).reshape(x.shape)
        return np.where(x >= end, above, np.where(x < 0, 0, np.where(np.isnan(x), x, values)))[()]


def gap_probability(model: Model, length: ArrayLike, start: float = 0.0, count: int = 0) -> Any:
    """Return the probability that [start, start + length] holds no point, or exactly `count`.

    The model has d=1. For any other window, use `count_law(model, window).pmf(0)`.
    """
    model, count = _on_line(model), checks.whole("count", count, 0, 10**9)
    start = float(checks.finite("start", start))

    def chance(length: float) -> float:
        low = 0 if isinstance(model, CUE) else start  # whose arcs go on round the circle
        window = Box(low, low + length) if length else None
        return float(count_law(model, window).pmf(count) if window else count == 0)

    return np.vectorize(chance, otypes=[float])(checks.distances("length", length))[()]


def spacing_law(model: Model) -> ContinuousLaw:
    """Return the law of the distance from a point to the next, for CUE or a stationary model."""
    model = _on_line(model)
    if not (is_isotropic(model) or (isinstance(model, CUE) and model.n > 1)):
        raise InputError(
            f"the spacings of {model} have no one law: pass a stationary model with d=1, or a CUE "
            "of two points or more. Sine(1) gives those of a random matrix's bulk."
        )
    rho = model.rho

    def cdf(s: float, order: int = 80) -> float:
        if model.is_poisson:
            return -math.expm1(-rho * s)
        return 1 - _rule(order, 0, s).void(model, np.zeros((1, 1)))

    high = next(s / rho for s in 2.0 ** np.arange(-1, 9) if s > 32 or cdf(s / rho) > 1 - _TAIL)
    high = min(high, 2 * math.pi) if isinstance(model, CUE) else high
    error = max(2 * abs(cdf(s) - cdf(s, 160)) for s in np.linspace(0, min(high, 4 / rho), 9))
    if error > 1e-3:
        raise InputError(f"the kernel of {model} is too narrow or rough for its spacings' law.")
    return ContinuousLaw(cdf, 0, high, "spacing", error)


def largest_law(model: Model) -> ContinuousLaw:
    """Return the law of the largest point of GUE, Laguerre, Jacobi with d=1, or Airy.

    Airy's is Tracy and Widom's. For `ensembles.Ginibre` it is that of the largest modulus.
    """
    if isinstance(model, Ginibre):
        shapes, high = np.arange(model.n) + 1, math.sqrt(model.n) + 7
        return ContinuousLaw(lambda r: gammainc(shapes, r * r).prod(), 0, high, "largest modulus")
    if not isinstance(model, Airy):
        return _extreme_law(model, "largest")

    return ContinuousLaw(lambda s: _rule(64, s, 12).void(model), -9, 9, "largest point")


def smallest_law(model: Model) -> ContinuousLaw:
    """Return the law of the smallest point of GUE, Laguerre, or Jacobi with d=1."""
    return _extreme_law(model, "smallest")


def _extreme_law(model: Model, which: str) -> ContinuousLaw:
    if not (isinstance(model, PolynomialEnsemble) and model.d == 1 and model.n <= _MOST_POINTS):
        raise InputError(
            f"{model} has no law of its {which} point here: pass GUE, Laguerre or Jacobi, with d=1 "
            f"and n up to {_MOST_POINTS:,}. Airy() gives the limit at a soft edge."
        )
    (weight,), sign = model._weights, 1 if which == "largest" else -1
    # All but 1e-14 of the mass lies outside the tenth root from that end.
    roots, end = weight.roots(model.n)[::-sign], weight.upper if sign > 0 else weight.lower
    inner = roots[10] if model.n > 10 else weight.lower + weight.upper - end
    x = np.linspace(inner, end, 257)
    end = x[min(256, 1 + np.flatnonzero(model.intensity(x) * abs(end - inner) > 1e-17)[-1])]

    def cdf(s: float) -> float:
        void = float(np.prod(1 - eigenvalues_between(model, *sorted([s, end]))))
        return void if sign > 0 else 1 - void

    # A high power is the difference of large logarithms, whose rounding shows.
    error = 1e-14 * abs(weight.exponent[0]) + 1e-14 * (weight.low_power + weight.high_power + 2)
    return ContinuousLaw(cdf, min(inner, end), max(inner, end), f"{which} point", error)


def _on_line(model: Model) -> Model:
    if as_model(model).d != 1:
        raise InputError(f"{model} has d={model.d}: pass a model on a line, or see g_function.")
    return model


def _rule(order: int, low: float, high: float) -> Rule:
    return Rule(*product_rule([gauss(order, low, high)]))


def _power_law(tail: Cdf, step: float) -> tuple[float, float] | None:
    """Return the mass within a step of an end and its power, if that is not a whole one."""
    mass, inner = tail(step), tail(step / 4)
    power = math.log(mass / inner, 4) if inner > 1e-13 else 1
    return (mass, power) if abs(power - round(power)) > 2e-3 or power < 0.5 else None


def _narrowed(cdf: Cdf, low: float, high: float) -> tuple[float, float]:
    """Return ends that leave out no more than the tails."""
    for _ in range(6):
        x = np.linspace(low, high, 9)
        values = np.array([0, *map(cdf, x[1:-1]), 1])
        ends = float(x[values < _TAIL][-1]), float(x[values > 1 - _TAIL][0])
        if ends == (low, high):
            break
        low, high = ends
    return low, high
