"""Arithmetic as data. An expression is parsed into a tree that this module walks; it is never run as code.

Jobs and stored results hold an expression in its normal form, and parse that again. So both limits count what
the normal form keeps: the numbers, names and operators, and their nesting, but not the characters.
"""

import ast
import re
from collections.abc import Callable, Mapping
from functools import reduce
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from dkqs.rules.spelling import require_plain_name, with_plain_powers

Values = Mapping[str, Any]
Parser = Callable[[object], ast.expr]
ROUNDING = 1e-14  # by which an expression such as 1 - (1 - a)^2 can miss its range
MAX_LENGTH = 500  # numbers, names and operators; far more than anyone types
MAX_DEPTH = 60  # printing a tree takes several of Python's 1000 frames for each level


def _as_number(test: Callable) -> Callable:
    """Wrap a test to give 1 where it holds and 0 where it fails. A NaN stays one, so no fault is hidden."""

    def outcome(*operands: Any) -> Any:
        is_undefined = reduce(np.logical_or, map(np.isnan, operands))
        return np.where(is_undefined, np.nan, test(*operands))

    return outcome


OPERATORS: dict[type, Callable] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Eq: _as_number(np.equal),
    ast.NotEq: _as_number(np.not_equal),
    ast.Lt: _as_number(np.less),
    ast.LtE: _as_number(np.less_equal),
    ast.Gt: _as_number(np.greater),
    ast.GtE: _as_number(np.greater_equal),
    ast.And: _as_number(np.logical_and),
    ast.Or: _as_number(np.logical_or),
    ast.Not: _as_number(np.logical_not),
}
FUNCTIONS: dict[str, Any] = {
    **{name: getattr(np, name) for name in ("exp", "expm1", "log", "log1p", "sqrt", "abs", "tanh", "floor")},
    "ln": np.log,
    "min": np.minimum,
    "max": np.maximum,
}
WAVES = {"sin": np.sin, "cos": np.cos}  # for seasons; apart from a call, these may name a parameter
CALLABLE = FUNCTIONS | WAVES
NUMBER_OR_NAME = re.compile(r"(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|([^\W\d]\w*)")
COUNTED = re.compile(rf"{NUMBER_OR_NAME.pattern}|\*\*|[-+*/]|[<>!=]=?")
OTHER_SIGNS = str.maketrans({"\u2212": "-", "^": "**", "≤": "<=", "≥": ">=", "≠": "!="})
ALLOWED = f"use numbers, names, + - * / ^, comparisons, brackets and {', '.join(FUNCTIONS)}"


class Operation(NamedTuple):
    """An operator or a function, with what it is applied to."""

    name: str
    function: Callable
    operands: list[ast.expr]


def _all_of(operator: ast.boolop, operands: list[ast.expr]) -> Operation:
    """Join the operands of `and` or `or` two at a time."""
    half = len(operands) // 2
    halves = [operands[:half], operands[half:]]
    two = [ast.BoolOp(operator, own) if len(own) > 1 else own[0] for own in halves]
    return Operation(type(operator).__name__, OPERATORS[type(operator)], two)


def operation_of(node: ast.expr) -> Operation:
    """Read a node that is neither a number nor a name. Raise ValueError unless it is plain arithmetic."""
    operator: ast.AST
    match node:
        case ast.BinOp(left, operator, right) | ast.Compare(left, [operator], [right]):
            operands = [left, right]
        case ast.UnaryOp(operator, operand):
            operands = [operand]
        case ast.BoolOp(joining, operands):
            return _all_of(joining, operands)
        case ast.Compare(first, signs, others):  # as in 0 < n1 < 3
            links = zip(signs, pairwise([first, *others]), strict=True)
            return _all_of(ast.And(), [ast.Compare(left, [sign], [right]) for sign, (left, right) in links])
        case ast.Call(ast.Name(id=name), operands, []) if name in CALLABLE:
            count = CALLABLE[name].nin
            if len(operands) != count:
                raise ValueError(f"{name} takes {count} argument{'s' * (count > 1)}")
            return Operation(name, CALLABLE[name], operands)
        case _:
            operator = node
    if type(operator) not in OPERATORS:
        raise ValueError(f"{ast.unparse(node)!r} is not plain arithmetic; {ALLOWED}")
    return Operation(type(operator).__name__, OPERATORS[type(operator)], operands)


