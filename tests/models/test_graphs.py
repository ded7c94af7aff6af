"""Rules on graphs, against reference values, literal matrices and the chains that symmetry gives."""

import json
import warnings
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from lumped import complete, star, two_cliques
from scipy import sparse
from scipy.linalg import expm
from sweep import cases
from sweep.verdicts import REFUSED, RIGHT, WRONG, judge

import dkqs
from dkqs.api import checked_point
from dkqs.graphs.families import FamilyOptions, drawn_graph
from dkqs.rules.networks import as_network

REFERENCE = json.loads((Path(__file__).parents[1] / "reference_graphs.json").read_text())
KITE = REFERENCE[0]["graph"]
BY_COUNTS = {"transitions": {"1 -> 0": 1, "0 -> 1": "lambda * n1"}}


def sis(model, rate, graph, L=None, rule="network_sis", **options):
    return dkqs.solve(model, L, rule=rule, parameters={"lambda": rate}, graph=graph, **options)


def assert_agree(simulated, exact):
    for name in ("mean_N", "m", "log_tau", "profile"):
        errors = getattr(simulated, f"{name}_err")
        assert np.all(abs(getattr(simulated, name) - getattr(exact, name)) < 5 * errors), name


@pytest.mark.parametrize("row", REFERENCE)
def test_both_models_meet_the_reference(row):
    exact = dkqs.solve("exact", rule=row["rule"], graph=row["graph"])
    for name in ("mean_N", "m", "log_tau"):
        assert getattr(exact, name) == pytest.approx(row[name], rel=row["rtol"])
    assert exact.profile.sum() == pytest.approx(exact.mean_N) and exact.degrees[0] == 4
    assert_agree(dkqs.solve("simulation", rule=row["rule"], graph=row["graph"], steps=200_000), exact)


def test_the_star_on_which_restarts_from_one_node_give_too_little():
    expected = star(100, 0.2)
    assert (expected["mean_N"], np.exp(expected["log_tau"])) == pytest.approx((11.5854086, 12.95741))
    result = sis("simulation", 0.2, nx.star_graph(100), steps=300_000)
    for name, value in expected.items():
        assert abs(getattr(result, name) - value) < 4 * getattr(result, f"{name}_err")
    assert result.mean_N_err < 0.05 and result.profile.argmax() == 0


@pytest.mark.parametrize("rule", ["network_sis", BY_COUNTS])
def test_a_long_lifetime_on_more_configurations_than_are_linked_in_full(rule):
    result = sis("exact", 3, "complete", 14, rule)
    assert result.log_tau > 30
    for name, value in complete(14, 3).items():
        assert getattr(result, name) == pytest.approx(value, rel=1e-9)


def test_a_cycle_is_the_ring_and_a_directed_one_the_automaton():
    ring = dkqs.solve("exact", 7, rule="sirs", parameters={"lambda": 6, "r": 2})
    cycle = dkqs.solve("exact", rule="sirs", parameters={"lambda": 6, "r": 2}, graph=nx.cycle_graph(7))
    assert (cycle.log_tau, cycle.means) == (pytest.approx(ring.log_tau), pytest.approx(ring.means))
    rule = {"updates": {"0 -> 1": "0.7 * n1", "1 -> 0": "0.3 - 0.1 * n1"}}
    directed = dkqs.solve("exact", rule=rule, graph=nx.cycle_graph(12, nx.DiGraph))
    assert directed.log_tau == pytest.approx(dkqs.solve("exact", 12, 0.7, 0.8).log_tau)


def test_an_infection_follows_the_edges():
    options = {
        "rule": "network_sis",
        "parameters": {"lambda": 1},
        "graph": nx.DiGraph([("a", "b")]),
        "times": [1],
    }
    assert dkqs.evolve("exact", initial={"b": 1}, **options).survival == pytest.approx(np.exp(-1))
    from_source = dkqs.evolve("exact", initial={"a": 1}, **options).survival
    rates = [[-2, 1, 0], [1, -2, 0], [0, 1, -1]]  # between a, both and b
    assert from_source == pytest.approx(expm(np.array(rates))[:, 0].sum())
    assert dkqs.evolve("exact", initial=1, **options).survival == pytest.approx(
        (from_source + np.exp(-1)) / 2
    )


