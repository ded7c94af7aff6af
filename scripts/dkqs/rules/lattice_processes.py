"""The general form of a process on sites: up to eight states, on any lattice.

A state is its place in `states`, so 0 is the background. Whatever a site's surroundings mean to the rule is
summed into one whole number, its *code*, by which rates and chances are looked up.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.rules.conditions import Condition
from dkqs.rules.process import Process
from dkqs.rules.spaces import Lattice, Offset

States = tuple[int, ...]  # of some sites
BACKGROUND = 0
MOST_STATES = 8


class Surroundings(NamedTuple):
    """The code of a site is the sum of weights[j][s], where s is the state at offsets[j] from it."""

    offsets: tuple[Offset, ...] = ()
    weights: tuple[tuple[int, ...], ...] = ()
    codes: tuple[int, ...] = (0,)  # all that can occur, rising
    occupied: tuple[int, ...] = (0,)  # for each of those, the sites around that are not in the background

    def place_of_uniform(self, state: int) -> int:
        """Among `codes`, of the code of a site whose surroundings are all in this state."""
        return self.codes.index(sum(weights[state] for weights in self.weights))


class WithStates(Process):
    """What follows from a process's states and its activity, in any space."""

    states: str
    activity: tuple[States, ...]

    @property
    def counts_sites(self) -> bool:
        """Whether N counts single sites only."""
        return all(len(pattern) == 1 for pattern in self.activity)

    @property
    def is_counted(self) -> NDArray:
        """For each state, whether one site in it adds to N."""
        return np.array([(state,) in self.activity for state in range(len(self.states))])

    def spelled(self, pattern: States) -> str:
        return "".join(self.states[state] for state in pattern)


@dataclass(frozen=True)
class LatticeProcess(WithStates):
    """What processes in continuous and in discrete time share."""

    lattice: Lattice
    states: str
    activity: tuple[States, ...]  # patterns in a row if the lattice has one dimension, and else on bonds
    until: Condition
    start: States  # empty if there is none
    surroundings: Surroundings

    @property
    def key(self) -> tuple:
        return self.lattice, self.states, self.activity, self.until, self.start, self.surroundings

    def site_count(self, L: int) -> int:
        return self.lattice.sites(L)

    @property
    def width(self) -> int:
        """The least L at which the sites of each pattern, and a site and its neighbours, are distinct."""
        return max(self.lattice.reach + 1, len(self.start), *map(len, self.activity))

    def largest_N(self, L: int) -> int:
        """A bound on N. Only one pattern of each length can stand at one place."""
        widths = {len(pattern) for pattern in self.activity}
        places = len(widths)
        if self.lattice.dimension > 1 and 2 in widths:
            places += len(self.lattice.bond_offsets) - 1
        return places * self.lattice.sites(L)

    def is_quiet(self, state: int) -> bool:
        """Whether a lattice that is all in this state cannot change."""
        raise NotImplementedError

    @property
    def total_rate(self) -> float:
        """Of all moves at one site, each at its fastest; 1 in discrete time."""
        return 1.0

    @property
    def chances(self) -> dict[object, float]:
        """Of each outcome in a step, or each move's share of the total rate."""
        raise NotImplementedError

    @property
    def slowest_rate(self) -> float:
        """The least of those, where each kind of change counts in the surroundings that suit it best."""
        raise NotImplementedError

    @property
    def outline(self) -> Self:
        """The process with only what decides which moves are possible, which the points of a grid share."""
        raise NotImplementedError

    @property
    def changes(self) -> set[States]:
        """What single events add to the totals of the states."""
        raise NotImplementedError


class Move(NamedTuple):
    """It happens at each site from which the offsets lead to the states `before`."""

    offsets: tuple[Offset | None, ...]  # the first is the lattice's origin
    before: States
    after: States
    rates: tuple[float, ...]  # one, or one for each code of the first site


