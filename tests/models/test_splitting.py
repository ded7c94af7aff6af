"""The model `splitting`, against exact lifetimes. `make sweep-splitting` checks its errors on many more."""

import lumped
import numpy as np
import pytest
from running import Project
from scipy.signal import lfilter

import dkqs
from dkqs.checkpoints import Checkpoints, kept_in
from dkqs.models.splitting.levels import relaxation_times, resampled

CONTACT = {"rule": "contact", "parameters": {"lambda": 8}}
LOGISTIC = {"rule": "sis", "parameters": {"R0": 3}}


def assert_near(result, log_tau, precision):
    assert abs(result.log_tau - log_tau) < 3 * result.log_tau_err <= 3 * precision and not result.cautions


def assert_exact(point, precision):
    exact = dkqs.solve("exact", **point)
    assert_near(dkqs.solve("splitting", **point, precision=precision), exact.log_tau, precision)


def test_a_splitting_keeps_each_weight_in_the_mean():
    rng = np.random.default_rng(1)
    weights, copies = np.array([0.9, 0.09, 1e-30, 0.01]), np.array([0.4, 1.3, 2.1, 0.2])
    kept = [np.bincount(*resampled(weights, copies, rng), 4) for _ in range(4000)]
    assert np.mean(kept, axis=0) == pytest.approx(weights, rel=0.1, abs=0)


def test_the_ring_of_the_reference():
    result = dkqs.solve("splitting", 20, **CONTACT)
    assert_near(result, 17.111258, 0.1)
    assert result.gamma == pytest.approx(1 / result.tau) and result.ends == {"all 0": 1}
    assert result.route["mean_N"].iloc[0] == pytest.approx(result.mean_N, rel=0.15)
    assert result.route["means.1"].iloc[-1] < 5 and result.route["t"].is_monotonic_increasing


def test_the_shares_of_two_ends():
    rule = {"jumps": {+1: "3 * L * (N < L)", -1: "6 * N"}, "until": "N < 4 or N > 55"}
    exact, result = (dkqs.solve(model, 60, rule=rule) for model in ("exact", "splitting"))
    assert_near(result, exact.log_tau, 0.1)
    assert list(result.ends) and result.mean_N == pytest.approx(exact.mean_N, abs=4 * result.mean_N_err)
    for name, share in exact.ends.items():
        assert result.ends.get(name, 0) == pytest.approx(share, abs=0.02 + 4 * result.ends_err.get(name, 0))


def test_a_short_lifetime_is_that_of_the_plain_simulation():
    result = dkqs.solve("splitting", 8, **CONTACT, precision=0.02)
    assert_near(result, dkqs.solve("exact", 8, **CONTACT).log_tau, 0.02)
    assert result.absorptions > 2000 and result.route is None


def test_a_simulation_that_saw_no_absorption_names_the_model():
    assert "'splitting'" in repr(dkqs.solve("simulation", 100, **LOGISTIC, steps=10**4))


def test_too_little_effort_is_cautioned():
    with pytest.warns(dkqs.CautionWarning):
        result = dkqs.solve("splitting", 20, **CONTACT, precision=0.003, effort=0.03)
    assert {one.code for one in result.cautions} & {"precision_not_met", "too_few_trials"}


@pytest.mark.parametrize("size", ["-N", "-floor(0.95 * N)"])
def test_a_catastrophe_that_no_run_would_see(size):
    rule = {"jumps": {+1: "3 * N * (1 - N / L)", -1: "N", size: "1e-7 * (N > 0)"}}
    assert_exact({"L": 55, "rule": rule}, 0.1)


def test_a_mutant_that_lasts_for_a_while():
    # Some first runs begin among the mutants, and one mutant must not share a level with none.
    reactions = {
        "X -> 2 X": "3 * X * max(0, 1 - X / L)",
        "X -> 0": "X",
        "X -> Y": "X * (5e-5 + 4.2 * Y) / L",
        "Y -> 0": "Y",
    }
    rule = {"reactions": reactions, "start": {"X": "L", "Y": 0}, "activity": "X", "until": "X == 0"}
    assert_exact({"L": 47, "rule": rule}, 0.1)


