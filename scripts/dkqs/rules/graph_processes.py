"""A process on a graph. Its nodes differ, so each entry stays a formula of a node's surroundings."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.graphs.graph import Graph
from dkqs.rules.conditions import Condition
from dkqs.rules.expressions import ROUNDING
from dkqs.rules.lattice_processes import BACKGROUND, States, WithStates
from dkqs.rules.networks import Network

# The places of a formula's variables. After these come the numbers of neighbours in each state.
DEGREE, WEIGHT, FIRST_COUNT = range(3)


class Entry(NamedTuple):
    """A change of one node, or of a node and a neighbour, with the formula of its rate or chance."""

    key: str
    before: States
    after: States
    formula: Condition

    @property
    def is_pair(self) -> bool:
        return len(self.before) == 2

    @property
    def uses_weights(self) -> bool:
        return WEIGHT in self.formula.places

    @property
    def counted(self) -> list[int]:
        """The states whose numbers among the neighbours it uses."""
        return sorted(place - FIRST_COUNT for place in self.formula.places if place >= FIRST_COUNT)


@dataclass(frozen=True)
class GraphProcess(WithStates):
    """A rule on a graph, at given values of its parameters."""

    network: Network
    states: str
    activity: tuple[States, ...]  # single states, and those at the two ends of an edge
    until: Condition
    start: States  # empty if there is none
    entries: tuple[Entry, ...]  # sorted by their states; none is always 0
    is_continuous: bool
    densities: tuple[float, ...] = ()
    has_like_sites = False

    @property
    def key(self) -> tuple:
        return self.network, self.network.realisation, *self.key_of_rule

    @property
    def key_of_rule(self) -> tuple:
        """The part of `key` that is the same on every graph."""
        entries = [(entry.before, entry.after, entry.formula) for entry in self.entries]
        return self.states, self.activity, self.until, self.key_of_start, entries, self.is_continuous

    def path(self, length: int, L: int) -> NDArray:
        return self.network.graph(L).path(length)

    def node_names(self, L: int) -> list[str]:
        return self.network.graph(L).names.to_pylist()

    def node_count(self, L: int) -> int:
        return self.network.graph(L).size

    @property
    def uses_weights(self) -> bool:
        return any(entry.uses_weights for entry in self.entries)

    @property
    def counts_neighbours(self) -> bool:
        return any(entry.counted for entry in self.entries)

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
    def changing_states(self) -> set[int]:
        pairs = (pair for one in self.entries for pair in zip(one.before, one.after, strict=True))
        return {state for old, new in pairs if old != new for state in (old, new)}

    def largest_N(self, L: int) -> int:
        """A bound on N."""
        return L if self.counts_sites else L + self.network.graph(L).edges

    def fault(self, entry: Entry, value: float, variables: Sequence[float]) -> ValueError:
        """Make the error for a value that is no rate or no chance."""
        names = ["k", "w", *(f"n{state}" for state in self.states)]
        places = [f"{names[place]} = {variables[place]:g}" for place in sorted(entry.formula.places)]
        where = f" at {', '.join(places)}" if places else ""
        kind = "a finite rate of 0 or more" if self.is_continuous else "a probability from 0 to 1"
        advice = "; for a node that no edge leaves, write max(k, 1)" * bool(variables[DEGREE] == 0)
        return ValueError(f"{entry.key!r} is {value:g}{where}, which is not {kind}{advice}")

    def excess(self, state: int, total: float) -> ValueError:
        """Make the error for chances of a step that add up to over 1."""
        return ValueError(
            f"the chances of the entries from {self.states[state]} add up to {total:g}, which is over 1"
        )

    def values(self, entry: Entry, k: Any, w: Any = 1.0, counts: Sequence[Any] = ()) -> Array:
        """Evaluate an entry at these degrees, weights and counts of neighbours. Raise for a wrong value."""
        variables = np.broadcast_arrays(k, w, *counts)
        found = np.broadcast_to(entry.formula.value(variables), variables[0].shape)
        largest = math.inf if self.is_continuous else 1.0
        is_right = np.isfinite(found) & (found >= -ROUNDING) & (found <= largest + ROUNDING)
        if not is_right.all():
            at = is_right.argmin()
            raise self.fault(entry, found.flat[at], [variable.flat[at] for variable in variables])
        return np.clip(found, 0, largest)

    def on_arcs(self, entry: Entry, graph: Graph, counts: Sequence[Any] = ()) -> Array:
        """The value of an entry of two nodes on each arc."""
        degrees = graph.forward.degrees
        weights = graph.forward.weights
        return self.values(entry, np.repeat(degrees, degrees), 1.0 if weights is None else weights, counts)

    def chances(self, state: int, k: Any, counts: Sequence[Any]) -> Array:
        """Compute a step's chances [next state, ...] for nodes in this state.

        Rounding leaves none to stay.
        """
        found = np.zeros((len(self.states), *np.broadcast(k, *counts).shape))
        for entry in self.entries:
            if entry.before == (state,):
                found[entry.after] = self.values(entry, k, counts=counts)
        totals = found.sum(axis=0)
        if totals.max(initial=0) > 1 + ROUNDING:
            raise self.excess(state, totals.max())
        found[state] = np.where(totals > 1 - ROUNDING, 0, 1 - totals)
        return found

    def all_in(self, state: int, k: Any) -> list[Any]:
        """Give the counts of neighbours in each state, if all k are in this one."""
        return [k * (other == state) for other in range(len(self.states))]

    def usual_rate(self, k: float) -> float:
        """Estimate the total rate at a node of this degree; 1 in discrete time."""
        if not self.is_continuous:
            return 1.0
        variables = [k, 1.0, *[k / len(self.states)] * len(self.states)]
        rates = [entry.formula.value(variables) * (k if entry.is_pair else 1) for entry in self.entries]
        return float(np.abs(np.nan_to_num(rates, posinf=0, neginf=0)).sum()) or 1.0


def _require_on_mixtures(process: GraphProcess, degrees: NDArray) -> None:
    """Check the entries with any two states among the neighbours. A model checks others as it meets them."""
    k = np.repeat(degrees, degrees + 1)
    some = np.concatenate([np.arange(degree + 1) for degree in degrees])
    for one, other in combinations(range(len(process.states)), 2):
        counts = np.add(process.all_in(one, some), process.all_in(other, k - some))
        if not process.is_continuous:
            for state in range(len(process.states)):
                process.chances(state, k, list(counts))
            continue
        for entry in process.entries:
            applies = counts[entry.before[1]] > 0 if entry.is_pair else slice(None)
            if not entry.uses_weights:
                process.values(entry, k[applies], counts=list(counts[:, applies]))


def require_valid(process: GraphProcess, graph: Graph) -> None:
    """Raise ValueError unless the rule has a meaning on this graph."""
    if process.uses_weights and graph.weight_trouble:
        raise ValueError(f"the rule uses w, but the graph's weights cannot be used: {graph.weight_trouble}")
    for pattern in process.activity:
        if not graph.is_directed and pattern[::-1] not in process.activity:
            both = [process.spelled(pattern), process.spelled(pattern[::-1])]
            raise ValueError(f"activity: an edge of this graph has no direction, so list both of {both}")
    _require_on_mixtures(process, np.unique(graph.forward.degrees))
    for entry in process.entries:
        if entry.uses_weights and not entry.counted:
            process.on_arcs(entry, graph)
    graph.path(len(process.start))
