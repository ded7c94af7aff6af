"""An expression such as the condition `until`, at given parameters, as steps for arrays and kernels.

The steps are in reverse Polish order. Each pushes a number or a variable, or applies an operation to the last
values. The variables of `until` are the totals of the states in their order, and then N.
"""

import ast
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dkqs.rules.expressions import CALLABLE, OPERATORS, ROUNDING, Expression, operation_of

Variables = Sequence[Any] | Mapping[int, Any]  # by their places
NUMBER, TOTAL = "number", "total"
CLEAN_SUM = "clean sum"


def _clean_sum(a: Any, b: Any) -> Any:
    total = np.add(a, b)
    return np.where(np.abs(total) < ROUNDING * np.abs(a), 0.0, total)


BY_NAME = {operator.__name__: function for operator, function in OPERATORS.items()}
BY_NAME |= CALLABLE | {CLEAN_SUM: _clean_sum}

# For operands that may be unknown, as NaN: 0 times anything is 0. NumPy knows that 1 to any power is 1.
DESPITE_UNKNOWNS = BY_NAME | {
    "Mult": lambda a, b: np.where((a == 0) | (b == 0), 0.0, np.multiply(a, b)),
    "And": lambda a, b: np.where((a == 0) | (b == 0), 0.0, BY_NAME["And"](a, b)),
    "Div": lambda a, b: np.where(a == 0, 0.0, np.divide(a, b)),
}


class Step(NamedTuple):
    name: str  # NUMBER, TOTAL, or that of an operation
    argument: float  # the number, the place of the total, or the count of operands


class Condition(NamedTuple):
    """An expression as steps in reverse Polish order. With no steps it never holds."""

    steps: tuple[Step, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.steps)

    @property
    def places(self) -> set[int]:
        """The places of the variables that it uses."""
        return {int(argument) for name, argument in self.steps if name == TOTAL}

    def value(self, variables: Variables, operations: Mapping[str, Callable] = BY_NAME) -> Any:
        """Evaluate it for numbers or arrays. It is 0 with no steps."""
        stack: list[Any] = [0.0]
        for name, argument in self.steps:
            if name == NUMBER:
                stack.append(argument)
            elif name == TOTAL:
                stack.append(np.asarray(variables[int(argument)], float))
            else:
                first = len(stack) - int(argument)
                with np.errstate(all="ignore"):
                    stack[first:] = [operations[name](*stack[first:])]
        return stack[-1]

    def value_despite_unknowns(self, variables: Variables) -> Any:
        """Evaluate it where the variables that are NaN cannot matter. Elsewhere it is NaN."""
        return self.value(variables, DESPITE_UNKNOWNS)

    def holds(self, totals: NDArray) -> NDArray:
        """Test it for totals along the last axis. Where it is undefined, as at 0/0, it does not hold."""
        return np.broadcast_to(self.value(list(np.moveaxis(totals, -1, 0))), totals.shape[:-1]) == 1

    def with_value(self, place: int, value: float) -> "Condition":
        """Fix one variable at a value."""
        steps = [Step(NUMBER, value) if step == (TOTAL, place) else step for step in self.steps]
        return Condition(tuple(steps)).folded()

    def with_clean_sums(self) -> "Condition":
        """Make sums that cancel to rounding give 0, so that 1 - N / (0.7 L) vanishes where it should."""
        clean = Step(CLEAN_SUM, 2)
        instead = {"Add": [clean], "Sub": [Step("USub", 1), clean]}
        return Condition(tuple(new for step in self.steps for new in instead.get(step.name, [step])))

    def folded(self) -> "Condition":
        """Work out each operation on numbers alone."""
        steps: list[Step] = []
        for step in self.steps:
            steps.append(step)
            if step.name in (NUMBER, TOTAL):
                continue
            first = len(steps) - 1 - int(step.argument)
            if all(operand.name == NUMBER for operand in steps[first:-1]):
                steps[first:] = [Step(NUMBER, float(Condition(tuple(steps[first:])).value([])))]
        return Condition(tuple(steps))


def require_condition(expression: Expression, totals: set[str]) -> None:
    """Raise ValueError unless it compares something, and depends on one of these totals."""
    tree = expression.tree
    is_negation = isinstance(tree, ast.UnaryOp) and isinstance(tree.op, ast.Not)
    if not (is_negation or isinstance(tree, ast.Compare | ast.BoolOp)):
        raise ValueError("it must be a condition, such as N < 2")
    if not expression.names & totals:
        raise ValueError(f"it must depend on {' or '.join(sorted(totals))}")


def _steps(node: ast.expr, places: Mapping[str, int], values: Mapping[str, float]) -> Iterator[Step]:
    match node:
        case ast.Constant(value=float(number)):
            yield Step(NUMBER, number)
        case ast.Name(id=name) if name in places:
            yield Step(TOTAL, places[name])
        case ast.Name(id=name):
            yield Step(NUMBER, values[name])
        case _:
            operation = operation_of(node)
            for operand in operation.operands:
                yield from _steps(operand, places, values)
            yield Step(operation.name, len(operation.operands))


def condition_of(expression: Expression, places: Mapping[str, int], values: Mapping[str, float]) -> Condition:
    """Compile an expression. `places` has the place of each total by name, and `values` the parameters."""
    return Condition(tuple(_steps(expression.tree, places, values)))


def constant(value: float) -> Condition:
    """Write a number as a formula."""
    return Condition((Step(NUMBER, value),))


def joined_by(operation: str, one: Condition, other: Condition) -> Condition:
    """Write the operation on two formulas as a formula."""
    return Condition((*one.steps, *other.steps, Step(operation, 2)))
