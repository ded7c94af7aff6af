"""The derivatives of the results with respect to each parameter's logarithm, by differences of solves."""

import math
from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from dkqs.arrays import Array
from dkqs.cautions import caution, issue
from dkqs.errors import ConvergenceError
from dkqs.models.model import Point
from dkqs.models.scope import require_solvable
from dkqs.questions.solves import Solver, solved_with

if TYPE_CHECKING:
    import pandas as pd

STEPS = 0.004 / 2.0 ** np.arange(10)  # in the logarithm; a large system near its threshold needs the last
AGREEMENT = 1e-3  # of two successive differences, whose extrapolation is then good to about its square
NOISE = 1e-6  # of a derivative, relative to the value itself
# The weight of the value at each multiple of the step. Where both sides are allowed, their slopes must agree.
BELOW, ABOVE = {0: 1.5, -1: -2, -2: 0.5}, {0: -1.5, 1: 2, 2: -0.5}
CENTRAL = {1: 0.5, -1: -0.5}


def require_smooth_model(point: Point) -> None:
    """Raise ValueError unless differences of the point's solves have a meaning."""
    if point.model.has_noise:
        raise ValueError(
            f"the noise of the model {point.model.name!r} would hide the differences: use 'exact'"
        )
    if not point.rule.parameters:
        raise ValueError(
            f"rule {point.rule.name!r} has no parameter, so give a name to each number that may vary"
        )


def _slopes(at: Callable[[float], Array], stencils: list[dict]) -> Array | None:
    """Halve the step until all differences agree, and extrapolate the first. Return None if they never do."""

    def difference(stencil: dict, step: float) -> Array:
        return sum(weight * at(multiple * step) for multiple, weight in stencil.items()) / step

    first, *others = stencils
    for step in STEPS[1:]:
        slopes, coarser = difference(first, step), difference(first, 2 * step)
        checks = np.array([coarser, *(difference(other, step) for other in others)])
        if not (np.abs(checks - slopes) > AGREEMENT * np.abs(slopes) + NOISE * (1 + np.abs(at(0)))).any():
            return slopes + (slopes - coarser) / 3
    return None


def _of_parameter(point: Point, name: str, columns: list[str], centre: Array, solver: Solver) -> Array:
    value = point.parameters[name]

    @cache
    def at(shift: float) -> Array:
        if not shift * value:
            return centre
        solved = solved_with(point, name, value * math.exp(shift), solver)
        return np.array(list(map(solved.number, columns)))

    for stencils in ([CENTRAL, BELOW, ABOVE], [BELOW], [ABOVE]):
        try:
            slopes = _slopes(at, stencils)
        except (ValueError, ConvergenceError) as refusal:
            reason = f"beside it, {refusal}"
            continue
        if slopes is not None:
            return slopes
        reason = "the results jump or bend there"
        break
    caution("no_derivative", f"there is no derivative with respect to {name} at {value:g}, since {reason}")
    return np.full(len(columns), np.nan)


def derivatives(point: Point, solver: Solver) -> "pd.DataFrame":
    """Tabulate the derivatives, with a row for each parameter."""
    import pandas as pd  # which is slow to import

    require_solvable(point)
    solved = solver(point)
    issue(one for one in solved.cautions if one.code != "tau_R_unresolved")
    means = [name for name in solved.columns if name.startswith("means.") and not name.endswith("_err")]
    columns = ["log_tau", "mean_N", *means]
    centre = np.array(list(map(solved.number, columns)))
    rows = [_of_parameter(point, name, columns, centre, solver) for name in point.rule.parameters]
    table = pd.DataFrame(rows, pd.Index(point.rule.parameters, name="parameter"), columns)
    return table.sort_values("log_tau", key=abs, ascending=False, kind="stable")