DEADLY = {"states": "SID", "activity": "I", "until": "I == 0"}
CHANGES = {"IS -> II": 12, "I -> S": 1, "I -> D": 1e-7, "DI -> DD": 10, "D -> S": 1}
DRAWS = {"S -> I": "1 - 0.3^nI", "I -> S": 0.2, "I -> D": "1e-7 + 0.7 * (nD > 0)", "D -> S": 0.2}
RARE = {
    "ring": {"L": 8, "rule": {"rates": {"111 -> 101": 1e-8, "10 -> 00": 1, "01 -> 00": 1, "10 -> 11": 2}}},
    "automaton": {"L": 8, "p1": 0.6, "p2": 1 - 1e-9},
    "lattice": {"L": 3, "lattice": "square", "rule": DEADLY | {"transitions": CHANGES}},
    "lattice, in steps": {"L": 3, "lattice": "square", "rule": DEADLY | {"updates": DRAWS}},
    "graph": {"L": 8, "graph": "complete", "rule": DEADLY | {"transitions": CHANGES | {"IS -> II": 4}}},
    "graph, in steps": {"L": 8, "graph": "complete", "rule": DEADLY | {"updates": DRAWS}},
}


@pytest.mark.parametrize("space", RARE)
def test_a_rare_event_on_sites_sets_the_lifetime(space):
    assert_exact(RARE[space], 0.2)


@pytest.mark.long
def test_a_rare_drought_that_begins_in_one_season():
    reactions = {
        "X -> 2 X": "3 * (1 - Y) * X * max(0, 1 - X / L)",
        "X -> 0": "X",
        "0 -> Y": "1e-8 * (1 - Y) * (1 + cos(2 * pi * t))",
        "Y -> 0": "0.3 * Y",
    }
    rule = {"reactions": reactions, "start": {"X": "L", "Y": 0}, "until": "X == 0", "forcing_period": 1}
    assert_exact({"L": 55, "rule": rule}, 0.1)


def test_a_catastrophe_in_a_very_short_season():
    jumps = {+1: "3 * N * (1 - N / L)", -1: "N", "-N": "0.05 * (t > 0.6) * (t < 0.60001)"}
    result = dkqs.solve("splitting", 80, rule={"jumps": jumps, "forcing_period": 1}, precision=0.2)
    assert_near(result, -np.log(0.05 * 1e-5), 0.2)  # beside which the usual end, at e^-32, is nothing


@pytest.mark.long
def test_a_less_fit_mutant_that_adds_a_slow_route():
    reactions = {
        "X -> 2 X": "3 * X * max(0, 1 - (X + M) / L)",
        "X -> 0": "X",
        "X -> M": "1e-8 * X",
        "M -> 2 M": "2.4 * M * max(0, 1 - (X + M) / L)",
        "M -> 0": "M",
    }
    rule = {"reactions": reactions, "start": {"X": 40, "M": 0}, "activity": "X", "until": "X == 0"}
    assert_exact({"L": 60, "rule": rule}, 0.2)


@pytest.mark.long
def test_runs_that_begin_among_doomed_mutants_are_left():
    rates = {"A -> 0": 1, "A0 -> AA": 10, "0A -> AA": 10, "A -> B": 1e-10, "BA -> BB": 10, "AB -> BB": 10}
    rates |= {"B -> 0": 1, "B0 -> BB": 1.5, "0B -> BB": 1.5}
    result = dkqs.solve("splitting", 30, rule={"states": "0AB", "rates": rates}, precision=0.2)
    of_mutation = -np.log(1e-10 * result.means["A"])  # nearly every mutant takes over, and then dies out
    assert of_mutation - 3 * result.log_tau_err < result.log_tau < of_mutation + 0.5
    assert result.means["B"] == 0 and not result.cautions


