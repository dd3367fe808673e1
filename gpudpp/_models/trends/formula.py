"""A trend's formula, multiplied out into the columns of R's `model.matrix`."""

import ast
import itertools
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudpp._core.errors import InputError
from gpudpp._core.types import Floats
from gpudpp._models.trends.expressions import CATEGORIES, Values, as_calls, value_of
from gpudpp._models.trends.r_syntax import names_in, parts_of, tree_of, written

Level = float | bool | str

_LONGEST, _MOST_LEVELS, _MOST_COLUMNS = 500, 30, 100


@dataclass(frozen=True)
class Factor:
    """An expression, or with a `level` the indicator that it has that value."""

    name: str
    expression: ast.expr
    is_category: bool = False
    level: Level | None = None

    @property
    def key(self) -> str:
        """The expression as text, which is the same for every level and spelling."""
        return written(self.expression).replace("**", "^")

    def at(self, values: Values) -> NDArray[Any]:
        """Evaluate the factor. Where the expression is undefined, so is its indicator."""
        with np.errstate(all="ignore"):
            result = value_of(self.expression, values)
        if self.level is None:
            return result
        is_level = np.asarray(result == self.level)
        may_be_nan = result.dtype.kind == "f"
        return np.where(np.isnan(result), np.nan, is_level) if may_be_nan else is_level

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, expression=as_calls(state["expression"]))


Term = tuple[Factor, ...]


@dataclass(frozen=True)
class Category:
    """A factor that takes a few values, with the name of each one's indicator, the lowest first."""

    factor: Factor
    levels: Mapping[Level, str]


@dataclass(frozen=True)
class Formula:
    """A formula whose terms are products of factors. The first, with none, is the intercept."""

    text: str
    terms: tuple[Term, ...]
    offsets: Term = ()  # which are added with a coefficient of 1
    categories: tuple[Category, ...] = ()

    @property
    def names(self) -> list[str]:
        return [":".join(factor.name for factor in term) or "Intercept" for term in self.terms]

    @property
    def factors(self) -> list[Factor]:
        """The factors of the terms and the offsets, each once."""
        every = itertools.chain(*self.terms, self.offsets)
        return list({factor.name: factor for factor in every}.values())

    @property
    def variables(self) -> list[str]:
        used = (name for factor in self.factors for name in names_in(factor.expression))
        return list(dict.fromkeys(used))

    def columns(self, values: Values, count: int) -> Floats:
        """Return the design matrix, with a column for each term."""
        columns = np.ones((len(self.terms), count))
        with np.errstate(all="ignore"):
            for column, term in zip(columns, self.terms, strict=True):
                for factor in term:
                    column *= factor.at(values)
        return columns.T

    def with_levels(self, samples: Iterable[Values]) -> "Formula":
        """Give a category a column for each level that it takes in the samples.

        As in R, the lowest level is left out if the rest of the term lies within an earlier term.
        """
        samples = list(samples)
        factors = [factor for factor in self.factors if factor not in self.offsets]
        categories = {f.name: category for f in factors if (category := _category(f, samples))}

        def indicators(factor: Factor, index: int) -> list[Factor]:
            if (category := categories.get(factor.name)) is None:
                return [factor]
            rest = set(self.terms[index]) - {factor}
            levels = list(category.levels.items())
            if any(rest <= set(earlier) for earlier in self.terms[:index]):
                levels = [(True, factor.name)] if levels[1][0] is True else levels[1:]
            return [Factor(name, factor.expression, level=level) for level, name in levels]

        columns = (
            column
            for index, term in enumerate(self.terms)
            for column in itertools.product(*(indicators(factor, index) for factor in term))
        )
        if len(few := tuple(itertools.islice(columns, _MOST_COLUMNS + 1))) > _MOST_COLUMNS:
            raise _too_long(self.text)
        return replace(self, terms=few, categories=tuple(categories.values()))


def _category(factor: Factor, samples: list[Values]) -> Category | None:
    """Find a factor's levels if it is a category, as truth values and words are without C()."""
    nothing = {name: values[:0] for name, values in samples[0].items()}
    kind = factor.at(nothing).dtype.kind
    is_logical = kind == "b" and not factor.is_category
    if kind == "f" and not factor.is_category:
        return None
    distinct = np.unique(np.concatenate([np.unique(factor.at(values)) for values in samples]))
    distinct = distinct[distinct == distinct]
    if not 1 < len(distinct) <= _MOST_LEVELS:
        is_constant = len(distinct) < 2
        remedy = "it is constant, so drop it" if is_constant else "merge some or use it as a number"
        raise InputError(
            f"{factor.name} takes {len(distinct):,} value(s) in the window, and a category needs "
            f"2 to {_MOST_LEVELS}: {remedy}."
        )
    levels: list[Any]
    if kind == "U":
        levels = sorted(distinct.tolist(), key=lambda word: (word.casefold(), word.swapcase()))
        labels = levels
    elif is_logical:
        levels, labels = [False, True], ["FALSE", "TRUE"]
    else:
        levels = distinct.astype(np.float64).tolist()
        labels = [f"{x + 0:.0f}" if x.is_integer() else f"{x:g}" for x in levels]
        labels = labels if len(set(labels)) == len(labels) else list(map(repr, levels))
    names = (f"{factor.name}[{label}]" for label in labels)
    return Category(factor, dict(zip(levels, names, strict=True)))