def _require_shallow(tree: ast.expr) -> None:
    """Raise ValueError for a tree that is too deep. It goes level by level, as a recursion would overflow."""
    level: list[ast.AST] = [tree]
    for _ in range(MAX_DEPTH + 1):
        children = [child for node in level for child in ast.iter_child_nodes(node)]
        level = [child for child in children if isinstance(child, ast.expr | ast.keyword)]
    if level:
        raise ValueError(f"it is nested deeper than the limit of {MAX_DEPTH}")


class Expression:
    """A parsed expression.

    `text` is its one spelling, whatever the spaces and brackets, and `names` its variables.
    """

    def __init__(self, tree: ast.expr) -> None:
        _require_shallow(tree)
        self.tree = tree
        self.text = ast.unparse(tree).replace("**", "^")
        self.names: set[str] = set()
        self.constant = float(tree.value) if isinstance(tree, ast.Constant) else None  # type: ignore[arg-type]
        self._evaluate = self._compiled(tree)

    def _compiled(self, node: ast.expr) -> Callable[[Values], Any]:
        match node:
            case ast.Constant(value=float(number)):
                return lambda values: number
            case ast.Name(id=name) if name not in FUNCTIONS:
                self.names.add(name)
                return lambda values: values[name]
        _, function, operands = operation_of(node)
        parts = [self._compiled(operand) for operand in operands]
        return lambda values: function(*(part(values) for part in parts))

    def __call__(self, values: Values) -> Any:
        """Evaluate in floating point, so that a huge power is infinite at once.

        The caller checks the result.
        """
        if self.text in values:
            return values[self.text]
        with np.errstate(all="ignore"):
            return self._evaluate(values)


def _text_of(value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int | float | np.number):
        raise ValueError(f"a value is a number or an expression, not {type(value).__name__}")
    if isinstance(value, float | np.floating) and not np.isfinite(value):
        raise ValueError(f"{value} is not a finite number")
    return str(value)


def tree_of(value: object) -> ast.expr:
    """Parse what a user writes."""
    tree = _parsed(with_plain_powers(_text_of(value)))
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            require_plain_name(node.id)
    return tree


def tree_of_stored(value: object) -> ast.expr:
    """Parse a normal form, which writes every power with ^. In that of an older result, b² is a name."""
    return _parsed(_text_of(value))


def _parsed(text: str) -> ast.expr:
    text = text.translate(OTHER_SIGNS)
    if len(COUNTED.findall(text)) > MAX_LENGTH:
        raise ValueError(f"it is longer than the limit of {MAX_LENGTH} numbers, names and operators")
    if text.count("(") > text.count(")"):
        raise ValueError(
            "a bracket is not closed; if a comma inside YAML's {...} split the entry, put its value in quotes"
        )
    if re.search(r"(?<![<>!=])=(?!=)", text):
        raise ValueError("it is not plain arithmetic; to compare two values, write ==")
    names: list[str] = []
    operators: set[int] = set()  # where each of `and`, `or` and `not` ends

    def is_operator(match: re.Match) -> bool:
        """Whether the word is `and`, `or` or `not` where no name can stand.

        A parameter may have those names.
        """
        before = text[: match.start()].rstrip()
        follows_operand = bool(re.search(r"[\w.)]$", before)) and len(before) not in operators
        if match[3] == "not":
            return not follows_operand and bool(re.match(r"\s*[\w.(]", text[match.end() :]))
        return match[3] in ("and", "or") and follows_operand

    def neutral(match: re.Match) -> str:
        """Disguise a name or a number, since Python would take lambda for a keyword, and 010 for an error."""
        if not match[3]:
            return f"{match[1]}{match[2] or 'e0'} "
        if is_operator(match):
            operators.add(match.end())
            return f" {match[3]} "
        names.append(match[3])
        return f"_{len(names) - 1} "

    try:
        if odd := re.search(r"[^\w\s.,+*/()<>!=-]", text):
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
