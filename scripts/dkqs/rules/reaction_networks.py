"""A reaction network: well-mixed species that react in continuous time.

The variables of its formulas are the counts of the species in their order, then N, L and the time t.
"""

import ast
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from dkqs.rules.conditions import NUMBER, TOTAL, Condition, Step, condition_of
from dkqs.rules.expressions import Expression, Values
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
    forcing_period: float = 0.0  # with which its rates repeat, if they depend on the time

    @property
    def key(self) -> tuple:
        channels = [(one.needs, one.change, one.rate, one.size) for one in self.channels]
        content = self.species, channels, self.activity, self.until, self.start, self.unbounded
        return (*content, self.forcing_period) if self.forcing_period else content

    @property
    def place_of_time(self) -> int:
        return len(self.species) + 2

    @property
    def reaction_network(self) -> "ReactionNetwork":
        """The process itself. `Jumps` has its equivalent network under this name."""
        return self

    @property
    def has_fixed_changes(self) -> bool:
        return not any(channel.size for channel in self.channels)


class SeasonalNetwork(ReactionNetwork):
    """A reaction network with a `forcing_period`."""


def sum_of(places: list[int]) -> Condition:
    """Write the sum of those variables as a formula."""
    steps = [Step(NUMBER, 0.0)]
    for place in places:
        steps += [Step(TOTAL, place), Step("Add", 2)]
    return Condition(tuple(steps))


def places_of(species: Sequence[str], values: Values) -> dict[str, int]:
    """Give each variable of the formulas its place. A species or a parameter keeps its name, even t."""
    further = {name: len(species) + place for place, name in enumerate(("N", "L", "t")) if name not in values}
    return further | {name: place for place, name in enumerate(species)}


def clauses_of(until: Expression | None, places: Mapping[str, int], values: Values) -> tuple[Clause, ...]:
    """Split `until` into the ways to end that `or` joins."""
    parts = [until] if until else []
    match until and until.tree:
        case ast.BoolOp(ast.Or(), trees) if len(trees) <= MOST_CLAUSES:
            parts = list(map(Expression, trees))
    return tuple(Clause(re.sub(r"\.0\b", "", one.text), condition_of(one, places, values)) for one in parts)
