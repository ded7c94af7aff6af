"""The QS distribution of any chain: W p = alpha p (Darroch and Seneta, J. Appl. Prob. 2, 88, 1965).

`direct` is the power method, p -> W p. `iterative` is p -> a p + (1 - a) r/(w - r(0)) (Dickman, Phys. Rev. E
65, 047701, 2002). `auto` starts `direct` from an Arnoldi vector. The lifetime is set by the tail of p at
small N, so there convergence is asked of every single entry, and the iteration moves to logarithms when that
tail nears underflow. Where steps converge too slowly, `auto` turns to elimination on the whole matrix.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp, xlogy

from dkqs.arrays import Array
from dkqs.errors import ConvergenceError, NoQSStateError
from dkqs.numerics import dense, progress, spectrum
from dkqs.numerics.chain import Chain, Solution
from dkqs.numerics.options import SolverOptions

SMALLEST_PLAIN_FLUX = 1e-150  # below it, products of the entries that carry gamma could underflow
SMALLEST_WATCHED = 1e-175  # smaller entries cannot matter to such a flux
ROUGHLY_SETTLED = 0.1  # a relative change
SHALLOW_TAIL = 1e-3  # gamma over the largest p
CLEAR_OF_NOISE = 1e-7  # of the largest entry: Arnoldi's tolerance over the smallest gap that is accepted
STEPS_A_ROUND = 1000  # after Arnoldi's method; a chain that is not stiff needs some hundreds at most
PATIENCE = 5000  # steps, before elimination takes over
STIFF = 1e5  # steps in a relaxation time, at which Arnoldi's method leaves an error of 1e-8
QUICK_ELIMINATION = 400  # states, which take a tenth of a second


class Unsettled(ConvergenceError):
    """The error of an iteration whose steps ran out. It keeps the last `log_p`."""

    log_p: Array


class _Accelerated(NamedTuple):
    log_p: Array
    steps: int
    moduli: Array | None = None  # of the two leading modes, if they came with p and can give tau_R


def _not_converged(options: SolverOptions, steps: int, change: float, log_p: Array) -> Unsettled:
    error = Unsettled(
        f"method {options.method!r} did not converge: after {steps} steps the change is {change:.1e}, "
        f"and tol is {options.tol:.1e}; raise max_steps, or try another method or a"
    )
    error.log_p = log_p
    return error


def _change(chain: Chain, old: Array, new: Array, tol: float) -> float:
    """Measure the largest relative change of the whole, the fourth moment, and any entry below <N>."""
    difference = np.abs(new - old)
    size = np.abs(new)
    weight = chain.N**4.0
    watched = size > SMALLEST_WATCHED
    relative = difference[watched] / size[watched]
    # Entries above <N> need only be roughly settled, so that p can balance W for tau_R.
    allowed = np.where(chain.N[watched] <= new @ chain.N, 1, ROUGHLY_SETTLED / tol)
    fourth_moment = size @ weight
    of_moment = (difference @ weight) / fourth_moment if fourth_moment else 0.0
    return max(difference.sum(), of_moment, np.max(relative / allowed, initial=0))


def _why_emptied(chain: Chain) -> Exception:
    """Make the error for a step that leaves nothing: either the weights underflow, or no state lasts."""
    is_possible = np.ones(len(chain.N), bool)
    while (later := chain.step(is_possible.astype(float)) > 0).sum() < is_possible.sum():
        is_possible = later
    if is_possible.any():
        return ConvergenceError("the only states that last are too rare to resolve; use a smaller L")
    return NoQSStateError("no QS distribution exists: every state is absorbed in a finite time")


def iterate(chain: Chain, p: Array, options: SolverOptions) -> tuple[Array, int]:
    """Apply the direct or the iterative update until p stops changing."""
    absorption = np.exp(chain.log_absorption)
    diagonal = chain.diagonal() if options.method == "iterative" else None
    change = np.inf
    for steps in range(1, options.max_steps + 1):
        new = chain.step(p)
        if not new.any():
            if diagonal is not None:
                break  # the scheme can empty states that W keeps, so this proves nothing
            raise _why_emptied(chain)
        # The scheme divides by w - r(0) = alpha - W(s|s); until that is positive, take plain steps.
        if diagonal is not None and (leaving := 1 - diagonal - absorption @ p).min() > 0:
            new = options.a * p + (1 - options.a) * (new - diagonal * p) / leaving
        new /= new.sum()
        change = _change(chain, p, new, options.tol)
        p = new
        progress.report("step %d: the change is %.1e", steps, change)
        if change < options.tol:
            return p, steps
        if not np.isfinite(change):
            break
    raise _not_converged(options, steps, change, xlogy(1, np.abs(p)))


def _iterate_logarithms(chain: Chain, log_p: Array, options: SolverOptions) -> tuple[Array, int]:
    change = np.inf
    for steps in range(1, options.max_steps + 1):
        new = chain.log_step(log_p)
        new -= logsumexp(new)
        reached = np.isfinite(new)
        # A logarithm is settled at its own rounding, at best.
        allowed = np.maximum(1, -new[reached] * min(1, 1e-12 / options.tol))
        change = np.max(np.abs(new[reached] - log_p[reached]) / allowed)
        log_p = new
        progress.report("step %d: the change is %.1e", steps, change)
        if change < options.tol:
            return log_p, steps
    raise _not_converged(options, options.max_steps, change, log_p)


def _underflows(chain: Chain, log_p: Array) -> bool:
    return bool(logsumexp(log_p + chain.log_absorption) < math.log(SMALLEST_PLAIN_FLUX))


def _settle(chain: Chain, log_p: Array, options: SolverOptions) -> tuple[Array, int]:
    """Converge by plain steps, and then by steps in logarithms if the tail needs them."""
    p, steps = iterate(chain, np.exp(log_p), options)
    log_p = xlogy(1, np.abs(p))
    if not _underflows(chain, log_p):
        return log_p, steps
    log_p, tail_steps = _iterate_logarithms(chain, log_p, options)
    return log_p, steps + tail_steps


def _reachable(chain: Chain, is_reached: NDArray) -> NDArray:
    """Mark these states, and all that they lead to."""
    while True:
        wider = is_reached | (chain.step(is_reached.astype(float)) > 0)
        if (wider == is_reached).all():
            return is_reached
        is_reached = wider


def _rescaled_arnoldi(chain: Chain, log_p: Array, noise: float) -> tuple[Array, int]:
    """Refine a rough p by Arnoldi's method in its own scale, which finds the tail as well as the bulk."""
    if _underflows(chain, log_p):
        log_scale = spectrum.finite(log_p)
    else:
        log_scale = np.maximum(log_p, math.log(SMALLEST_WATCHED) - 30)
    whole = spectrum.leading(chain, chain.scaled_step(log_scale), np.exp(log_p - log_scale), 1, noise)
    scaled = np.abs(whole.vector)
    if chain.has_classes:
        scaled[~np.isfinite(log_p)] = 0
    log_p = log_scale + xlogy(1, scaled)
    return log_p - logsumexp(log_p), whole.steps


