"""What the form of an expression shows, so that a kernel need not evaluate it after every event."""

import numpy as np

from dkqs.arrays import Array
from dkqs.rules.conditions import CLEAN_SUM, NUMBER, TOTAL, Condition


def asks_for_zeros(until: Condition) -> bool:
    """Whether a condition can begin to hold only when some total falls to 0, as `A + B == 0 or C == 0`."""
    stack: list[str] = []
    for name, argument in until.steps:
        match name, stack[-2:]:
            case "total", _:
                stack.append("sum")
            case "number", _ if argument == 0:
                stack.append("zero")
            case ("Add", ["sum", "sum"]) | ("And" | "Or", ["test", "test"]) if argument == 2:
                stack.pop()
            case "Eq", ["sum", "zero"]:
                stack[-2:] = ["test"]
            case _:
                return False
    return True


def slopes_of(formula: Condition, count: int) -> Array | None:
    """Give the slope along each of so many counts, and last the constant, if all are whole and constant."""
    units = np.eye(count + 1)
    stack: list[Array] = []
    for name, argument in formula.steps:
        if name == NUMBER:
            stack.append(units[count] * argument)
        elif name == TOTAL:
            stack.append(units[int(argument)])
        elif name == "USub":
            stack[-1] = -stack[-1]
        elif name == CLEAN_SUM:
            stack.append(stack.pop() + stack.pop())
        elif name == "Mult" and not stack[-2][:-1].any():
            stack.append(stack.pop() * stack.pop()[-1])
        else:
            return None
    return None if (stack[0] % 1).any() else stack[0]
