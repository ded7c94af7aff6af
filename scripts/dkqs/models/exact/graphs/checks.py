"""What is asked of a process on a graph before any work: that it fits, and can have one QS state."""

import math

from dkqs.errors import NoQSStateError
from dkqs.models.exact.graphs.chain import GraphChain, graph_chain
from dkqs.numerics.classes import SECTORS
from dkqs.rules.graph_processes import GraphProcess, require_valid
from dkqs.rules.networks import GraphFamily
from dkqs.rules.sectors import conserves_something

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
    """If it is small enough for a check."""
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


def require_one_sector(process: GraphProcess) -> None:
    """Raise NoQSStateError for what shows in the entries."""
    if not process.entries:
        raise NoQSStateError("no QS distribution exists: every configuration is absorbing")
    if conserves_something(process) and not process.start:
        raise NoQSStateError(SECTORS)
