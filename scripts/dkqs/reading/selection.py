"""The row filter."""

import operator

import numpy as np
from numpy.typing import NDArray

from dkqs.reading.options import Condition
from dkqs.reading.sheet import Column
from dkqs.reading.text import number

ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
SAME = 1e-7  # relative; 0.1 + 0.2, and 0.3 stored in single precision, both equal 0.3


def meets(column: Column, condition: Condition) -> NDArray:
    """Which rows meet the condition."""
    value = number(condition.value)
    if value is None:
        if condition.relation in ORDERINGS:
            raise ValueError(f"the row filter {condition} needs a number")
        equal = column.cells.astype(str) == condition.value
    else:
        equal = np.isclose(column.values, value, rtol=0 if column.is_whole else SAME, atol=0)
        if condition.relation in ORDERINGS:
            return ORDERINGS[condition.relation](np.where(equal, value, column.values), value)
    return equal if condition.relation == "=" else ~equal
