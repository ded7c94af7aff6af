"""Simulations whose random starts mostly lead to a short-lived state, from which no restart returns."""

import networkx as nx
import numpy as np
import pytest

import dkqs
from dkqs.api import checked_point
from dkqs.checkpoints import Checkpoints, kept_in
from dkqs.models.simulation.walker import Fate, rescues

RESIDENT = {"A -> 0": 1, "A0 -> AA": "4 / k"}
MUTANT = {"A -> B": 1e-12, "BA -> BB": "4 / k", "B -> 0": 1, "B0 -> BB": "1.4 / k"}
SQUARE = {"L": 18, "lattice": "square"}  # too large for the starts of a small system
WORSE_FOR_GOOD = {
    "reactions": {
        "Good -> Bad": "1e-9 * Good",
        "X -> 2 X": "(1.3 * Bad + 3 * Good) * X * max(0, 1 - X / L)",
        "X -> 0": "X",
    },
    "start": {"X": 5, "Good": 1, "Bad": 0},
    "activity": "X",
    "until": "X == 0",
}
LENGTHS = pytest.mark.parametrize(
    "length", [{"steps": 10**5}, {"precision": 0.003}], ids=lambda one: min(one)
)


def assert_same_N(result, reference):
    error = np.hypot(result.mean_N_err, reference.mean_N_err or 0)
    assert abs(result.mean_N - reference.mean_N) < 4 * error < 0.02 * reference.mean_N
    assert not result.absorptions and not result.cautions


@LENGTHS
@pytest.mark.parametrize("states", ["0AB", "0BA"])
def test_a_mutant_that_is_in_every_dense_start(states, length):
    result = dkqs.solve(
        "simulation", **SQUARE, rule={"states": states, "transitions": RESIDENT | MUTANT}, **length
    )
    assert_same_N(
        result, dkqs.solve("simulation", **SQUARE, rule="contact", parameters={"lambda": 4}, **length)
    )


def test_debris_alone_is_no_lasting_start():
    transitions = RESIDENT | {"A -> D": 1e-12, "D -> 0": 0.05}
    result = dkqs.solve(
        "simulation", **SQUARE, rule={"states": "0AD", "transitions": transitions}, steps=10**5
    )
    contact = dkqs.solve("simulation", **SQUARE, rule="contact", parameters={"lambda": 4}, steps=10**5)
    assert_same_N(result, contact)


@LENGTHS
def test_a_habitat_that_the_rate_equations_leave(length):
    point = {"L": 60, "rule": WORSE_FOR_GOOD}
    assert_same_N(dkqs.solve("simulation", **point, **length), dkqs.solve("exact", **point))


@LENGTHS
def test_stored_rescues_give_the_same_result(tmp_path, length):
    found = [dkqs.solve("simulation", 60, rule=WORSE_FOR_GOOD, **length).mean_N]
    for _ in range(2):
        with kept_in(checkpoints := Checkpoints(tmp_path)):
            found.append(dkqs.solve("simulation", 60, rule=WORSE_FOR_GOOD, **length).mean_N)
        checkpoints.flush()
    assert len(set(found)) == 1


FITTER = {"A -> 0": 1, "A0 -> AA": "2 / k", "A -> B": 1e-9, "B -> 0": 1, "B0 -> BB": "5 / k"}
FITTER_IN_STEPS = {
    "A -> 0": 0.6,
    "0 -> A": "0.5 * (nA > 0)",
    "A -> B": 1e-9,
    "B -> 0": 0.3,
    "0 -> B": "0.5 * (nB > 0)",
}


@pytest.mark.parametrize("moves", [{"transitions": FITTER}, {"updates": FITTER_IN_STEPS}], ids=min)
@pytest.mark.parametrize("space", [{"L": 3, "lattice": "square"}, {"L": 9, "graph": "complete"}], ids=max)
def test_a_fitter_mutant_that_the_start_lacks(space, moves):
    point = space | {"rule": {"states": "0AB", "start": "AA", **moves}}
    exact, result = dkqs.solve("exact", **point), dkqs.solve("simulation", **point, steps=10**6)
    assert exact.means["A"] < 1e-6 and not result.cautions
    assert result.means["B"] == pytest.approx(exact.means["B"], abs=4 * result.means_err["B"])
    assert result.log_tau == pytest.approx(exact.log_tau, abs=4 * result.log_tau_err)


