"""Where a process can live if its sites differ: the states that each can enter, and the parts of the graph.

A vacant or vaccinated site is one that no entry can make active. So it must not start active, and the sites
on its two sides may never meet.
"""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from dkqs.graphs.graph import Graph
from dkqs.rules.graph_entries import FIRST_COUNT, FIRST_SUM, Entry
from dkqs.rules.graph_rates import GraphRates
from dkqs.rules.lattice_processes import BACKGROUND


class Habitat:
    """The sites and arcs of a graph that take part in a process. Without attributes, all do."""

    def __init__(self, rates: GraphRates) -> None:
        self.rates = rates
        self.process = rates.process
        self.graph = rates.graph
        self.is_whole = not rates.attributes and not self.process.removed

    def _carries(self, index: int) -> NDArray:
        """Mark the arcs whose term changes the sum with this index."""
        return self.rates.terms[index] != self.process.sums[index].operation.identity

    def _may_happen(self, entry: Entry) -> NDArray:
        """Mark the occasions of an entry, but those at which it is 0 whatever the neighbours are."""
        rates = self.rates
        nodes, arcs = rates.occasions(entry)
        variables: dict[int, Any] = dict.fromkeys(range(FIRST_COUNT, FIRST_SUM), np.nan)
        for index in entry.summed:
            can_vary = np.bincount(rates.sources, self._carries(index), self.graph.size) > 0
            can_vary |= rates.degrees == 0
            constant = self.process.sums[index].operation.identity
            variables[FIRST_SUM + index] = np.where(can_vary, np.nan, constant)[nodes]
        variables |= rates.variables(entry.formula, nodes, arcs)
        return np.broadcast_to(entry.formula.value_despite_unknowns(variables) != 0, nodes.shape)

    def _ways(self) -> NDArray:
        """Mark the changes [state, next state, node] that the attributes do not rule out.

        They rule out none for which a node only lacks an edge. A source may start active, as on any graph.
        """
        states = len(self.process.states)
        ways = np.zeros((states, states, self.graph.size), bool)
        for entry in self.process.entries:
            ends = [self.rates.occasions(entry)[0], self.graph.forward.targets]
            may_happen = self._may_happen(entry)
            for nodes, old, new in zip(ends, entry.before, entry.after, strict=False):
                ways[old, new, nodes[may_happen]] = True
                ways[old, new] |= np.bincount(nodes, minlength=self.graph.size) == 0
        return ways

    @cached_property
    def can_be(self) -> NDArray:
        """Mark the states that each node may have, as [state, node].

        Those are all that it can get to from the background, and any that the rule itself never leads to.
        """
        can_be = np.ones((len(self.process.states), self.graph.size), bool)
        if self.rates.attributes:
            ways = self._ways()
            can_be[sorted(self.process.states_from_background)] = False
            for _ in self.process.states:
                can_be |= (ways & can_be[:, None]).any(axis=0)
        can_be[1:, list(self.process.removed)] = False
        return can_be

    @property
    def is_habitable(self) -> NDArray:
        """Mark the nodes that can leave the background."""
        return np.asarray(self.can_be[1:].any(axis=0))

    @cached_property
    def links(self) -> Graph:
        """The graph of the arcs along which one habitable node acts on another, with the rates as weights."""
        if self.is_whole:
            return self.graph
        sources, targets = self.rates.sources, self.graph.forward.targets
        strengths = np.zeros(len(sources))
        for entry in self.process.entries:
            if not entry.sees_neighbours:
                strengths += self.rates.everywhere(entry) if entry.is_pair else 0
                continue
            nodes, _ = self.rates.occasions(entry)
            is_sensitive = np.bincount(nodes, self._may_happen(entry), self.graph.size)[sources] > 0
            if not (entry.is_pair or entry.counted):
                is_sensitive &= np.any([self._carries(index) for index in entry.summed], axis=0)
            strengths += is_sensitive
        is_habitable = self.is_habitable
        return self.graph.with_arcs(
            (strengths > 0) & is_habitable[sources] & is_habitable[targets], strengths
        )

    def _is_quiet(self) -> bool:
        """Whether nothing happens while all nodes are in the background."""
        for entry in self.process.entries:
            nodes, arcs = self.rates.occasions(entry)
            if (
                not any(entry.before)
                and self.rates.values(entry, nodes, arcs, self.rates.amid(BACKGROUND, nodes)).any()
            ):
                return False
        return True

    @cached_property
    def part_of(self) -> NDArray:
        """The number of each node's part, from 0 for the largest; -1 for a node that is not habitable.

        Parts never act on each other, and one that has emptied stays empty. So a QS state is that of one.
        """
        is_habitable = self.is_habitable
        if self.is_whole or not self._is_quiet():
            return is_habitable - 1
        _, labels = connected_components(self.links.forward.matrix(), connection="weak")
        ranks = np.argsort(np.argsort(-np.bincount(labels, is_habitable), kind="stable"))
        return np.where(is_habitable, ranks[labels], -1)

    @cached_property
    def sizes(self) -> NDArray:
        """The number of nodes of each part, which falls."""
        return np.bincount(self.part_of[self.part_of >= 0])

    def links_within(self, part: int) -> Graph:
        """Give the graph that has only the links of one part."""
        if len(self.sizes) == 1:
            return self.links
        arcs = self.links.forward
        return self.links.with_arcs(self.part_of[arcs.sources] == part, arcs.weights)
