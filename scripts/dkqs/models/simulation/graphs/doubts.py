"""What only a graph can hide from a run: places that hold activity, and hardly ever pass it on.

If such a place dies out within the run, the replicas disagree on it. If it outlasts the run, they all keep
it from their dense start. Then a run from a single hub shows that activity does not get there. If all places
die out many times, each restart returns to one of them, and the run's trace shows how slowly they mix.
"""

import math

import numpy as np
from numpy.typing import NDArray

from dkqs import checkpoints
from dkqs.arrays import Array
from dkqs.graphs.graph import Adjacency
from dkqs.models.records import record_of
from dkqs.models.simulation.graphs.lost_places import why_lost
from dkqs.models.simulation.graphs.walker import GraphWalker
from dkqs.models.simulation.restarts import (
    LEAST_LIFETIME,
    LONG_RELAXATION,
    RAISE_STEPS,
    Decay,
    Trace,
    decay_of,
)
from dkqs.models.simulation.walker import REPLICAS, WARM_UP
from dkqs.numerics.result import Result
from dkqs.rules.graph_processes import GraphProcess
from dkqs.rules.lattice_processes import BACKGROUND

WATCHED = 64  # of the largest hubs, and of the most active nodes; among all, some would disagree by chance
# The variance of a node's mean over the replicas, over that of its state. At this, ten of its correlation
# times fill the warm-up, as is asked of N.
MOST_DISAGREEMENT = 2 * WARM_UP / 10
FEW_ABSORPTIONS = 3 * REPLICAS  # with more, every replica has lost its start
SURE_VISITS = 20  # in attempts, the activity that a node should have had before it counts as not reached
LEAST_SHARE = 0.01  # of the activity, below which what is not reached hardly matters
PROBE_STAGES = 8  # of which each doubles the time
WEAK = 0.1  # of the mean weight of a hub's edges
TRIES = 4  # of the probe, since a hub may die at once
LEAST_ACTIVITY = 0.01  # of a node, below which a few restarts from it make the replicas disagree
# Of tau/tau_R times the root of a replica's restarts. Below it, the bias on small graphs reached an error.
LEAST_FORGETTING = 40
SHORTEST_SEEN = 1e-3  # tau/tau_R; the longest traces tell no smaller one from 0


def why_start_is_kept(of_N: Decay, traces: list[Trace], absorptions: int) -> str:
    """The reason why the restarts have not yet forgotten their start; empty if they have.

    Places count by their centrality. Any mixture of like ones, as in a regular graph, gives the same N.
    """
    of_places = [trace._replace(N=trace.places) for trace in traces if trace.places is not None]
    lifetime = np.fmin(of_N.lifetime, decay_of(of_places).lifetime)
    if not lifetime < LEAST_LIFETIME:
        return ""
    factor = (LEAST_FORGETTING / max(lifetime, SHORTEST_SEEN)) ** 2 * REPLICAS / absorptions
    if factor <= 1:
        return ""
    return (
        f"{LONG_RELAXATION}, as when activity dies out before it has crossed the graph, "
        "so the results may be biased beyond their errors "
        f"until the run is about {math.ceil(factor):,} times as long: {RAISE_STEPS}"
    )


def _why_replicas_disagree(process: GraphProcess, result: Result, profile: Array, errors: Array) -> str:
    graph = process.network.graph(result.L)
    watched = np.union1d(*(np.argsort(size)[-WATCHED:] for size in (graph.forward.degrees, profile)))
    variances = profile[watched] * (1 - profile[watched])
    variances[profile[watched] < LEAST_ACTIVITY] = math.inf
    disagreements = REPLICAS * errors[watched] ** 2 / np.maximum(variances, 1e-9)
    if disagreements.max() <= MOST_DISAGREEMENT:
        return ""
    name = graph.names[watched[disagreements.argmax()]].as_py()
    return (
        f"the replicas disagree on how active the node {name!r} is, as when activity hops slowly between "
        f"hubs or the rates are slow, so the run has not relaxed and its results may be biased: {RAISE_STEPS}"
    )


