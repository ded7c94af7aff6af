"""The one-site and pair approximations of a rule with two states on any lattice.

The state is P[a, b], the probability of two nearest sites, flattened; or P[a] for one site. More sites are
closed as a tree: each depends only on the one from which it hangs.

In continuous time the neighbours hang from their site. In discrete time the parents of the two sites hang
from those that they share, along the shortest steps. On a ring, both are clusters of n = 2.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import comb

from dkqs.arrays import Array
from dkqs.rules.lattice_processes import Transitions
from dkqs.rules.processes import Pattern, RingProcess
from dkqs.rules.rows import bits_of
from dkqs.rules.spaces import Lattice

MOST_PARENTS = 20  # of two sites together, all of whose states are written out
Place = tuple[int, ...]  # along each axis, and last the sublattice


class Event(NamedTuple):
    """A change in continuous time, of a site or of a site and one neighbour."""

    before: tuple[int, ...]
    after: tuple[int, ...]
    rates: tuple[float, ...]  # at each number of neighbours that are 1


class ParentTerms(NamedTuple):
    """The states of the parents of two sites, gathered into terms of equal probability."""

    powers: NDArray  # [term, factor]: of P[0] and P[1], and of the four conditional probabilities
    counts: NDArray
    cases: NDArray  # [term, site of the two, own state or number of neighbours that are 1]


def _moved(lattice: Lattice, place: Place, offset: tuple[int, ...]) -> Place:
    *along, sublattice = place
    sign = 1 - 2 * sublattice
    return *(np.add(along, np.multiply(sign, offset)).tolist()), (sublattice + 1) % lattice.sublattices


def _distance(lattice: Lattice, one: Place, other: Place) -> float:
    return round(float(np.linalg.norm(np.subtract(one, other) @ lattice.axes)), 9)


def _forest(lattice: Lattice, places: list[Place], step: float) -> dict[int, int | None]:
    """Find, for each of the places, the one from which it hangs. Earlier ones become roots first."""
    hangs_from: dict[int, int | None] = {}
    for root in range(len(places)):
        tree = [] if root in hangs_from else [root]
        hangs_from.setdefault(root, None)
        for upper in tree:
            for lower, place in enumerate(places):
                if lower not in hangs_from and _distance(lattice, places[upper], place) == step:
                    hangs_from[lower] = upper
                    tree.append(lower)
    return hangs_from


@lru_cache(maxsize=16)
def _terms(lattice: Lattice, heeds_own_state: bool) -> ParentTerms:
    def neighbours(site: Place) -> list[Place]:
        return [_moved(lattice, site, offset) for offset in lattice.offsets]

    def parents(site: Place) -> set[Place]:
        return {*neighbours(site), *([site] if heeds_own_state else [])}

    first = (0,) * (lattice.dimension + 1)
    if len(parents(first)) < 2:
        raise ValueError("a site has only one parent, so there are no pairs: use n = 1")
    two = min(combinations(sorted(parents(first)), 2), key=lambda pair: _distance(lattice, *pair))
    shared = parents(two[0]) & parents(two[1])
    places = sorted(shared) + sorted((parents(two[0]) | parents(two[1])) - shared)
    if len(places) > MOST_PARENTS:
        raise ValueError(f"two sites have {len(places)} parents, and the pair level takes {MOST_PARENTS}")
    states = [(np.arange(2 ** len(places)) >> bit & 1).astype(np.uint8) for bit in range(len(places))]
    columns = np.zeros((10, len(states[0])), np.uint8)
    for lower, upper in _forest(lattice, places, _distance(lattice, *two)).items():
        factor = states[lower] if upper is None else 2 + 2 * states[upper] + states[lower]
        columns[factor, np.arange(len(factor))] += 1
    for index, site in enumerate(two):
        if heeds_own_state:
            columns[6 + 2 * index] = states[places.index(site)]
        columns[7 + 2 * index] = sum(states[places.index(place)] for place in neighbours(site))
    sizes = tuple(columns.max(axis=1).astype(int) + 1)
    numbers, counts = np.unique(np.ravel_multi_index(tuple(columns), sizes), return_counts=True)
    distinct = np.transpose(np.unravel_index(numbers, sizes))
    return ParentTerms(distinct[:, :6], counts, distinct[:, 6:].reshape(-1, 2, 2))


def _as_pairs(P: Array) -> tuple[Array, Array]:
    """Split the state into P[a] and the conditional P[b given a]."""
    if len(P) == 2:
        return P, np.array([P, P])
    pairs = P.reshape(2, 2)
    single = pairs.sum(axis=1, keepdims=True)
    return single.ravel(), np.divide(pairs, single, out=np.eye(2), where=single > 0)


@dataclass(frozen=True)
class Neighbourhoods:
    """A process with two states, by each site's own state and the number of its neighbours that are 1."""

    lattice: Lattice
    activity: Pattern
    events: tuple[Event, ...] = ()
    chances: tuple[float, ...] = ()  # in discrete time: [own state, number, next state], flattened

    @property
    def k(self) -> int:
        return len(self.lattice.offsets)

    @property
    def is_continuous(self) -> bool:
        return not self.chances

    @property
    def _table(self) -> Array:
        return np.reshape(self.chances, (2, self.k + 1, 2))

    @property
    def _with_state(self) -> NDArray:
        """The neighbours in each state, as [state, number of neighbours that are 1]."""
        ones = np.arange(self.k + 1)
        return np.array([self.k - ones, ones])

    def _rates(self, event: Event) -> Array:
        """Compute the event's rate at a site in its first state, by the number of neighbours that are 1."""
        if len(event.before) == 1:
            return np.array(event.rates)
        return self._with_state[event.before[1]] * event.rates

    @cached_property
    def _can_change(self) -> NDArray:
        """Mark the sites that can change, as [own state, number of neighbours that are 1]."""
        if self.chances:
            return np.array([self._table[0, :, 1], self._table[1, :, 0]]) > 0
        found = np.zeros((2, self.k + 1), bool)
        for event in self.events:
            found[event.before[0]] |= self._rates(event) > 0
        return found

    @property
    def restless(self) -> NDArray:
        """The same marks in a row, from that of the empty lattice to that of the full one."""
        return self._can_change.ravel()

    @property
    def absorbs_patterns(self) -> bool:
        """Whether a 0 beside a 1, and a 1 beside a 0, can both be at rest."""
        return not (self._can_change[0, 1:].all() or self._can_change[1, :-1].all())

    @property
    def has_absorbing_state(self) -> bool:
        return self.absorbs_patterns or not (self.restless[0] and self.restless[-1])

    @property
    def empty_absorbs(self) -> bool:
        return not self.restless[0]

    @property
    def full_absorbs(self) -> bool:
        return not self.restless[-1]

    def exchanged(self) -> "Neighbourhoods":
        """Exchange 0 and 1. N counts the same sites as before, so the activity is inverted too."""
        events = [
            Event(tuple(1 - old for old in before), tuple(1 - new for new in after), rates[::-1])
            for before, after, rates in self.events
        ]
        return replace(
            self, activity=self.activity.inverted, events=tuple(events), chances=self.chances[::-1]
        )

    def _surroundings(self, P: Array) -> Array:
        """The probability of [own state, number of neighbours that are 1]."""
        single, given = _as_pairs(P)
        zeros, ones = self._with_state
        around = comb(self.k, ones) * given[:, :1] ** zeros * given[:, 1:] ** ones
        if self.lattice.origin not in self.lattice.offsets:
            return single[:, None] * around
        return np.array([zeros, ones]) / self.k * (single @ around)  # it is one of its neighbours

    def restlessness(self, P: Array) -> float:
        return float(self._surroundings(P)[self._can_change].sum())

    def _flow_of_bonds(self, P: Array) -> Array:
        """Compute how fast bonds [a, b] from a site in a to one in b are made, each counted one way."""
        _, given = _as_pairs(P)
        surroundings = self._surroundings(P)
        flow = np.zeros((2, 2))
        for event in self.events:
            often = surroundings[event.before[0]] * self._rates(event)
            for sign, (own, *other) in ((-1, event.before), (1, event.after)):
                flow[own] += sign * self._with_state @ often
                if other:
                    flow[own, event.before[1]] -= sign * often.sum()
                    flow[own, other[0]] += sign * often.sum()
                    flow[other[0]] += sign * often.sum() * (self.k - 1) * given[event.before[1]]
        return flow

    def _continuous_step(self, P: Array) -> Array:
        """Take one of Euler's steps, short enough that no probability turns negative."""
        fastest = 4 * sum(self._rates(event).max() for event in self.events) or 1
        flow = self._flow_of_bonds(P)
        change = (flow + flow.T) / (self.k * fastest)
        return P + (change.sum(axis=1) if len(P) == 2 else change.ravel())

    def _parallel_step(self, P: Array) -> Array:
        table = self._table
        if len(P) == 2:
            return np.einsum("an,ans->s", self._surroundings(P), table)
        terms = _terms(self.lattice, bool((table[0] != table[1]).any()))
        weights = terms.counts * (np.append(*_as_pairs(P)) ** terms.powers).prod(axis=1)
        first, second = (table[own, ones] for own, ones in terms.cases.transpose(1, 2, 0))
        pairs = (weights * first.T) @ second
        return (pairs + pairs.T).ravel() / 2

    def step(self, P: Array) -> Array:
        if self.chances:
            return self._parallel_step(P)
        return self._continuous_step(P)


