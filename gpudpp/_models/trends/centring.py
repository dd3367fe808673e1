"""Columns with the span of a formula's, which stay accurate far from the origin.

On a hectare at UTM coordinates, x^3 differs from a quadratic only in its last digits. So each
column is written as a polynomial in centred variables, in exact fractions, and the multiples of
earlier columns are taken out before anything is rounded.
"""

import ast
import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import reduce
from typing import TypeVar

import numpy as np

from gpudpp._core.types import Floats
from gpudpp._models.trends.expressions import Values
from gpudpp._models.trends.formula import Factor, Formula
from gpudpp._models.trends.r_syntax import names_in, parts_of

Key = TypeVar("Key", bound=Hashable)
Monomial = tuple[int, ...]  # the numbers of the variables that are multiplied, in rising order
Polynomial = dict[Monomial, Fraction]
Combination = dict[int, Fraction]  # a weight for each of some numbered vectors

# A variable is centred if its size is over this many times half its range.
_FAR = 4
_MOST_MONOMIALS, _HIGHEST_POWER = 300, 12
_ONE: Polynomial = {(): Fraction(1)}


@dataclass(frozen=True, eq=False)
class Centred:
    """Centred columns. The formula's j-th sums `mixtures[j][i]` times the i-th of `polynomials`."""

    variables: Sequence[tuple[Factor, float, float]]  # each with its centre and scale
    polynomials: Sequence[Mapping[Monomial, float]]
    mixtures: Sequence[Combination]

    def columns(self, values: Values, count: int) -> Floats:
        columns = np.zeros((len(self.polynomials), count))
        with np.errstate(all="ignore"):
            units = [(factor.at(values) - mid) / scale for factor, mid, scale in self.variables]
            for column, polynomial in zip(columns, self.polynomials, strict=True):
                for monomial, weight in polynomial.items():
                    column += math.prod((units[i] for i in monomial), start=weight)
        return columns.T


def centred(formula: Formula, values: Values) -> Centred | None:
    """Centre a formula on these values, unless none is far from 0 or it would grow too long."""
    expansion = _Expansion(formula, values)
    try:
        columns = [reduce(_times, map(expansion.of, term), _ONE) for term in formula.terms]
    except OverflowError:
        return None
    if not any(mid for _, mid, _ in expansion.variables):
        return None
    polynomials, mixtures, _ = eliminated(columns)
    rounded = [{key: float(weight) for key, weight in terms.items()} for terms in polynomials]
    return Centred(expansion.variables, rounded, mixtures)


def eliminated(
    vectors: Iterable[Mapping[Key, Fraction]],
) -> tuple[list[dict[Key, Fraction]], list[Combination], list[Combination]]:
    """Reduce sparse vectors to a basis by Gaussian elimination, with no entry larger than 1.

    Returns the basis, each vector as a combination of the basis, and each of the basis as a
    combination of the vectors. A vector that follows from earlier ones gives an empty one.
    """
    basis: list[dict[Key, Fraction]] = []
    pivots: dict[Key, int] = {}
    mixtures: list[Combination] = []
    recipes: list[Combination] = []
    for index, vector in enumerate(vectors):
        rest, mixture, recipe = dict(vector), {}, {index: Fraction(1)}
        while hits := [(pivots[key], weight) for key, weight in rest.items() if key in pivots]:
            earlier, weight = min(hits)
            mixture[earlier] = weight
            rest = _plus(rest, basis[earlier], -weight)
            recipe = _plus(recipe, recipes[earlier], -weight)
        if rest:
            pivot, size = max(rest.items(), key=lambda item: abs(item[1]))
            pivots[pivot], mixture[index] = index, size
            rest, recipe = _plus({}, rest, 1 / size), _plus({}, recipe, 1 / size)
        basis.append(rest)
        mixtures.append(mixture)
        recipes.append(recipe)
    return basis, mixtures, recipes


class _Expansion:
    """Factors written as polynomials. Whatever is no sum, product or power is a variable."""

    def __init__(self, formula: Formula, values: Values) -> None:
        self.values = values
        self.levels = {entry.factor.key: list(entry.levels) for entry in formula.categories}
        self.variables: list[tuple[Factor, float, float]] = []
        self._known: dict[tuple[str, object], Polynomial] = {}

    def of(self, factor: Factor) -> Polynomial:
        if factor.level is not None:
            lowest, *others = self.levels[factor.key]
            if factor.level != lowest:
                return self._variable(factor)
            indicators = (self._variable(replace(factor, level=level)) for level in others)
            return reduce(lambda a, b: _plus(a, b, Fraction(-1)), indicators, _ONE)
        if (number := self._number(factor.expression)) is not None:
            return {(): number} if number else {}
        function, arguments = parts_of(factor.expression)
        parts = (self.of(Factor("", argument)) for argument in arguments)
        last = self._number(arguments[-1]) if arguments else None
        if function in ("I", "(", "+", "-"):
            left = next(parts) if arguments[1:] else {}
            return _plus(left, next(parts), Fraction(-1 if function == "-" else 1))
        if function == "*":
            return _times(*parts)
        if function == "/" and last:
            return _plus({}, next(parts), 1 / last)
        if function in ("^", "**") and last in range(1, _HIGHEST_POWER + 1):
            return reduce(_times, [next(parts)] * int(last or 1))
        return self._variable(factor)

    def _number(self, node: ast.expr) -> Fraction | None:
        if set(names_in(node)) & self.values.keys():
            return None
        number = float(Factor("", node).at({}))
        return Fraction(number) if math.isfinite(number) else None

    def _variable(self, factor: Factor) -> Polynomial:
        if (key := (factor.key, factor.level)) not in self._known:
            mid, scale = 0.0, 1.0
            if factor.level is None:
                values = factor.at(self.values)
                low, high = float(values.min()), float(values.max())
                if not math.isfinite(high - low):
                    raise OverflowError
                mid, scale = (low + high) / 2, (high - low) / 2 or abs(high) or 1.0
                mid, scale = (mid, scale) if abs(mid) > _FAR * scale else (0.0, abs(mid) + scale)
            unit = {(len(self.variables),): Fraction(scale)}
            self._known[key] = unit | ({(): Fraction(mid)} if mid else {})
            self.variables.append((factor, mid, scale))
        return self._known[key]


def _plus(
    first: Mapping[Key, Fraction], second: Mapping[Key, Fraction], weight: Fraction
) -> dict[Key, Fraction]:
    result = dict(first)
    for key, value in second.items():
        if total := result.pop(key, 0) + weight * value:
            result[key] = total
    return result


def _times(first: Polynomial, second: Polynomial) -> Polynomial:
    product: Polynomial = defaultdict(Fraction)
    for left, a in first.items():
        for right, b in second.items():
            product[tuple(sorted(left + right))] += a * b
        if len(product) > _MOST_MONOMIALS or max(map(len, product), default=0) > 2 * _HIGHEST_POWER:
            raise OverflowError
    return {monomial: weight for monomial, weight in product.items() if weight}
