"""A rule at given values of its parameters: rows of 0 and 1, and populations.

All other processes on sites are in `lattice_processes` and `graph_processes`.

A pattern of sites is a number whose highest bit is the leftmost site.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import comb
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.rules.conditions import Condition
from dkqs.rules.endings import Until
from dkqs.rules.graph_processes import GraphProcess
from dkqs.rules.lattice_processes import LatticeProcess
from dkqs.rules.process import Process
from dkqs.rules.reaction_networks import ReactionNetwork
from dkqs.rules.uniform_processes import MixedTerm, States, StripMove, UniformProcess


class Pattern(NamedTuple):
    """Neighbouring sites, as in 011."""

    bits: int
    width: int

    @classmethod
    def of(cls, text: str) -> "Pattern":
        return cls(int(text, 2), len(text))

    def __str__(self) -> str:
        return f"{self.bits:0{self.width}b}"

    @property
    def mirrored(self) -> "Pattern":
        return Pattern.of(str(self)[::-1])

    @property
    def inverted(self) -> "Pattern":
        return Pattern(self.bits ^ (2**self.width - 1), self.width)

    @property
    def states(self) -> States:
        return tuple(map(int, str(self)))

    @property
    def ones(self) -> int:
        return self.bits.bit_count()

    def begins(self, rings: NDArray) -> NDArray:
        """Mark the sites at which the pattern begins, in rings that lie along the last axis."""
        is_there = np.ones(rings.shape, bool)
        for offset, site in enumerate(str(self)):
            is_there &= np.roll(rings, -offset, axis=-1) == int(site)
        return is_there


ONE_SITE = Pattern(1, 1)
WIDEST = 4  # sites of a pattern


class RingProcess(UniformProcess):
    """A process on a row of sites that are 0 or 1."""

    states = "01"
    until = Condition()
    activity: Pattern  # what N counts
    has_start = False

    @property
    def restless(self) -> NDArray:
        """Mark each window of WIDEST sites that begins with a pattern by which something can change.

        A ring is absorbing if it has no such window.
        """
        raise NotImplementedError

    def exchanged(self) -> "RingProcess":
        """Exchange 0 and 1. N counts the same sites as before, so the activity is inverted too."""
        raise NotImplementedError

    @property
    def is_counted(self) -> NDArray:
        return np.array([self.activity == Pattern(state, 1) for state in (0, 1)])

    def largest_N(self, L: int) -> int:
        return L

    @property
    def empty_absorbs(self) -> bool:
        return not self.restless[0]

    @property
    def full_absorbs(self) -> bool:
        return not self.restless[-1]

    @property
    def fits_a_strip(self) -> bool:
        return self.only_empty_absorbs and self.activity == ONE_SITE

    @property
    def only_empty_absorbs(self) -> bool:
        walks = self._quiet_cycles()
        return bool(walks[0]) and not walks[1:].any()

    @property
    def absorbs_patterns(self) -> bool:
        """Whether some absorbing ring is neither empty nor full."""
        return bool(self._quiet_cycles()[1:-1].any())

    @property
    def has_absorbing_state(self) -> bool:
        return bool(self._quiet_cycles().any())

    @property
    def may_end(self) -> bool:
        return self.empty_absorbs or self.has_absorbing_state

    def _quiet_cycles(self) -> NDArray:
        """Mark the windows that occur in an absorbing ring of some size."""
        windows = np.arange(2**WIDEST)
        quiet = ~self.restless
        follows = np.equal.outer(windows % 2 ** (WIDEST - 1), windows >> 1) & np.outer(quiet, quiet)
        for _ in range(WIDEST):
            follows |= follows @ follows
        return follows.diagonal()


@dataclass(frozen=True)
class Automaton(RingProcess):
    """A cellular automaton, which draws all sites at once. `chances[parents]` is the probability of a 1."""

    is_continuous = False
    chances: tuple[float, ...]
    activity: Pattern = ONE_SITE

    @property
    def key(self) -> tuple:
        return "automaton", self.chances, self.activity

    @property
    def parents(self) -> int:
        return len(self.chances).bit_length() - 1

    @property
    def restless(self) -> NDArray:
        parents = np.arange(2**WIDEST) >> (WIDEST - self.parents)
        own = parents >> 1 & 1  # the left one of two, or the middle one of three
        return np.array(self.chances)[parents] != own

    @property
    def is_mirror_symmetric(self) -> bool:
        mirrored = tuple(
            self.chances[Pattern(bits, self.parents).mirrored.bits] for bits in range(len(self.chances))
        )
        return mirrored == self.chances and self.activity == self.activity.mirrored

    @property
    def outline(self) -> "Automaton":
        chances = tuple(chance if chance in (0, 1) else 0.5 for chance in self.chances)
        return Automaton(chances, self.activity)

    @property
    def by_active_parents(self) -> tuple[float, float] | None:
        none, right, left, both = self.chances[:4]
        is_plain = len(self.chances) == 4 and none == 0 and right == left and self.activity == ONE_SITE
        return (left, both) if is_plain else None

    @property
    def is_deterministic(self) -> bool:
        return set(self.chances) <= {0, 1}

    @property
    def step_chances(self) -> dict[object, float]:
        return dict(enumerate(self.chances))

    @property
    def slowest_rate(self) -> float:
        return min((min(chance, 1 - chance) for chance in self.chances if 0 < chance < 1), default=1.0)

    def exchanged(self) -> "Automaton":
        return Automaton(tuple(1 - chance for chance in reversed(self.chances)), self.activity.inverted)

    def chances_by_parents(self) -> Array:
        of_one = np.reshape(self.chances, (2,) * self.parents)
        return np.stack([1 - of_one, of_one], axis=-1)

    def summed_chances(self, counted: int) -> Array:
        chances = (self if counted else self.exchanged()).chances
        of_one = np.bincount(np.bitwise_count(np.arange(len(chances))), chances)
        sets = [comb(self.parents, ones) for ones in range(self.parents + 1)]
        return np.column_stack([sets - of_one, of_one])

    def two_parent_chances(self, counted: int) -> tuple[float, float] | None:
        none, right, left, both = (self if counted else self.exchanged()).chances[:4]
        return ((left + right) / 2, both) if self.parents == 2 and none == 0 else None

    @property
    def is_monotone(self) -> bool:
        chances = np.reshape(self.chances, (2,) * self.parents)
        return all((np.diff(chances, axis=parent) >= 0).all() for parent in range(self.parents))

    @property
    def moment_scale(self) -> float:
        if self.parents != 2:
            return 1.0
        _, right, left, both = self.chances
        return float(np.clip(np.sqrt(abs(left + right - both)) / max((left + right) / 2, 0.1), 0.3, 2))


class Reaction(NamedTuple):
    """A change of one pattern into another of the same width, with its rate."""

    before: Pattern
    after: Pattern
    rate: float


@dataclass(frozen=True)
class Reactions(RingProcess):
    """A process in continuous time, in which each reaction happens wherever its pattern stands."""

    is_continuous = True
    reactions: tuple[Reaction, ...]  # none has the rate 0
    activity: Pattern = ONE_SITE

    @property
    def key(self) -> tuple:
        return "reactions", self.reactions, self.activity

    @property
    def total_rate(self) -> float:
        return sum(reaction.rate for reaction in self.reactions)

    @property
    def width(self) -> int:
        return max([self.activity.width, *(reaction.before.width for reaction in self.reactions)])

    @property
    def restless(self) -> NDArray:
        windows = np.arange(2**WIDEST)
        found = np.zeros(2**WIDEST, bool)
        for before, _, _ in self.reactions:
            found |= windows >> (WIDEST - before.width) == before.bits
        return found

    @property
    def is_mirror_symmetric(self) -> bool:
        mirrored = {Reaction(before.mirrored, after.mirrored, rate) for before, after, rate in self.reactions}
        return mirrored == set(self.reactions) and self.activity == self.activity.mirrored

    @property
    def outline(self) -> "Reactions":
        return Reactions(tuple(reaction._replace(rate=1.0) for reaction in self.reactions), self.activity)

    @property
    def step_chances(self) -> dict[object, float]:
        total = self.total_rate
        return {(before, after): rate / total for before, after, rate in self.reactions}

    @property
    def slowest_rate(self) -> float:
        return min((share for share in self.step_chances.values() if share > 0), default=1.0)

    def scaled(self, factor: float) -> Self:
        return replace(self, reactions=tuple(one._replace(rate=one.rate * factor) for one in self.reactions))

    def exchanged(self) -> "Reactions":
        reactions = [Reaction(old.inverted, new.inverted, rate) for old, new, rate in self.reactions]
        return Reactions(tuple(sorted(reactions)), self.activity.inverted)

    @property
    def widest_row(self) -> int:
        return max((reaction.before.width for reaction in self.reactions), default=1)

    def strip_moves(self) -> list[StripMove]:
        return [StripMove(old.states, new.states, rate) for old, new, rate in self.reactions]

    def mixed_terms(self) -> list[MixedTerm]:
        return [
            MixedTerm(old.ones, old.width - old.ones, rate, new.ones - old.ones)
            for old, new, rate in self.reactions
        ]


@dataclass(frozen=True)
class Jumps(Process):
    """One well-mixed population in continuous time."""

    is_continuous = True
    sizes: tuple[int, ...]
    rates: Callable[[Array, int], Array]  # of N and L, as [jump, N]
    unbounded: bool = False  # whether N may pass L
    reaction_network: ReactionNetwork | None = None  # the same process, as a simulation needs it
    until: Until = Until()  # where it holds, the rates are 0

    def top(self, L: int) -> float:
        """Return the largest N that it can reach, which is inf unless L or `until` bounds it."""
        if not self.unbounded:
            return L
        return self.until.ceiling(L, unbounded=True) + max(0, *self.sizes)


class Term(NamedTuple):
    """One draw. Its `means` take N and L, and give those of the successes and of the failures.

    Poisson's failures are infinite. A negative binomial has its size in their place.
    """

    means: Callable[[Array, int], tuple[Array, Array]]
    is_overdispersed: bool = False  # whether it is a negative binomial


@dataclass(frozen=True)
class Draws(Process):
    """One well-mixed population whose next N is the sum of independent draws."""

    is_continuous = False
    terms: tuple[Term, ...]
    unbounded: bool = False
    until: Until = Until()

    @property
    def is_plain(self) -> bool:
        """Whether it is one binomial or Poisson draw."""
        return len(self.terms) == 1 and not self.terms[0].is_overdispersed


OnSites = RingProcess | LatticeProcess
General = LatticeProcess | GraphProcess  # with any states
InSpace = OnSites | GraphProcess
Simulated = InSpace | ReactionNetwork
