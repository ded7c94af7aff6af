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
from dkqs.rules.rows import chances_by_parents


class Term(NamedTuple):
    """A pattern by its numbers of ones and zeros, its rate, and what it adds to N."""

    ones: int
    zeros: int
    rate: float
    change: int


def _terms_of(move: Move, process: Transitions) -> Iterator[Term]:
    """A move that counts its neighbours has all of them in its pattern."""
    ones = sum(move.before)
    zeros = len(move.before) - ones
    change = sum(move.after) - ones
    if len(move.rates) == 1:
        yield Term(ones, zeros, move.rates[0], change)
        return
    around = process.surroundings.offsets
    known = [state for offset, state in zip(move.offsets, move.before, strict=True) if offset in around]
    free = len(around) - len(known)
    for more in range(free + 1):
        if rate := move.rates[sum(known) + more]:
            yield Term(ones + more, zeros + free - more, comb(free, more) * rate, change)


def well_mixed(process: Reactions | Transitions) -> Jumps:
    """A pattern with a ones and b zeros occurs L (N)_a (L - N)_b / L^(a + b) times, in falling factorials."""
    if isinstance(process, Reactions):
        until = Condition()
        terms = [
            Term(old.ones, old.width - old.ones, rate, new.ones - old.ones)
            for old, new, rate in process.reactions
        ]
    else:
        until = process.until
        terms = [term for move in process.moves for term in _terms_of(move, process)]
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


def mixed_law(process: Updates, L: int) -> Law:
    """Each of the L sites is drawn from parents that are picked at random, of which it is one."""
    if process.has_rows:
        chances = chances_by_parents(process).reshape(-1, 2)
        counts = np.bitwise_count(np.arange(len(chances)))
        return law_of_parents(L, np.bincount(counts, chances[:, 1]), np.bincount(counts, chances[:, 0]))
    around = process.surroundings.offsets
    is_own_neighbour = process.lattice.origin in around
    others = len(around) - is_own_neighbour
    summed = np.zeros((others + 2, 2))
    for own in (0, 1):
        for ones in range(others + 1):
            summed[own + ones] += comb(others, ones) * process.table[own, ones + own * is_own_neighbour]
    return law_of_parents(L, summed[:, 1], summed[:, 0])
