"""Sites that differ, against literal matrices and the reference values."""

from collections import Counter

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sweep import attributes, cases, graphs
from sweep.__main__ import verdicts
from sweep.answers import qs_state
from sweep.verdicts import RIGHT, WRONG

import dkqs
from dkqs.api import point_of

PATCHES = {"transitions": {"1 -> 0": "e / area", "10 -> 11": "c * area * w"}, "attributes": {"area": "given"}}
SIX = pd.DataFrame({"area": [1, 2, 0.5, 4, 1.5, 3], "x": [0, 1, 0, 3, 2, 5], "y": [0, 0, 2, 1, 2, 0]})
BY_DISTANCE = {"coordinates": ["x", "y"], "weight": "exp(-d / 2)"}
CONTACT = {"1 -> 0": 1, "10 -> 11": "lambda * second(present) / k"}
DILUTED = {"transitions": CONTACT, "attributes": {"present": "bernoulli(1 - q)"}}
TRIANGLE = [("a", "b"), ("b", "c"), ("a", "c")]


def patches(graph, model="exact", call=dkqs.solve, **options):
    return call(model, rule=PATCHES, parameters={"e": 1, "c": 0.8}, graph=graph, **options)


def diluted(model, L, rate=3, q=0.3, call=dkqs.solve, **options):
    return call(model, L, rule=DILUTED, parameters={"lambda": rate, "q": q}, **options)


def masked(model, present, call=dkqs.solve, **options):
    rule = {"transitions": CONTACT, "attributes": {"present": present}}
    return call(model, rule=rule, parameters={"lambda": 3}, **options)


@pytest.mark.parametrize("separator, decimal", [(",", "."), (";", ","), ("\t", ".")])
def test_the_reference_patches(tmp_path, separator, decimal):
    SIX.assign(Name=list("ZYXWVU")).to_csv(tmp_path / "six.csv", sep=separator, decimal=decimal, index=False)
    for nodes in (SIX, tmp_path / "six.csv"):
        result = patches({"nodes": nodes, **BY_DISTANCE})
        assert (result.mean_N, result.log_tau) == pytest.approx((4.240483514, 4.118058082), abs=1e-9)
        assert result.profile[0] == pytest.approx(0.6282519, abs=1e-7) and not result.cautions
    assert result.nodes == list("ZYXWVU") and list(result.attributes["area"]) == list(SIX["area"])


def test_attributes_come_from_an_object_a_file_or_a_table_in_any_order(tmp_path):
    graph = nx.Graph()
    graph.add_weighted_edges_from([("a", "b", 1), ("b", "c", 2), ("a", "c", 0.5)])
    areas = {"c": 3.0, "a": 1.0, "b": 0.5}
    tabled = patches({"edges": graph, "nodes": pd.Series(areas, name="area").to_frame()})
    nx.set_node_attributes(graph, areas, "area")
    nx.write_graphml(graph, tmp_path / "three.graphml")
    space = graphs.Graph([(0, 1, 1), (1, 2, 2), (0, 2, 0.5)])
    rule = {"transitions": {"1 -> 0": "1 / area", "10 -> 11": "0.8 * area * w"}}
    expected = qs_state(attributes.literal(rule, space, {"area": [1, 0.5, 3]})).values["log_tau"]
    for result in (tabled, patches(graph), patches(tmp_path / "three.graphml")):
        assert result.log_tau == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    "nodes, message",
    [
        ({"node": ["a", "b"], "area": [1, 2]}, "no row for the node 'c'"),
        ({"node": list("abcd"), "area": [1, 2, 3, 4]}, "the node 'd', which no edge has"),
        ({"node": list("abca"), "area": [1, 2, 3, 4]}, "the node 'a' has two rows"),
        ({"node": list("abc"), "area": [1, "big", 3]}, "the node 'b' has 'big' as its area"),
        ({"node": list("abc"), "area": [1, 2, None]}, "the node 'c' has .*area"),
        ({"node": list("abc"), "area": [1, -2, 3]}, "is -1.6 at the node 'b' .* area = -2"),
        ({"node": list("abc"), "size": [1, 2, 3]}, "the attribute area is `given`, but"),
        ({"area": [1, 2, 3]}, "names the nodes"),
    ],
)
def test_a_fault_of_the_table_names_the_node(nodes, message):
    with pytest.raises(ValueError, match=message):
        patches({"edges": TRIANGLE, "nodes": pd.DataFrame(nodes)})


@pytest.mark.parametrize(
    "definition, message",
    [
        ({"rates": {"1 -> 0": "a"}, "attributes": {"a": "given"}}, "`transitions` or `updates`"),
        ({"transitions": {"1 -> 0": 1}, "attributes": {"a": "given"}}, "no entry uses the attribute a"),
        ({"transitions": {"1 -> 0": "k"}, "attributes": {"k": "given"}}, "choose another"),
        (
            {"transitions": {"1 -> 0": "a"}, "attributes": {"a": "beta(1, 2)"}},
            "it is one of given, bernoulli",
        ),
        ({"transitions": {"10 -> 11": "second(b)"}}, "b is none of the rule's `attributes`"),
        (
            {"updates": {"0 -> 1": "second(a)"}, "attributes": {"a": "given"}},
            r"sum1\(second\(a\)\) adds it up",
        ),
        ({"updates": {"0 -> 1": "sum1(n1)"}}, "no count"),
    ],
)
def test_a_fault_of_the_rule_is_named(definition, message):
    with pytest.raises(ValueError, match=message):
        dkqs.Rule(definition)


