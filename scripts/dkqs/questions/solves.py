"""What a question needs of a solve, whether that was just made or is stored."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from dkqs.cautions import Caution
from dkqs.models.model import Point
from dkqs.models.scope import require_solvable
from dkqs.numerics.result import Result


class Solved(NamedTuple):
    point: Point
    columns: Mapping[str, Any]  # as qs.parquet has them
    cautions: list[Caution]
    result: Result | None = None  # unless it was stored

    @classmethod
    def of(cls, point: Point, result: Result) -> "Solved":
        return cls(point, result.scalars() | result.columns_of_means(), result.cautions, result)

    def number(self, name: str) -> float:
        """Read a column; NaN if the model does not give it."""
        value = self.columns.get(name)
        return math.nan if value is None else float(value)


Solver = Callable[[Point], Solved]


def solved_with(point: Point, name: str, value: float, solver: Solver) -> Solved:
    """Solve the point with another L, or another value of a parameter. Raise ValueError if it cannot be."""
    if name == "L":
        point = point._replace(L=int(value))
    else:
        point = point._replace(values=point.rule.values(point.parameters | {name: value}))
    require_solvable(point)
    return solver(point)
