"""A graph with a table of its nodes, whose coordinates may make its edges."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
from scipy.spatial.distance import pdist

from dkqs.arrays import Array
from dkqs.errors import prefixed
from dkqs.graphs.graph import Graph
from dkqs.reading.networks.edges import Edges, NodeOptions, require_within_limit
from dkqs.reading.networks.node_tables import NodeTable, numbers_of, places_among
from dkqs.rules.expressions import Expression, tree_of


def coordinates_of(columns: Any, names: pa.Array, axes: list[str]) -> Array:
    """Read the places [node, axis] from the columns with these names."""
    for axis in axes:
        if axis not in columns:
            raise ValueError(f"coordinates: the nodes have no {axis!r}, but {list(columns)}")
    return np.column_stack([numbers_of(columns[axis], names, axis) for axis in axes])


def edges_by_distance(table: NodeTable, options: NodeOptions) -> Edges:
    """Join all pairs at which the weight is not 0. The nodes keep the order of the table."""
    if not options.coordinates or options.weight is None:
        raise ValueError(
            "`nodes` needs the edges of a `file`, or else `coordinates` and a `weight` such as exp(-d / 2)"
        )
    names = table.names_or_numbers()
    require_within_limit(table.size * (table.size - 1) // 2, "edges")
    distances = pdist(coordinates_of(table.columns, names, options.coordinates))
    sources, targets = np.triu_indices(table.size, 1)
    with prefixed("weight"):
        expression = Expression(tree_of(options.weight))
        for name in sorted(expression.names - {"d"}):
            raise ValueError(
                f"it may use only the distance d; to vary {name}, say `weight: d`, and use w in the rule"
            )
        weights = np.broadcast_to(expression({"d": distances}), distances.shape)
        # A weight of 0 is no edge, which cannot be meant for two nodes at one place.
        is_right = np.isfinite(weights) & np.where(distances > 0, weights >= 0, weights > 0)
        if not is_right.all():
            at = is_right.argmin()
            one, other = names.take([sources[at], targets[at]]).to_pylist()
            raise ValueError(f"it is {weights[at]:g} for {one!r} and {other!r}, where d = {distances[at]:g}")
    is_edge = weights > 0
    note = f"The weights are {expression.text}, with d the distance in {', '.join(options.coordinates)}."
    return Edges(names, sources[is_edge], targets[is_edge], weights[is_edge], False, (note,))


def with_table(graph: Graph, table: NodeTable, names: pa.Array | None) -> Graph:
    """Add the table's columns to the attributes. It must have each node, and no other."""
    if names is None:
        listed = [name for name in table.columns if name]
        raise ValueError(f"which of {listed} names the nodes? Say so with `names`, or say `names: index`")
    rows = places_among(graph.names, names)
    known = places_among(names, pa.concat_arrays([graph.names, graph.left_out]))
    if known.min() < 0:
        raise ValueError(
            f"the table has the node {names[known.argmin()].as_py()!r}, which no edge has; leave its row "
            f"out, or if {table.naming} does not name the nodes, give the right one as `names`"
        )
    if rows.min() < 0:
        raise ValueError(f"the table has no row for the node {graph.names[rows.argmin()].as_py()!r}")
    if (is_repeat := np.bincount(known) > 1).any():
        raise ValueError(f"the node {names[(known == is_repeat.argmax()).argmax()].as_py()!r} has two rows")
    added = {name: column[rows] for name, column in table.columns.items()}
    return replace(graph, attributes={**graph.attributes, **added})


def using(graph: Graph, wanted: list[str]) -> Graph:
    """Read these attributes as numbers, which makes them a part of the graph's identity."""
    for name in wanted:
        if name not in graph.attributes:
            known = f"only {list(graph.attributes)}" if graph.attributes else "none; give a table as `nodes`"
            raise ValueError(f"the attribute {name} is `given`, but the graph's nodes have {known}")
    return replace(
        graph, used={name: numbers_of(graph.attributes[name], graph.names, name) for name in wanted}
    )
