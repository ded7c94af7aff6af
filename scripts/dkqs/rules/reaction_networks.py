"""A reaction network: well-mixed species that react in continuous time.

The variables of its formulas are the counts of the species in their order, then N, and then L.
"""

from dataclasses import dataclass
from typing import NamedTuple

from dkqs.rules.conditions import NUMBER, TOTAL, Condition, Step
from dkqs.rules.process import Process

MOST_SPECIES = 8
MOST_CLAUSES = 8  # of `until`, whose shares are told apart


class Channel(NamedTuple):
    """One reaction."""

    name: str
    needs: tuple[int, ...]  # of each species
    change: tuple[int, ...]
    rate: Condition
    size: Condition = Condition()  # a factor on the change, if that depends on the counts


class Clause(NamedTuple):
    """One way to end."""

    text: str
    condition: Condition


@dataclass(frozen=True)
class ReactionNetwork(Process):
    """Species and their reactions.

    With no `start`, it may be in any state: one species of 0 ... L, or several that add up to L.
    """

    is_continuous = True
    species: tuple[str, ...]
    channels: tuple[Channel, ...]
    activity: Condition
    until: tuple[Clause, ...] = ()  # it has ended where any of them holds
    start: tuple[Condition, ...] = ()
    unbounded: bool = True  # whether a count may pass L

    @property
    def key(self) -> tuple:
        channels = [(one.needs, one.change, one.rate, one.size) for one in self.channels]
        return self.species, channels, self.activity, self.until, self.start, self.unbounded

    @property
    def reaction_network(self) -> "ReactionNetwork":
        """The process itself. `Jumps` has its equivalent network under this name."""
        return self

    @property
    def has_fixed_changes(self) -> bool:
        return not any(channel.size for channel in self.channels)


def sum_of(places: list[int]) -> Condition:
    """Write the sum of those variables as a formula."""
    steps = [Step(NUMBER, 0.0)]
    for place in places:
        steps += [Step(TOTAL, place), Step("Add", 2)]
    return Condition(tuple(steps))