@pytest.mark.parametrize("space", [{"L": 3, "lattice": "square"}, {"L": 9, "graph": "complete"}], ids=max)
def test_prey_that_would_outlive_the_predators_of_the_start(space):
    transitions = {"B0 -> BB": "5 / k", "B -> 0": 1, "AB -> AA": 8, "A -> 0": 0.3}
    point = space | {"rule": {"states": "0AB", "start": {"A": 0.3, "B": 0.3}, "transitions": transitions}}
    exact = dkqs.solve("exact", **point)
    for seed in range(4):
        result = dkqs.solve("simulation", **point, precision=0.003, seed=seed)
        assert result.mean_N == pytest.approx(exact.mean_N, abs=4 * result.mean_N_err)
        assert result.means["A"] == 0 and not result.cautions


def test_a_clique_far_from_the_start():
    graph = nx.disjoint_union(nx.star_graph(150), nx.complete_graph(20))
    nx.add_path(graph, [1, *range(200, 212), 151])
    rule = {"transitions": {"1 -> 0": 1, "10 -> 11": 0.25}}
    started, free = (
        dkqs.solve("simulation", graph=graph, rule=rule | one, steps=10**6) for one in ({"start": "1"}, {})
    )
    assert started.profile[151:171].sum() == pytest.approx(free.profile[151:171].sum(), rel=0.01)
    assert free.profile[151:171].sum() > 15


@pytest.mark.parametrize("kind", ["transitions", "updates"])
@pytest.mark.parametrize("space", [{"lattice": "square"}, {"graph": "complete"}], ids=min)
def test_a_mutant_that_cannot_arise_is_in_no_start(space, kind):
    moves = FITTER if kind == "transitions" else FITTER_IN_STEPS
    rule = {"states": "0AB", "start": "AA", kind: moves | {"A -> B": 0}}
    assert dkqs.solve("simulation", 3, **space, rule=rule, steps=10**4).means["B"] == 0


def test_a_habitat_that_returns_is_not_called_lost():
    reactions = WORSE_FOR_GOOD["reactions"] | {"Bad -> Good": "0.1 * Bad", "Good -> Bad": "0.1 * Good"}
    rule = WORSE_FOR_GOOD | {"reactions": reactions | {"X -> 2 X": "(2 + Good) * X * max(0, 1 - X / L)"}}
    result = dkqs.solve("simulation", 12_000, rule=rule, steps=100)
    assert "several_classes" not in [one.code for one in result.cautions]


def test_seasons_whose_starts_outlast_the_run_are_held_against_exact():
    rule = {
        "reactions": {"A + B -> B": "0.084 * (1 + 0.7 * sin(2 * pi * t / 0.9)) * A * B"},
        "start": {"A": 3, "B": 1},
        "until": "A == 0",
        "forcing_period": 0.9,
    }
    result = dkqs.solve("simulation", 6, rule=rule, steps=2000)
    assert result.mean_N > 2.1 and "exact has 2" in str(result.cautions[0])  # one A outlasts any more


def test_only_a_wide_gap_between_lifetimes_is_a_trap():
    def trapped(*restarts):
        found = rescues([Fate(np.zeros(1), own) for own in restarts])
        return {index: fate.restarts for index, fate in found.items()}

    assert trapped(0, 3, 29) == trapped(1000, 3000) == {}
    assert trapped(0, 2, 18, 31) == {2: 0, 3: 2} and trapped(500, 100) == {0: 100}


def test_stored_results_stand_unless_they_needed_other_starts():
    two, three = (
        checked_point("simulation", 9, (None, None), rule, None, {}, "square", None)
        for rule in ({"transitions": {"1 -> 0": 1, "10 -> 11": 1}}, {"states": "0AB", "transitions": MUTANT})
    )
    assert [one.model.still_holds(one, 4) for one in (two, three)] == [True, False]


def test_the_one_species_has_the_error_of_N():
    result = dkqs.solve("simulation", 50, rule="sis", parameters={"R0": 1.5}, precision=0.003)
    assert list(result.means_err.values()) == pytest.approx([result.mean_N_err])
