"""A test of whether the structure factor falls to 0 (after Klatt, Last and Henze, 2022)."""

import math
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.special import ndtr

from gpudpp._core.errors import InputError
from gpudpp._core.notebook import Table, Tabular
from gpudpp._core.numerics.quadrature import product
from gpudpp._core.types import Floats
from gpudpp._patterns import plots
from gpudpp._patterns.patterns import Patterns
from gpudpp._spaces.box import Box
from gpudpp._statistics.summaries.curves import on_host

_FEWEST_WAVES, _MOST_WAVES = 12, 2000
_EXPONENTS = 0.5, 8.0  # With 1 at the end of the range, the sine process is rejected too often.
_POINTS_AT_ONCE = 2**13


@dataclass(frozen=True, eq=False, repr=False)
class HyperuniformityTest(Tabular):
    """A small `p_value` says that the patterns are not hyperuniform.

    The structure factor is fitted as `limit + height * k**exponent`, to the `powers` of the waves
    with the lowest frequencies `k`.
    """

    p_value: float
    limit: float
    height: float
    exponent: float
    k: Floats
    powers: Floats

    def plot(self, ax: "plots.Axes | None" = None, **style: Any) -> "plots.Axes":
        """Draw each wave's power and the fitted curve, on logarithmic axes."""
        return plots.powers(self.k, self.powers, self._table()["fitted"], ax, style)

    def _table(self) -> Table:
        fitted = self.limit + self.height * self.k**self.exponent
        return {"k": self.k, "power": self.powers, "fitted": fitted}

    def __repr__(self) -> str:
        return f"<HyperuniformityTest: p = {self.p_value:.3g}, S(0) = {self.limit:.3g}>"


def hyperuniformity_test(patterns: Patterns) -> HyperuniformityTest:
    """Test whether stationary patterns in a box are hyperuniform, by a likelihood ratio.

    The null hypothesis is that the structure factor falls to 0 as a power of the frequency, with
    an exponent of at least 1/2. One large pattern will do, as will many small ones.
    """
    patterns = on_host(patterns)
    if not isinstance(box := patterns.window, Box) or box.d > 3:
        raise InputError(
            f"the test needs a Box with d up to 3, not {box}: cut the patterns to one."
        )
    k, powers = _lowest_powers(patterns, box)
    x, powers = k / k.max(), np.maximum(powers, 1e-20)

    def misfit(exponent: float, ratio: float) -> float:
        """Each power is its mean times a chi-square. The best scale has a closed form."""
        shape = ratio + (1 - ratio) * x**exponent
        return float(np.log(shape).sum() + len(x) * math.log(np.mean(powers / shape)))

    def best(log_ratios: Floats) -> tuple[float, float, float]:
        def at(both: Floats) -> float:
            return misfit(both[0], math.exp(both[1]))

        start = min(product([np.geomspace(*_EXPONENTS, 10), log_ratios]), key=at)
        found = minimize(at, start, bounds=[_EXPONENTS, (log_ratios[0], log_ratios[-1])], tol=1e-12)
        return found.fun, found.x[0], math.exp(found.x[1])

    null = best(np.array([-700.0]))
    least, exponent, ratio = min(null, best(np.linspace(-24, 0, 25)))
    gain, ratio = len(patterns) * (null[0] - least), ratio * (ratio > 1e-300)
    scale = float(np.mean(powers / (ratio + (1 - ratio) * x**exponent)))
    p_value = float(ndtr(-math.sqrt(gain))) if gain > 1e-6 and powers.max() > 1e-20 else 1.0
    height = scale * (1 - ratio) / k.max() ** exponent
    return HyperuniformityTest(p_value, scale * ratio, height, float(exponent), k, powers)


def _lowest_powers(patterns: Patterns, box: Box) -> tuple[Floats, Floats]:
    """Return the rising frequencies of real orthonormal waves, and their sums' mean squares.

    Off a torus they are products of sines that vanish at the edge, which therefore leaks no
    power into them. Those with a mean are left out, so that no intensity need be known.
    """
    mean, d = len(patterns.points) / max(len(patterns), 1), box.d
    # More data would show the curve's bends, so they are given lower frequencies.
    highest = min(0.4, 0.4 * (len(patterns.points) / 1000 + 1e-9) ** (-1 / (d + 6)))
    wanted = np.clip(mean * (2, np.pi, 4.2)[d - 1] * highest**d, _FEWEST_WAVES, _MOST_WAVES)
    if mean < 2.5 * _FEWEST_WAVES:
        shown = math.floor(100 * mean) / 100
        raise InputError(f"the test needs patterns of 30 points or more, and these have {shown:g}.")
    reach = (wanted / box.volume) ** (1 / d) + 1 / box.sides.min()
    turns: list[Any]
    phases: list[Any]
    numbers: list[Any] = [
        np.arange(min(int(2 * reach * side) + 2, 4 * _MOST_WAVES)) for side in box.sides
    ]
    if patterns.periodic:
        turns, phases = [(n + 1) // 2 for n in numbers], [n % 2 / 4 + (n == 0) / 8 for n in numbers]
        has_mean = ~product(numbers).any(axis=1)
    else:
        turns, phases = [(n + 1) / 2 for n in numbers], [0.0 * n for n in numbers]
        has_mean = ~(product(numbers) % 2).any(axis=1)
    k = np.where(has_mean, np.inf, np.linalg.norm(product(turns) / box.sides, axis=1))
    lowest, powers = np.argsort(k, kind="stable")[: int(wanted)], np.zeros(int(wanted))
    for points in patterns:
        sums = np.zeros(len(k))
        for shares in np.array_split(
            (points - box.lower) / box.sides, 1 + len(points) // _POINTS_AT_ONCE
        ):
            *others, last = (
                math.sqrt(2) * np.sin(2 * np.pi * (np.outer(*pair) + phase))
                for *pair, phase in zip(shares.T, turns, phases, strict=True)
            )
            rows = reduce(_row_products, others, np.ones((len(shares), 1)))
            sums += (rows.T @ last).ravel()
        powers += sums[lowest] ** 2
    return k[lowest], powers / len(patterns.points)


def _row_products(a: Floats, b: Floats) -> Floats:
    return (a[:, :, None] * b[:, None]).reshape(len(a), a.shape[1] * b.shape[1])