def _polished(chain: Chain, log_p: Array, options: SolverOptions, noise: float) -> tuple[Array, int]:
    """Settle the small entries by steps, and by Arnoldi's method where they have slow modes of their own."""
    a_round = options.model_copy(update={"max_steps": min(STEPS_A_ROUND, options.max_steps)})
    settle = _iterate_logarithms if _underflows(chain, log_p) else _settle
    steps = 0
    while True:
        try:
            log_p, last_steps = settle(chain, log_p, a_round)
            return log_p, steps + last_steps
        except Unsettled as error:
            steps += a_round.max_steps
            if steps >= options.max_steps or np.isnan(error.log_p).any():
                raise ConvergenceError(
                    f"method 'auto' did not converge in {steps} steps; raise max_steps, or use a smaller L"
                ) from None
            log_p, arnoldi_steps = _rescaled_arnoldi(chain, error.log_p, noise)
            steps += arnoldi_steps


def _accelerated(chain: Chain, options: SolverOptions) -> _Accelerated:
    """Find the bulk of p by Arnoldi's method. A deep tail then gets a second pass, scaled by a rough p."""
    noise = min(options.tol, 1e-10) / 10
    modes = 2 if chain.nearly_normal else 1
    bulk = spectrum.leading(chain, chain.bulk_step, chain.start(), modes, noise)
    p = np.abs(bulk.vector)
    # Steps fill an empty tail quickly, but drain one of rounding noise slowly.
    p[p < noise * p.max()] = 0
    if chain.has_classes:
        p[~_reachable(chain, p > CLEAR_OF_NOISE * p.max())] = 0
    log_p = xlogy(1, p / p.sum())
    flux = chain.stride * np.exp(chain.log_absorption) @ p
    if flux > SHALLOW_TAIL * p.max():
        log_p, steps = _polished(chain, log_p, options, noise)
        has_slow_second = len(bulk.moduli) == 2 and spectrum.is_slow(chain, bulk.moduli[1])
        if has_slow_second and not chain.has_classes:
            return _Accelerated(log_p, bulk.steps + steps, bulk.moduli)
        return _Accelerated(log_p, bulk.steps + steps)
    log_p, rough_steps = _settle(chain, log_p, options.model_copy(update={"tol": ROUGHLY_SETTLED}))
    log_p, arnoldi_steps = _rescaled_arnoldi(chain, log_p, noise)
    log_p, steps = _polished(chain, log_p, options, noise)
    return _Accelerated(log_p, bulk.steps + rough_steps + arnoldi_steps + steps)


