"""The short loop for SIS on graphs, against the general one."""

import networkx as nx
import numpy as np
import pytest

from dkqs.api import as_rule
from dkqs.models.simulation.graphs import drivers
from dkqs.models.simulation.graphs.walker import GraphWalker
from dkqs.rules.networks import as_network

SIS = {"1 -> 0": 1, "10 -> 11": 0.3}


def weighted(graph):
    for index, edge in enumerate(graph.edges):
        graph.edges[edge]["weight"] = 0.2 + index % 5
    return graph


def walker_of(rule, graph):
    process = as_rule(rule).at((), as_network(graph))
    return GraphWalker(process, len(graph), np.random.SFC64(3))


@pytest.mark.parametrize(
    ("transitions", "graph"),
    [
        (SIS, nx.random_regular_graph(4, 30, seed=1)),
        (SIS, nx.barabasi_albert_graph(40, 2, seed=1)),
        ({"10 -> 11": "1.8 / k", "1 -> 0": 1}, nx.barabasi_albert_graph(40, 2, seed=2)),
        ({"1 -> 0": "1 + k / 4", "10 -> 11": "0.2 * w"}, weighted(nx.gnm_random_graph(30, 120, 1, True))),
    ],
)
def test_both_loops_leave_the_same_state(transitions, graph):
    found = []
    for is_sis in (True, False):
        walker = walker_of({"transitions": transitions}, graph)
        field, layout, attempts = walker.moving.system
        assert attempts.is_sis
        walker.moving.system = drivers.System(field, layout, attempts._replace(is_sis=is_sis))
        interval = walker.remember(walker.begin(), 0, 100)
        histogram = np.zeros(len(graph) + 1)
        absorptions, _, totals = walker.advance(interval, 3000, histogram)
        N, *_ = walker.follow(np.full(100, 2.0))
        assert absorptions > 10
        found.append(np.concatenate([[absorptions], totals, histogram, N, *walker.moving.changing]))
    assert found[0] == pytest.approx(found[1], rel=1e-9)


@pytest.mark.parametrize(
    "rule",
    [
        {"transitions": SIS | {"10 -> 01": 1}},
        {"transitions": SIS | {"1 -> 0": "k - 1"}},
        {"transitions": SIS, "activity": "11"},
        {"transitions": SIS, "until": "N == 0 or N > 4"},
        {"states": "SIR", "transitions": {"I -> S": 1, "IS -> II": 1}},
    ],
)
def test_any_other_rule_takes_the_general_loop(rule):
    assert not walker_of(rule, nx.star_graph(6)).moving.system.engine.is_sis
