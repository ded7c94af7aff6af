"""The QS state of a process in continuous time whose states are in a row and whose jumps are short.

Gaussian elimination needs no subtraction if each pivot is summed from the rates that leave its state
(Grassmann, Taksar and Heyman). Inverse iteration in logarithms then finds every entry of p to the same
relative accuracy, however long the lifetime.
"""

import math
import warnings
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs, splu
from scipy.special import logsumexp, xlogy

from dkqs.arrays import Array
from dkqs.errors import ConvergenceError
from dkqs.numerics import progress
from dkqs.numerics.jit import kernel

NEGLIGIBLE = 40.0  # in the logarithm
LOG_ROUNDING = 4e-15  # of a logarithm, in units of its size, after a sweep
SMALLEST_RATIO = -300.0  # ln of the ratio of two neighbours' scales, so that a rescaled rate stays finite


class Factors(NamedTuple):
    log_rates: Array  # [state, reach + jump], after the elimination of all lower states
    log_pivots: Array


@kernel(inline="always")
def _add(a: float, b: float) -> float:
    """ln (e^a + e^b)"""
    high, low = max(a, b), min(a, b)
    return high + math.log1p(math.exp(low - high)) if low > high - NEGLIGIBLE else high


@kernel()
def _eliminate(log_rates: Array, log_absorption: Array) -> Array:
    """Route the flow through each state in turn to where it leads.

    Returns the pivots, and changes both arrays.
    """
    size, reach = len(log_rates), log_rates.shape[1] // 2
    pivots = np.empty(size)
    for state in range(size):
        above = min(reach, size - 1 - state)
        pivot = log_absorption[state]
        for jump in range(1, above + 1):
            pivot = _add(pivot, log_rates[state, reach + jump])
        pivots[state] = pivot
        for back in range(1, above + 1):
            source, through = state + back, log_rates[state + back, reach - back] - pivot
            if through > -np.inf:
                log_absorption[source] = _add(log_absorption[source], through + log_absorption[state])
                for jump in range(1, above + 1):
                    at = reach + jump - back
                    log_rates[source, at] = _add(
                        log_rates[source, at], through + log_rates[state, reach + jump]
                    )
    return pivots


@kernel()
def _inverse_step(factors: Factors, log_x: Array, adjoint: bool) -> Array:
    """ln of (-Q)^-1 x: the time spent in each state from the start x. The adjoint gives the time to come."""
    rates, pivots = factors
    size, reach = len(rates), rates.shape[1] // 2
    y = log_x.copy()
    for state in range(size):
        for jump in range(1, min(reach, size - 1 - state) + 1):
            rate = rates[state + jump, reach - jump] if adjoint else rates[state, reach + jump]
            y[state + jump] = _add(y[state + jump], y[state] + (rate - pivots[state]))
    for state in range(size - 1, -1, -1):
        total = y[state] - pivots[state]
        for jump in range(1, min(reach, size - 1 - state) + 1):
            rate = rates[state, reach + jump] if adjoint else rates[state + jump, reach - jump]
            total = _add(total, y[state + jump] + (rate - pivots[state]))
        y[state] = total
    return y


def factorise(generator: sparse.coo_array, absorption: Array) -> Factors:
    """`generator[i, j]` is the rate from j to i; its diagonal is not used."""
    jumps = generator.row - generator.col
    reach = int(np.abs(jumps).max(initial=1))
    log_rates = np.full((len(absorption), 2 * reach + 1), -np.inf)
    log_rates[generator.col, reach + jumps] = xlogy(1, np.abs(generator.data))
    return Factors(log_rates, _eliminate(log_rates, xlogy(1, absorption)))


def leading_vector(
    factors: Factors, tol: float, max_steps: int, adjoint: bool = False
) -> tuple[Array, float, int]:
    """ln p, ln tau and the steps taken. The adjoint's vector is each state's chance of a long life."""
    log_p, log_tau, change = np.zeros(len(factors.log_pivots)), 0.0, math.inf
    for steps in range(1, max_steps + 1):
        new, before = _inverse_step(factors, log_p, adjoint), log_tau
        log_tau = float(logsumexp(new))
        new -= log_tau
        # The far tail at large N settles slowly, and matters to nothing; the one that sets tau shows in tau.
        change = max(np.abs(np.exp(new) - np.exp(log_p)).sum(), abs(log_tau - before))
        log_p = new
        progress.report("inverse iteration %d: the change is %.1e", steps, change)
        if change < tol + LOG_ROUNDING * abs(log_tau) * math.sqrt(len(log_p)):
            return log_p, log_tau, steps
    raise ConvergenceError(
        f"inverse iteration did not converge: after {max_steps} steps the change is {change:.1e}; "
        "two modes decay at nearly one rate, so raise max_steps"
    )


def relaxation_time(generator: sparse.coo_array, log_scale: Array, gamma: float, shift: float) -> float:
    """One over the gap of the generator, rescaled to be nearly symmetric.

    `shift` is of the order of the gap.
    """
    size = generator.shape[0]
    ratios = np.clip(log_scale[generator.col] - log_scale[generator.row], SMALLEST_RATIO, -SMALLEST_RATIO)
    balanced = sparse.csc_array(
        (generator.data * np.exp(ratios), (generator.row, generator.col)), generator.shape
    )
    if size < 100:
        values = np.linalg.eigvals(balanced.toarray())
    else:
        factors = splu(sparse.csc_array(shift * sparse.eye_array(size) - balanced), permc_spec="NATURAL")
        inverse = LinearOperator((size, size), matvec=factors.solve, dtype=float)
        start = np.random.default_rng(0).uniform(0.5, 1.5, size)
        try:
            values = shift - 1 / eigs(
                inverse, k=3, v0=start, tol=1e-11, maxiter=100, return_eigenvectors=False
            )
        except ArpackError:
            values = np.full(2, np.nan)
    first, second = np.sort(values.real)[::-1][:2]
    # The known first eigenvalue shows how far rounding has moved them.
    if not first - second > 1e6 * max(abs(first + gamma), 1e-16 * shift):
        warnings.warn("tau_R is NaN: the gap to the second mode is lost in rounding here", stacklevel=2)
        return math.nan
    return float(1 / (first - second))