@pytest.mark.parametrize(
    ("kind", "count"), [("exact_graph", 30), ("simulated_graph", 8), ("evolving_graph", 12)]
)
@pytest.mark.long
def test_random_rules_on_random_graphs(kind, count):
    found = [judge(getattr(cases, kind)(np.random.default_rng([5, number]))) for number in range(count)]
    assert [verdict for verdict in found if verdict.outcome in (WRONG, REFUSED)] == []
    assert sum(verdict.outcome == RIGHT for verdict in found) >= count / 4


def two_stars(leaves, distance):
    graph = nx.path_graph(distance + 1)
    for hub in (0, distance):
        graph.add_edges_from((hub, f"{hub}.{leaf}") for leaf in range(leaves))
    return graph


@pytest.mark.parametrize("leaves", [100, 400])  # whose hubs die within the run, and outlast it
def test_a_warning_says_that_activity_hops_too_slowly(leaves):
    with pytest.warns(UserWarning, match="too short to have relaxed"):
        assert not sis("simulation", 0.35, two_stars(leaves, 14), steps=20_000).relaxed
    with warnings.catch_warnings(action="error"):
        assert sis("simulation", 0.35, two_stars(leaves, 1), steps=20_000).relaxed


def in_blocks(sizes, rates, **options):
    """Each node of the block i infects each of the block j at rates[i][j]."""
    block_of = np.repeat(range(len(sizes)), sizes)
    weights = np.array(rates)[block_of][:, block_of]
    np.fill_diagonal(weights, 0)
    rule = {"transitions": {"1 -> 0": 1, "10 -> 11": "w"}}
    return dkqs.solve("simulation", rule=rule, graph=sparse.csr_array(weights), **options)


def test_restarts_find_the_community_that_lives_longer_or_say_that_they_have_not():
    result = in_blocks((6, 30), [[0.1, 1e-5], [1e-5, 0.008]], steps=2_000_000)
    for name, value in two_cliques((6, 30), (0.1, 0.008), 1e-5).items():
        assert abs(getattr(result, name) - value) < 4 * getattr(result, f"{name}_err")
    assert result.relaxed
    with pytest.warns(UserWarning, match="too short to have relaxed"):
        assert not in_blocks((6, 30), [[0.1, 1e-5], [1e-5, 0.012]], steps=1_000_000).relaxed


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("length", [{"steps": 10_000}, {"precision": 0.03, "effort": 0.01}])
def test_a_community_that_is_hardly_fed_is_not_lost_in_silence(length, seed):
    """The first outlives the second, so it sets tau. Restarts that lose it give 4.35."""
    with warnings.catch_warnings(action="ignore"):
        result = in_blocks((10, 40), [[0.135, 0.009], [1e-6, 0.0225]], seed=seed, **length)
    assert not result.relaxed or abs(result.log_tau - complete(10, 0.135)["log_tau"]) < 4 * result.log_tau_err


def test_a_small_dense_community_that_only_lasted_from_the_start_is_noticed():
    """In the QS state only the large one is active, and <N> is 60."""
    with pytest.warns(UserWarning, match="may only have lasted since the start"):
        in_blocks((150, 20), [[1.7 / 150, 1e-14], [1e-14, 5 / 20]], steps=20_000)


@pytest.mark.parametrize("length", [{"steps": 10_000}, {"precision": 0.05, "effort": 0.01}])
def test_a_dense_state_that_seeds_cannot_reach_is_not_lost_in_silence(length):
    """Schlögl's second model, whose sparse state alone has <N> = 2.3."""
    births = "{0} / 2 / {1} + 2.5 * {0} * ({0} - 1) / ({1} * ({1} - 1))"
    exact = dkqs.solve("exact", 100, rule={"jumps": {-1: "N", 1: f"(L - N) * ({births.format('N', 99)})"}})
    rule = {"transitions": {"1 -> 0": 1, "0 -> 1": births.format("n1", "k")}}
    with warnings.catch_warnings(action="ignore"):
        result = dkqs.solve("simulation", 100, rule=rule, graph="complete", **length)
    assert not result.relaxed or abs(result.mean_N - exact.mean_N) < 4 * result.mean_N_err