def parsed(text: object, known: Collection[str]) -> Formula:
    """Read a formula. `known` are the names of the coordinates and the covariates."""
    if not isinstance(text, str) or len(text) > _LONGEST:
        raise InputError(
            f"trend={repr(text)[:60]} is not a formula of up to {_LONGEST} characters: pass one "
            "such as 'x + y', with any function or raster in covariates=."
        )
    function, sides = parts_of(tree := tree_of(text))
    if function == "~":
        tree = sides[-1]
        if sides[1:] and not (isinstance(sides[0], ast.Name) and sides[0].id not in known):
            raise InputError(
                f"trend={text!r} has {written(sides[0])} as a response, but what a trend describes "
                "is the points: pass only the right-hand side."
            )
    algebra = _Algebra(text)
    terms = sorted(algebra.terms(tree), key=len)
    if not algebra.has_intercept:
        raise InputError(f"trend={text!r} has no intercept, which every trend needs: keep it.")
    formula = Formula(text, ((), *terms), tuple(algebra.offsets.values()))
    for factor in (*algebra.factors.values(), *formula.offsets):
        for name in (names := names_in(factor.expression)):
            if name not in (*known, "pi"):
                raise InputError(
                    f"the trend names {name!r}, which is no coordinate or covariate: choose from "
                    f"{', '.join(map(repr, known))}, or add it to covariates= (--covariate)."
                )
        if not set(names) & set(known):
            raise InputError(f"the trend's {factor.name} is constant: leave it out.")
    return formula


class _Algebra:
    """The multiplying out of a formula's operators, by the rules of R's `terms.formula`."""

    def __init__(self, text: str) -> None:
        self.text, self.has_intercept = text, True
        self.factors: dict[str, Factor] = {}
        self.offsets: dict[str, Factor] = {}

    def terms(self, node: ast.expr, is_added: bool = True, is_alone: bool = True) -> list[Term]:
        """Expand a node. One to remove is not `is_added`, nor one in an interaction `is_alone`."""
        function, arguments = parts_of(node)
        if isinstance(node, ast.Constant):
            if node.value not in (0, 1) or not is_alone:
                raise InputError(
                    f"trend={self.text!r} has {written(node)} in place of a term, since its "
                    "operators combine terms. Put arithmetic inside I(), as in I((x - 0.5)^2)."
                )
            self.has_intercept = bool(node.value) == is_added
            return []
        if function == "offset" and len(arguments) == 1:
            if not (is_added and is_alone):
                raise InputError(f"the trend's {written(node)} can only be added, with +.")
            offset = Factor(written(node), arguments[0])
            self.offsets[offset.key] = offset
            return []
        if function in ("(", "+", "-"):
            left = self.terms(arguments[0], is_added, is_alone) if arguments[1:] else []
            right = self.terms(arguments[-1], is_added != (function == "-"), is_alone)
            if function != "-":
                return self._distinct([*left, *right])
            return [term for term in left if set(term) not in map(set, right)]
        if function in ("^", "**"):
            return self._power(self.terms(arguments[0], is_added, False), arguments[1])
        if function in (":", "*", "/", "%in%"):
            left, right = (self.terms(argument, is_added, False) for argument in arguments)
            if not (left and right):
                raise InputError(f"the trend's {written(node)} has a side with no term: mend it.")
            return self._crossed(function, left, right)
        return [(self._factor(node),)]

    def _crossed(self, operator: str, left: list[Term], right: list[Term]) -> list[Term]:
        if operator == "/":
            return self._distinct([*left, *(sum(left, ()) + term for term in right)])
        if operator == "%in%":
            return self._distinct(term + sum(right, ()) for term in left)
        products = (first + second for first in left for second in right)
        return self._distinct(itertools.chain([*left, *right] if operator == "*" else [], products))

    def _power(self, base: list[Term], exponent: ast.expr) -> list[Term]:
        if len(base) < 2 or not isinstance(exponent, ast.Constant):
            raise InputError(
                f"trend={self.text!r} has a bare power, which crosses terms and so would leave "
                "x^2 as x: write it as I(x^2)."
            )
        if not isinstance(exponent.value, int) or exponent.value < 2:
            raise InputError(
                f"trend={self.text!r} crosses terms to the power {written(exponent)}: pass a whole "
                "number from 2, or put arithmetic inside I()."
            )
        terms = base
        for _ in range(min(exponent.value, len(base)) - 1):
            terms = self._crossed(":", base, terms)
        return terms

    def _factor(self, node: ast.expr) -> Factor:
        function, arguments = parts_of(node)
        is_category = function in CATEGORIES and len(arguments) == 1
        factor = Factor(written(node), arguments[0] if is_category else node, is_category)
        return self.factors.setdefault(factor.name.replace("**", "^"), factor)

    def _distinct(self, terms: Iterable[Term]) -> list[Term]:
        """Stop as soon as there are too many, so that no formula takes long."""
        by_factors: dict[frozenset[Factor], Term] = {}
        for term in terms:
            by_factors.setdefault(frozenset(term), tuple(dict.fromkeys(term)))
            if len(by_factors) > 2 * _MOST_COLUMNS:
                raise _too_long(self.text)
        return list(by_factors.values())


def _too_long(text: str) -> InputError:
    return InputError(
        f"trend={text!r} multiplies out to over {_MOST_COLUMNS} coefficients: pass a shorter one."
    )
