"""Whether restarts have lost the place of a graph where activity lasts longest.

A short past can lose it by chance, and if hardly any activity flows there, it never comes back. A run that is
confined to a part of the graph cannot outlive the QS state. So if one outlives the measured run, that
run is wrong.
"""

import math

import numpy as np
from numpy.typing import NDArray

from dkqs import checkpoints
from dkqs.arrays import Array
from dkqs.models.simulation.graphs import drivers
from dkqs.models.simulation.graphs.walker import GraphWalker, attempts_a_step
from dkqs.models.simulation.past import HELD
from dkqs.models.simulation.restarts import RAISE_STEPS
from dkqs.models.simulation.walker import REPLICAS
from dkqs.numerics.result import Result
from dkqs.rules.graph_processes import GraphProcess

FEWEST_ABSORPTIONS = 10 * REPLICAS  # with fewer, the lifetime is too rough to compare
NEGLECTED = 0.05  # a node's share of the activity, over its centrality
SURE_VISITS = 20  # that its centrality should have brought a node, before it counts as avoided
LEAST_CENTRALITY = 0.02  # of all avoided nodes; places with less got few of the first seeds too
LAG = 0.25  # of the lifetime
FEWEST_LAGS, MOST_LAGS = 256, 20_000
LAGS_A_SEED, MOST_SEEDS = 16, 128
WORK_SHARE = 0.5  # of the run's, which bounds the probe in a place where N is far larger
ERRORS = 3  # of a count of deaths, whose scatter the restarts make larger than Poisson's


def _deaths_over_expected(process: GraphProcess, result: Result, is_inside: NDArray) -> tuple[float, float]:
    """Of a confined run, against the measured lifetime, with the error of that ratio."""
    walker = GraphWalker(process, result.L, np.random.SFC64(0))
    moving = walker.moving
    lag = float(walker.whole(LAG * result.tau))
    lags = int(np.clip(result.steps / REPLICAS / lag, FEWEST_LAGS, MOST_LAGS))
    walker.store_seeds(min(MOST_SEEDS, lags // LAGS_A_SEED), among=is_inside)
    if not walker.past.counts[HELD]:
        return math.inf, 0.0
    most_work = WORK_SHARE * attempts_a_step(process, result.L) * result.steps
    survived = drivers.confined(
        moving.system, moving.rng, walker.past, is_inside.astype(float), lag, lags, moving.work + most_work
    )
    moving.check()
    later = survived[len(survived) // 2 :]
    expected = len(later) * -math.expm1(-lag / result.tau)
    return float(np.sum(~later) / expected), expected**-0.5


def why_lost(process: GraphProcess, result: Result, profile: Array) -> str:
    """The reason to think so; empty if there is none."""
    absorptions = result.absorptions or 0
    if absorptions < FEWEST_ABSORPTIONS or not result.tau > 0:
        return ""
    graph = process.network.graph(result.L)
    centrality = graph.centrality(process.uses_weights)
    is_neglected = profile / profile.sum() < NEGLECTED * centrality
    is_avoided = is_neglected & (centrality * absorptions > SURE_VISITS)
    if centrality[is_avoided].sum() < LEAST_CENTRALITY:
        return ""
    ratio, error = checkpoints.remembered(
        f"confined_{checkpoints.name_of(process, result.steps)}",
        lambda _: _deaths_over_expected(process, result, is_neglected),
    )
    if ratio > 1 + ERRORS * error:
        return ""
    name = graph.names[int((centrality * is_avoided).argmax())].as_py()
    place = f"the run hardly visited the part of the graph around the node {name!r}"
    if ratio < 1 - ERRORS * error:
        return f"{place}, where activity lasts longer, so the results are wrong: try far more `steps`"
    if np.allclose(centrality, centrality[0], atol=0):  # on a regular graph, a tie is what one expects
        return ""
    return f"{place}, where activity may last longer, so the results may be wrong: {RAISE_STEPS}"
