"""What the paper compares with: the critical scaling function, and two one-site birth-death processes."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import Chebyshev, chebyshev
from scipy.linalg import eig

from dkqs.errors import ConvergenceError
from dkqs.meanfield import Array
from dkqs.result import moments

X_MAX = 7.0  # P falls as exp(-x^2)


@dataclass(frozen=True)
class ScalingFunction:
    """The leading solution of (x P)''/2 + (x^2 P)' = -lambda P, normalised to 1."""

    P: Chebyshev
    mean_x: float
    m: float
    tau: float
    tau_R: float

    def rescaled(self, u: Array) -> Array:
        """The limit of <N> p(N) at u = N/<N>."""
        x = u * self.mean_x
        return np.where(x < X_MAX, self.mean_x * self.P(np.minimum(x, X_MAX)), 0.0)


@cache
def scaling_function(degree: int = 64) -> ScalingFunction:
    """Chebyshev collocation; the equation itself at x = 0 selects the regular solution."""
    domain = [0, X_MAX]
    x, nodes = Chebyshev.identity(domain), (chebyshev.chebpts2(degree + 1) + 1) * X_MAX / 2
    basis = [Chebyshev.basis(n, domain) for n in range(degree + 1)]
    values = np.column_stack([T(nodes) for T in basis])
    operator = -np.column_stack([((x * T).deriv(2) / 2 + (x * x * T).deriv())(nodes) for T in basis])
    operator[-1], values[-1] = values[-1], 0
    rates, vectors = eig(operator, values)
    first, second = np.argsort(np.abs(rates))[:2]
    P = Chebyshev(vectors[:, first].real, domain)
    norm, mean, square = (float((x**n * P).integ(lbnd=0)(X_MAX)) for n in range(3))
    slowest, next_slowest = float(rates[first].real), float(rates[second].real)
    return ScalingFunction(
        P / norm, mean / norm, square * norm / mean**2, 1 / slowest, 1 / (next_slowest - slowest)
    )


@dataclass(frozen=True, eq=False)
class BirthDeathState:
    N: Array
    p_N: Array
    mean_N: float
    m: float
    log_tau: float


def _birth_death(birth: Array, death: Array) -> BirthDeathState:
    """Inverse iteration in logarithms. The net flux from n to n - 1 is gamma times the weight from n up."""
    log_death = np.log(death)
    log_balance = np.concatenate([[0], np.cumsum(np.log(birth[:-1]) - log_death[1:])])
    log_p = log_balance - np.logaddexp.reduce(log_balance)
    for _ in range(20_000):
        above = np.logaddexp.accumulate(log_p[::-1])[::-1]
        new = log_balance + np.logaddexp.accumulate(above - log_death - log_balance)
        log_tau = float(np.logaddexp.reduce(new))
        change, log_p = np.abs(np.exp(new - log_tau) - np.exp(log_p)).sum(), new - log_tau
        if change < 1e-12 * max(1, abs(log_tau)):
            N, p = np.arange(1.0, len(death) + 1), np.exp(log_p)
            shape = moments(N, p)
            return BirthDeathState(N, p, shape["mean_N"], shape["m"], log_tau)
    raise ConvergenceError(f"the birth-death iteration did not converge: the change is {change:.1e}")


def _check(L: int, *rates: float) -> None:
    if not (L >= 2 and L % 1 == 0 and all(0 < rate < np.inf for rate in rates)):
        raise ValueError(f"L must be a whole number of at least 2 and rates positive, got {L} and {rates}")


def contact_process(L: int, rate: float = 1.0) -> BirthDeathState:
    """Birth rate * n (L - n)/L, death n."""
    _check(L, rate)
    n = np.arange(1.0, L + 1)
    return _birth_death(rate * n * (L - n) / L, n)


def malthus_verhulst(L: int, rate: float = 1.0, nu: float = 1.0) -> BirthDeathState:
    """Birth rate * n, death n + nu n (n - 1)/L."""
    _check(L, rate, nu)
    # Fifteen standard deviations past the deterministic population, where p is below 1e-30.
    n = np.arange(1.0, max(0, rate - 1) * L / nu + 15 * np.sqrt(max(1, rate) * L / nu) + 100)
    state = _birth_death(rate * n, n + nu * n * (n - 1) / L)
    if state.p_N[-1] > 1e-16:
        raise ConvergenceError(f"the cut-off at n = {len(n)} holds weight {state.p_N[-1]:.1e}")
    return state
