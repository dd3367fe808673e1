"""The arithmetic inside a formula's terms, with R's meanings."""

import ast
from collections.abc import Callable, Mapping
from functools import partial, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudpp._core.errors import InputError
from gpudpp._core.numerics.decimals import single_twin
from gpudpp._models.trends.r_syntax import call, names_in, parts_of, written

Values = Mapping[str, NDArray[Any]]  # numbers, truth values, or the names of classes

CATEGORIES = ("C", "factor", "as.factor")

_OF_ONE: dict[str, Callable[..., Any]] = {
    "+": np.positive,
    "-": np.negative,
    "!": np.logical_not,
    "as.numeric": np.positive,
    "ceiling": np.ceil,
    **{
        name: getattr(np, name)
        for name in "log log2 log10 log1p exp sqrt abs floor sin cos tan atan tanh".split()  # noqa: SIM905
    },
}
_OF_TWO: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "**": np.power,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
    "&": np.logical_and,
    "|": np.logical_or,
    "log": lambda x, base: np.log(x) / np.log(base),
    "pmin": np.minimum,
    "pmax": np.maximum,
    "atan2": np.atan2,
}
_COMPARISONS = [_OF_TWO[sign] for sign in ("<", "<=", ">", ">=", "==", "!=")]
_PYTHONS_OPERATORS = {
    **{"Add": "+", "Sub": "-", "USub": "-", "Mult": "*", "Div": "/", "Pow": "^"},
    **{"Lt": "<", "LtE": "<=", "Gt": ">", "GtE": ">=", "Eq": "=="},
}


def value_of(node: ast.expr, values: Values) -> NDArray[Any]:
    """Evaluate an expression. What R leaves undefined is NaN, and `pi` needs no value."""
    if isinstance(node, ast.Name):
        return values[node.id] if node.id in values else np.array(np.pi)
    if isinstance(node, ast.Constant):
        return np.array(node.value, None if isinstance(node.value, bool | str) else np.float64)
    function, arguments = parts_of(node)
    if function in ("I", "(") and len(arguments) == 1:
        return value_of(arguments[0], values)
    if function == "%in%" and parts_of(arguments[1])[0] == "c" and not names_in(arguments[1]):
        choices = (call("==", arguments[0], item) for item in parts_of(arguments[1])[1])
        return value_of(reduce(partial(call, "|"), choices), values)
    if function == "%in%" and (ends := _whole_range(arguments[1])):
        item, (low, high) = arguments[0], ends
        is_between = call("&", call(">=", item, low), call("<=", item, high))
        return value_of(call("&", is_between, call("==", item, call("floor", item))), values)
    if function == "ifelse" and len(arguments) == 3 and names_in(arguments[0]):
        test = value_of(call("!=", arguments[0], ast.Constant(0)), values)
        yes, no = (value_of(argument, values) for argument in arguments[1:])
        if yes.dtype.kind == no.dtype.kind == "f":
            return np.where(np.isnan(test), np.nan, np.where(test, yes, no))
    if operation := {1: _OF_ONE, 2: _OF_TWO}.get(len(arguments), {}).get(function):
        return _applied(node, operation, [value_of(argument, values) for argument in arguments])
    names = [name for name in ("I", *_OF_ONE, *_OF_TWO, "ifelse") if name[0].isalpha()]
    raise InputError(
        f"the trend has {written(node)[:60]}, and inside a term a formula takes only arithmetic, "
        f"comparisons and {', '.join(dict.fromkeys(names))}: pass anything else as a covariate."
    )


def _whole_range(node: ast.expr) -> list[ast.expr]:
    """Return the ends of a range such as 1:3, the lower first, or nothing if it is not one."""
    function, ends = parts_of(node)
    if function != ":" or not all(written(end).isdecimal() for end in ends) or names_in(node):
        return []
    return sorted(ends, key=lambda end: int(written(end)))


def _applied(
    node: ast.expr, operation: Callable[..., Any], operands: list[NDArray[Any]]
) -> NDArray[Any]:
    are_words = [operand.dtype.kind == "U" for operand in operands]
    if all(are_words) and operation in (np.equal, np.not_equal):
        return np.asarray(operation(*operands))
    if any(are_words):
        raise InputError(
            f"the trend's {written(node)[:60]} treats the name of a class as a number: use the "
            'class as it is, or compare it with a name, as in I(cover == "wood").'
        )
    numbers = [np.asarray(operand, np.float64) for operand in operands]
    if operation in _COMPARISONS and (numbers[0].ndim == 0) != (numbers[1].ndim == 0):
        # A class of 1/3 that was kept in single precision still lies on the threshold 1/3.
        threshold = float(min(numbers, key=np.ndim))
        if (twin := single_twin(threshold)) != threshold:
            numbers = [np.where(number == twin, threshold, number) for number in numbers]
    result = np.asarray(operation(*numbers))
    if result.dtype.kind == "b" and any(np.isnan(number).any() for number in numbers):
        # NumPy takes a comparison with NaN for false, where R has NA.
        return np.where(np.isnan(sum(numbers)), np.nan, result)
    return result


def as_calls(node: ast.expr) -> ast.expr:
    """Rewrite Python's operators, which the pickles of release 0.2.0 hold, as calls."""
    match node:
        case ast.UnaryOp(operator, operand):
            return call(_PYTHONS_OPERATORS[type(operator).__name__], as_calls(operand))
        case ast.BinOp(left, binary, right) | ast.Compare(left, [binary], [right]):
            return call(_PYTHONS_OPERATORS[type(binary).__name__], as_calls(left), as_calls(right))
        case ast.Call(ast.Name(function), arguments):
            return call(function, *map(as_calls, arguments))
    return node
