"""Every solve on nodes is repeated on coarser ones; the difference is its discretisation error."""

import math
import warnings
from dataclasses import replace
from itertools import pairwise
from types import ModuleType

from dkqs.errors import ConvergenceError
from dkqs.options import Options
from dkqs.result import Result, summarise

CHECKED = ("mean_N", "m", "log_tau", "tau_R")


def largest_difference(one: Result, other: Result, names: tuple[str, ...] = CHECKED) -> float:
    """Relative; absolute for values below 1."""
    pairs = [(getattr(one, name), getattr(other, name)) for name in names]
    return max(abs(a - b) / max(1, abs(a)) for a, b in pairs)


def solve_on_nodes(solver: ModuleType, model: str, L: int, p1: float, p2: float, options: Options) -> Result:
    """Refine until two solves in a row agree."""
    results = (
        summarise(model, L, p1, p2, solver.solve(L, p1, p2, options, level))
        for level in range(len(solver.LEVELS))
    )
    for coarse, fine in pairwise(results):
        error = largest_difference(fine, coarse) + solver.SHARED_ERROR
        if error <= solver.accuracy(L):
            return replace(fine, discretisation_error=error)
    without_tau_R = largest_difference(fine, coarse, CHECKED[:-1]) + solver.SHARED_ERROR
    if not without_tau_R <= solver.accuracy(L):
        raise ConvergenceError(
            f"the discretisation error is {without_tau_R:.1e}, over the limit of {solver.accuracy(L):.0e}"
        )
    warnings.warn(f"tau_R is NaN: it changes by {error:.1e} with the nodes", stacklevel=2)
    return replace(fine, tau_R=math.nan, discretisation_error=without_tau_R)