def test_the_new_words_may_still_name_parameters():
    rule = dkqs.Rule({"transitions": {"1 -> 0": "second * area", "10 -> 11": "sum1 + w1 + given"}})
    assert rule.parameters == ("area", "given", "second", "sum1", "w1")


@pytest.mark.parametrize(
    "draw, law",
    [
        ("uniform(1, 3)", stats.uniform(1, 2)),
        ("normal(9, 0.5)", stats.norm(9, 0.5)),
        ("lognormal(1, 0.5)", stats.lognorm(0.5, scale=np.e)),
        ("gamma(2, 3)", stats.gamma(2, scale=3)),
    ],
)
def test_the_draws_have_their_laws(draw, law):
    rule = {"transitions": {"1 -> 0": "a"}, "attributes": {"a": draw}}
    values = point_of("simulation", 5000, rule=rule).process.rates(5000).attributes["a"]
    assert stats.kstest(values, law.cdf).pvalue > 0.001


def test_a_realisation_is_the_same_at_other_values():
    def present(rate, q, **options):
        point = point_of("simulation", 999, rule=DILUTED, parameters={"lambda": rate, "q": q}, **options)
        return point.process.rates(999).attributes["present"]

    first = present(2, 0.3)
    assert first.mean() == pytest.approx(0.7, abs=0.05) and (first == present(3, 0.3, seed=5)).all()
    assert (present(2, 0.4) <= first).all() and (present(2, 0.3, realisation=1) != first).any()


def test_sites_that_are_all_present_make_the_clean_lattice():
    clean = dkqs.solve("exact", 3, rule="contact", parameters={"lambda": 3}, lattice="square")
    result = masked("exact", np.ones((3, 3)), lattice="square")
    assert (result.rho, result.m, result.log_tau) == pytest.approx(
        (clean.rho, clean.m, clean.log_tau), rel=1e-9
    )


def test_the_qs_state_is_that_of_the_part_that_lives_longest():
    """Two sites with slow deaths outlive three with quick ones, and a long-lived vacancy is empty."""
    rule = {
        "transitions": {"1 -> 0": "death", "10 -> 11": "second(present)"},
        "attributes": {"present": [1, 1, 1, 0, 1, 1, 0], "death": [2, 2, 2, 1e-3, 0.5, 0.5, 1]},
    }
    decay = -np.linalg.eigvals([[-1.5, 1], [1, -1]]).max()
    exact, simulated = dkqs.solve("exact", rule=rule), dkqs.solve("simulation", rule=rule, steps=10**5)
    assert exact.log_tau == pytest.approx(-np.log(decay)) and not simulated.cautions
    assert simulated.log_tau == pytest.approx(exact.log_tau, abs=4 * simulated.log_tau_err)
    assert list(np.flatnonzero(exact.profile)) == list(np.flatnonzero(simulated.profile)) == [4, 5]


def test_a_small_part_that_outlives_the_largest_is_simulated():
    graph = nx.disjoint_union(nx.cycle_graph(30), nx.complete_graph(6))
    graph.add_edges_from([(0, 36), (30, 36)])
    nx.set_node_attributes(graph, {node: node == 36 for node in graph}, "v")
    rule = {"transitions": {"1 -> 0": 1, "10 -> 11": "1.2 * (1 - second(v))"}, "attributes": {"v": "given"}}
    alone = dkqs.solve("exact", 6, rule="network_sis", parameters={"lambda": 1.2}, graph="complete")
    result = dkqs.solve("simulation", rule=rule, graph=graph, steps=10**5)
    assert result.log_tau == pytest.approx(alone.log_tau, abs=4 * result.log_tau_err) and not result.cautions
    effects = dkqs.site_effects("simulation", rule=rule, graph=graph, steps=10**4)
    assert sorted(map(int, effects.index[:6])) == list(range(30, 36))


def test_a_source_is_no_vacancy():
    rule = {"transitions": {"1 -> 0": "e", "10 -> 11": 1}, "attributes": {"e": "given"}}
    nodes = {"node": list("abc"), "e": [0.01, 1, 1]}
    graph = {"edges": [("a", "b"), ("b", "c"), ("c", "b")], "directed": True, "nodes": nodes}
    assert dkqs.solve("exact", rule=rule, graph=graph).tau == pytest.approx(100)
    assert dkqs.evolve("exact", rule=rule, graph=graph, initial="full", times=[0]).mean_N == [3]


