"""Every solve on nodes is repeated on coarser ones; the difference is its discretisation error."""

import math
from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise

from dkqs.cautions import caution
from dkqs.errors import ConvergenceError
from dkqs.numerics.chain import Solution
from dkqs.numerics.result import Result, summarise

CHECKED = ("mean_N", "m", "log_tau", "tau_R")


def largest_difference(one: Result, other: Result, names: tuple[str, ...] = CHECKED) -> float:
    """Find the largest relative difference of two results. It is absolute for values below 1."""
    pairs = [(getattr(one, name), getattr(other, name)) for name in names]
    return max(abs(a - b) / max(1, abs(a)) for a, b in pairs)


def refined(solutions: Iterable[Solution], L: int, accuracy: float, shared_error: float) -> Result:
    """Take ever finer solutions until two in a row agree.

    `shared_error` is what their difference cannot show.
    """
    results = (summarise(solution, L) for solution in solutions)
    for coarse, fine in pairwise(results):
        error = largest_difference(fine, coarse) + shared_error
        if error <= accuracy:
            return replace(fine, discretisation_error=error)
    without_tau_R = largest_difference(fine, coarse, CHECKED[:-1]) + shared_error
    if not without_tau_R <= accuracy:
        raise ConvergenceError(
            f"the discretisation error is {without_tau_R:.1e}, over the limit of {accuracy:.0e}"
        )
    caution("tau_R_unresolved", f"tau_R is NaN: it changes by {error:.1e} with the nodes")
    return replace(fine, tau_R=math.nan, discretisation_error=without_tau_R)
