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
    """Mark the rows that meet the condition."""
    value = number(condition.value)
    if value is None:
        if condition.relation in ORDERINGS:
            raise ValueError(f"the row filter {condition} needs a number")
        equal = column.cells.astype(str) == condition.value
    else:
        tolerance = 0 if column.is_whole else SAME
        equal = np.isclose(column.values, value, rtol=tolerance, atol=0)
        if condition.relation in ORDERINGS:
            snapped = np.where(equal, value, column.values)
            return ORDERINGS[condition.relation](snapped, value)
    if condition.relation == "=":
        return equal
    return ~equal