def test_a_short_run_below_the_threshold_forgets_its_dense_starts():
    rule = {"jumps": {-1: "N", 1: "N * (L - N) / L / 2"}}
    exact = dkqs.solve("exact", 200, rule=rule)
    runs = [dkqs.solve("simulation", 200, rule=rule, steps=30_000, seed=seed) for seed in range(8)]
    assert abs(np.mean([(run.mean_N - exact.mean_N) / run.mean_N_err for run in runs])) < 1.2


def test_a_central_place_that_dies_soon_is_rightly_avoided():
    graph = nx.disjoint_union(nx.complete_graph(12), nx.star_graph(40))
    nx.add_path(graph, [0, *range(100, 110), 13])
    result = sis("simulation", 0.1, graph, steps=300_000)
    assert result.relaxed and result.profile[12] < 1e-3


def test_communities_that_only_a_tiny_weight_joins_are_not_taken_for_one():
    """Both outlast the run, but in the QS state only the larger is active."""
    with pytest.warns(UserWarning, match="too short to have relaxed"):
        in_blocks((20, 24), [[0.25, 1e-12], [1e-12, 0.25]], steps=10_000)


@pytest.mark.parametrize("space", [{"graph": "complete"}, {"lattice": "ring"}])
def test_a_latent_stage_that_still_drains_has_not_relaxed(space):
    entries = {"IS -> IE": 0.02, "E -> I": 0.002, "I -> S": 1}
    rule = {"states": "SEI", "transitions": entries, "activity": "I"}
    for seed in range(3):
        with pytest.warns(UserWarning, match="too short to have relaxed"):
            dkqs.solve("simulation", 30, rule=rule, steps=10_000, seed=seed, **space)


@pytest.mark.parametrize("space", [{"graph": "complete"}, {"lattice": "triangular"}])
def test_the_error_of_lifetimes_that_are_all_alike_covers_the_rounding_of_their_count(space):
    rule = {"states": "0a1", "transitions": {"a -> 1": 0.183}, "activity": ["1", "a"], "start": "a"}
    result = dkqs.solve("simulation", 2, rule=rule, steps=200_000, **space)
    assert abs(result.log_tau + np.log(0.183)) < 2 * result.log_tau_err < 1e-3


def test_places_that_are_alike_may_mix_slowly():
    ring = dkqs.solve("exact", 14, rule="network_sis", parameters={"lambda": 0.2})
    result = sis("simulation", 0.2, nx.cycle_graph(3000), steps=400_000)
    assert result.relaxed and abs(result.log_tau - ring.log_tau) < 4 * result.log_tau_err


def test_a_small_core_is_found_below_the_threshold():
    """A dense start would die out among the 20,000 other nodes, and never come back."""
    graph = nx.disjoint_union(nx.complete_graph(30), nx.cycle_graph(20_000))
    graph.add_edge(0, 30)
    result = sis("simulation", 0.015, graph, steps=200_000)
    assert result.relaxed and result.profile[:30].sum() > 0.99 * result.mean_N
    assert abs(result.mean_N - complete(30, 0.015)["mean_N"]) < 4 * result.mean_N_err < 0.05


def test_a_simulation_warns_where_it_cannot_return():
    graph = nx.DiGraph(
        [*nx.complete_graph(6, nx.DiGraph).edges, (0, 6), *nx.cycle_graph(range(6, 14), nx.DiGraph).edges]
    )
    with pytest.warns(UserWarning, match="2 strongly connected parts"):
        sis("simulation", 0.5, graph, steps=1000)


@pytest.mark.parametrize(
    ("family", "mean_degree"),
    [
        ({"family": "random_regular", "degree": 6}, 6),
        ({"family": "erdos_renyi", "degree": 12}, 12),
        ({"family": "barabasi_albert", "m": 3}, 6),
        (
            {"family": "power_law", "gamma": 2.5},
            np.average(np.arange(3, 64), weights=np.arange(3, 64) ** -2.5),
        ),
    ],
)
def test_families_are_seeded_and_have_their_degrees(family, mean_degree):
    graph, again, other = (as_network(family | {"seed": seed}).graph(4000) for seed in (1, 1, 2))
    assert graph.structure == again.structure != other.structure
    degrees = graph.forward.degrees
    assert degrees.mean() == pytest.approx(mean_degree, rel=0.04)
    if family["family"] == "barabasi_albert":  # p(k) = 2m(m + 1)/(k (k + 1) (k + 2))
        assert np.mean(degrees == 3) == pytest.approx(0.4, abs=0.025)


