"""Two propagators of a distribution over an interval of time. Each also gives what leaks from each state.

Uniformisation (Jensen's method) keeps the digits of every entry, but takes a step for each event at the
fastest state. A *Krylov step* takes the exponential in the Krylov space of the resolvent, which costs the
same for any interval (van den Eshof and Hochbruck, SIAM J. Sci. Comput. 27, 1438, 2006).
"""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import expm

from dkqs.arrays import Array
from dkqs.models.species.chain import RegionChain
from dkqs.numerics.arnoldi import Krylov, growing_spaces
from dkqs.numerics.evolution import poisson_weights
from dkqs.numerics.jit import kernel
from dkqs.numerics.multifrontal_gth import MultifrontalResolvent

KRYLOV_ERROR = 1e-13  # in the 1-norm
FEWEST_SURVIVORS = 1000 * KRYLOV_ERROR  # a share; fewer would be lost in that error
POLE = 20  # the shift of the resolvent, times the interval
MOST_VECTORS, BETWEEN_CHECKS = 72, 4


@kernel()
def _uniformised(
    starts: NDArray, sources: NDArray, chances: Array, staying: Array, p: Array, weights: Array
) -> tuple[Array, Array]:
    """Average p over numbers of steps with these weights. Also sum p before each of those steps."""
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


def uniformisation(chain: RegionChain, p: Array, span: float) -> tuple[Array, Array]:
    """Propagate p by uniformisation, and give what has leaked from each state."""
    rate = chain.leaving.max()
    weights = poisson_weights(rate * span)
    moves = chain.moves.tocsr()
    staying = 1 - chain.leaving / rate
    p, visits = _uniformised(
        moves.indptr, moves.indices, moves.data / rate, staying, p, weights / weights.sum()
    )
    return p, visits * chain.leak / rate


def cost_of_krylov_step(chain: RegionChain) -> float:
    """Estimate how many plain steps take as long as a Krylov step.

    An operation of the elimination is some 15 times as quick as one of a step.
    """
    own, boundary = chain.plan.sizes
    operations = 2.0 * own @ (own + boundary) ** 2.0 / 15 + MOST_VECTORS * (own @ (own + 2.0 * boundary)) / 4
    return float(operations + 1e7 + len(chain) * (4000 + MOST_VECTORS**2)) / chain.rates.size


def _in_space(space: Krylov, span: float) -> Array:
    """Compute the first vector's coefficients after the interval, and their integral over it."""
    size = space.size
    generator = np.zeros((size + 1, size + 1))
    generator[:size, :size] = POLE * np.eye(size) - span * np.linalg.inv(space.H)
    generator[0, size] = 1
    carried = expm(generator)[:size]
    return np.array([carried[:, 0], span * carried[:, size]])


def krylov_step(chain: RegionChain, p: Array, span: float) -> tuple[Array, Array] | None:
    """Propagate p by a Krylov step, with its leak, or return None if that does not converge.

    What rounding leaves below 0 is within its error.
    """
    resolvent = MultifrontalResolvent(chain.plan, chain.ending + chain.leak + POLE / span)
    earlier = np.zeros(len(p))
    for space in growing_spaces(resolvent, p, min(len(p), MOST_VECTORS)):
        is_closed = space.size == len(p) or space.rest < 1e-15 * span / POLE
        if space.size % BETWEEN_CHECKS and not is_closed:
            continue
        later, spent = np.linalg.norm(p) * _in_space(space, span) @ space.basis
        if is_closed or np.abs(later - earlier).sum() < KRYLOV_ERROR:
            if later.sum() < FEWEST_SURVIVORS:
                return None
            return np.maximum(later, 0), np.abs(spent) * chain.leak
        earlier = later
    return None
