"""The model `exact` on graphs: its cost, and the checks that a process fits and can have one QS state."""

import math

from dkqs.models.exact.base import ExactSolver, require_one_sector_by_totals
from dkqs.models.exact.graphs.chain import GraphChain, graph_chain
from dkqs.models.model import Cost, Point
from dkqs.rules.graph_processes import GraphProcess, require_valid
from dkqs.rules.networks import GraphFamily

# In bits, by whether time is continuous. A step in discrete time links each configuration with every other.
MOST_CONFIGURATIONS = {True: 26, False: 16}
QUICK_CONFIGURATIONS = 2**10  # whose modes take a second


def require_exact_size(process: GraphProcess, L: int) -> None:
    """Raise ValueError, with the most nodes that would do, if there are too many configurations."""
    bits = MOST_CONFIGURATIONS[process.is_continuous]
    most = math.floor(bits / math.log2(len(process.states)) + 1e-9)
    if most < L:
        raise ValueError(
            f"{L:,} nodes have {len(process.states)}^{L:,} configurations, and the exact model is limited to "
            f"2^{bits}, or {most} nodes; use the model 'simulation'"
        )


def quick_chain(process: GraphProcess, L: int) -> GraphChain | None:
    """Build the chain if it is small enough for a check."""
    if QUICK_CONFIGURATIONS.bit_length() < L or len(process.states) ** L > QUICK_CONFIGURATIONS:
        return None
    return graph_chain(process, L)


def is_drawn(process: GraphProcess) -> bool:
    """Whether it has one graph. Those of a family are drawn, and checked, only when they are solved."""
    return not isinstance(process.network, GraphFamily) or process.network.realisation is not None


def require_meaning(process: GraphProcess, L: int) -> None:
    """Raise ValueError unless there is such a graph, and the rule is valid on it."""
    if isinstance(process.network, GraphFamily):
        process.network.options.require_size(L)
    if is_drawn(process):
        require_valid(process, process.network.graph(L))


require_one_sector = require_one_sector_by_totals  # there is no smaller graph like it to check in full


def _check(process: GraphProcess, L: int) -> None:
    require_exact_size(process, L)
    require_meaning(process, L)
    require_one_sector(process)


def _cost(point: Point) -> Cost:
    """Estimate the cost, with constants that are fitted to timed solves."""
    configurations = len(point.rule.states) ** point.L
    if not point.process.is_continuous:
        return Cost(0.05 + 1e-8 * configurations**2, 3e-5 * configurations**1.5)
    megabytes = min(8e-4 * configurations, 12_000) + 1e-4 * configurations
    return Cost(0.05 + 1e-7 * configurations * point.L**2, megabytes, most_threads=8)


ON_GRAPHS = ExactSolver(graph_chain, _check, _cost)
