"""The terms of a trend. formulaic parses them, and nothing in them is ever run as Python."""

import ast
import itertools
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpudpp._core.errors import InputError
from gpudpp._core.types import Floats

Values = Mapping[str, Floats]

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "I": np.positive,
    **{name: getattr(np, name) for name in ("log", "exp", "sqrt", "abs", "sin", "cos")},
}
_CATEGORIES = ("C", "factor")
_LONGEST, _MOST_LEVELS, _MOST_COLUMNS = 500, 30, 100


@dataclass(frozen=True)
class Factor:
    """An expression, or with a `level` the indicator that it has that value."""

    name: str
    expression: ast.expr
    is_category: bool = False
    level: float | None = None

    def at(self, values: Values) -> Any:
        found = _value(self.expression, values)
        return found if self.level is None else found == self.level


@dataclass(frozen=True)
class Formula:
    """Each term is a product of factors. The first has none, and is the intercept."""

    text: str
    terms: tuple[tuple[Factor, ...], ...]

    @property
    def names(self) -> list[str]:
        return [":".join(factor.name for factor in term) or "Intercept" for term in self.terms]

    @property
    def variables(self) -> list[str]:
        used = (name for term in self.terms for own in term for name in _names_in(own.expression))
        return list(dict.fromkeys(used))

    def columns(self, values: Values, count: int) -> Floats:
        found = np.ones((len(self.terms), count))
        with np.errstate(all="ignore"):
            for column, term in zip(found, self.terms, strict=True):
                for factor in term:
                    column *= factor.at(values)
        return found.T

    def with_levels(self, values: Values) -> "Formula":
        """A category gets a term for each of its values but the lowest."""

        def spelt(factor: Factor) -> list[Factor]:
            if not factor.is_category:
                return [factor]
            if not 1 < len(levels := np.unique(factor.at(values)).tolist()) <= _MOST_LEVELS:
                raise InputError(
                    f"{factor.name} takes {len(levels):,} value(s) in the window, and a category "
                    f"needs 2 to {_MOST_LEVELS}: leave it out, or use it as a number."
                )
            return [Factor(f"{factor.name}[{x:g}]", factor.expression, level=x) for x in levels[1:]]

        terms = (own for term in self.terms for own in itertools.product(*map(spelt, term)))
        if len(few := tuple(itertools.islice(terms, _MOST_COLUMNS + 1))) > _MOST_COLUMNS:
            raise InputError(
                f"the trend has over {_MOST_COLUMNS} coefficients: pass a shorter one."
            )
        return Formula(self.text, few)


def parsed(text: object, known: Collection[str]) -> Formula:
    """`known` are the names of the coordinates and the covariates."""
    import formulaic

    if not isinstance(text, str) or len(text) > _LONGEST:
        raise InputError(
            f"trend={repr(text)[:60]} is not a formula of up to {_LONGEST} characters: pass one "
            "such as 'x + y', with any function or raster in covariates=."
        )
    _check_powers(text)
    try:
        terms: Any = formulaic.Formula(text.rpartition("~")[2])
        found = [[_factor(own) for own in term.factors if own.expr != "1"] for term in terms]
    except Exception as error:  # the parser fails in many ways
        cause = str(error).partition("\n")[0].rstrip(".")[:100]
        raise InputError(f"trend={text!r} cannot be read ({cause}): write it as 'x + y'.") from None
    if not found or found[0]:
        raise InputError(f"trend={text!r} has no intercept, which every trend needs: keep it.")
    formula = Formula(text, tuple(map(tuple, found)))
    for name in formula.variables:
        if name not in known:
            raise InputError(
                f"the trend names {name!r}, which is no coordinate or covariate: choose from "
                f"{', '.join(map(repr, known))}, or add it to covariates= (--covariate)."
            )
    formula.columns(dict.fromkeys(known, np.ones(1)), 1)
    return formula


def _check_powers(text: str) -> None:
    """In a formula a power multiplies terms out, so x^2 would silently be x."""
    outside = text
    while (shorter := re.sub(r"\w+\([^()]*\)|`[^`]*`|{[^{}]*}", "term", outside)) != outside:
        outside = shorter
    if re.search(r"\w\s*(\^|\*\*)", outside):
        raise InputError(f"trend={text!r} has a bare power: write it as I(x^2).")
    powers = re.findall(r"(?:\^|\*\*)\W*(\d+)", outside)
    if outside.count("*") > 8 or len(powers) > 2 or any(int(each) > 3 for each in powers):
        raise InputError(f"trend={text!r} multiplies out to too many terms: pass a shorter one.")


def _factor(own: Any) -> Factor:
    if own.eval_method.name == "LOOKUP":
        return Factor(own.expr, ast.Name(own.expr))
    expression = ast.parse(own.expr.replace("^", "**"), mode="eval").body
    name = own.expr.replace(" ", "")
    match expression:
        case ast.Call(ast.Name(function), [inner], []) if function in _CATEGORIES:
            return Factor(name, inner, True)
    return Factor(name, expression)


def _names_in(expression: ast.expr) -> list[str]:
    called = {id(node.func) for node in ast.walk(expression) if isinstance(node, ast.Call)}
    return [n.id for n in ast.walk(expression) if isinstance(n, ast.Name) and id(n) not in called]


def _value(node: ast.expr, values: Values) -> Any:
    match node:
        case ast.Name(name):
            return values[name]
        case ast.Constant(int() | float() as number) if abs(number) < 1e300:
            return np.float64(number)
        case ast.UnaryOp(operator, operand) if type(operator) in _OPERATORS:
            return _OPERATORS[type(operator)](_value(operand, values))
        case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]) if (
            type(op) in _OPERATORS
        ):
            return 1.0 * _OPERATORS[type(op)](_value(left, values), _value(right, values))
        case ast.Call(ast.Name(name), [inner], []) if name in _FUNCTIONS:
            return _FUNCTIONS[name](_value(inner, values))
    raise InputError(
        f"the trend has {ast.unparse(node)[:60]}, and a formula takes only arithmetic, comparisons "
        f"and {', '.join([*_FUNCTIONS, *_CATEGORIES])}: pass anything else as a covariate."
    )
