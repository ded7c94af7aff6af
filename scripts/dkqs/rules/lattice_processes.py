"""The general form of a process on sites: up to eight states, on any lattice.

A state is its place in `states`, so 0 is the background. Whatever a site's surroundings mean to the rule is
summed into one whole number, its *code*, by which rates and chances are looked up.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from itertools import product
from math import comb
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dkqs.arrays import Array
from dkqs.rules.conditions import Condition
from dkqs.rules.process import Process
from dkqs.rules.spaces import Lattice, Offset
from dkqs.rules.uniform_processes import MixedTerm, RowMove, States, StripMove, UniformProcess

BACKGROUND = 0
MOST_STATES = 8


class Surroundings(NamedTuple):
    """What a rule sees around a site.

    Its code is the sum of weights[j][s], with s the state at offsets[j].
    """

    offsets: tuple[Offset, ...] = ()
    weights: tuple[tuple[int, ...], ...] = ()
    codes: tuple[int, ...] = (0,)  # all that can occur, rising
    occupied: tuple[int, ...] = (0,)  # for each of those, the sites around that are not in the background

    def place_of_uniform(self, state: int) -> int:
        """Find among `codes` that of a site whose surroundings are all in this state."""
        return self.codes.index(sum(weights[state] for weights in self.weights))

    def place_in_row(self, row: dict[int, int]) -> int:
        """Find among `codes` that of the site 0 of a row, whose states are given by their places."""
        around = zip(self.offsets, self.weights, strict=True)
        return self.codes.index(sum(weights[row[step]] for (step,), weights in around))


class WithStates(Process):
    """A process with named states, and patterns of them that N counts, in any space."""

    states: str
    activity: tuple[States, ...]
    until: Condition
    start: States
    densities: tuple[float, ...] = ()  # of each state in a random start, if the rule gives them
    has_like_sites = True  # so that the place of a seed does not matter

    @property
    def has_start(self) -> bool:
        """Whether the rule has a `start`, which chooses its sector."""
        return bool(self.start or self.densities)

    @property
    def key_of_start(self) -> tuple:
        return (self.densities,) if self.densities else self.start

    @property
    def start_in_words(self) -> str:
        if not self.densities:
            return repr(self.spelled(self.start))
        return ", ".join(
            f"{name}: {share:.4g}" for name, share in zip(self.states, self.densities, strict=True)
        )

    def totals_at_start(self, sites: int) -> NDArray:
        """Round the densities to numbers of sites. The background has the rest."""
        rounded = np.floor(np.array(self.densities[1:]) * sites + 0.5).astype(int)
        totals = np.diff(np.minimum(rounded.cumsum(), sites), prepend=0)
        return np.append(sites - totals.sum(), totals)

    @property
    def changing_states(self) -> set[int]:
        """The states that some site can enter or leave."""
        raise NotImplementedError

    @property
    def frozen_states(self) -> list[int]:
        """The other states, if a random start has them. Their places are disorder."""
        states = [state for state in range(len(self.states)) if not self.densities or self.densities[state]]
        return sorted(set(states) - self.changing_states)

    def shape(self, L: int) -> tuple[int, ...]:
        """Return the shape of an array of its sites."""
        return (self.node_count(L),)

    def can_be(self, L: int) -> NDArray:
        """Mark the states that each site may have, as [state, site]."""
        return np.broadcast_to(True, (len(self.states), self.node_count(L)))

    def open_to(self, states: ArrayLike, L: int) -> NDArray:
        """Mark the sites that may have each of the states that are marked."""
        can_be = self.can_be(L)
        return reduce(np.logical_and, (can_be[state] for state in np.flatnonzero(states)), can_be[BACKGROUND])

    def node_names(self, L: int) -> list[str]:
        """List the names of its sites, if they have any."""
        return []

    def path(self, length: int, L: int) -> NDArray:
        """List so many neighbouring sites, on which a seed is laid."""
        return np.arange(length)

    @property
    def watched_states(self) -> set[int]:
        places = self.until.places
        if len(self.states) in places:  # which is N
            places |= {state for pattern in self.activity for state in pattern}
        return places

    @property
    def counts_sites(self) -> bool:
        """Whether N counts single sites only."""
        return all(len(pattern) == 1 for pattern in self.activity)

    @property
    def is_counted(self) -> NDArray:
        """Mark each state of which one site adds to N."""
        return np.array([(state,) in self.activity for state in range(len(self.states))])

    def spelled(self, pattern: States) -> str:
        return "".join(self.states[state] for state in pattern)


@dataclass(frozen=True)
class LatticeProcess(WithStates, UniformProcess):
    """A process with any states on any lattice, in either kind of time."""

    lattice: Lattice
    states: str
    activity: tuple[States, ...]  # patterns in a row if the lattice has one dimension, and else on bonds
    until: Condition
    start: States  # empty if there is none
    surroundings: Surroundings
    densities: tuple[float, ...] = field(default=(), kw_only=True)

    @property
    def key(self) -> tuple:
        return self.lattice, self.states, self.activity, self.until, self.key_of_start, self.surroundings

    def path(self, length: int, L: int) -> NDArray:
        return self.lattice.path(length, L)

    def shape(self, L: int) -> tuple[int, ...]:
        return self.lattice.shape(L)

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
    def counts_both_ways(self) -> bool:
        """Whether N counts the mirror image of each of its patterns."""
        return {pattern[::-1] for pattern in self.activity} == set(self.activity)

    @property
    def is_isotropic(self) -> bool:
        """Whether the rule, and what N counts, keep the rotations and reflections of the lattice."""
        raise NotImplementedError

    @property
    def fits_a_strip(self) -> bool:
        return self.is_quiet(BACKGROUND) and self.counts_sites and not self.is_counted[BACKGROUND]

    def fits_a_row(self, longest: int) -> bool:
        """Whether it is a table of rows: of patterns up to so long, or of two or three parents."""
        raise NotImplementedError

    def parent_offsets(self) -> list[Offset]:
        """List the sites on which the next state of a site depends. Continuous time has no parents."""
        return []

    @property
    def ignores_own_state(self) -> bool:
        """Whether a site is drawn whatever its own state, unless it is one of its own neighbours."""
        return False

    @property
    def free_changes(self) -> set[tuple[int, int]]:
        """The changes from one state to another that a site can make whatever is around it."""
        raise NotImplementedError

    @property
    def lone_site_breeds(self) -> bool:
        """Whether one site outside the background can make another."""
        raise NotImplementedError

    @property
    def changes(self) -> set[States]:
        """The vectors that single events add to the totals of the states."""
        raise NotImplementedError


class Move(NamedTuple):
    """An event that can happen at each site from which the offsets lead to the states `before`."""

    offsets: tuple[Offset | None, ...]  # the first is the lattice's origin
    before: States
    after: States
    rates: tuple[float, ...]  # one, or one for each code of the first site


def _steps(offsets: tuple) -> list[int]:
    return [step for (step,) in offsets]


@dataclass(frozen=True)
class Transitions(LatticeProcess):
    """A lattice process in continuous time, as a list of moves."""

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
    def step_chances(self) -> dict[object, float]:
        """Each move's share of the total rate. Those that differ only in their direction count as one."""
        total = self.total_rate
        shares: dict[object, float] = {}
        for _, before, after, rates in self.moves:
            for place, rate in enumerate(rates):
                shares[before, after, place] = shares.get((before, after, place), 0) + rate / total
        return shares

    @property
    def slowest_rate(self) -> float:
        """The least share of the total rate, where each kind of change has its best surroundings."""
        rates: dict[tuple[States, States], float] = {}
        for _, before, after, own in self.moves:
            rates[before, after] = rates.get((before, after), 0) + max(own)
        return min((rate / self.total_rate for rate in rates.values()), default=1.0)

    def scaled(self, factor: float) -> Self:
        """Multiply all rates by the factor."""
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

    @property
    def changing_states(self) -> set[int]:
        pairs = (pair for move in self.moves for pair in zip(move.before, move.after, strict=True))
        return {state for old, new in pairs if old != new for state in (old, new)}

    @property
    def is_mirror_symmetric(self) -> bool:
        rows = set(self.row_moves())
        mirrored = {RowMove(before[::-1], after[::-1], rate) for before, after, rate in rows}
        return self.counts_both_ways and rows == mirrored

    @property
    def is_isotropic(self) -> bool:
        return self.is_mirror_symmetric if self.has_rows else self.counts_both_ways

    def _places(self, move: Move) -> range:
        """Span the sites from the first that the move looks at to the last."""
        steps = _steps(move.offsets)
        if len(move.rates) > 1:
            steps += _steps(self.surroundings.offsets)
        return range(min(steps), max(steps) + 1)

    @property
    def widest_row(self) -> int:
        return max((len(self._places(move)) for move in self.moves), default=1)

    def fits_a_row(self, longest: int) -> bool:
        return self.lattice.dimension == 1 and self.widest_row <= longest

    def _rows_of(self, move: Move) -> Iterator[StripMove]:
        """Write a move out for every state of the sites that it only counts, or passes over."""
        places = self._places(move)
        before = dict(zip(_steps(move.offsets), move.before, strict=True))
        after = dict(zip(_steps(move.offsets), move.after, strict=True))
        free = [place for place in places if place not in before]
        for states in product(range(len(self.states)), repeat=len(free)):
            old = before | dict(zip(free, states, strict=True))
            new = old | after
            code = self.surroundings.place_in_row(old) if len(move.rates) > 1 else 0
            needed = [at for at, place in enumerate(places) if place in before or old[place] != BACKGROUND]
            rows = tuple(old[place] for place in places), tuple(new[place] for place in places)
            yield StripMove(*rows, move.rates[code], needed[0], len(places) - 1 - needed[-1])

    def strip_moves(self) -> list[StripMove]:
        return [row for move in self.moves for row in self._rows_of(move) if row.rate]

    def _terms_of(self, move: Move) -> Iterator[MixedTerm]:
        """Write a move out for each number of its neighbours that are 1, if it counts them."""
        ones = sum(move.before)
        zeros = len(move.before) - ones
        change = sum(move.after) - ones
        if len(move.rates) == 1:
            yield MixedTerm(ones, zeros, move.rates[0], change)
            return
        around = self.surroundings.offsets
        known = [state for offset, state in zip(move.offsets, move.before, strict=True) if offset in around]
        free = len(around) - len(known)
        for more in range(free + 1):
            if rate := move.rates[sum(known) + more]:
                yield MixedTerm(ones + more, zeros + free - more, comb(free, more) * rate, change)

    def mixed_terms(self) -> list[MixedTerm]:
        return [term for move in self.moves for term in self._terms_of(move)]

    @property
    def free_changes(self) -> set[tuple[int, int]]:
        free = [move for move in self.moves if len(move.before) == 1 and all(move.rates)]
        return {(move.before[0], move.after[0]) for move in free}

    @property
    def lone_site_breeds(self) -> bool:
        has_one = np.array(self.surroundings.occupied) == 1
        for _, before, after, rates in self.moves:
            parents = np.count_nonzero(before)
            needs_no_more = parents <= 1 and (len(rates) == 1 or np.array(rates)[has_one].any())
            if needs_no_more and np.count_nonzero(after) > parents:
                return True
        return False