def test_row_numbers_are_no_names(tmp_path):
    (tmp_path / "people.csv").write_text('"","person","area"\n"1",3,30\n"2",1,10\n"3",2,20\n')
    graph = {"edges": [(1, 2), (2, 3)], "nodes": tmp_path / "people.csv", "layout": "edges"}
    with pytest.raises(ValueError, match="names the nodes"):
        dkqs.read_graph(graph.pop("edges"), **graph)
    for names, areas in (("person", ["10", "20", "30"]), ("index", ["30", "10", "20"])):
        assert (
            list(map(str, dkqs.read_graph([(1, 2), (2, 3)], **graph, names=names).attributes["area"]))
            == areas
        )


def test_two_patches_at_one_place_keep_their_edge():
    with pytest.raises(ValueError, match="it is 0 for '0' and '1', where d = 0"):
        dkqs.read_graph(nodes={"x": [1, 1, 2]}, coordinates=["x"], weight="d")


@pytest.mark.parametrize("model", ["exact", "simulation"])
def test_a_vacant_site_never_starts_active(model):
    present = [1, 1, 0, 1, 0]
    assert masked(model, present, dkqs.evolve, initial=5, times=[0]).mean_N == [3]
    with pytest.raises(ValueError, match="the node '2' can never become 1"):
        masked(model, present, dkqs.evolve, initial=[1, 0, 1, 0, 0], times=[1])
    with pytest.raises(ValueError, match="only 3 sites"):
        masked(model, present, dkqs.evolve, initial=4, times=[1])


def test_a_mean_has_each_realisation_and_their_scatter():
    mean = diluted("exact", 8, realisations=6)
    each = [diluted("exact", 8, realisation=index).log_tau for index in range(6)]
    assert list(mean.realisations["log_tau"]) == each and mean.log_tau == pytest.approx(np.mean(each))
    assert (
        mean.log_tau_err == pytest.approx(1.1 * stats.sem(each))
        and mean.tau < mean.realisations["tau"].mean()
    )
    with pytest.raises(ValueError, match="all realisations would be the same"):
        masked("exact", [1, 1, 0], realisations=2)


def test_runs_in_time_weigh_each_realisation_by_its_survival():
    run = {"call": dkqs.evolve, "initial": 8, "times": [1, 6]}
    mean = diluted("exact", 8, realisations=5, **run)
    each = [diluted("exact", 8, realisation=index, **run) for index in range(5)]
    activity = np.mean([one.survival * one.mean_N for one in each], axis=0)
    assert mean.survival * mean.mean_N == pytest.approx(activity) and len(mean.realisations) == 10
    assert mean.survival_err == pytest.approx(1.125 * stats.sem([one.survival for one in each]))
    assert mean.means["1"] == pytest.approx(mean.mean_N) and (mean.mean_N_err > 0).all()


def test_random_rules_against_literal_matrices():
    kinds = {cases.exact_attributes, cases.evolving_attributes}
    outcomes = Counter(verdict.outcome for *_, verdict in verdicts(38, range(150), kinds))
    assert outcomes[WRONG] == 0 and outcomes[RIGHT] > 8


@pytest.mark.parametrize("change", [None, {"area": "area / 2"}])
def test_the_exact_effect_of_each_patch(change):
    graph = {"nodes": SIX, **BY_DISTANCE}
    effects = patches(graph, call=dkqs.site_effects, change=change)["effect"]
    for node in range(6):
        halved = SIX.assign(area=SIX["area"] / (1 + (SIX.index == node)))
        other = patches(graph | {"nodes": halved if change else SIX.drop(node)})
        assert effects[str(node)] == pytest.approx(other.log_tau - 4.118058082, abs=1e-8)
    assert effects.index[0] == "3"


def test_vaccinating_a_node_is_removing_it():
    rule = {"transitions": {"1 -> 0": 1, "10 -> 11": "2 - 2 * second(v)"}, "attributes": {"v": "given"}}
    graph = {"edges": [*TRIANGLE, ("c", "d"), ("d", "e")], "nodes": {"node": list("abcde"), "v": [0] * 5}}
    vaccinated, removed = (
        dkqs.site_effects("exact", rule=rule, graph=graph, change=one) for one in ({"v": 1}, {})
    )
    assert vaccinated["effect"].to_dict() == pytest.approx(removed["effect"].to_dict())


@pytest.mark.parametrize("change", [None, {"b": "b / 2"}, {"a": "2 * a"}])
def test_the_estimate_is_near_the_exact_effects(change):
    rule = {
        "transitions": {"1 -> 0": 1, "10 -> 11": "0.7 * a * second(b)"},
        "attributes": {"a": "lognormal(0, 0.4)", "b": "lognormal(0, 0.4)"},
    }
    point = {"rule": rule, "graph": nx.barabasi_albert_graph(9, 3, seed=1), "change": change}
    exact = dkqs.site_effects("exact", **point)["effect"]
    ratios = dkqs.site_effects("simulation", **point, steps=10**4)["estimated_effect"] / exact
    assert ratios.between(0.6, 1.4).all()
