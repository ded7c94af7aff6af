"""The mean number of generations until a population in discrete time ends, from one N."""

from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse

from dkqs.errors import ConvergenceError
from dkqs.models.matrix.chain import ListedChain
from dkqs.models.population.chain import GROWTH, PopulationChain
from dkqs.models.population.laws import Law
from dkqs.models.species.extinction import ALLOWED, Extinction
from dkqs.numerics.multifrontal_gth import MultifrontalResolvent
from dkqs.numerics.sparse_chain import PLAIN_DEPTH
from dkqs.numerics.sparse_modes import LEAST_DECAY


def _listed(chain: PopulationChain) -> ListedChain:
    endings = chain.log_chances_of_ends()
    to_ends = sparse.csr_array(np.exp(np.reshape(list(endings.values()), (len(endings), len(chain.N)))))
    np.fill_diagonal(chain.matrix, 0)
    leak = np.zeros(len(chain.N)) if chain.complete else chain.beyond
    return ListedChain(sparse.coo_array(chain.matrix), to_ends, list(endings), leak)


def _start_of(initial: Any, law: Law) -> int:
    """Interpret the argument `initial` as an N that has not ended."""
    given = initial.get("N") if isinstance(initial, dict) else initial
    if not isinstance(given, Real) or not 0 <= float(given) == round(float(given)):
        raise ValueError(f"initial must give N as a whole number, got {initial!r}")
    N = np.array([given], float)
    if law.until.holds(N, law.L)[0] or (N[0] <= law.top and law.absorbs(N)[0]):
        raise ValueError(f"the process has ended at its start, N = {N[0]:.0f}")
    if N[0] > law.top:
        raise ValueError(f"initial must be at most L = {law.L}, unless the rule has unbounded: true")
    return int(N[0])


def extinction_in_steps(law: Law, initial: Any) -> Extinction:
    """Compute the mean number of steps, and the chance of each end. The cut-off grows until it is not met."""
    initial = _start_of(initial, law)
    law.check()
    cutoff = max(law.first_cutoff, initial)
    while True:
        population = PopulationChain(law, cutoff)
        start = int(np.searchsorted(population.N, initial))
        chain = _listed(population)
        kept = chain.reached_from(start)
        chain = chain.part(kept)
        resolvent = MultifrontalResolvent(chain.plan, chain.ending + chain.leak + LEAST_DECAY)
        times_left = resolvent(np.ones(len(chain)), adjoint=True)
        if not np.log(times_left.max()) < PLAIN_DEPTH:
            raise ConvergenceError(
                f"the population may never end, or lasts over e^{PLAIN_DEPTH} generations; "
                "`solve` gives such a lifetime"
            )
        spent = resolvent(1.0 * (kept == start))
        # What passes the cut-off may go on to live as long as any state does.
        if spent @ chain.leak * times_left.max() <= ALLOWED * spent.sum():
            return Extinction(
                float(spent.sum()), float(np.log(spent.sum())), chain.shares_of_endings(np.log(spent))
            )
        cutoff = int(GROWTH * population.cutoff)