@dataclass(frozen=True)
class Updates(LatticeProcess):
    """A lattice process in discrete time, which draws all sites at once."""

    is_continuous = False
    entries: tuple[float, ...]  # those of `table`, flattened
    has_rows: bool = False  # whether a parent's place matters, and not only its state

    @property
    def key(self) -> tuple:
        return "updates", *super().key, self.entries, self.has_rows

    @cached_property
    def table(self) -> Array:
        """The chances of a step, as [the site's state, the place of its code, its next state]."""
        count = len(self.states)
        return np.reshape(self.entries, (count, -1, count))

    @property
    def is_restless(self) -> NDArray:
        """Mark the sites that can change, as [state, place of the code]."""
        is_other = ~np.eye(len(self.states), dtype=bool)
        return np.asarray(((self.table > 0) & is_other[:, None]).any(axis=2))

    @property
    def ignores_own_state(self) -> bool:
        return bool((self.table == self.table[0]).all())

    @property
    def width(self) -> int:
        return max(super().width, len(self.surroundings.offsets) if self.has_rows else 0)

    def is_quiet(self, state: int) -> bool:
        return not self.is_restless[state, self.surroundings.place_of_uniform(state)]

    @property
    def step_chances(self) -> dict[object, float]:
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

    @property
    def changing_states(self) -> set[int]:
        return {state for change in self.changes for state in np.flatnonzero(change).tolist()}

    @property
    def is_deterministic(self) -> bool:
        return bool(np.isin(self.table, (0, 1)).all())

    @property
    def is_mirror_symmetric(self) -> bool:
        if not self.counts_both_ways:
            return False
        chances = self.chances_by_parents()
        return bool((chances == chances.swapaxes(0, -2)).all())

    @property
    def is_isotropic(self) -> bool:
        if not self.has_rows:
            return self.counts_both_ways
        # Of two parents the left one is the site itself, so a mirror changes what stands still.
        return self.is_mirror_symmetric and len(self.surroundings.offsets) != 2

    def _parents_in_row(self) -> range | None:
        """Find the places of the two or three parents from which a site is drawn, if there are no others."""
        steps = set(_steps(self.surroundings.offsets))
        return next((parents for parents in (range(2), range(-1, 2)) if steps <= set(parents)), None)

    def fits_a_row(self, longest: int) -> bool:
        return self.lattice.dimension == 1 and self._parents_in_row() is not None

    def chances_by_parents(self) -> Array:
        parents = self._parents_in_row()
        assert parents is not None
        count = len(self.states)
        chances = np.empty((count,) * (len(parents) + 1))
        for states in product(range(count), repeat=len(parents)):
            row = dict(zip(parents, states, strict=True))
            chances[states] = self.table[row[0], self.surroundings.place_in_row(row)]
        return chances

    def parent_offsets(self) -> list[Offset]:
        offsets = list(self.surroundings.offsets)
        if self.has_rows:
            chances = self.chances_by_parents()
            return [offset for axis, offset in enumerate(offsets) if np.ptp(chances, axis=axis).any()]
        if not self.ignores_own_state:
            offsets.append((0,) * self.lattice.dimension)
        return offsets

    def summed_chances(self, counted: int) -> Array:
        if self.has_rows:
            chances = self.chances_by_parents().reshape(-1, 2)
            counts = np.bitwise_count(np.arange(len(chances)))
            summed: Array = np.column_stack([np.bincount(counts, own) for own in chances.T])
        else:
            is_own_neighbour = self.lattice.origin in self.surroundings.offsets
            others = len(self.surroundings.offsets) - is_own_neighbour
            summed = np.zeros((others + 2, 2))
            for own, ones in product((0, 1), range(others + 1)):
                summed[own + ones] += comb(others, ones) * self.table[own, ones + own * is_own_neighbour]
        return summed if counted else summed[::-1, ::-1]

    @property
    def free_changes(self) -> set[tuple[int, int]]:
        return {(old, new) for old, new in np.argwhere(self.table.all(axis=1)).tolist()}

    @property
    def lone_site_breeds(self) -> bool:
        has_one = np.array(self.surroundings.occupied) == 1
        return bool(self.is_restless[BACKGROUND, has_one].any())
