"""Banded GTH elimination: the QS state in continuous time, where states are in a row and jumps are short.

Gaussian elimination needs no subtraction if each pivot is summed from the rates that leave its state
(Grassmann, Taksar and Heyman, Oper. Res. 33, 1107, 1985). Inverse iteration in logarithms then finds every
entry of p to the same relative accuracy, however long the lifetime.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, eigs, splu
from scipy.special import logsumexp, xlogy

from dkqs.arrays import Array
from dkqs.cautions import caution
from dkqs.numerics.inverse_iteration import InverseIteration, settle
from dkqs.numerics.jit import kernel

LOG_SPAN_OF_DOUBLE = 40.0  # a term so much below another is lost in their sum
LOG_ROUNDING = 4e-15  # of a logarithm, in units of its size, after a sweep
SMALLEST_RATIO = -300.0  # ln of the ratio of two neighbours' scales, so that a rescaled rate stays finite

SHORT_OF_BOUND = 0.999  # of a shift; closer, the rounding of the logarithms would show in the rest
NEAR_FIRST = 1 - 1e-5  # of gamma; closer, the first mode would drown the second in rounding
ROUGHLY = 1e-3  # the change at which the left vector serves as a scale


class Factors(NamedTuple):
    log_rates: Array  # [state, reach + jump], after the elimination of all lower states
    log_pivots: Array


@kernel(inline="always")
def _add(a: float, b: float) -> float:
    """Compute ln (e^a + e^b)."""
    high = max(a, b)
    low = min(a, b)
    if low > high - LOG_SPAN_OF_DOUBLE:
        return high + math.log1p(math.exp(low - high))
    return high


@kernel()
def _eliminate(log_rates: Array, log_absorption: Array) -> Array:
    """Route the flow through each state in turn to where it leads.

    Returns the pivots, and changes both arrays.
    """
    size = len(log_rates)
    reach = log_rates.shape[1] // 2
    pivots = np.empty(size)
    for state in range(size):
        above = min(reach, size - 1 - state)
        pivot = log_absorption[state]
        for jump in range(1, above + 1):
            pivot = _add(pivot, log_rates[state, reach + jump])
        pivots[state] = pivot
        for back in range(1, above + 1):
            source = state + back
            through = log_rates[state + back, reach - back] - pivot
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
    """Compute ln of (-Q)^-1 x, the time spent in each state from the start x.

    The adjoint gives the time to come.
    """
    rates, pivots = factors
    size = len(rates)
    reach = rates.shape[1] // 2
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


class BandedMode(NamedTuple):
    log_p: Array
    log_tau: float
    steps: int
    log_left: Array  # roughly; it is each state's chance of a long life


class _LogVector:
    """A vector in logarithms, which inverse iteration keeps at the sum 1."""

    def __init__(self, size: int, adjoint: bool) -> None:
        self.log_x = np.zeros(size)
        self.log_growth = 0.0
        self.adjoint = adjoint

    def step(self, factors: Factors, log_scale: Array) -> float:
        """Apply the inverse, and return the change less what rounding explains."""
        new = _inverse_step(factors, self.log_x + log_scale, self.adjoint) - log_scale
        log_growth = float(logsumexp(new))
        new -= log_growth
        # The far tail at large N settles slowly, and matters to nothing; the one that sets tau shows in tau.
        change = max(np.abs(np.exp(new) - np.exp(self.log_x)).sum(), abs(log_growth - self.log_growth))
        self.log_x = new
        self.log_growth = log_growth
        return change - LOG_ROUNDING * max(abs(log_growth), np.ptp(log_scale)) * math.sqrt(len(new))


class _BandedIteration(InverseIteration):
    """A generator in a scale, with a rate taken off every decay. The scale leaves it a generator."""

    steps_a_shift = 100  # a critical population needs 30, and no shift

    def __init__(self, generator: sparse.coo_array, absorption: Array) -> None:
        self.generator = generator
        self.log_absorption = xlogy(1, absorption)
        self.log_scale = np.zeros(len(absorption))
        self.log_shift = -math.inf
        self.right = _LogVector(len(absorption), adjoint=False)

    def factorise(self) -> None:
        targets, sources = self.generator.coords
        jumps = targets - sources
        reach = int(np.abs(jumps).max(initial=1))
        log_rates = np.full((len(self.log_scale), 2 * reach + 1), -np.inf)
        log_ratios = self.log_scale[targets] - self.log_scale[sources]
        log_rates[sources, reach + jumps] = xlogy(1, np.abs(self.generator.data)) + log_ratios
        self.factors = Factors(log_rates, _eliminate(log_rates, self.log_absorption.copy()))
        self.right.log_growth = 0.0  # that of another shift says nothing of convergence

    def step(self) -> float:
        return self.right.step(self.factors, self.log_scale)

    def log_left(self) -> Array:
        """Find the left vector roughly, in the present scale."""
        flat = np.zeros(len(self.log_scale))
        left = _LogVector(len(flat), adjoint=True)
        settle(lambda: left.step(self.factors, flat), ROUGHLY, self.steps_a_shift)
        return left.log_x

    def shift(self) -> None:
        log_left = self.log_left()
        image = _inverse_step(self.factors, log_left, True)
        log_decays = log_left - image
        log_shift = log_decays.min() + math.log(SHORT_OF_BOUND)
        self.log_absorption = log_decays + np.log(-np.expm1(log_shift - log_decays))
        self.log_scale = self.log_scale + image - image.max()
        self.log_shift = np.logaddexp(self.log_shift, log_shift)


def leading_mode(generator: sparse.coo_array, absorption: Array, tol: float, max_steps: int) -> BandedMode:
    """Find the QS state. `generator[i, j]` is the rate from j to i, and its diagonal is not used."""
    found = _BandedIteration(generator, absorption)
    failure = (
        f"inverse iteration did not converge in {max_steps} steps: "
        "two modes decay at nearly one rate, so raise max_steps"
    )
    steps = found.converge(tol, max_steps, failure)
    log_tau = -float(np.logaddexp(found.log_shift, -found.right.log_growth))
    return BandedMode(found.right.log_x, log_tau, steps, found.log_scale + found.log_left())


def log_times(generator: sparse.coo_array, absorption: Array, start: int) -> Array:
    """Compute ln of the mean time that is spent in each state, from one."""
    found = _BandedIteration(generator, absorption)
    found.factorise()
    return _inverse_step(found.factors, xlogy(1, np.arange(len(absorption)) == start), False)


def _top_eigenvalues(matrix: sparse.csc_array, centre: float) -> Array:
    """Find the two largest real parts of eigenvalues near the centre, or NaN."""
    size = matrix.shape[0]
    if size < 100:
        return np.sort(np.linalg.eigvals(matrix.toarray()).real)[:-3:-1]
    start = np.random.default_rng(0).uniform(0.5, 1.5, size)
    try:
        factors = splu(sparse.csc_array(centre * sparse.eye_array(size) - matrix), permc_spec="NATURAL")
        inverse = LinearOperator((size, size), matvec=factors.solve, dtype=float)
        values = centre - 1 / eigs(inverse, k=3, v0=start, tol=1e-11, maxiter=100, return_eigenvectors=False)
    except RuntimeError:  # of ARPACK, or a singular factor
        return np.full(2, np.nan)
    return np.sort(values.real)[:-3:-1]


def relaxation_time(generator: sparse.coo_array, log_scale: Array, gamma: float, shift: float) -> float:
    """Compute one over the gap of the generator, which is rescaled to be nearly symmetric.

    `shift` is of the order of the gap.
    """
    ratios = np.clip(log_scale[generator.col] - log_scale[generator.row], SMALLEST_RATIO, -SMALLEST_RATIO)
    balanced = sparse.csc_array(
        (generator.data * np.exp(ratios), (generator.row, generator.col)), generator.shape
    )
    # Where the gap is far below gamma, only an inverse about the first eigenvalue itself parts the two.
    for centre in (shift, -NEAR_FIRST * gamma):
        first, second = _top_eigenvalues(balanced, centre)
        # The known first eigenvalue shows how far rounding has moved them.
        if first - second > 1e6 * max(abs(first + gamma), 1e-16 * shift):
            return float(1 / (first - second))
    caution("tau_R_unresolved", "tau_R is NaN: the gap to the second mode is lost in rounding here")
    return math.nan
