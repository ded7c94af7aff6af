"""A rule on a graph of any size. Its nodes differ, so each entry stays a formula."""

from dataclasses import dataclass
from functools import partial, reduce

import numpy as np
from numpy.typing import NDArray

from dkqs.rules.attributes import Attribute
from dkqs.rules.conditions import Condition, constant, joined_by
from dkqs.rules.graph_entries import DEGREE, FIRST_COUNT, WEIGHT, Entry, NeighbourSum
from dkqs.rules.lattice_processes import BACKGROUND, States, WithStates
from dkqs.rules.networks import Network


@dataclass(frozen=True)
class GraphRule(WithStates):
    """A rule on a graph, at given values of its parameters."""

    network: Network
    states: str
    activity: tuple[States, ...]  # single states, and those at the two ends of an edge
    until: Condition
    start: States  # empty if there is none
    entries: tuple[Entry, ...]  # sorted by their states; none is always 0
    is_continuous: bool
    densities: tuple[float, ...] = ()
    attributes: tuple[Attribute, ...] = ()
    sums: tuple[NeighbourSum, ...] = ()
    realisation: int = 0  # of the attributes that are drawn
    removed: tuple[int, ...] = ()  # nodes that stay in the background; only the exact chains heed these
    changed: tuple[tuple[int, str, float], ...] = ()  # nodes, each with an attribute and its new value
    has_like_sites = False

    @property
    def key(self) -> tuple:
        return self.network, self.network.realisation, *self.key_of_rule

    @property
    def key_of_rule(self) -> tuple:
        """The part of `key` that is the same on every graph."""
        entries = [(entry.before, entry.after, entry.formula) for entry in self.entries]
        key = self.states, self.activity, self.until, self.key_of_start, entries, self.is_continuous
        if not (self.attributes or self.sums or self.removed):
            return key
        return *key, self.attributes, self.sums, self.realisation, self.removed, self.changed

    def shape(self, L: int) -> tuple[int, ...]:
        return self.network.shape(L)

    def site_count(self, L: int) -> int:
        return self.network.sites(L)

    def node_names(self, L: int) -> list[str]:
        return self.network.graph(L).names.to_pylist()

    def node_count(self, L: int) -> int:
        return self.network.graph(L).size

    @property
    def uses_weights(self) -> bool:
        formulas = [entry.formula for entry in self.entries] + [one.term for one in self.sums]
        return any(WEIGHT in formula.places for formula in formulas)

    @property
    def counts_neighbours(self) -> bool:
        return any(entry.sees_neighbours for entry in self.entries)

    @property
    def is_active(self) -> NDArray:
        """Mark each state that `profile` counts, as N does alone or at an end of an edge."""
        in_pairs = {state for pattern in self.activity for state in pattern} - {BACKGROUND}
        return self.is_counted | np.isin(range(len(self.states)), list(in_pairs))

    @property
    def counted_pairs(self) -> NDArray:
        """A table [state, state] that is 1 where an edge between those adds to N."""
        pairs = np.zeros((len(self.states),) * 2, np.int64)
        for pattern in self.activity:
            if len(pattern) == 2:
                pairs[pattern] = 1
        return pairs

    @property
    def changes(self) -> set[States]:
        """The vectors that single events add to the totals of the states."""
        states = range(len(self.states))
        return {tuple(one.after.count(s) - one.before.count(s) for s in states) for one in self.entries}

    @property
    def _changes_of_a_node(self) -> set[tuple[int, int]]:
        pairs = (pair for one in self.entries for pair in zip(one.before, one.after, strict=True))
        return {(old, new) for old, new in pairs if old != new}

    @property
    def changing_states(self) -> set[int]:
        return {state for change in self._changes_of_a_node for state in change}

    @property
    def states_from_background(self) -> set[int]:
        """The other states to which the entries lead a node, at once or in turn."""
        reached = {BACKGROUND}
        for _ in self.states:
            reached |= {new for old, new in self._changes_of_a_node if old in reached}
        return reached - {BACKGROUND}

    def chance_to_stay(self, before: States) -> Condition:
        """Write what the entries of a state leave of a step in discrete time, as a formula."""
        chances = (entry.formula for entry in self.entries if entry.before == before)
        return reduce(partial(joined_by, "Sub"), chances, constant(1.0))

    def largest_N(self, L: int) -> int:
        """A bound on N."""
        return self.site_count(L) + (0 if self.counts_sites else self.network.graph(L).edges)

    def usual_rate(self, k: float) -> float:
        """Estimate the total rate at a node of this degree, if all attributes were 1; 1 in discrete time."""
        if not self.is_continuous:
            return 1.0
        variables = {place: 1.0 for entry in self.entries for place in entry.formula.places}
        variables |= {DEGREE: k, **dict(enumerate([k / len(self.states)] * len(self.states), FIRST_COUNT))}
        rates = [entry.formula.value(variables) * (k if entry.is_pair else 1) for entry in self.entries]
        return float(np.abs(np.nan_to_num(rates, posinf=0, neginf=0)).sum()) or 1.0