def _around_busiest_hub(arcs: Adjacency, profile: Array, is_weighted: bool) -> NDArray:
    """It and its neighbours, but for those with next to none of its weight, which may be another place."""
    weights = arcs.weights if is_weighted else None
    hub = int((profile * np.bincount(arcs.sources, weights, len(profile))).argmax())
    own = slice(arcs.starts[hub], arcs.starts[hub + 1])
    neighbours = arcs.targets[own]
    if weights is not None:
        neighbours = neighbours[weights[own] >= WEAK * weights[own].sum() / max(1, len(neighbours))]
    return np.append(hub, neighbours)


def _not_reached(process: GraphProcess, L: int, profile: Array, time: float, seed: int) -> Array | None:
    """The profile at the nodes that activity from the busiest hub has not reached; None if that died."""
    walker = GraphWalker(process, L, np.random.SFC64(seed))
    nodes = _around_busiest_hub(walker.moving.graph.forward, profile, process.uses_weights)
    walker.moving.load(record_of(nodes, np.full(len(nodes), process.is_active.argmax())))
    if walker.moving.has_ended:
        return None
    walker.store()
    missing = np.where(profile * time / walker.attempt_time > SURE_VISITS, profile, 0)
    for stage in reversed(range(PROBE_STAGES)):
        span = walker.whole(time / 2 ** (stage + 1))
        absorptions, _, totals = walker.advance(0, span, np.zeros(1))
        missing[totals[len(process.states) :] > 0] = 0
        if missing.sum() <= LEAST_SHARE * profile.sum():
            break
        if absorptions:
            return None
    return missing


def _why_unreached(process: GraphProcess, result: Result, profile: Array) -> str:
    if (result.absorptions or 0) > FEW_ABSORPTIONS or process.start or process.is_active[BACKGROUND]:
        return ""

    def probe(progress: str) -> tuple[float, int]:
        for seed in range(TRIES):
            missing = _not_reached(process, result.L, profile, WARM_UP * result.steps / REPLICAS, seed)
            if missing is not None:
                return float(missing.sum() / profile.sum()), int(missing.argmax())
        return 0.0, 0

    share, node = checkpoints.remembered(f"probe_{checkpoints.name_of(process, result.steps)}", probe)
    if not share > LEAST_SHARE:
        return ""
    name = process.network.graph(result.L).names[node].as_py()
    return (
        f"activity hops too slowly between hubs for the run to have relaxed: from the busiest one, a warm-up "
        f"does not reach {share:.0%} of what the run shows, such as the node {name!r}, which may only have "
        f"lasted since the start: {RAISE_STEPS}"
    )


def _alternates(process: GraphProcess, L: int) -> bool:
    """Whether activity must leave every node in each step, on a graph where it then runs round a cycle."""
    graph = process.network.graph(L)
    if process.is_continuous:
        return False
    degrees = np.unique(graph.forward.degrees)
    alone = process.all_in(BACKGROUND, degrees)
    states = range(len(process.states))
    always_leaves = all(not process.chances(state, degrees, alone)[1:].any() for state in states)
    return always_leaves and graph.period > 1


def why_unsettled(process: GraphProcess, result: Result) -> str:
    """The reason to doubt the run; empty if there is none."""
    graph = process.network.graph(result.L)
    if _alternates(process, result.L):
        return (
            f"the rule and the graph part the nodes into {graph.period} sets that are active in turn, as on "
            "a bipartite graph, so the QS state need not be unique, and the run may hold several copies of it"
        )
    if graph.cyclic_parts > 1:
        return (
            f"the directed graph has {graph.cyclic_parts:,} strongly connected parts with cycles, and a run "
            "cannot return to one that it has lost, so it may show another than the one that lives longest"
        )
    assert result.profile is not None and result.profile_err is not None
    if not result.profile.any() or math.isnan(result.profile_err.sum()):
        return ""
    return (
        _why_replicas_disagree(process, result, result.profile, result.profile_err)
        or _why_unreached(process, result, result.profile)
        or why_lost(process, result, result.profile)
    )
