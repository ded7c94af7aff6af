"""A rule on sites of two states as a population, in which the sites are mixed at random."""

import numpy as np

from dkqs.arrays import Array
from dkqs.rules.processes import Jumps
from dkqs.rules.rule import Rule
from dkqs.rules.states import DEFAULT_STATES
from dkqs.rules.uniform_processes import MixedTerm, UniformProcess


def well_mixed(process: UniformProcess, counted: int = 1) -> Jumps:
    """Turn moves on sites into jumps of N.

    A pattern with a ones and b zeros occurs L (N)_a (L - N)_b / L^(a + b) times, in falling factorials.

    N is the total of the `counted` state.
    """
    until = process.until
    terms = process.mixed_terms()
    if counted == 0:
        terms = [MixedTerm(zeros, ones, rate, -change) for ones, zeros, rate, change in terms]
    changing = [term for term in terms if term.change]
    sizes = sorted({term.change for term in changing})

    def rates(N: Array, L: int) -> Array:
        found = np.zeros((len(sizes), len(N)))
        for ones, zeros, rate, change in changing:
            factors = [N - k for k in range(ones)] + [L - N - k for k in range(zeros)]
            found[sizes.index(change)] += rate * L * np.prod(np.maximum(factors, 0) / L, axis=0)
        if until:
            found[:, until.holds(np.column_stack([L - N, N, N]))] = 0
        return found

    return Jumps(tuple(sizes), rates)


def counted_state(rule: Rule) -> int:
    """The state whose total N is. Rows of 0 and 1 count the 1s whatever their `activity`."""
    is_row_of_bits = rule.kind in ("rates", "probabilities") and rule.states == DEFAULT_STATES
    return int(is_row_of_bits or rule.activity != ((0,),))
