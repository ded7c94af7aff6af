"""Two ways to carry a distribution through a stretch of time. Each also gives what leaks from each state.

Small *steps* keep the digits of every entry, but there is one for each event at the fastest state. A *leap*
takes the exponential in the Krylov space of the resolvent, which costs the same for any length of time.
"""

import math

import numpy as np
import scipy  # which loads its slow stats only on first use
from numpy.typing import NDArray
from scipy.linalg import expm

from dkqs.arrays import Array
from dkqs.models.species.chain import RegionChain
from dkqs.numerics.arnoldi import Krylov, growing_spaces
from dkqs.numerics.jit import kernel
from dkqs.numerics.multifrontal_gth import FrontResolvent

LEAP_ERROR = 1e-13  # in the 1-norm
FEWEST_SURVIVORS = 1000 * LEAP_ERROR  # a share; fewer would be lost in that error
POLE, MOST_VECTORS, BETWEEN_CHECKS = 20, 72, 4  # the shift is the first over the stretch


@kernel()
def _uniformised(
    starts: NDArray, sources: NDArray, chances: Array, staying: Array, p: Array, weights: Array
) -> tuple[Array, Array]:
    """p after a number of steps with these chances, and the sum of p before each of those steps."""
    found = np.zeros(len(p))
    visits = np.zeros(len(p))
    p = p.copy()
    later = np.empty(len(p))
    further = np.cumsum(weights[::-1])[::-1] - weights
    for step, weight in enumerate(weights):
        for state in range(len(p)):
            found[state] += weight * p[state]
            visits[state] += further[step] * p[state]
            total = staying[state] * p[state]
            for move in range(np.uint64(starts[state]), np.uint64(starts[state + 1])):
                total += chances[move] * p[np.uint64(sources[move])]
            later[state] = total
        p, later = later, p
    return found, visits


def stepped(chain: RegionChain, p: Array, span: float) -> tuple[Array, Array]:
    """p after that time, and what has leaked from each state."""
    rate = chain.leaving.max()
    mean = rate * span
    weights = scipy.stats.poisson.pmf(
        np.arange(int(mean + 9 * math.sqrt(mean)) + 20), mean
    )  # the rest are below 1e-17
    moves = chain.moves.tocsr()
    staying = 1 - chain.leaving / rate
    p, visits = _uniformised(
        moves.indptr, moves.indices, moves.data / rate, staying, p, weights / weights.sum()
    )
    return p, visits * chain.leak / rate


def steps_a_leap(chain: RegionChain) -> float:
    """That take as long. An operation of the elimination is some 15 times as quick as one of a step."""
    own, rim = chain.plan.sizes
    operations = 2.0 * own @ (own + rim) ** 2.0 / 15 + MOST_VECTORS * (own @ (own + 2.0 * rim)) / 4
    return float(operations + 1e7 + len(chain) * (4000 + MOST_VECTORS**2)) / chain.rates.size


def _in_space(space: Krylov, span: float) -> Array:
    """[end or integral, vector]: the first vector's coefficients after the stretch, and summed over it."""
    size = space.size
    generator = np.zeros((size + 1, size + 1))
    generator[:size, :size] = POLE * np.eye(size) - span * np.linalg.inv(space.H)
    generator[0, size] = 1
    carried = expm(generator)[:size]
    return np.array([carried[:, 0], span * carried[:, size]])


def leapt(chain: RegionChain, p: Array, span: float) -> tuple[Array, Array] | None:
    """As `stepped`; None if it does not converge. What rounding leaves below 0 is within its error."""
    resolvent = FrontResolvent(chain.plan, chain.ending + chain.leak + POLE / span)
    earlier = np.zeros(len(p))
    for space in growing_spaces(resolvent, p, min(len(p), MOST_VECTORS)):
        is_closed = space.size == len(p) or space.rest < 1e-15 * span / POLE
        if space.size % BETWEEN_CHECKS and not is_closed:
            continue
        later, spent = np.linalg.norm(p) * _in_space(space, span) @ space.basis
        if is_closed or np.abs(later - earlier).sum() < LEAP_ERROR:
            if later.sum() < FEWEST_SURVIVORS:
                return None
            return np.maximum(later, 0), np.abs(spent) * chain.leak
        earlier = later
    return None
