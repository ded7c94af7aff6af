"""A stack machine that evaluates an expression inside a kernel, by the same steps as `Condition.value`."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.numerics.jit import inner_kernel, kernel
from dkqs.rules import conditions
from dkqs.rules.expressions import ROUNDING

NAMES = (
    *(conditions.NUMBER, conditions.TOTAL),
    *("Eq", "NotEq", "Lt", "LtE", "Gt", "GtE", "And", "Or"),
    *("Add", "Sub", "Mult", "Div", "Pow", "min", "max", conditions.CLEAN_SUM),
    *("Not", "USub", "UAdd", "abs", "floor", "sqrt", "exp", "expm1", "log", "ln", "log1p", "tanh"),
    *("sin", "cos"),
)
NUMBER, TOTAL, EQUAL, UNEQUAL, BELOW, AT_MOST, ABOVE, AT_LEAST, AND, OR = range(10)
ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER, MIN, MAX, CLEAN_SUM = range(10, 18)
NOT, MINUS, PLUS, ABS, FLOOR, SQRT, EXP, EXPM1, LOG, LN, LOG1P, TANH, SIN, COS = range(18, 32)


class Program(NamedTuple):
    operations: NDArray
    arguments: Array


def program_of(condition: conditions.Condition) -> Program:
    operations = [NAMES.index(step.name) for step in condition.steps]
    return Program(
        np.array(operations, np.int64), np.array([step.argument for step in condition.steps], float)
    )


@kernel(inline="always")
def _compare(operation: int, a: float, b: float) -> bool:
    if operation == EQUAL:
        return a == b
    if operation == UNEQUAL:
        return a != b
    if operation == BELOW:
        return a < b
    if operation == AT_MOST:
        return a <= b
    if operation == ABOVE:
        return a > b
    if operation == AT_LEAST:
        return a >= b
    if operation == AND:
        return a != 0 and b != 0
    return a != 0 or b != 0


@kernel(inline="always")
def _binary(operation: int, a: float, b: float) -> float:
    if math.isnan(a) or math.isnan(b):
        return math.nan
    if operation <= OR:
        return 1.0 if _compare(operation, a, b) else 0.0
    if operation == ADD:
        return a + b
    if operation == CLEAN_SUM:
        return 0.0 if abs(a + b) < ROUNDING * abs(a) else a + b
    if operation == SUBTRACT:
        return a - b
    if operation == MULTIPLY:
        return a * b
    if operation == DIVIDE:
        return a / b
    if operation == POWER:
        return a**b
    if operation == MIN:
        return min(a, b)
    return max(a, b)


@inner_kernel()
def _unary(operation: int, a: float) -> float:
    if operation == PLUS or math.isnan(a):
        return a
    if operation == NOT:
        return 1.0 if a == 0 else 0.0
    if operation == MINUS:
        return -a
    if operation == ABS:
        return abs(a)
    if operation == FLOOR:
        return np.floor(a)
    if operation == SQRT:
        return np.sqrt(a)
    if operation == EXP:
        return np.exp(a)
    if operation == EXPM1:
        return np.expm1(a)
    if operation == LOG1P:
        return np.log1p(a)
    if operation == TANH:
        return np.tanh(a)
    if operation == SIN:
        return np.sin(a)
    if operation == COS:
        return np.cos(a)
    return np.log(a)


@kernel(_nrt=False)
def value_of(operations: NDArray, arguments: Array, variables: NDArray, stack: Array) -> float:
    """Evaluate a program of at least one step. `stack` has room for all its steps."""
    top = -1
    for step in range(len(operations)):
        operation = operations[step]
        if operation == NUMBER:
            top += 1
            stack[top] = arguments[step]
        elif operation == TOTAL:
            top += 1
            stack[top] = variables[int(arguments[step])]
        elif operation < NOT:
            top -= 1
            stack[top] = _binary(operation, stack[top], stack[top + 1])
        else:
            stack[top] = _unary(operation, stack[top])
    return stack[0]