@dataclass(frozen=True)
class Transitions(LatticeProcess):
    """Continuous time."""

    is_continuous = True
    moves: tuple[Move, ...]  # each changes something, and has a rate above 0
    has_rows: bool = False  # whether they were written as rows, and so need not look alike in all directions

    @property
    def key(self) -> tuple:
        return "transitions", *super().key, self.moves, self.has_rows

    @property
    def width(self) -> int:
        return max([super().width, *(len(move.before) for move in self.moves)])

    def is_quiet(self, state: int) -> bool:
        place = self.surroundings.place_of_uniform(state)
        return not any(
            set(move.before) == {state} and move.rates[min(place, len(move.rates) - 1)] for move in self.moves
        )

    @property
    def total_rate(self) -> float:
        return sum(max(move.rates) for move in self.moves)

    @property
    def chances(self) -> dict[object, float]:
        """Moves that differ only in their direction count as one."""
        total = self.total_rate
        shares: dict[object, float] = {}
        for _, before, after, rates in self.moves:
            for place, rate in enumerate(rates):
                shares[before, after, place] = shares.get((before, after, place), 0) + rate / total
        return shares

    @property
    def slowest_rate(self) -> float:
        rates: dict[tuple[States, States], float] = {}
        for _, before, after, own in self.moves:
            rates[before, after] = rates.get((before, after), 0) + max(own)
        return min((rate / self.total_rate for rate in rates.values()), default=1.0)

    def scaled(self, factor: float) -> Self:
        """With all rates so many times as fast."""
        moves = [move._replace(rates=tuple(factor * rate for rate in move.rates)) for move in self.moves]
        return replace(self, moves=tuple(moves))

    @property
    def outline(self) -> Self:
        moves = [move._replace(rates=tuple(float(rate > 0) for rate in move.rates)) for move in self.moves]
        return replace(self, moves=tuple(moves))

    @property
    def changes(self) -> set[States]:
        states = range(len(self.states))
        return {tuple(move.after.count(s) - move.before.count(s) for s in states) for move in self.moves}


@dataclass(frozen=True)
class Updates(LatticeProcess):
    """All sites are drawn at once."""

    is_continuous = False
    entries: tuple[float, ...]  # those of `table`, flattened
    has_rows: bool = False  # whether a parent's place matters, and not only its state

    @property
    def key(self) -> tuple:
        return "updates", *super().key, self.entries, self.has_rows

    @cached_property
    def table(self) -> Array:
        """[the site's state, the place of its code, its next state]."""
        count = len(self.states)
        return np.reshape(self.entries, (count, -1, count))

    @property
    def is_restless(self) -> NDArray:
        """[state, place of the code]: whether such a site can change."""
        is_other = ~np.eye(len(self.states), dtype=bool)
        return np.asarray(((self.table > 0) & is_other[:, None]).any(axis=2))

    @property
    def ignores_own_state(self) -> bool:
        """Unless it is one of its own neighbours."""
        return bool((self.table == self.table[0]).all())

    @property
    def width(self) -> int:
        return max(super().width, len(self.surroundings.offsets) if self.has_rows else 0)

    def is_quiet(self, state: int) -> bool:
        return not self.is_restless[state, self.surroundings.place_of_uniform(state)]

    @property
    def chances(self) -> dict[object, float]:
        return dict(enumerate(self.entries))

    @property
    def slowest_rate(self) -> float:
        best = self.table.max(axis=1)[~np.eye(len(self.states), dtype=bool)]
        return float(best[best > 0].min(initial=1))

    @property
    def outline(self) -> Self:
        is_possible = self.table > 0
        even = is_possible / is_possible.sum(axis=2, keepdims=True)
        return replace(self, entries=tuple(even.ravel().tolist()))

    @property
    def changes(self) -> set[States]:
        units = np.eye(len(self.states), dtype=int)
        pairs = np.argwhere((self.table > 0).any(axis=1))
        return {tuple((units[new] - units[old]).tolist()) for old, new in pairs if old != new}
