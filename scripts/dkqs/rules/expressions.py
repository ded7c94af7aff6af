"""Arithmetic as data. An expression is parsed into a tree that this module walks; it is never run as code."""

import ast
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

Values = Mapping[str, Any]
MAX_LENGTH = 500  # characters
MAX_DEPTH = 60
OPERATORS: dict[type, Callable] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
FUNCTIONS: dict[str, Any] = {
    **{name: getattr(np, name) for name in ("exp", "expm1", "log", "log1p", "sqrt", "abs", "tanh", "floor")},
    "ln": np.log,
    "min": np.minimum,
    "max": np.maximum,
}
NUMBER_OR_NAME = re.compile(r"(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|([^\W\d]\w*)")
ALLOWED = f"use numbers, names, + - * / ^, brackets and {', '.join(FUNCTIONS)}"


class Expression:
    """`text` is one spelling for all that differ only in spaces and brackets; `names` are its variables."""

    def __init__(self, tree: ast.expr) -> None:
        self.text, self.names = ast.unparse(tree).replace("**", "^"), set[str]()
        self.constant = float(tree.value) if isinstance(tree, ast.Constant) else None  # type: ignore[arg-type]
        self._evaluate = self._compiled(tree, 0)

    def _compiled(self, node: ast.expr, depth: int) -> Callable[[Values], Any]:
        if depth > MAX_DEPTH:
            raise ValueError(f"it is nested deeper than the limit of {MAX_DEPTH}")
        match node:
            case ast.Constant(value=float(number)):
                return lambda values: number
            case ast.Name(id=name) if name not in FUNCTIONS:
                self.names.add(name)
                return lambda values: values[name]
            case ast.BinOp(left, operator, right) if type(operator) in OPERATORS:
                function, operands = OPERATORS[type(operator)], [left, right]
            case ast.UnaryOp(sign, operand) if type(sign) in OPERATORS:
                function, operands = OPERATORS[type(sign)], [operand]
            case ast.Call(ast.Name(id=name), operands, []) if (
                name in FUNCTIONS and len(operands) == FUNCTIONS[name].nin
            ):
                function = FUNCTIONS[name]
            case _:
                raise ValueError(f"{ast.unparse(node)!r} is not plain arithmetic; {ALLOWED}")
        parts = [self._compiled(operand, depth + 1) for operand in operands]
        return lambda values: function(*(part(values) for part in parts))

    def __call__(self, values: Values) -> Any:
        """In floating point, so a huge power is infinite at once. The caller checks the result."""
        if self.text in values:
            return values[self.text]
        with np.errstate(all="ignore"):
            return self._evaluate(values)


def tree_of(text: object) -> ast.expr:
    if isinstance(text, bool) or not isinstance(text, str | int | float | np.number):
        raise ValueError(f"a value is a number or an expression, not {type(text).__name__}")
    text = str(text).replace("\u2212", "-").replace("^", "**")
    if len(text) > MAX_LENGTH:
        raise ValueError(f"it is longer than the limit of {MAX_LENGTH} characters")
    names: list[str] = []

    def neutral(match: re.Match) -> str:
        """Python would take lambda for a keyword, and 010 for an error."""
        if not match[3]:
            return f"{match[1]}{match[2] or 'e0'} "
        names.append(match[3])
        return f"_{len(names) - 1} "

    try:
        if odd := re.search(r"[^\w\s.,+*/()-]", text):
            raise SyntaxError(odd[0])
        tree = ast.parse(" ".join(NUMBER_OR_NAME.sub(neutral, text).split()), mode="eval").body
    except (SyntaxError, RecursionError, MemoryError):
        raise ValueError(f"it is not plain arithmetic; {ALLOWED}, and write every product with *") from None
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = names[int(node.id[1:])]
        elif isinstance(node, ast.Constant) and not (
            isinstance(node.value, float) and np.isfinite(node.value)
        ):
            raise ValueError("a number in it is too large, or is none")
        elif isinstance(node, ast.Attribute):
            raise ValueError(f"it is not plain arithmetic; {ALLOWED}")
    return tree
