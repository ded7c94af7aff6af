"""A `start` that gives each state its share of the sites."""

from itertools import permutations

import networkx as nx
import numpy as np
import pytest

import dkqs

SLEEPY = {
    "states": "0SA",
    "transitions": {"A0 -> 0A": "(1 - p) / k", "A0 -> 0S": "p / k", "AS -> AA": "1 / k"},
    "activity": "A",
}
DILUTED = {"states": "01X", "transitions": {"1 -> 0": 1, "10 -> 11": "b / k"}, "activity": "1"}
SPACES = [{"L": 6}, {"graph": nx.wheel_graph(6)}]


def started(rule, start):
    return {**rule, "start": start}


@pytest.mark.parametrize("space", [*SPACES, {"L": 3, "lattice": "square"}])
def test_a_density_chooses_the_sector_of_a_conserved_number(space):
    by_density = {"rule": started(SLEEPY, {"A": "rho"}), "parameters": {"p": 0.4, "rho": 0.34}, **space}
    pattern = "AAA" if "lattice" in space else "AA"
    exact = dkqs.solve("exact", rule=started(SLEEPY, pattern), parameters={"p": 0.4}, **space)
    assert dkqs.solve("exact", **by_density).tau == pytest.approx(exact.tau, rel=1e-9)
    simulated = dkqs.solve("simulation", **by_density, steps=20_000)
    assert abs(simulated.mean_N - exact.mean_N) < 4 * simulated.mean_N_err


@pytest.mark.parametrize("space", SPACES)
def test_an_evolution_averages_over_all_arrangements(space):
    given = {"times": [0.5, 2], "parameters": {"b": 3}, **space}
    arrangements = set(permutations("0011XX"))
    each = [dkqs.evolve("exact", rule=DILUTED, initial="".join(row), **given) for row in arrangements]
    survival = np.mean([one.survival for one in each], axis=0)
    rule = started(DILUTED, {1: 0.3, "X": "1 / 3"})
    assert dkqs.evolve("exact", rule=rule, **given).survival == pytest.approx(survival, rel=1e-9)
    simulated = dkqs.evolve("simulation", rule=rule, runs=4000, **given)
    assert (np.abs(simulated.survival - survival) < 4 * simulated.survival_err).all()


def test_arrangements_that_cannot_change_have_ended_at_once():
    gas = {"transitions": {"10 -> 01": "(n1 > 0) / n0"}, "activity": "11", "start": {1: 0.4}}
    # Of the ten ways to put two particles on five sites, five have them side by side.
    assert dkqs.evolve("exact", 5, rule=gas, times=[0]).survival == pytest.approx([0.5])


def test_mixed_sites_start_with_those_totals():
    given = {"rule": started(SLEEPY, {"A": 0.3, "S": 0.2}), "parameters": {"p": 0.4}}
    means = dkqs.solve("site", 20, **given).means
    assert means["A"] + means["S"] == pytest.approx(10)
    assert dkqs.evolve("site", 20, **given, times=[0]).mean_N == pytest.approx([6])
    contact = {"transitions": {"1 -> 0": 1, "10 -> 11": 1}, "start": {1: 0.25}}
    assert dkqs.evolve("site", 20, rule=contact, times=[0]).mean_N == pytest.approx([5])


@pytest.mark.parametrize("model", ["exact", "simulation"])
@pytest.mark.parametrize("rule", [DILUTED, started(DILUTED, {1: 0.5, "X": 0.2})])
def test_frozen_disorder_has_no_one_qs_state(model, rule):
    with pytest.raises(dkqs.NoQSStateError, match="X never changes"):
        dkqs.solve(model, 6, rule=rule, parameters={"b": 3})


@pytest.mark.parametrize(
    ("start", "cause"),
    [
        ({"A": 0.7, "S": 0.6}, "sum over 1"),
        ({"A": -0.1}, "negative"),
        ({0: 0.5}, "has the rest"),
        ({"Q": 0.5}, "none of the states"),
        ({"A": "1 / L"}, "N or L"),
        ({"A": "rho"}, "'start' uses the parameter 'rho'"),
        ({"A": 0.01}, "ended at its start 0: 0.99"),
    ],
)
def test_bad_densities_are_named(start, cause):
    with pytest.raises(ValueError, match=cause):
        dkqs.solve("exact", 6, rule=started(SLEEPY, start), parameters={"p": 0.4})