def test_the_errors_of_a_mean_over_graphs_hold_their_scatter():
    family = {"family": "barabasi_albert", "m": 2, "realisations": 8}
    mean = sis("exact", 0.6, family, 9)
    each = [
        sis("exact", 0.6, as_network(family).one(index), 9).mean_N for index in range(family["realisations"])
    ]
    assert mean.mean_N == pytest.approx(np.mean(each))
    assert mean.mean_N_err == pytest.approx(np.std(each, ddof=1) / np.sqrt(8), rel=0.1)
    simulated = sis("simulation", 0.6, family, 9, steps=20_000)
    assert abs(simulated.mean_N - mean.mean_N) < 3 * simulated.mean_N_err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"model": "mps"}, "takes no graph"),
        ({"rule": "pair_contact", "parameters": {"p": 0.1}}, "for a graph, write the rule as `transitions`"),
        ({"rule": "sis", "parameters": {"R0": 2}}, "takes no graph"),
        ({"L": 5}, "leave L out"),
        ({"lattice": "square"}, "either a lattice or a graph"),
        ({"graph": "star"}, "give L"),
        ({"graph": "star", "L": 27}, "or 26 nodes"),
        ({"graph": {"family": "random_regular", "degree": 3}, "L": 7}, "an even L"),
        ({"graph": {"family": "barabasi_albert"}, "L": 7}, "needs its m"),
        ({"graph": {"edges": KITE, "direted": True}}, "nearest known one is 'directed'"),
        ({"rule": {"transitions": {"1 -> 0": "3 - k"}}, "parameters": {}}, "is -1 at k = 4"),
    ],
)
def test_bad_input_is_named(arguments, message):
    usual = {"model": "exact", "rule": "network_sis", "parameters": {"lambda": 1}, "graph": KITE}
    with pytest.raises(ValueError, match=message):
        dkqs.solve(**usual | arguments)


@pytest.mark.parametrize("model", ["exact", "simulation"])
def test_a_rate_that_is_negative_only_among_three_states_is_found(model):
    entries = {"A -> 0": "1 - 2 * (nA * nB * n0 > 0)", "B -> 0": 1, "A0 -> AB": 2, "B0 -> BA": 2}
    with pytest.raises(ValueError, match="'A -> 0' is -1 at n0 = "):
        dkqs.solve(model, 5, rule={"states": "0AB", "transitions": entries}, graph="complete")


def test_an_upgrade_simulates_graphs_again_and_spares_rings():
    on_graph = checked_point("simulation", 9, (None, None), "network_sis", {"lambda": 1}, {}, None, "star")
    on_ring = checked_point("simulation", 9, (None, None), "contact", {"lambda": 3}, {}, None, None)
    assert not on_graph.model.still_holds(on_graph, 3)
    assert [on_ring.model.still_holds(on_ring, revision) for revision in (2, 3)] == [False, True]


def test_one_warning_stands_for_all_graphs_of_a_family_that_fall_into_parts():
    family = {"family": "erdos_renyi", "degree": 1.5, "realisations": 8}
    with pytest.warns(UserWarning, match="of the 8 graphs, 8 fall into parts") as caught:
        dkqs.solve("exact", rule="network_sis", parameters={"lambda": 1}, graph=family, L=10)
    assert len(caught) == 1


@pytest.mark.parametrize(("L", "degree"), [(100, 90), (100, 99), (50, 48), (1000, 800)])
def test_a_dense_regular_graph_is_drawn(L, degree):
    graph = drawn_graph(FamilyOptions(family="random_regular", degree=degree), L, 0)
    assert graph.forward.degrees.tolist() == [degree] * L


def test_precision_and_effort_are_those_of_the_mean_over_graphs():
    family = {"family": "barabasi_albert", "m": 2, "realisations": 4}
    with pytest.warns(dkqs.CautionWarning, match=r"the realisations differ: it needs about [\d,]+"):
        result = sis("simulation", 0.5, family, 12, precision=2e-3, effort=0.1)
    assert result.mean_N_err > 2e-3 * result.mean_N
    alone = sis("simulation", 0.5, family | {"realisations": 1}, 12, precision=2e-3, effort=0.025)
    assert result.steps == alone.steps
