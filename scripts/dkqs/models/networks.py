"""What is said of a graph beside a result."""

import warnings

from dkqs.rules.graph_processes import GraphProcess
from dkqs.rules.networks import GivenGraph, GraphFamily


def remarks_on_weights(process: GraphProcess) -> list[str]:
    """If the graph and the rule disagree on whether there are any."""
    network = process.network
    has_weights = isinstance(network, GivenGraph) and network.graph().forward.weights is not None
    if has_weights and not process.uses_weights:
        return ["The rule does not use the weights, since no entry has w."]
    if process.uses_weights and not has_weights:
        return ["The graph has no weights, so w is 1."]
    return []


def account_of(process: GraphProcess) -> str:
    """All that was read and done, in sentences."""
    network = process.network
    facts = [*network.account.sentences, *remarks_on_weights(process)]
    if isinstance(network, GraphFamily):
        facts.insert(0, f"The family is {network.name}.")
    return " ".join(facts)


def warn_of_changes(process: GraphProcess) -> None:
    """Where the process is not on just what the user gave."""
    if sentences := [*process.network.account.changes, *remarks_on_weights(process)]:
        warnings.warn(f"{process.network.name}: {' '.join(sentences)}", stacklevel=3)


def why_partial(sizes: list[int], L: int) -> str:
    """Empty unless graphs of a family, which are left with these sizes, have lost some of their nodes."""
    shares = [size / L for size in sizes if size < L]
    if not shares:
        return ""
    which = "the graph falls" if len(sizes) == 1 else f"of the {len(sizes):,} graphs, {len(shares):,} fall"
    share = f"{'at least ' if len(shares) > 1 else ''}{min(shares):.1%}"
    return (
        f"{which} into parts, or components, and only the largest is taken, with {share} of "
        "the nodes; rho is <N> over all L of them"
    )


def warn_of_parts(sizes: list[int], L: int) -> None:
    """Once for all graphs of a family."""
    if reason := why_partial(sizes, L):
        warnings.warn(reason, stacklevel=5)
