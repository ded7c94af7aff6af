"""The QS distribution of any chain: W p = alpha p.

`direct` repeats p -> W p; `iterative` is p -> a p + (1 - a) r/(w - r(0)); `auto` starts `direct` from an
Arnoldi vector. The lifetime is set by the tail of p at small N, so there convergence is asked of every
single entry, and the iteration moves to logarithms when that tail nears underflow.
"""

import math

import numpy as np
from scipy.special import logsumexp, xlogy

from dkqs.arrays import Array
from dkqs.errors import ConvergenceError, NoQSStateError
from dkqs.numerics import progress, spectrum
from dkqs.numerics.chain import Chain, Solution
from dkqs.numerics.options import SolverOptions

SMALLEST_PLAIN_FLUX = 1e-150  # below it, products of the entries that carry gamma could underflow
SMALLEST_WATCHED = 1e-175  # smaller entries cannot matter to such a flux
ROUGHLY_SETTLED = 0.1  # a relative change
SHALLOW_TAIL = 1e-3  # gamma over the largest p


def _not_converged(options: SolverOptions, steps: int, change: float) -> ConvergenceError:
    return ConvergenceError(
        f"method {options.method!r} did not converge: after {steps} steps the change is {change:.1e}, "
        f"and tol is {options.tol:.1e}; raise max_steps, or try another method or a"
    )


def _change(chain: Chain, old: Array, new: Array, tol: float) -> float:
    """The largest relative change of the whole, of the fourth moment, and of any entry below <N>."""
    difference, size, weight = np.abs(new - old), np.abs(new), chain.N**4.0
    watched = size > SMALLEST_WATCHED
    relative = difference[watched] / size[watched]
    # Entries above <N> need only be roughly settled, so that p can balance W for tau_R.
    allowed = np.where(chain.N[watched] <= new @ chain.N, 1, ROUGHLY_SETTLED / tol)
    return max(
        difference.sum(), (difference @ weight) / (size @ weight), np.max(relative / allowed, initial=0)
    )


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
            raise NoQSStateError("no QS distribution exists: every state is absorbed in a finite time")
        # The scheme divides by w - r(0) = alpha - W(s|s); until that is positive, take plain steps.
        if diagonal is not None and (leaving := 1 - diagonal - absorption @ p).min() > 0:
            new = options.a * p + (1 - options.a) * (new - diagonal * p) / leaving
        new /= new.sum()
        change, p = _change(chain, p, new, options.tol), new
        progress.report("step %d: the change is %.1e", steps, change)
        if change < options.tol:
            return p, steps
        if not np.isfinite(change):
            break
    raise _not_converged(options, steps, change)


def _iterate_logarithms(chain: Chain, log_p: Array, options: SolverOptions) -> tuple[Array, int]:
    change = np.inf
    for steps in range(1, options.max_steps + 1):
        new = chain.log_step(log_p)
        new -= logsumexp(new)
        reached = np.isfinite(new)
        # A logarithm is settled at its own rounding, at best.
        allowed = np.maximum(1, -new[reached] * min(1, 1e-12 / options.tol))
        change, log_p = np.max(np.abs(new[reached] - log_p[reached]) / allowed), new
        progress.report("step %d: the change is %.1e", steps, change)
        if change < options.tol:
            return log_p, steps
    raise _not_converged(options, options.max_steps, change)


def _underflows(chain: Chain, log_p: Array) -> bool:
    return bool(logsumexp(log_p + chain.log_absorption) < math.log(SMALLEST_PLAIN_FLUX))


def _settle(chain: Chain, log_p: Array, options: SolverOptions) -> tuple[Array, int]:
    """Plain steps, then steps in logarithms if the tail needs them."""
    p, steps = iterate(chain, np.exp(log_p), options)
    log_p = xlogy(1, np.abs(p))
    if not _underflows(chain, log_p):
        return log_p, steps
    log_p, tail_steps = _iterate_logarithms(chain, log_p, options)
    return log_p, steps + tail_steps


def _accelerated(chain: Chain, options: SolverOptions) -> tuple[Array, int, Array | None]:
    """ln p, the steps taken, and the two leading moduli if they came with it."""
    noise = min(options.tol, 1e-10) / 10
    bulk = spectrum.leading(chain, chain.bulk_step, chain.start(), 2 if chain.nearly_normal else 1, noise)
    p = np.abs(bulk.vector)
    # Steps fill an empty tail quickly, but drain one of rounding noise slowly.
    p[p < noise * p.max()] = 0
    log_p = xlogy(1, p / p.sum())
    if chain.stride * np.exp(chain.log_absorption) @ p > SHALLOW_TAIL * p.max():
        log_p, steps = _settle(chain, log_p, options)
        slow = len(bulk.moduli) == 2 and bulk.moduli[1] > spectrum.SENSITIVE_BELOW
        return log_p, bulk.steps + steps, bulk.moduli if slow else None
    # Scaled by a rough p, every entry is near 1, so Arnoldi finds the tail as well as the bulk.
    log_p, rough_steps = _settle(chain, log_p, options.model_copy(update={"tol": ROUGHLY_SETTLED}))
    deep = _underflows(chain, log_p)
    log_scale = spectrum.finite(log_p) if deep else np.maximum(log_p, math.log(SMALLEST_WATCHED) - 30)
    whole = spectrum.leading(chain, chain.scaled_step(log_scale), np.exp(log_p - log_scale), 1, noise)
    log_p = log_scale + xlogy(1, np.abs(whole.vector))
    log_p, steps = (_iterate_logarithms if deep else _settle)(chain, log_p - logsumexp(log_p), options)
    return log_p, bulk.steps + rough_steps + whole.steps + steps, None


def solve_chain(chain: Chain, options: SolverOptions) -> Solution:
    moduli = chain.moduli
    if options.method == "auto" and moduli is None:
        log_p, steps, moduli = _accelerated(chain, options)
    else:
        log_p, steps = _settle(chain, np.full(len(chain.N), -math.log(len(chain.N))), options)
    p, log_gamma = np.exp(log_p), float(logsumexp(log_p + chain.log_absorption))
    if chain.truncation(p) > chain.max_truncation or chain.hides_route(log_p[-1], log_gamma):
        return solve_chain(chain.enlarged(p), options)
    image = chain.step(p)
    alpha, gamma = float(image.sum()), math.exp(log_gamma)
    if abs(alpha + gamma - 1) > max(1e-9, 100 * options.tol):
        raise ConvergenceError(f"probability is not conserved: alpha + gamma = {alpha + gamma:.12g}")
    alpha_of_step, alpha = alpha, 1 - gamma if gamma < 0.5 else alpha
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
        tau_R=spectrum.relaxation_time(chain, log_p, alpha_of_step, options.tol, moduli),
        residual=float(np.abs(image - alpha_of_step * p).sum()),
        steps=steps,
        continuous_time=chain.rate is not None,
    )
