"""Time evolution conditioned on survival."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dkqs.chain import Chain
from dkqs.errors import NoQSStateError
from dkqs.meanfield import Array
from dkqs.result import moments


@dataclass(frozen=True, eq=False)
class Evolution:
    """Series over t = 0 ... steps. `p_N[t, i]` is the probability of `N[i]`, given survival to t."""

    t: NDArray
    N: NDArray
    p_N: Array
    survival: Array
    gamma: Array
    mean_N: Array
    m: Array
    skewness: Array
    kurtosis: Array


def initial_distribution(chain: Chain, initial: ArrayLike, L: int) -> Array | None:
    """The start on the chain's states, or None if the chain is cut off too early to hold it."""
    given = np.asarray(initial, dtype=float)
    if given.ndim == 0:
        if not (1 <= given <= L and given % 1 == 0):
            raise ValueError(f"initial N must be a whole number from 1 to {L}, got {initial!r}")
        given = np.append(np.zeros(int(given)), 1.0)
    if not (given >= 0).all() or abs(given.sum() - 1) > 1e-12:
        raise ValueError("the initial distribution must be non-negative and sum to 1")
    if given.ndim == 2 and chain.Z is not None and given.shape == (L + 1, L + 1):
        share = chain.share_of_N() * np.ones(len(chain.N))
        of_pair = np.zeros(given.shape)
        np.add.at(of_pair, (chain.N, chain.Z), share)
        p = given[chain.N, chain.Z] * share / of_pair[chain.N, chain.Z]
    elif given.ndim == 1 and len(given) <= L + 1:
        p = np.pad(given, (0, max(0, chain.N.max() + 1 - len(given))))[chain.N] * chain.share_of_N()
    else:
        raise ValueError("initial must be one N, an array over N = 0 ... L, or (pair) one over [N, Z]")
    if abs(p.sum() - 1) <= 1e-12:
        return p
    if not chain.complete:
        return None
    raise ValueError("the initial distribution has weight on absorbing or impossible states")


def evolve_chain(chain: Chain, initial: ArrayLike, L: int, steps: int) -> Evolution:
    p = initial_distribution(chain, initial, L)
    absorption = np.exp(chain.log_absorption)
    history, gamma, survival = [], [], [1.0]
    for t in range(steps + 1):
        if p is None or chain.truncation(p) > chain.max_truncation:
            return evolve_chain(chain.enlarged(p), initial, L, steps)
        history.append(chain.marginal(p).p_N)
        gamma.append(absorption @ p)
        if t < steps:
            p = chain.step(p)
            if not p.any():
                raise NoQSStateError(f"nothing survives step {t + 1}")
            survival.append(survival[-1] * p.sum())
            p /= p.sum()
    N = np.arange(1, len(history[0]) + 1)
    shapes = [moments(N, p_N) for p_N in history]
    series = {name: np.array([shape[name] for shape in shapes]) for name in shapes[0]}
    return Evolution(
        np.arange(steps + 1), N, np.array(history), np.array(survival), np.array(gamma), **series
    )
