"""The numbers of each node's neighbours in each state, and the entries as formulas of those."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.models.formulas import program_of, value_of
from dkqs.models.simulation.kernels.graphs.field import FORWARD, Field, GraphLayout
from dkqs.numerics.jit import inner_kernel, kernel
from dkqs.rules.conditions import Condition
from dkqs.rules.expressions import ROUNDING
from dkqs.rules.graph_entries import DEGREE, FIRST_ATTRIBUTE, FIRST_COUNT, FIRST_SUM, WEIGHT
from dkqs.rules.graph_rates import GraphRates
from dkqs.rules.lattice_processes import BACKGROUND

# The columns of an entry. Its formula is the steps from FIRST_STEP to before STOP_STEP.
OWN_AFTER, OTHER_BEFORE, OTHER_AFTER, VARIES_BY_ARC, FIRST_STEP, STOP_STEP = range(6)
ALONE = -1  # as the state of the other node
# The first fault that a run meets: the entry, or minus the state whose chances pass 1, both counted from 1.
CULPRIT, VALUE, FIRST_VARIABLE = range(3)
NODE, ARC = -2, -1  # the last variables are the numbers of those that were looked at
SUMMED_STATE, IS_PRODUCT = range(2)  # the columns of a sum over the neighbours, in place of those


class NeighbourCounts(NamedTuple):
    """The counts of all nodes, and the entries in the order of their first node's state.

    A row for each sum follows the entries, since every further array here makes each call slower.
    """

    of_nodes: NDArray  # [node, state]
    entries: NDArray
    firsts: NDArray  # the first entry of each state, and their number
    operations: NDArray
    arguments: Array
    largest: float
    nodes_differ: bool  # whether there are attributes or sums
    of_arcs: Array  # [row, arc]: the terms of each sum, and last the weights if there are any
    attributes: Array  # [node, attribute]
    variables: Array  # of the node and the arc that were last looked at
    stack: Array
    fault: Array


def counts_of(rates: GraphRates) -> NeighbourCounts:
    """Build the counts with every node in the background."""
    process, graph = rates.process, rates.graph
    weights = graph.forward.weights
    states = len(process.states)
    of_nodes = np.zeros((graph.size, states), np.int32)
    of_nodes[:, BACKGROUND] = rates.degrees
    steps: tuple = ()
    rows = []
    for entry in process.entries:
        other = (entry.before[1], entry.after[1]) if entry.is_pair else (ALONE, ALONE)
        varies = entry.varies_by_arc and (weights is not None or bool(rates.attributes))
        rows.append([entry.after[0], *other, varies, len(steps), len(steps) + len(entry.formula.steps)])
        steps += entry.formula.steps
    rows += [[one.state, one.is_product, *[0] * (STOP_STEP - 1)] for one in process.sums]
    variables = np.ones(FIRST_ATTRIBUTE + 2 * len(rates.attributes) + 2)
    return NeighbourCounts(
        of_nodes,
        np.array(rows, np.int64).reshape(-1, STOP_STEP + 1),
        np.searchsorted([entry.before[0] for entry in process.entries], np.arange(states + 1)),
        *program_of(Condition(steps)),
        math.inf if process.is_continuous else 1.0,
        bool(rates.attributes or process.sums),
        rates.terms if weights is None else rates.terms_and_weights,
        rates.table_of_attributes,
        variables,
        np.zeros(len(steps)),
        np.zeros(FIRST_VARIABLE + len(variables)),
    )


def require_no_fault(counts: NeighbourCounts, rates: GraphRates) -> None:
    """Raise ValueError if a run has met a value that is no rate or no chance."""
    culprit, node, arc = counts.fault[[CULPRIT, NODE, ARC]].astype(int).tolist()
    if culprit > 0:
        variables = dict(enumerate(counts.fault[FIRST_VARIABLE:]))
        raise rates.fault(rates.process.entries[culprit - 1], counts.fault[VALUE], node, arc, variables)
    if culprit < 0:
        raise rates.excess(-culprit - 1, counts.fault[VALUE], node)


@inner_kernel()
def note_fault(counts: NeighbourCounts, culprit: int, value: float) -> None:
    if not counts.fault[CULPRIT]:
        counts.fault[CULPRIT] = culprit
        counts.fault[VALUE] = value
        for place, variable in enumerate(counts.variables):
            counts.fault[FIRST_VARIABLE + place] = variable


@inner_kernel()
def _look_further(
    counts: NeighbourCounts, sites: NDArray, starts: NDArray, targets: NDArray, node: int
) -> None:
    """Set a node's attributes and its sums. A sum that followed each change would not return to exactly 0."""
    counts.variables[NODE] = node
    for attribute in range(counts.attributes.shape[1]):
        counts.variables[FIRST_ATTRIBUTE + 2 * attribute] = counts.attributes[node, attribute]
    for index in range(len(counts.entries) - counts.firsts[-1]):
        row = counts.firsts[-1] + index
        is_product = counts.entries[row, IS_PRODUCT]
        found = float(is_product)
        for arc in range(starts[FORWARD, node], starts[FORWARD, node + 1]):
            if sites[targets[arc]] == counts.entries[row, SUMMED_STATE]:
                term = counts.of_arcs[index, arc]
                found = found * term if is_product else found + term
        counts.variables[FIRST_SUM + index] = found


@kernel(inline="always")
def look_at(counts: NeighbourCounts, field: Field, layout: GraphLayout, node: int) -> None:
    """Set the variables to those of this node."""
    degree = 0
    for state in range(counts.of_nodes.shape[1]):
        counts.variables[FIRST_COUNT + state] = counts.of_nodes[node, state]
        degree += counts.of_nodes[node, state]
    counts.variables[DEGREE] = degree
    if counts.nodes_differ:
        _look_further(counts, field.sites, layout.starts, layout.targets, np.int64(node))


@kernel(inline="always")
def look_along(counts: NeighbourCounts, arc: int, second: int) -> None:
    """Set the variables of one of that node's arcs, which leads to the second node."""
    counts.variables[ARC] = arc
    if len(counts.of_arcs) > len(counts.entries) - counts.firsts[-1]:
        counts.variables[WEIGHT] = counts.of_arcs[-1, arc]
    for attribute in range(counts.attributes.shape[1]):
        counts.variables[FIRST_ATTRIBUTE + 2 * attribute + 1] = counts.attributes[second, attribute]


@kernel(inline="always")
def value(counts: NeighbourCounts, entry: int) -> float:
    """Evaluate an entry. A wrong value is noted, and counts as 0 until the call returns."""
    first = counts.entries[entry, FIRST_STEP]
    stop = counts.entries[entry, STOP_STEP]
    found = value_of(
        counts.operations[first:stop], counts.arguments[first:stop], counts.variables, counts.stack
    )
    if not (-ROUNDING <= found <= counts.largest + ROUNDING and found < math.inf):
        note_fault(counts, entry + 1, found)
        return 0.0
    return min(max(found, 0.0), counts.largest)
