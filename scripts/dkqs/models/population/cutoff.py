"""Whether the states above a population's cut-off could change its result.

That p is negligible there is not enough: a mode of their own may decay more slowly than those that were
found. To linger near N, a population must hold out against its drift, and the chance of that falls at a rate
that the theory of large deviations gives. No mode that lives near N decays more slowly. So the cut-off stands
if that *stalling rate* is well above the rates of the first two modes, at every N beyond it.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dkqs.arrays import Array
from dkqs.cautions import caution
from dkqs.errors import ConvergenceError
from dkqs.numerics.refinement import CHECKED, largest_difference
from dkqs.numerics.result import Result

MARGIN = 2  # a mode at half the stalling rate fades toward the cut-off at 0.7 of the pace of p itself
MOST_WIDENINGS = 4  # each doubles the cut-off at the least
FURTHEST_SEEN = 1e12  # no solver goes beyond
SAMPLES_A_DECADE = 50  # of N; a slow region narrower than 5% can fall between two
ACCURACY = 1e-8  # as is asked of nodes


class Stalling(NamedTuple):
    """The stalling rate at rising N that span the whole range."""

    N: Array
    rate: Array
    is_endless: bool  # whether N can pass the last of them


def with_far_states(rates_at: Callable[[Array], Array], N: Array, is_endless: bool) -> Stalling:
    """Compute the stalling rates at N and, if it has no end, as far beyond as the rule can be evaluated.

    `rates_at` gives inf where N is absorbing.
    """
    rates = rates_at(N)
    while is_endless and N[-1] < FURTHEST_SEEN:
        decade = np.round(N[-1] * np.geomspace(1, 10, SAMPLES_A_DECADE)[1:])
        try:
            rates = np.append(rates, rates_at(decade))
        except ValueError:
            break
        N = np.append(N, decade)
    return Stalling(N, rates, is_endless)


def _slow_states(result: Result, stalling: Stalling) -> Array:
    slowest = math.exp(-result.log_tau) + (1 / result.tau_R if result.tau_R > 0 else 0)
    return stalling.N[(result.N[-1] + 0.5 < stalling.N) & (stalling.rate < MARGIN * slowest)]


def _cautioned(result: Result, narrower: Result | None) -> Result:
    reason = f"the population can linger above the cut-off at N = {result.N[-1]:,.0f}"
    if narrower is None:
        caution("depends_on_cutoff", f"the result may depend on the cut-off: {reason}")
    elif (change := largest_difference(result, narrower, CHECKED[:-1])) > ACCURACY:
        caution(
            "depends_on_cutoff",
            f"the result depends on the cut-off: {reason}, and it changed by {change:.1e} when that was last "
            "raised; there may be no gap, and no unique QS state",
        )
    else:
        caution("tau_R_unresolved", f"tau_R is NaN: it depends on the cut-off, since {reason}")
    return replace(result, tau_R=math.nan)


def with_checked_cutoff(solve: Callable[[int], Result], cutoff: int, stalling: Stalling) -> Result:
    """Solve with ever higher cut-offs, until the states above cannot matter or are seen not to."""
    narrower = None
    result = solve(cutoff)
    for _ in range(MOST_WIDENINGS):
        if not len(slow := _slow_states(result, stalling)):
            return result
        never_ends = stalling.is_endless and slow[-1] == stalling.N[-1]
        try:
            wider = solve(2 * int(slow[0] if never_ends else slow[-1]))
        except (ValueError, ConvergenceError):
            break
        if largest_difference(wider, result) <= ACCURACY:
            return wider
        narrower = result
        result = wider
    if len(_slow_states(result, stalling)):
        return _cautioned(result, narrower)
    return result
