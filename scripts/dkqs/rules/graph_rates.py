"""The values of a process's entries at the nodes and on the arcs of its graph."""

import math
from collections.abc import Mapping
from functools import cached_property
from itertools import combinations
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.rules.attributes import GIVEN, LISTED, Attribute
from dkqs.rules.conditions import Condition
from dkqs.rules.expressions import ROUNDING
from dkqs.rules.graph_entries import (
    DEGREE,
    FIRST_ATTRIBUTE,
    FIRST_COUNT,
    FIRST_SUM,
    SECOND,
    WEIGHT,
    Entry,
    place_of,
)
from dkqs.rules.graph_rules import GraphRule

Around = Mapping[int, Any]  # the counts and the sums over the neighbours, by their places


class GraphRates:
    """A process on its graph of one size, with the attributes that it has there.

    An *occasion* of an entry is a node, or for an entry of two nodes an arc.
    """

    def __init__(self, process: GraphRule, L: int) -> None:
        self.process = process
        self.L = L
        self.graph = process.network.graph(L)
        self.degrees = self.graph.forward.degrees
        self.attributes = {one.name: self._values_of(one) for one in process.attributes}
        for node, name, value in process.changed:
            self.attributes[name] = np.where(np.arange(self.graph.size) == node, value, self.attributes[name])
        self.by_place = {
            place_of(index, is_second): values
            for index, values in enumerate(self.attributes.values())
            for is_second in (False, True)
        }

    def _values_of(self, attribute: Attribute) -> Array:
        network = self.process.network
        if attribute.source == GIVEN:
            return self.graph.used[attribute.name]
        if attribute.source != LISTED:
            return attribute.drawn(self.graph.size, [self.process.realisation, self.L, network.seed])
        assert attribute.listed is not None
        if attribute.listed.shape != network.shape(self.L):
            raise ValueError(
                f"attributes: {attribute.name} has the shape {attribute.listed.shape}, "
                f"and the lattice at L = {self.L} has {network.shape(self.L)}"
            )
        return attribute.listed.ravel()

    @cached_property
    def table_of_attributes(self) -> Array:
        """The attributes as [node, attribute]."""
        return np.reshape(list(self.attributes.values()), (-1, self.graph.size)).T.copy()

    @cached_property
    def sources(self) -> NDArray:
        """The first node of each arc."""
        return self.graph.forward.sources

    def occasions(self, entry: Entry) -> tuple[NDArray, NDArray | None]:
        """List the nodes of all of an entry's occasions, and their arcs if it has two nodes."""
        if entry.is_pair:
            return self.sources, np.arange(len(self.sources), dtype=np.int32)
        return np.arange(self.graph.size), None

    def variables(self, formula: Condition, nodes: Any, arcs: Any) -> dict[int, Any]:
        """Look up those of a formula's variables that never change."""
        _, targets, weights = self.graph.forward
        found: dict[int, Any] = {}
        for place in formula.places:
            if place == DEGREE:
                found[place] = self.degrees[nodes]
            elif place == WEIGHT:
                found[place] = 1.0 if weights is None else weights[arcs]
            elif place >= FIRST_ATTRIBUTE:
                is_second = (place - FIRST_ATTRIBUTE) % 2
                found[place] = self.by_place[place][targets[arcs] if is_second else nodes]
        return found

    @cached_property
    def terms(self) -> Array:
        """The terms of the sums over the neighbours, as [sum, arc]."""
        arcs = np.arange(len(self.sources))
        terms = np.empty((len(self.process.sums), len(arcs)))
        for row, one in zip(terms, self.process.sums, strict=True):
            row[:] = one.term.value(self.variables(one.term, self.sources, arcs))
        return terms

    @cached_property
    def terms_and_weights(self) -> Array:
        """The same with the weights as a last row, which the replicas share."""
        return np.vstack([self.terms, cast(Array, self.graph.forward.weights)])

    def _over_all_arcs(self, index: int) -> Array:
        """Work out a sum at each node, as if all its neighbours were in the state that it runs over."""
        operation = self.process.sums[index].operation
        found = np.full(self.graph.size, float(operation.identity))
        operation.at(found, self.sources, self.terms[index])
        return found

    def amid(self, state: int, nodes: NDArray, other: int | None = None, arcs: Any = None) -> Around:
        """Describe nodes whose neighbours are in one state, but for one along each arc in the other."""
        around: dict[int, Any] = {}
        is_mixed = other not in (None, state)
        for own in range(len(self.process.states)):
            count = (self.degrees[nodes] - is_mixed) * (own == state)
            around[FIRST_COUNT + own] = count + (is_mixed and own == other)
        for index, one in enumerate(self.process.sums):
            around[FIRST_SUM + index] = one.operation.identity
            if is_mixed and one.state == other:
                around[FIRST_SUM + index] = self.terms[index, arcs]
            elif one.state == state:
                around[FIRST_SUM + index] = self._over_all_arcs(index)[nodes]
                if is_mixed:
                    inverse = np.divide if one.is_product else np.subtract
                    around[FIRST_SUM + index] = inverse(around[FIRST_SUM + index], self.terms[index, arcs])
        return around

    def _at(self, node: int, arc: int | None = None) -> str:
        """Name an occasion for a message, if more than its degree sets it apart."""
        if not (self.attributes or self.process.sums):
            return ""
        names = self.graph.names
        place = f" at the node {names[node].as_py()!r}"
        if arc is None:
            return place
        return f"{place} with its neighbour {names[self.graph.forward.targets[arc]].as_py()!r}"

    def fault(self, entry: Entry, value: float, node: int, arc: int | None, around: Around) -> ValueError:
        """Make the error for a value that is no rate or no chance."""
        process = self.process
        names = {DEGREE: "k", WEIGHT: "w"}
        names |= {FIRST_COUNT + state: f"n{name}" for state, name in enumerate(process.states)}
        names |= {FIRST_SUM + index: one.text for index, one in enumerate(process.sums)}
        for index, name in enumerate(self.attributes):
            names |= {place_of(index, False): name, place_of(index, True): f"{SECOND}({name})"}
        variables = {**around, **self.variables(entry.formula, node, arc)}
        listed = ", ".join(f"{names[place]} = {variables[place]:g}" for place in sorted(entry.formula.places))
        where = self._at(node, arc if entry.varies_by_arc else None)
        if listed:
            where += f", where {listed}" if where else f" at {listed}"
        kind = "a finite rate of 0 or more" if process.is_continuous else "a probability from 0 to 1"
        advice = "; for a node that no edge leaves, write max(k, 1)" * bool(self.degrees[node] == 0)
        return ValueError(f"{entry.key!r} is {value:g}{where}, which is not {kind}{advice}")

    def excess(self, state: int, total: float, node: int) -> ValueError:
        """Make the error for chances of a step that add up to over 1."""
        return ValueError(
            f"the chances of the entries from {self.process.states[state]} "
            f"add up to {total:g}{self._at(node)}, which is over 1"
        )

    def values(self, entry: Entry, nodes: Any, arcs: Any = None, around: Around | None = None) -> Array:
        """Evaluate an entry at these occasions. Raise ValueError for a wrong value."""
        around = around or {}
        shape = np.broadcast_shapes(np.shape(nodes), *map(np.shape, around.values()))
        found = entry.formula.value({**around, **self.variables(entry.formula, nodes, arcs)})
        found = np.broadcast_to(found, shape)
        largest = math.inf if self.process.is_continuous else 1.0
        is_right = np.isfinite(found) & (found >= -ROUNDING) & (found <= largest + ROUNDING)
        if not is_right.all():

            def there(values: Any) -> Any:
                return None if values is None else np.broadcast_to(values, shape).flat[is_right.argmin()]

            around = {place: there(values) for place, values in around.items()}
            raise self.fault(entry, there(found), there(nodes), there(arcs), around)
        return np.clip(found, 0, largest)

    def everywhere(self, entry: Entry) -> Array:
        """Evaluate an entry that does not see the neighbours, at all its occasions."""
        return self.values(entry, *self.occasions(entry))

    def chances(self, state: int, nodes: Any, around: Around) -> Array:
        """Compute a step's chances [next state, ...] for nodes in this state.

        Rounding leaves none to stay.
        """
        shape = np.broadcast_shapes(np.shape(nodes), *map(np.shape, around.values()))
        found = np.zeros((len(self.process.states), *shape))
        for entry in self.process.entries:
            if entry.before == (state,):
                found[entry.after] = self.values(entry, nodes, around=around)
        totals = found.sum(axis=0)
        if totals.max(initial=0) > 1 + ROUNDING:
            raise self.excess(state, totals.max(), np.broadcast_to(nodes, shape).flat[totals.argmax()])
        found[state] = np.where(totals > 1 - ROUNDING, 0, 1 - totals)
        return found

    def _require_on_mixtures(self) -> None:
        """Check the entries with any two states among the neighbours. A model checks the rest as it goes."""
        process = self.process
        distinct = np.arange(self.graph.size)
        if not self.attributes:
            distinct = np.unique(self.degrees, return_index=True)[1]
        choices = self.degrees[distinct] + 1
        nodes = np.repeat(distinct, choices)
        some = np.arange(len(nodes)) - np.repeat(np.cumsum(choices) - choices, choices)
        for one, other in combinations(range(len(process.states)), 2):
            counts = np.zeros((len(process.states), len(nodes)), np.int32)
            counts[[one, other]] = some, self.degrees[nodes] - some
            if not process.is_continuous:
                for state in range(len(process.states)):
                    self.chances(state, nodes, dict(enumerate(counts, FIRST_COUNT)))
                continue
            for entry in process.entries:
                applies = counts[entry.before[1]] > 0 if entry.is_pair else slice(None)
                if not entry.varies_by_arc:
                    self.values(
                        entry, nodes[applies], around=dict(enumerate(counts[:, applies], FIRST_COUNT))
                    )

    def require_valid(self) -> None:
        """Raise ValueError unless the rule has a meaning on this graph."""
        process, graph = self.process, self.graph
        for pattern in process.activity:
            if not graph.is_directed and pattern[::-1] not in process.activity:
                both = [process.spelled(pattern), process.spelled(pattern[::-1])]
                raise ValueError(f"activity: an edge of this graph has no direction, so list both of {both}")
        for entry in process.entries:
            if not entry.sees_neighbours:
                self.everywhere(entry)
        if not process.sums and (process.counts_neighbours or not process.is_continuous):
            self._require_on_mixtures()
