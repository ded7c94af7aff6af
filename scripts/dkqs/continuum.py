"""The critical scaling function and two one-site birth-death processes, with which the paper compares.

They are those of Dickman and Vidigal, J. Phys. A 35, 1147 (2002).
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import Chebyshev, chebyshev
from scipy.linalg import eig

from dkqs.api import solve
from dkqs.arrays import Array

__all__ = ["BirthDeathState", "ScalingFunction", "contact_process", "malthus_verhulst", "scaling_function"]

X_MAX = 7.0  # P falls as exp(-x^2)


@dataclass(frozen=True)
class ScalingFunction:
    """The leading solution of (x P)''/2 + (x^2 P)' = -lambda P, normalised to 1.

    Attributes:
        P: The function of x = N/sqrt(L), in suitable units.
        mean_x, m: Its mean and moment ratio.
        tau, tau_R: The lifetime and the relaxation time, in units of sqrt(L).
    """

    P: Chebyshev
    mean_x: float
    m: float
    tau: float
    tau_R: float

    def rescaled(self, u: Array) -> Array:
        """The limit of <N> p(N).

        Args:
            u: Values of N/<N>.

        Returns:
            The function there.
        """
        x = u * self.mean_x
        return np.where(x < X_MAX, self.mean_x * self.P(np.minimum(x, X_MAX)), 0.0)


@cache
def scaling_function(degree: int = 64) -> ScalingFunction:
    """The critical scaling function of one-site models, by Chebyshev collocation.

    Args:
        degree: Of the series.

    Returns:
        The function and its moments.

    Example:
        >>> round(scaling_function().m, 5)
        1.66006
    """
    domain = [0, X_MAX]
    x = Chebyshev.identity(domain)
    nodes = (chebyshev.chebpts2(degree + 1) + 1) * X_MAX / 2
    basis = [Chebyshev.basis(n, domain) for n in range(degree + 1)]
    values = np.column_stack([T(nodes) for T in basis])
    images = [(x * T).deriv(2) / 2 + (x * x * T).deriv() for T in basis]
    operator = -np.column_stack([image(nodes) for image in images])
    # The last row says P(X_MAX) = 0. At x = 0 the equation itself selects the regular solution.
    operator[-1] = values[-1]
    values[-1] = 0

    rates, vectors = eig(operator, values)
    first, second = np.argsort(np.abs(rates))[:2]
    P = Chebyshev(vectors[:, first].real, domain)
    norm, mean, square = (float((x**n * P).integ(lbnd=0)(X_MAX)) for n in range(3))
    slowest = float(rates[first].real)
    next_slowest = float(rates[second].real)
    return ScalingFunction(
        P=P / norm,
        mean_x=mean / norm,
        m=square * norm / mean**2,
        tau=1 / slowest,
        tau_R=1 / (next_slowest - slowest),
    )


@dataclass(frozen=True, eq=False)
class BirthDeathState:
    """The QS distribution `p_N` over `N`, with `mean_N`, `m` and `log_tau` as in a `Result`."""

    N: Array
    p_N: Array
    mean_N: float
    m: float
    log_tau: float


def _state(model: str, L: int, rule: str, parameters: dict[str, float]) -> BirthDeathState:
    if not all(value > 0 for value in parameters.values()):
        raise ValueError(f"the rates must be positive, got {parameters}")
    found = solve(model, L, rule=rule, parameters=parameters)
    return BirthDeathState(found.N.astype(float), found.p_N, found.mean_N, found.m, found.log_tau)


def contact_process(L: int, rate: float = 1.0) -> BirthDeathState:
    """The one-site contact process: the rule `contact` in the model `site`.

    Args:
        L: The sites.
        rate: Births come at rate * n (L - n)/L, and deaths at n.

    Returns:
        Its QS state.
    """
    return _state("site", L, "contact", {"lambda": rate})


def malthus_verhulst(L: int, rate: float = 1.0, nu: float = 1.0) -> BirthDeathState:
    """The Malthus-Verhulst process: the rule of that name.

    Args:
        L: The scale of the population.
        rate: Births come at rate * n.
        nu: Deaths come at n + nu n (n - 1)/L.

    Returns:
        Its QS state.
    """
    return _state("exact", L, "malthus_verhulst", {"lambda": rate, "nu": nu})
