"""A rule on sites with more than two states, whose sites are mixed at random. Each state is a species."""

import math
from collections import Counter
from collections.abc import Iterator
from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln, xlogy

from dkqs.arrays import Array
from dkqs.models.species.checks import compositions
from dkqs.numerics.chain import Chain, require_dense
from dkqs.rules.conditions import NUMBER, TOTAL, Condition, Step, constant
from dkqs.rules.lattice_processes import Move, Transitions, Updates
from dkqs.rules.reaction_networks import Channel, Clause, ReactionNetwork, sum_of

MOST_TERMS = 2000  # of all the rates together


def _patterns(move: Move, process: Transitions) -> Iterator[tuple[tuple[int, ...], float]]:
    """Yield each pattern's count of each state, with its rate.

    A move that counts its neighbours has them all.
    """
    count = len(process.states)
    own = np.bincount(move.before, minlength=count)
    if len(move.rates) == 1:
        yield tuple(own), move.rates[0]
        return
    offsets, weights, codes, _ = process.surroundings
    known = [state for offset, state in zip(move.offsets, move.before, strict=True) if offset in offsets]
    free = len(offsets) - len(known)
    for more in compositions(free, count):
        ways = math.factorial(free) / math.prod(map(math.factorial, more))
        code = sum(weights[0][state] for state in known) + int(more @ weights[0])
        yield tuple(own + more), ways * move.rates[codes.index(code)]


def _rate(patterns: Counter[tuple[int, ...]], sites: int) -> Condition:
    """Write the total rate of some patterns as a formula of the totals.

    A pattern occurs `sites` times the product of its states' falling factorials, over sites^width.
    """
    steps = [Step(NUMBER, 0.0)]
    for pattern, rate in patterns.items():
        steps.append(Step(NUMBER, rate * float(sites) ** (1 - sum(pattern))))
        for state, count in enumerate(pattern):
            for taken in range(count):
                steps += [Step(TOTAL, state), Step(NUMBER, taken), Step("Sub", 2)]
                steps += [Step(NUMBER, 0.0), Step("max", 2), Step("Mult", 2)]
        steps.append(Step("Add", 2))
    return Condition(tuple(steps))


def mixed_reactions(process: Transitions, sites: int, until: str) -> ReactionNetwork:
    """Turn moves on sites into a reaction network. `until` is the text of the process's condition."""
    count = len(process.states)
    by_change: dict[tuple[int, ...], Counter] = {}
    for move in process.moves:
        change = np.bincount(move.after, minlength=count) - np.bincount(move.before, minlength=count)
        for pattern, rate in _patterns(move, process) if change.any() else ():
            by_change.setdefault(tuple(change.tolist()), Counter()).update({pattern: rate})
    if sum(map(len, by_change.values())) > MOST_TERMS:
        raise ValueError("the rule counts too many states among too many neighbours for the model 'site'")
    channels = [
        Channel(str(change), (0,) * count, change, _rate(+patterns, sites))
        for change, patterns in by_change.items()
    ]
    totals = process.totals_at_start(sites) if process.densities else np.zeros(0)
    return ReactionNetwork(
        tuple(process.states),
        tuple(channels),
        sum_of(np.flatnonzero(process.is_counted).tolist()),
        (Clause(until, process.until),) if process.until else (),
        tuple(constant(float(total)) for total in totals),
        unbounded=False,
    )


def _next_chances(process: Updates, shares: Array) -> Array:
    """Compute a site's chances [population, next state], if it and its neighbours have these shares."""
    offsets, weights, codes, _ = process.surroundings
    place_of = {code: place for place, code in enumerate(codes)}
    chances = np.zeros(shares.shape)
    for own, table in enumerate(process.table):
        of_codes = {0: shares[:, own]}
        for offset, own_weights in zip(offsets, weights, strict=True):
            drawn = np.eye(len(own_weights))[own] if offset == process.lattice.origin else shares.T
            later: dict[int, Array] = {}
            for (code, chance), (weight, share) in product(
                of_codes.items(), zip(own_weights, drawn, strict=True)
            ):
                later[code + weight] = later.get(code + weight, 0) + chance * share
            of_codes = later
        for code, chance in of_codes.items():
            chances += np.outer(chance, table[place_of[code]])
    return chances


def require_few_totals(process: Updates, sites: int) -> None:
    require_dense(math.comb(sites + len(process.states) - 1, sites))


class MixedChain(Chain):
    """The chain of the totals in discrete time. Every site is drawn anew, so they are multinomial."""

    def __init__(self, process: Updates, sites: int) -> None:
        require_few_totals(process, sites)
        self.names = process.states
        totals = compositions(sites, len(process.states))
        chances = _next_chances(process, totals / sites)
        N = totals @ process.is_counted
        is_fixed = (totals == sites).any(axis=1) & (chances[np.arange(len(N)), totals.argmax(axis=1)] == 1)
        is_alive = ~is_fixed & ~process.until.holds(np.column_stack([totals, N]))
        log_W = np.add.outer(gammaln(sites + 1) - gammaln(totals + 1).sum(axis=1), np.zeros(is_alive.sum()))
        for total, chance in zip(totals.T, chances[is_alive].T, strict=True):
            log_W += xlogy(total[:, None], chance)
        self.totals = totals[is_alive]
        self.N = N[is_alive]
        self.log_absorption = np.logaddexp.reduce(log_W[~is_alive], axis=0, initial=-np.inf)
        self.matrix = np.exp(log_W[is_alive])

    def step(self, p: Array) -> Array:
        return self.matrix @ p

    def diagonal(self) -> Array:
        return self.matrix.diagonal()

    def observables(self) -> dict[str, NDArray]:
        return dict(zip(self.names, self.totals.T, strict=True))
