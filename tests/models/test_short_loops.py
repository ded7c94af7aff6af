"""The short loops for rules of a common shape, against the general ones."""

import networkx as nx
import numpy as np
import pytest

from dkqs.api import as_rule
from dkqs.models.backends import system_class
from dkqs.models.simulation.kernels.graphs import attempts as on_graphs
from dkqs.models.simulation.kernels.lattices import attempts as on_lattices
from dkqs.models.simulation.kernels.lattices.moves import ANY_RULE
from dkqs.models.simulation.spread import no_spread
from dkqs.models.simulation.walker import Walker
from dkqs.rules.networks import as_network
from dkqs.rules.spaces import as_lattice

SIS = {"1 -> 0": 1, "10 -> 11": 0.3}


def weighted(graph):
    for index, edge in enumerate(graph.edges):
        graph.edges[edge]["weight"] = 0.2 + index % 5
    return graph


def system_of(rule, space, L):
    process = as_rule(rule).at((), space)
    return system_class(process)(process, L, np.random.SFC64(3))


def course_of(system, kernels=None):
    """All that a run with restarts and some runs without have seen."""
    system.kernels = kernels or system.kernels
    walker = Walker(system)
    walker.begin(8, None, 100)
    start = system.record
    tally = walker.advance(3000.0)
    N = system.paths(start, 20, np.full(10, 0.5), no_spread()).N
    assert tally.absorptions > 10
    seen = [tally.histogram, tally.endings, *tally.integrals.values(), N, system.record, system.attempts]
    return np.concatenate(list(map(np.ravel, seen)))


@pytest.mark.parametrize(
    ("transitions", "graph"),
    [
        (SIS, nx.random_regular_graph(4, 30, seed=1)),
        (SIS, nx.barabasi_albert_graph(40, 2, seed=1)),
        ({"10 -> 11": "1.8 / k", "1 -> 0": 1}, nx.barabasi_albert_graph(40, 2, seed=2)),
        ({"1 -> 0": "1 + k / 4", "10 -> 11": "0.2 * w"}, weighted(nx.gnm_random_graph(30, 120, 1, True))),
    ],
)
def test_both_loops_leave_the_same_graph(transitions, graph):
    short, general = (
        system_of({"transitions": transitions}, as_network(graph), len(graph)) for _ in range(2)
    )
    assert short.state.engine.is_sis
    assert course_of(short) == pytest.approx(course_of(general, on_graphs.KERNELS), rel=1e-9, abs=1e-9)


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
    assert not system_of(rule, as_network(nx.star_graph(6)), 7).state.engine.is_sis


SIRS = {"states": "SIR", "transitions": {"IS -> II": 0.7, "I -> R": 1, "R -> S": 2}, "activity": "I"}
TWO_KINDS = {"states": "0AB", "transitions": {"A0 -> AA": 0.5, "B0 -> BA": 0.3, "A -> B": 1, "B -> 0": 2}}


@pytest.mark.parametrize("lattice", ["square", "honeycomb"])
@pytest.mark.parametrize(
    "rule",
    [
        {"transitions": SIS},
        {"transitions": SIS, "activity": "0"},
        SIRS | {"until": "I == 0"},
        SIRS | {"until": "N == 0 or S == 0"},
        TWO_KINDS,
    ],
)
def test_both_loops_leave_the_same_lattice(rule, lattice):
    short, general = (system_of(rule, as_lattice(lattice), 4) for _ in range(2))
    assert short.state.engine.shape != ANY_RULE
    assert course_of(short) == pytest.approx(
        course_of(general, on_lattices.KERNELS[ANY_RULE]), rel=1e-9, abs=1e-9
    )


@pytest.mark.parametrize(
    "rule",
    [
        {"transitions": SIS | {"10 -> 01": 1}},
        {"transitions": {"10 -> 11": 1}},
        {"transitions": {"1 -> 0": 1, "0 -> 1": "n1^2"}},
        {"transitions": SIS, "activity": "11"},
        SIRS | {"until": "I < 2"},
        SIRS | {"until": "not I == 0"},
    ],
)
def test_any_other_rule_takes_the_general_loop_of_lattices(rule):
    assert system_of(rule, as_lattice("square"), 4).state.engine.shape == ANY_RULE
