"""The QS distribution of any chain: W p = alpha p.

`direct` repeats p -> W p; `iterative` is p -> a p + (1 - a) r/(w - r(0)); `auto` starts `direct` from an
Arnoldi vector. The lifetime is set by the tail of p at small N, so there convergence is asked of every
single entry, and the iteration moves to logarithms when that tail nears underflow.
"""

from dataclasses import dataclass

import numpy as np
from numba import njit
from numpy.typing import NDArray
from scipy.special import logsumexp, xlogy

from dkqs import spectrum
from dkqs.chain import Chain, Marginal
from dkqs.errors import ConvergenceError, NoQSStateError
from dkqs.meanfield import Array
from dkqs.options import Options

SMALLEST_PLAIN_FLUX = 1e-150
SMALLEST_WATCHED = 1e-175
ROUGHLY_SETTLED = 0.1
ARNOLDI_NOISE = 1e-13


@dataclass(frozen=True)
class Solution:
    N: NDArray
    Z: NDArray | None
    p: Array
    marginal: Marginal
    log_gamma: float
    alpha: float
    tau_R: float
    residual: float
    steps: int


def _not_converged(options: Options, steps: int, change: float) -> ConvergenceError:
    return ConvergenceError(
        f"method {options.method!r} did not converge: after {steps} steps the change is {change:.1e}, "
        f"and tol is {options.tol:.1e}; raise max_steps, or try another method or a"
    )


def _arnoldi_start(chain: Chain) -> tuple[Array, int]:
    steps = 0

    def counted(x: Array) -> Array:
        nonlocal steps
        steps += 1
        return chain.step(x)

    p = np.abs(spectrum.leading(counted, _uniform(chain), 1, ARNOLDI_NOISE)[1][:, 0])
    # Steps fill an empty tail quickly, but drain one of rounding noise slowly.
    p[p < ARNOLDI_NOISE * p.max()] = 0
    return p / p.sum(), steps


def _uniform(chain: Chain) -> Array:
    return np.full(len(chain.N), 1 / len(chain.N))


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


def iterate(chain: Chain, p: Array, options: Options) -> tuple[Array, int]:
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
        if change < options.tol:
            return p, steps
        if not np.isfinite(change):
            break
    raise _not_converged(options, steps, change)


@njit
def _log_step(log_W: Array, log_p: Array) -> Array:
    """ln (W p). Most terms are far below their row's largest, and need no exponential."""
    image = np.empty(len(log_p))
    for i in range(len(log_p)):
        top, total = -np.inf, 0.0
        for j in range(len(log_p)):
            top = max(top, log_W[i, j] + log_p[j])
        for j in range(len(log_p)):
            if log_W[i, j] + log_p[j] > top - 45:
                total += np.exp(log_W[i, j] + log_p[j] - top)
        image[i] = top + np.log(total)
    return image


def _iterate_logarithms(log_W: Array, log_p: Array, options: Options) -> tuple[Array, int]:
    change = np.inf
    for steps in range(1, options.max_steps + 1):
        new = _log_step(log_W, log_p)
        new -= logsumexp(new)
        reached = np.isfinite(new)
        change = np.max(np.abs(new[reached] - log_p[reached]) / np.maximum(1, -new[reached]))
        log_p = new
        if change < options.tol:
            return log_p, steps
    raise _not_converged(options, options.max_steps, change)


def solve_chain(chain: Chain, options: Options) -> Solution:
    start, first_steps = _arnoldi_start(chain) if options.method == "auto" else (_uniform(chain), 0)
    p, steps = iterate(chain, start, options)
    if chain.truncation(p) > chain.max_truncation:
        return solve_chain(chain.enlarged(), options)
    log_p, log_W = xlogy(1, np.abs(p)), None
    if np.exp(chain.log_absorption) @ p < SMALLEST_PLAIN_FLUX:
        log_W = chain.log_matrix()
        log_p, tail_steps = _iterate_logarithms(log_W, log_p, options)
        p, steps = np.exp(log_p), steps + tail_steps
    image = chain.step(p)
    alpha = float(image.sum())
    log_gamma = float(logsumexp(log_p + chain.log_absorption))
    if chain.hides_route(log_p[-1], log_gamma):
        return solve_chain(chain.enlarged(), options)
    gamma = float(np.exp(log_gamma))
    if abs(alpha + gamma - 1) > max(1e-9, 100 * options.tol):
        raise ConvergenceError(f"probability is not conserved: alpha + gamma = {alpha + gamma:.12g}")
    return Solution(
        N=chain.N,
        Z=chain.Z,
        marginal=chain.marginal(p),
        p=p,
        log_gamma=log_gamma,
        alpha=1 - gamma if gamma < 0.5 else alpha,
        tau_R=spectrum.relaxation_time(
            spectrum.balanced_step(chain, log_p, log_W), len(p), alpha, min(options.tol, 1e-10) / 10
        ),
        residual=float(np.abs(image - alpha * p).sum()),
        steps=first_steps + steps,
    )
