"""The account of a graph that goes with a result, and the cautions about it."""

from dkqs.cautions import Caution
from dkqs.rules.graph_processes import GraphProcess
from dkqs.rules.networks import GivenGraph, GraphFamily


def _remarks_on_weights(process: GraphProcess) -> list[str]:
    """Return a sentence if only one of the graph and the rule has weights."""
    network = process.network
    has_weights = isinstance(network, GivenGraph) and network.graph().forward.weights is not None
    if has_weights and not process.uses_weights:
        return ["The rule does not use the weights, since no entry has w."]
    if process.uses_weights and not has_weights:
        return ["The graph has no weights, so w is 1."]
    return []


def account_of(process: GraphProcess) -> str:
    """Describe how the graph was read and tidied, in sentences."""
    network = process.network
    facts = [*network.account.sentences, *_remarks_on_weights(process)]
    if isinstance(network, GraphFamily):
        facts.insert(0, f"The family is {network.name}.")
    return " ".join(facts)


def cautions_of_graph(process: GraphProcess) -> list[Caution]:
    """List the ways in which the process is not on quite the graph that the user gave."""
    network = process.network
    cautions = []
    if changes := network.account.changes:
        cautions.append(Caution("graph_changed", f"{network.name}: {' '.join(changes)}"))
    for remark in _remarks_on_weights(process):
        cautions.append(Caution("weights_mismatch", f"{network.name}: {remark}"))
    return cautions


def cautions_of_parts(sizes: list[int], L: int) -> list[Caution]:
    """Return one caution for a whole family if any of its graphs, of these sizes, has lost nodes."""
    shares = [size / L for size in sizes if size < L]
    if not shares:
        return []
    which = "the graph falls" if len(sizes) == 1 else f"of the {len(sizes):,} graphs, {len(shares):,} fall"
    share = f"{'at least ' if len(shares) > 1 else ''}{min(shares):.1%}"
    text = (
        f"{which} into parts, or components, and only the largest is taken, with {share} of "
        "the nodes; rho is <N> over all L of them"
    )
    return [Caution("graph_in_parts", text)]
