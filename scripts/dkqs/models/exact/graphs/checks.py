"""The model `exact` on graphs: its cost, and the checks that a process fits and can have one QS state."""

import math
from contextlib import suppress
from functools import lru_cache
from typing import cast

from dkqs.cautions import collected
from dkqs.errors import ConvergenceError, NoQSStateError
from dkqs.models.exact.base import ExactSolver, require_one_sector_by_totals
from dkqs.models.exact.graphs.chain import GraphChain, graph_chain
from dkqs.models.exact.graphs.parts import longest_lived
from dkqs.models.model import Cost, Point
from dkqs.numerics.options import SolverOptions
from dkqs.numerics.result import Result
from dkqs.rules.graph_processes import GraphProcess
from dkqs.rules.networks import GraphFamily

# In bits, by whether time is continuous. A step in discrete time links each configuration with every other.
MOST_CONFIGURATIONS = {True: 26, False: 16}
QUICK_CONFIGURATIONS = 2**10  # whose modes take a second
MOST_SITES_IN_PARTS = 1024  # so that their many small solves take seconds


def _most_nodes(process: GraphProcess) -> int:
    return math.floor(MOST_CONFIGURATIONS[process.is_continuous] / math.log2(len(process.states)) + 1e-9)


def _nodes_of_chain(process: GraphProcess, L: int) -> int:
    """Count the nodes of the largest chain: all, or where attributes part them, those of one part."""
    sites = process.site_count(L)
    if process.attributes and sites <= MOST_SITES_IN_PARTS and is_drawn(process):
        return int(process.habitat(L).sizes.max(initial=0))
    return sites


def require_exact_size(process: GraphProcess, nodes: int) -> None:
    """Raise ValueError, with the most nodes that would do, if there are too many configurations."""
    if (most := _most_nodes(process)) < nodes:
        bits = MOST_CONFIGURATIONS[process.is_continuous]
        raise ValueError(
            f"{nodes:,} nodes have {len(process.states)}^{nodes:,} configurations, and the exact model is "
            f"limited to 2^{bits}, or {most} nodes; use the model 'simulation'"
        )


def is_quick(process: GraphProcess, L: int) -> bool:
    return _nodes_of_chain(process, L) <= math.log(QUICK_CONFIGURATIONS, len(process.states)) + 1e-9


@lru_cache(maxsize=2)
def longest_lived_part(process: GraphProcess, L: int) -> int:
    """Solve the parts of a process that `is_quick`. If a lifetime is too long for that, take the largest."""
    if len(process.habitat(L).sizes) > 1:
        with collected(), suppress(ConvergenceError):
            return longest_lived(process, L, SolverOptions())[0]
    return 0


def quick_chain(process: GraphProcess, L: int) -> GraphChain | None:
    """Build the chain if it is small enough for a check."""
    return graph_chain(process, L, longest_lived_part(process, L)) if is_quick(process, L) else None


def is_drawn(process: GraphProcess) -> bool:
    """Whether it has one graph. Those of a family are drawn, and checked, only when they are solved."""
    return not isinstance(process.network, GraphFamily) or process.network.realisation is not None


def require_meaning(process: GraphProcess, L: int) -> None:
    """Raise ValueError unless there is such a graph, and the rule is valid on it."""
    if isinstance(process.network, GraphFamily):
        process.network.options.require_size(L)
    if is_drawn(process):
        if process.uses_weights and (trouble := process.network.graph(L).weight_trouble):
            raise ValueError(f"the rule uses w, but the graph's weights cannot be used: {trouble}")
        process.rates(L).require_valid()
        if not process.habitat(L).is_habitable.any():
            raise NoQSStateError("with these attributes and parameters, no site can ever become active")
        if process.start:
            process.path(len(process.start), L)


require_one_sector = require_one_sector_by_totals  # there is no smaller graph like it to check in full


def _check(process: GraphProcess, L: int) -> None:
    require_exact_size(process, _nodes_of_chain(process, L))
    require_meaning(process, L)
    require_one_sector(process)


def _cost(point: Point) -> Cost:
    """Estimate the cost, with constants that are fitted to timed solves."""
    process = cast(GraphProcess, point.process)
    nodes = min(_nodes_of_chain(process, point.L), _most_nodes(process))
    configurations = len(process.states) ** nodes
    if not process.is_continuous:
        return Cost(0.05 + 1e-8 * configurations**2, 3e-5 * configurations**1.5)
    megabytes = min(8e-4 * configurations, 12_000) + 1e-4 * configurations
    return Cost(0.05 + 1e-7 * configurations * nodes**2, megabytes, most_threads=8)


def _chain(process: GraphProcess, L: int, keeps_all: bool) -> GraphChain:
    if not keeps_all:
        return graph_chain(process, L)
    require_exact_size(process, int(process.habitat(L).sizes.sum()))
    return graph_chain(process, L, None)


class PartByPart(ExactSolver):
    def solve(self, point: Point) -> Result:
        return longest_lived(cast(GraphProcess, point.process), point.L, point.options)[1]


ON_GRAPHS = PartByPart(_chain, _check, _cost)
