"""The numbers of each node's neighbours in each state, and the entries as formulas of those."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dkqs.arrays import Array
from dkqs.graphs.graph import Graph
from dkqs.models.formulas import program_of, value_of
from dkqs.numerics.jit import inner_kernel, kernel
from dkqs.rules.conditions import Condition
from dkqs.rules.expressions import ROUNDING
from dkqs.rules.graph_processes import DEGREE, FIRST_COUNT, WEIGHT, GraphProcess
from dkqs.rules.lattice_processes import BACKGROUND

# The columns of an entry. Its formula is the steps from FIRST_STEP to before STOP_STEP.
OWN_AFTER, OTHER_BEFORE, OTHER_AFTER, USES_WEIGHTS, FIRST_STEP, STOP_STEP = range(6)
ALONE = -1  # as the state of the other node
# The first fault that a run meets: the entry, or minus the state whose chances pass 1, both counted from 1.
CULPRIT, VALUE, FIRST_VARIABLE = range(3)


class NeighbourCounts(NamedTuple):
    """The counts of all nodes, and the entries in the order of their first node's state."""

    of_nodes: NDArray  # [node, state]
    entries: NDArray
    firsts: NDArray  # the first entry of each state, and their number
    operations: NDArray
    arguments: Array
    largest: float
    variables: Array  # those of the node that was last looked at
    stack: Array
    fault: Array


def counts_of(process: GraphProcess, graph: Graph) -> NeighbourCounts:
    """Build the counts with every node in the background."""
    states = len(process.states)
    of_nodes = np.zeros((graph.size, states), np.int32)
    of_nodes[:, BACKGROUND] = graph.forward.degrees
    steps: tuple = ()
    rows = []
    for entry in process.entries:
        other = (entry.before[1], entry.after[1]) if entry.is_pair else (ALONE, ALONE)
        has_weights = entry.uses_weights and graph.forward.weights is not None
        rows.append([entry.after[0], *other, has_weights, len(steps), len(steps) + len(entry.formula.steps)])
        steps += entry.formula.steps
    return NeighbourCounts(
        of_nodes,
        np.array(rows, np.int64).reshape(-1, STOP_STEP + 1),
        np.searchsorted([entry.before[0] for entry in process.entries], np.arange(states + 1)),
        *program_of(Condition(steps)),
        math.inf if process.is_continuous else 1.0,
        np.ones(FIRST_COUNT + states),
        np.zeros(len(steps)),
        np.zeros(FIRST_VARIABLE + FIRST_COUNT + states),
    )


def require_no_fault(counts: NeighbourCounts, process: GraphProcess) -> None:
    """Raise ValueError if a run has met a value that is no rate or no chance."""
    culprit = int(counts.fault[CULPRIT])
    if culprit > 0:
        variables = counts.fault[FIRST_VARIABLE:].tolist()
        raise process.fault(process.entries[culprit - 1], counts.fault[VALUE], variables)
    if culprit < 0:
        raise process.excess(-culprit - 1, counts.fault[VALUE])


@inner_kernel()
def note_fault(counts: NeighbourCounts, culprit: int, value: float) -> None:
    if not counts.fault[CULPRIT]:
        counts.fault[CULPRIT] = culprit
        counts.fault[VALUE] = value
        for place, variable in enumerate(counts.variables):
            counts.fault[FIRST_VARIABLE + place] = variable


@kernel(inline="always")
def look_at(counts: NeighbourCounts, node: int) -> None:
    """Set the variables to those of this node."""
    degree = 0
    for state in range(counts.of_nodes.shape[1]):
        counts.variables[FIRST_COUNT + state] = counts.of_nodes[node, state]
        degree += counts.of_nodes[node, state]
    counts.variables[DEGREE] = degree


@inner_kernel()
def value(counts: NeighbourCounts, entry: int, weight: float) -> float:
    """Evaluate an entry. A wrong value is noted, and counts as 0 until the call returns."""
    counts.variables[WEIGHT] = weight
    first = counts.entries[entry, FIRST_STEP]
    stop = counts.entries[entry, STOP_STEP]
    found = value_of(
        counts.operations[first:stop], counts.arguments[first:stop], counts.variables, counts.stack
    )
    if not (-ROUNDING <= found <= counts.largest + ROUNDING and found < math.inf):
        note_fault(counts, entry + 1, found)
        return 0.0
    return min(max(found, 0.0), counts.largest)
