"""The interface that processes on rings and on lattices share, since they have one rule at every site."""

from collections import defaultdict
from typing import NamedTuple, Self

from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.rules.conditions import Condition
from dkqs.rules.process import Process

States = tuple[int, ...]  # of some sites


class RowMove(NamedTuple):
    """A change of a row of neighbouring sites, with its rate."""

    before: States
    after: States
    rate: float


class StripMove(NamedTuple):
    """A change of a row whose outer sites may lie beyond the ends of an open strip.

    Those are the neighbours that a move only counts, and finds in the background.
    """

    before: States
    after: States
    rate: float
    left: int = 0  # so many sites at each end of the row
    right: int = 0

    def within(self, left: int, right: int) -> RowMove:
        """Drop so many sites at each end."""
        inside = slice(left, len(self.before) - right)
        return RowMove(self.before[inside], self.after[inside], self.rate)


class MixedTerm(NamedTuple):
    """A move on two states that are mixed at random: its pattern's ones and zeros, rate and change of N."""

    ones: int
    zeros: int
    rate: float
    change: int


class UniformProcess(Process):
    """A process that is invariant under translation. The defaults are those of discrete time."""

    states: str
    until: Condition
    densities: tuple[float, ...] = ()  # of each state in a random start, if the rule gives them

    @property
    def is_counted(self) -> NDArray:
        """Mark each state of which one site adds to N."""
        raise NotImplementedError

    @property
    def width(self) -> int:
        """The least L on which its patterns fit."""
        return 1

    @property
    def outline(self) -> Self:
        """The process with only what decides which moves are possible, which the points of a grid share."""
        raise NotImplementedError

    @property
    def is_deterministic(self) -> bool:
        """Whether every step has one certain outcome."""
        return False

    @property
    def by_active_parents(self) -> tuple[float, float] | None:
        """The chances p1 and p2, if it is a Domany-Kinzel automaton."""
        return None

    @property
    def total_rate(self) -> float:
        """The sum of the rates of all moves at one site, each at its fastest; 1 in discrete time."""
        return 1.0

    @property
    def step_chances(self) -> dict[object, float]:
        """The chance of each outcome in a step, or each move's share of the total rate."""
        raise NotImplementedError

    @property
    def slowest_rate(self) -> float:
        """The least chance of anything that can happen, in a step or in the unit of the total rate."""
        raise NotImplementedError

    def scaled(self, factor: float) -> Self:
        """Multiply all rates by the factor. Only continuous time has any."""
        raise NotImplementedError

    def in_unit_of_time(self, total: float = 1.0) -> Self:
        """Rescale time so that the rates have this total. Discrete time stays as it is."""
        if not (self.is_continuous and self.total_rate):
            return self
        return self.scaled(total / self.total_rate)

    @property
    def is_mirror_symmetric(self) -> bool:
        """Whether a reflection keeps the rule and what N counts. It is asked only in one dimension."""
        raise NotImplementedError

    @property
    def fits_a_strip(self) -> bool:
        """Whether the empty lattice absorbs and N counts occupied sites, as the model `mps` needs."""
        raise NotImplementedError

    @property
    def widest_row(self) -> int:
        """The number of sites in the longest of its `row_moves`; 1 if it has none."""
        return 1

    def strip_moves(self) -> list[StripMove]:
        """List the moves as changes of rows, in continuous time and one dimension."""
        raise NotImplementedError

    def row_moves(self) -> list[RowMove]:
        """List each change of a row once, with its total rate."""
        rates: dict[tuple[States, States], float] = defaultdict(float)
        for move in self.strip_moves():
            rates[move.before, move.after] += move.rate
        return [RowMove(before, after, rate) for (before, after), rate in sorted(rates.items())]

    def chances_by_parents(self) -> Array:
        """Tabulate a step in one dimension, as [the state of each parent in turn, the new state]."""
        raise NotImplementedError

    def mixed_terms(self) -> list[MixedTerm]:
        """List the moves of two states in continuous time, with no regard to the places of their sites."""
        raise NotImplementedError

    def summed_chances(self, counted: int) -> Array:
        """Sum the chances of a step of two states over all sets of parents, which include the site itself.

        The result is [parents in the `counted` state, whether the new site is in it].
        """
        raise NotImplementedError

    def two_parent_chances(self, counted: int) -> tuple[float, float] | None:
        """Give p1 and p2, if mixing the sites makes it a Domany-Kinzel automaton of the `counted` state."""
        return None

    @property
    def is_monotone(self) -> bool:
        """Whether a further active parent never lowers the chance of a 1. Rates are taken to be so."""
        return self.is_continuous

    @property
    def moment_scale(self) -> float:
        """The scale of a strip's moments at which a set of sites gains a member as readily as it loses one.

        It changes no result, but keeps the left and right vectors of one size, and so their digits.
        """
        return 1.0
