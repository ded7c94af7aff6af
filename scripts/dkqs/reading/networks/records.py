"""Nodes and edges with their attributes, as GML, GraphML, GEXF, Pajek and the graph libraries list them."""

from array import array
from collections import defaultdict
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from dkqs.reading.networks.edges import (
    Edges,
    GraphOptions,
    as_numbers,
    distinct_names,
    in_order,
    numbered,
    require_within_limit,
    with_directions,
)
from dkqs.reading.networks.headings import WEIGHT, column_called, places_of

NAMES = ("name", "label", "Label", "id")  # the attributes that may name the nodes, the best first
NO_WEIGHTS = {"id", "label", "key", "networkx_key"}  # attributes that only tell edges apart
TIMES_UNUSED = "Its times are not used, so every node and edge is there throughout."

Attributes = defaultdict[str, dict[int, Any]]  # the value at each place that has one, by name


def _filled(values: dict[int, Any], count: int) -> NDArray:
    """List an attribute's values, with None where there is none."""
    return np.fromiter(map(values.get, range(count)), object, count)


class Records:
    """A graph that is told node by node and edge by edge. An edge may come before its nodes."""

    def __init__(self, first_number: int = 0) -> None:
        self.first_number = first_number  # of nodes that have no names
        self.places: dict[Hashable, int] = {}
        self.declared: set[int] = set()
        self.ends = array("i")
        self.directions = array("b")
        self.of_nodes: Attributes = defaultdict(dict)
        self.of_edges: Attributes = defaultdict(dict)
        self.notes: list[str] = []
        self.caveats: list[str] = []

    def _place(self, node: Hashable) -> int:
        return self.places.setdefault(node, len(self.places))

    def add_node(self, node: Hashable, attributes: Mapping[str, Any]) -> None:
        place = self._place(node)
        if place in self.declared:
            raise ValueError(f"two nodes have the id {node!r}")
        self.declared.add(place)
        for name, value in attributes.items():
            self.of_nodes[name][place] = value

    def add_edge(self, source: Hashable, target: Hashable, is_directed: bool, attributes: Mapping) -> None:
        place = len(self.directions)
        require_within_limit(place + 1, "edges")
        self.ends.extend((self._place(source), self._place(target)))
        self.directions.append(is_directed)
        for name, value in attributes.items():
            self.of_edges[str(name)][place] = value

    def count_graphs(self, count: int) -> None:
        """Say so if the file has further graphs."""
        if count > 1:
            self.caveats.append(f"It holds {count:,} graphs, and only the first is read.")

    def weigh_the_rest(self) -> None:
        """Give the weight 1 to edges that have none beside others, as Pajek and GEXF define it."""
        if weights := self.of_edges.get("weight"):
            self.of_edges["weight"] = dict.fromkeys(range(len(self.directions)), 1.0) | weights

    def _names(self) -> tuple[pa.Array, str]:
        """Name the nodes, and say how. An attribute that most nodes share, or some lack, is no name."""
        count = len(self.places)
        for attribute in filter(self.of_nodes.__contains__, NAMES):
            values = _filled(self.of_nodes[attribute], count)
            names = [f"{value:.17g}" if isinstance(value, float) else str(value) for value in values]
            gaps = (None,) if attribute == "id" else (None, "")
            if all(value == value and value not in gaps for value in values) and len(set(names)) > count / 2:
                repeats = "; where it is shared, (2), (3) and so on are added" * (len(set(names)) < count)
                return distinct_names(names), f"The nodes are named by their {attribute}{repeats}."
        return numbered(count, self.first_number), f"Its nodes are numbered from {self.first_number}."

    def _with_weights(self, edges: Edges, options: GraphOptions) -> Edges:
        known = list(self.of_edges)
        chosen = sorted((known[at] for at in places_of(WEIGHT, known)), key=lambda name: name != "weight")
        if not options.reads_weights:
            return edges
        if not isinstance(options.weights, bool | None):
            chosen = [known[column_called(str(options.weights), known, "its edges have no attribute")]]
        if not chosen:
            if options.weights:
                raise ValueError(f"no attribute is known to hold weights; its edges have {known}")
            trouble = f"which of {known} are the weights? Name it as `weights`"
            return edges._replace(weight_trouble=trouble if set(known) - NO_WEIGHTS else "")
        values = _filled(self.of_edges[chosen[0]], len(self.directions))
        weights = as_numbers(pa.array(["" if one is None else str(one) for one in values], pa.string()))
        if weights is None or np.isnan(weights).any():
            trouble = f"not every edge has one number as its {chosen[0]!r}"
            return edges._replace(weights=weights, weight_trouble=trouble)
        note = f"The weights are the attribute {chosen[0]!r}."
        return edges._replace(weights=weights, notes=(*edges.notes, note))

    def edges(self, kind: str, options: GraphOptions, names: pa.Array | None = None) -> Edges:
        """Make the edges. `kind` is the format, and `names` stand in for those among the attributes."""
        options.refuse(kind, "columns", "header", "separator", "decimal", "layout")
        if options.repeats == "count" and TIMES_UNUSED in self.notes:
            raise ValueError(
                f"`repeats: count` cannot count the times of {kind}; save one line for each contact"
            )
        for node in (node for node, place in self.places.items() if place not in self.declared):
            raise ValueError(f"it is not valid {kind}: an edge has the node {node!r}, which is not declared")
        notes = [f"It is read as {kind}.", *dict.fromkeys(self.notes)]
        if names is None:
            names, naming = self._names()
            notes.append(naming)
        sources, targets = np.array(self.ends, np.int32).reshape(-1, 2).T
        attributes = {name: _filled(values, len(names)) for name, values in self.of_nodes.items()}
        edges = Edges(
            names, sources, targets, notes=tuple(notes), caveats=tuple(self.caveats), attributes=attributes
        )
        edges = self._with_weights(edges, options)
        return in_order(with_directions(edges, np.array(self.directions, bool), options))