def _solution(
    chain: Chain, options: SolverOptions, log_p: Array, steps: int, relaxation: Callable[[float], float]
) -> Solution:
    """Check a converged ln p and complete its solution, or solve again on a chain that is long enough.

    `relaxation` gives tau_R from alpha.
    """
    p = np.exp(log_p)
    log_gamma = float(logsumexp(log_p + chain.log_absorption))
    if chain.truncation(p) > chain.max_truncation or chain.hides_route(log_p[-1], log_gamma):
        return solve_chain(chain.enlarged(p), options)
    image = chain.step(p)
    alpha_of_step = float(image.sum())
    gamma = math.exp(log_gamma)
    if abs(alpha_of_step + gamma - 1) > max(1e-9, 100 * options.tol):
        raise ConvergenceError(f"probability is not conserved: alpha + gamma = {alpha_of_step + gamma:.12g}")
    alpha = 1 - gamma if gamma < 0.5 else alpha_of_step
    if chain.rate:
        log_gamma += math.log(chain.rate)
        alpha = math.exp(-math.exp(log_gamma))
    return Solution(
        N=chain.N,
        Z=chain.Z,
        marginal=chain.marginal(p),
        p=p,
        log_gamma=log_gamma,
        alpha=alpha,
        tau_R=relaxation(alpha_of_step),
        residual=float(np.abs(image - alpha_of_step * p).sum()),
        steps=steps,
        continuous_time=chain.rate is not None,
        further=chain.observables(),
        ends=chain.shares_of_ends(log_p),
    )


def _by_steps(chain: Chain, options: SolverOptions, max_steps: int) -> Solution:
    limited = options.model_copy(update={"max_steps": max_steps})
    moduli = chain.moduli
    if options.method == "auto" and moduli is None:
        log_p, steps, moduli = _accelerated(chain, limited)
    else:
        log_p, steps = _settle(chain, np.full(len(chain.N), -math.log(len(chain.N))), limited)
    relaxation = partial(spectrum.relaxation_time, chain, log_p, tol=options.tol, moduli=moduli)
    return _solution(chain, options, log_p, steps, relaxation)


def _by_elimination(chain: Chain, options: SolverOptions) -> Solution:
    modes = dense.Modes(chain)
    return _solution(chain, options, modes.log_p(), modes.steps, lambda alpha: modes.relaxation_time())


def _by_few_steps(chain: Chain, options: SolverOptions) -> Solution | None:
    """Solve by a few steps. Return None if they fail, or if stiffness makes their answer imprecise."""
    try:
        solution = _by_steps(chain, options, PATIENCE)
    except (ConvergenceError, NoQSStateError):
        return None
    # A tau_R that rounding hides is NaN, and has its own warning. It is no sign of stiffness.
    is_stiff = solution.tau_R * (chain.rate or 1) > STIFF
    return None if is_stiff else solution


def _of_small_chain(chain: Chain, options: SolverOptions) -> Solution | None:
    """Solve by a few steps or by elimination, or return None if it needs all the steps that are allowed."""
    eliminates_at_once = chain.has_classes and len(chain.N) <= QUICK_ELIMINATION
    if not eliminates_at_once:
        if options.max_steps <= PATIENCE:
            return None
        solution = _by_few_steps(chain, options)
        if solution is not None:
            return solution
    try:
        return _by_elimination(chain, options)
    except ConvergenceError:  # it has no logarithms, which the longest lifetimes need
        return None


def solve_chain(chain: Chain, options: SolverOptions) -> Solution:
    """Find the QS state.

    Steps are quickest on most chains, but elimination copes with stiffness and classes.
    """
    can_eliminate = options.method == "auto" and chain.is_literal and len(chain.N) <= dense.MAX_STATES
    if can_eliminate:
        solution = _of_small_chain(chain, options)
        if solution is not None:
            return solution
    try:
        return _by_steps(chain, options, options.max_steps)
    except spectrum.MissedMode:
        if options.method != "auto":
            raise
        # Arnoldi's method can lose a class whose weight is below its noise. Plain steps keep every one.
        return _by_steps(chain, options.model_copy(update={"method": "direct"}), options.max_steps)
