"""Reading R's expressions, whose operators bind otherwise than Python's."""

import ast
import re
from typing import NoReturn

from gpudpp._core.errors import InputError

_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?L?)
    | (?P<name>(?:[^\W\d]|\.)[\w.]*|`[^`]+`)
    | (?P<text>"[^"\\]*"|'[^'\\]*')
    | (?P<operator>\*\*|<-|->|[<>=!]=|%\w*%|\S)""",
    re.VERBOSE,
)
# How tightly each operator binds. `!` comes before the comparisons, and signs before the power.
_BINARY = {
    "~": 1,
    "|": 2,
    "&": 3,
    **dict.fromkeys(("<", "<=", ">", ">=", "==", "!="), 5),
    **dict.fromkeys("+-", 6),
    **dict.fromkeys("*/", 7),
    "%in%": 8,
    ":": 9,
    **dict.fromkeys(("^", "**"), 11),
}
_UNARY = {"~": 1, "!": 4, "+": 10, "-": 10}
_COMPARISON, _POWER, _DEEPEST = 5, 11, 50


def tree_of(text: str) -> ast.expr:
    """Parse text into names, constants and calls. As in R, an operator or a bracket is a call.

    The nodes only hold the result, and are never compiled.
    """
    reader = _Reader(text)
    tree = reader.expression(0, 0)
    reader.expect("")
    return tree


def call(function: str, *arguments: ast.expr) -> ast.Call:
    """Build the node of a call or an operator."""
    return ast.Call(ast.Name(function), list(arguments), [])


def parts_of(node: ast.expr) -> tuple[str, list[ast.expr]]:
    """Return a call's function and arguments. A name or a constant has neither."""
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
        return node.func.id, node.args
    return "", []


def names_in(node: ast.expr) -> list[str]:
    """List the variables of an expression."""
    if isinstance(node, ast.Name):
        return [node.id]
    return [name for argument in parts_of(node)[1] for name in names_in(argument)]


def written(node: ast.expr) -> str:
    """Write an expression without spaces."""
    if isinstance(node, ast.Name):
        return node.id
    if isinstance(node, ast.Constant):
        if isinstance(node.value, bool):
            return str(node.value).upper()
        return f'"{node.value}"' if isinstance(node.value, str) else str(node.value)
    function, arguments = parts_of(node)
    texts = list(map(written, arguments))
    if function in _UNARY and len(texts) == 1:
        return function + texts[0]
    if function in _BINARY:
        return function.join(texts)
    return f"{function.strip('(')}({','.join(texts)})"


class _Reader:
    """A parser by precedence climbing."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = [("end", ""), *[(m.lastgroup, m[0]) for m in _TOKEN.finditer(text)][::-1]]

    def expression(self, weakest: int, depth: int) -> ast.expr:
        """Read on while the operators bind more tightly than `weakest`."""
        if depth > _DEEPEST:
            self._refuse(f"it is nested over {_DEEPEST} deep")
        left, last = self._operand(depth + 1), 0
        while (strength := _BINARY.get(operator := self.tokens[-1][1], 0)) > weakest:
            if strength == last == _COMPARISON:
                self._refuse("comparisons cannot be chained, so join them with &")
            self.tokens.pop()
            right = self.expression(strength - (strength == _POWER), depth + 1)
            left, last = call(operator, left, right), strength
        return left

    def expect(self, wanted: str) -> None:
        if (token := self.tokens[-1][1]) != wanted:
            self._unexpected(token)
        self.tokens.pop()

    def _operand(self, depth: int) -> ast.expr:
        kind, token = self.tokens.pop()
        if kind == "number":
            digits = token.removesuffix("L")
            is_whole = digits.isdecimal() and len(digits) < 20
            return ast.Constant(int(digits) if is_whole else float(digits))
        if kind == "text":
            return ast.Constant(token[1:-1])
        if token in ("TRUE", "FALSE"):
            return ast.Constant(token == "TRUE")
        if token in _UNARY:
            return call(token, self.expression(_UNARY[token], depth))
        if token == "(":
            inner = self.expression(0, depth)
            self.expect(")")
            return call("(", inner)
        if kind != "name":
            self._unexpected(token)
        if self.tokens[-1][1] != "(":
            return ast.Name(token.strip("`"))
        if token.startswith("`"):
            self._unexpected("(")
        arguments: list[ast.expr] = []
        while self.tokens[-1][1] == ("," if arguments else "("):
            self.tokens.pop()
            ahead = [text for _, text in self.tokens[:-3:-1]]
            if (token, len(arguments), ahead) == ("log", 1, ["base", "="]):
                del self.tokens[-2:]
            arguments.append(self.expression(0, depth))
        self.expect(")")
        return call(token, *arguments)

    def _unexpected(self, token: str) -> NoReturn:
        if token == "=":
            self._refuse("arguments take no names but log's base, and equality is ==")
        self._refuse(f"{token!r} is out of place" if token else "it ends too soon")

    def _refuse(self, cause: str) -> NoReturn:
        raise InputError(
            f"trend={self.text!r} cannot be read ({cause}): write it as in R, such as 'x + I(y^2)'."
        )
