"""A solved point, and the moments that describe it."""

import math
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from dkqs.meanfield import Array
from dkqs.solvers import Solution


def moments(N: NDArray, p: Array) -> dict[str, float]:
    """Mean, m = <N^2>/<N>^2, skewness and excess kurtosis; the last two are NaN without a spread."""
    mean = float(p @ N)
    second, third, fourth = (float(p @ (N - mean) ** order) for order in (2, 3, 4))
    spread = second**2 > 0 and np.ptp(N[p != 0]) > 0
    return {
        "mean_N": mean,
        "m": 1 + second / mean**2,
        "skewness": third / second**1.5 if spread else math.nan,
        "kurtosis": fourth / second**2 - 3 if spread else math.nan,
    }


def marginal(N: NDArray, p: Array) -> Array:
    """p(N) for N = 1, 2, ..."""
    return np.bincount(N, weights=p)[1:].astype(float)


@dataclass(frozen=True, eq=False)
class Result:
    """The QS state at one point. `p_N[i]` is the probability of `N[i]`, and `p_NZ[N, Z]` the joint one."""

    model: str
    L: int
    p1: float
    p2: float
    mean_N: float
    rho: float
    m: float
    skewness: float
    kurtosis: float
    alpha: float
    gamma: float
    tau: float
    log_tau: float
    tau_R: float
    residual: float
    steps: int
    N: NDArray
    p_N: Array
    mean_Z: float | None = None
    p_NZ: Array | None = None

    def scalars(self) -> dict[str, str | int | float]:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in values.items() if isinstance(value, str | int | float)}


def summarise(model: str, L: int, p1: float, p2: float, solution: Solution) -> Result:
    chain, p = solution.chain, solution.p
    p_N = marginal(chain.N, p)
    N = np.arange(1, len(p_N) + 1)
    gamma = math.exp(solution.log_gamma)
    if gamma < 1e-17:
        log_tau = -solution.log_gamma
    else:
        log_tau = -math.log(-math.log1p(-gamma) if gamma < 0.5 else -math.log(solution.alpha))
    with np.errstate(over="ignore"):
        tau = float(np.exp(log_tau))
    mean_Z, p_NZ = None, None
    if chain.Z is not None:
        mean_Z, p_NZ = float(p @ chain.Z), np.zeros((L + 1, L + 1))
        p_NZ[chain.N, chain.Z] = p
    shape = moments(N, p_N)
    return Result(
        model=model,
        L=L,
        p1=p1,
        p2=p2,
        mean_N=shape["mean_N"],
        rho=shape["mean_N"] / L,
        m=shape["m"],
        skewness=shape["skewness"],
        kurtosis=shape["kurtosis"],
        alpha=solution.alpha,
        gamma=gamma,
        tau=tau,
        log_tau=log_tau,
        tau_R=solution.tau_R,
        residual=solution.residual,
        steps=solution.steps,
        N=N,
        p_N=p_N,
        mean_Z=mean_Z,
        p_NZ=p_NZ,
    )
