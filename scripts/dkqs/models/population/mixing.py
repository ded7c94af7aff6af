"""A rule on sites of two states as a population, in which the sites are mixed at random."""

from collections.abc import Iterator
from math import comb
from typing import NamedTuple

import numpy as np

from dkqs.arrays import Array
from dkqs.models.population.laws import Law, law_of_parents
from dkqs.rules.conditions import Condition
from dkqs.rules.lattice_processes import Move, Transitions, Updates
from dkqs.rules.processes import Jumps, Reactions
from dkqs.rules.rule import Rule
from dkqs.rules.states import DEFAULT_STATES


class MixedTerm(NamedTuple):
    """A pattern by its numbers of ones and zeros, its rate, and what it adds to N."""

    ones: int
    zeros: int
    rate: float
    change: int


def _terms_of(move: Move, process: Transitions) -> Iterator[MixedTerm]:
    """A move that counts its neighbours has all of them in its pattern."""
    ones = sum(move.before)
    zeros = len(move.before) - ones
    change = sum(move.after) - ones
    if len(move.rates) == 1:
        yield MixedTerm(ones, zeros, move.rates[0], change)
        return
    around = process.surroundings.offsets
    known = [state for offset, state in zip(move.offsets, move.before, strict=True) if offset in around]
    free = len(around) - len(known)
    for more in range(free + 1):
        if rate := move.rates[sum(known) + more]:
            yield MixedTerm(ones + more, zeros + free - more, comb(free, more) * rate, change)


def well_mixed(process: Reactions | Transitions, counted: int = 1) -> Jumps:
    """A pattern with a ones and b zeros occurs L (N)_a (L - N)_b / L^(a + b) times, in falling factorials.

    N is the total of the `counted` state.
    """
    if isinstance(process, Reactions):
        until = Condition()
        terms = [
            MixedTerm(old.ones, old.width - old.ones, rate, new.ones - old.ones)
            for old, new, rate in process.reactions
        ]
    else:
        until = process.until
        terms = [term for move in process.moves for term in _terms_of(move, process)]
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


def _summed_chances(process: Updates) -> Array:
    """[ones among the parents, next state], over all sets of parents. The site itself is one of them."""
    if process.has_rows:
        chances = process.chances_by_parents().reshape(-1, 2)
        counts = np.bitwise_count(np.arange(len(chances)))
        return np.column_stack([np.bincount(counts, own) for own in chances.T])
    around = process.surroundings.offsets
    is_own_neighbour = process.lattice.origin in around
    others = len(around) - is_own_neighbour
    summed = np.zeros((others + 2, 2))
    for own in (0, 1):
        for ones in range(others + 1):
            summed[own + ones] += comb(others, ones) * process.table[own, ones + own * is_own_neighbour]
    return summed


def mixed_law(process: Updates, L: int, counted: int) -> Law:
    """Each of the L sites is drawn from parents that are picked at random."""
    summed = _summed_chances(process)
    if counted == 0:
        summed = summed[::-1, ::-1]
    return law_of_parents(L, summed[:, 1], summed[:, 0])


def counted_state(rule: Rule) -> int:
    """The state whose total N is. Rows of 0 and 1 count the 1s whatever their `activity`."""
    is_row_of_bits = rule.kind in ("rates", "probabilities") and rule.states == DEFAULT_STATES
    return int(is_row_of_bits or rule.activity != ((0,),))
