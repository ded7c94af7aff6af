"""Small configurations at the places of a graph where activity lasts longest.

Below the threshold the QS state lies at such a place, which may be a few nodes among millions. A dense start
dies out elsewhere as a rule, and restarts from its past would then hardly ever find the place.
"""

import numpy as np
from numpy.typing import NDArray

from dkqs.graphs.graph import Graph
from dkqs.models.records import record_of
from dkqs.rules.graph_processes import GraphProcess
from dkqs.rules.lattice_processes import BACKGROUND

COMPANIONS = 3  # neighbours, for a rule in which a lone node cannot breed


def central_seeds(
    process: GraphProcess, graph: Graph, count: int, rng: np.random.Generator, among: NDArray | bool = True
) -> list[NDArray]:
    """Their records, around the nodes that `among` marks. There are none if `start` chooses a sector."""
    states = np.flatnonzero(process.is_active)
    if process.start or not len(states) or states[0] == BACKGROUND:
        return []
    starts, targets, _ = graph.forward
    chances = graph.centrality(process.uses_weights) * among
    records = []
    for node in rng.choice(graph.size, count, p=chances / chances.sum()):
        neighbours = targets[starts[node] : starts[node + 1]]
        nodes = np.append(node, rng.choice(neighbours, min(COMPANIONS, len(neighbours)), replace=False))
        records.append(record_of(nodes, rng.choice(states, len(nodes))))
    return records