TwoStates = RingProcess | Neighbourhoods


def _events(process: Transitions, k: int) -> tuple[Event, ...]:
    """List the events in one direction, which stands for all, since all have the same moves."""
    direction = process.lattice.offsets[0]
    moves = [move for move in process.moves if move.offsets[1:] in ((), (direction,))]
    return tuple(
        Event(move.before, move.after, tuple(np.resize(move.rates, k + 1).tolist())) for move in moves
    )


def neighbourhoods(process: Any, n: int) -> Neighbourhoods:
    """Convert a lattice process for clusters of n sites. Else raise ValueError, with what would work."""
    lattice = process.lattice
    k = len(lattice.offsets)
    is_plain = len(process.states) == 2 and not (process.until or process.has_start or process.has_rows)
    if not is_plain or len(process.activity) > 1 or not process.counts_sites:
        raise ValueError(
            "the cluster approximation takes two states, with no `until` or `start`: on the ring with "
            "patterns of up to 4 sites, and on other lattices with an N that counts the sites of one state"
        )
    if n > 2:
        raise ValueError(f"on the lattice {lattice} the cluster approximation has n = 1 or 2, got {n}")
    found = Neighbourhoods(lattice, bits_of(process.activity[0]))
    if not process.is_continuous:
        table = np.broadcast_to(process.table, (2, k + 1, 2))
        return replace(found, chances=tuple(table.ravel().tolist()))
    if lattice.origin in lattice.offsets or (n == 2 and lattice.offsets != lattice.bond_offsets):
        raise ValueError("in continuous time the cluster approximation needs neighbours that are mutual")
    return replace(found, events=_events(process, k))