def test_steps_that_end_when_all_sites_are_full():
    rule = {"updates": {"1 -> 0": 0.6, "0 -> 1": "0.02 + 0.1 * n1 / k"}, "until": "N == 10"}
    assert_exact({"L": 10, "graph": "complete", "rule": rule}, 0.1)


def test_relaxation_times_of_a_slow_a_quick_and_a_constant_measure():
    noise = np.random.default_rng(2).normal(size=(4, 20_000))
    series = [np.column_stack([lfilter([1], [1, -np.exp(-1 / 50)], one), one, 0 * one]) for one in noise]
    slow, quick, constant = relaxation_times(series, 0.1)
    assert 2.5 <= slow <= 5 and quick == constant == 0


@pytest.mark.long
def test_a_slow_species_that_dies_out_first_is_not_overlooked():
    reactions = {
        "X -> 2 X": "3 * X * max(0, 1 - (X + 0.2 * Y) / L)",
        "X -> 0": "X",
        "Y -> 2 Y": "0.02 * Y * max(0, 1 - (Y + 0.2 * X) / L)",
        "Y -> 0": "0.0084 * Y",
    }
    rule = {"reactions": reactions, "start": {"X": 30, "Y": 30}, "until": "X == 0 or Y == 0"}
    with pytest.warns(dkqs.CautionWarning, match="has not settled"):
        dkqs.solve("splitting", 60, rule=rule, precision=0.35, effort=0.3, seed=2)


def test_an_automaton_that_ends_in_a_few_long_jumps():
    assert_exact({"L": 17, "p1": 0.841, "p2": 0.915}, 0.1)


@pytest.mark.long
def test_a_dense_graph_whose_levels_are_steep():
    point = {"L": 12, "rule": "network_sis", "parameters": {"lambda": 5}, "graph": "complete"}
    assert_exact(point, 0.1)


def test_stored_rounds_give_the_same_result(tmp_path):
    found = []
    for _ in range(2):
        with kept_in(checkpoints := Checkpoints(tmp_path)):
            found.append(dkqs.solve("splitting", 16, **CONTACT, precision=0.3).log_tau)
        checkpoints.flush()
    assert found[0] == found[1] == dkqs.solve("splitting", 16, **CONTACT, precision=0.3).log_tau


@pytest.mark.long
def test_a_star_whose_hub_hides_behind_N():
    result = dkqs.solve("splitting", 80, rule="network_sis", parameters={"lambda": 1}, graph="star")
    assert_near(result, lumped.star(79, 1)["log_tau"], 0.1)
    assert result.route_profile[0, 0] > 0.9 > 0.3 > result.route_profile[-1, 0]


@pytest.mark.long
def test_a_study_fits_the_lifetimes_and_draws_the_route(tmp_path):
    project = Project(tmp_path)
    shared = {"model": "splitting", "precision": 0.2}
    study = {"name": "one", **shared, **LOGISTIC, "L": [30, 40, 50, 60, 80], "analyses": ["active_lifetime"]}
    plane = {
        "name": "plane",
        **shared,
        "rule": "contact",
        "lattice": "square",
        "L": 6,
        "parameters": {"lambda": 4},
    }
    star = {
        "name": "star",
        **shared,
        "rule": "network_sis",
        "graph": "star",
        "L": 50,
        "parameters": {"lambda": 1},
    }
    run = project.attempt([study | {"solve_for": {"name": "L", "tau": 1e8}}, plane, star])
    assert run.returncode == 0, run.stderr
    fits = project.table("fits").set_index("quantity")
    rate = fits.loc["log_tau_per_site"]
    assert abs(rate["value"] - (np.log(3) - 2 / 3)) < 3 * rate["error"]
    assert abs(fits["value"]["L"] - dkqs.solve_for("L", "exact", tau=1e8, **LOGISTIC).L) <= 1
    rows = dkqs.with_distributions(project.table().query("study == 'plane'"), project.results)
    assert rows["route_snapshots"].iloc[0].shape == (len(rows["route.t"].iloc[0]), 36)
