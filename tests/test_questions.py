"""`solve_for` and `sensitivity`, against closed forms and plain scans."""

import json
import math

import networkx as nx
import pytest

import dkqs
from dkqs.cli import main

SIS = {"rule": "sis", "parameters": {"R0": 2}}
DEATH = {"jumps": {-1: "d^2 * (1 - v) * N"}}  # whose lifetime is 1 / (d^2 (1 - v))


@pytest.mark.parametrize("guess", [None, 5, 3000])
@pytest.mark.parametrize("tau", [1e3, 1e40])
def test_the_least_size(guess, tau):
    found = dkqs.solve_for("L", "exact", guess, tau=tau, **SIS)
    assert dkqs.solve("exact", found.L - 1, **SIS).tau < tau <= found.tau


def test_the_least_ring():
    contact = {"rule": "contact", "parameters": {"lambda": 4}}
    least = next(L for L in range(2, 20) if dkqs.solve("exact", L, **contact).tau >= 40)
    assert least == dkqs.solve_for("L", "exact", tau=40, **contact).L


@pytest.mark.parametrize(
    ("name", "given", "value"), [("d", {"v": 0}, 0.02), ("v", {"d": 1}, 0.9996), ("v", {"d": 0.01}, -3)]
)
def test_a_parameter_in_closed_form(name, given, value):
    between = (-10, 0.9) if value < 0 else None
    found = dkqs.solve_for(name, "exact", 4, tau=2500, rule=DEATH, parameters=given, between=between)
    assert found.parameters[name] == pytest.approx(value, rel=1e-9)


@pytest.mark.parametrize(
    ("tau", "between", "value"), [(50, (-0.9, 0.5), 0.23046), (2, (-0.9, 1), -0.484928), (2, None, -0.484928)]
)
def test_a_parameter_of_either_sign(tau, between, value):
    rule = {"jumps": {1: "(1 + r) * N * (1 - N / L)", -1: "N"}}
    found = dkqs.solve_for("r", "exact", 100, tau=tau, rule=rule, between=between)
    assert found.parameters["r"] == pytest.approx(value, abs=5e-6)


@pytest.mark.parametrize("guess", [10, 25, 30])
def test_a_lifetime_with_a_peak(guess):
    rule = {"jumps": {1: "2 * exp(-(x - 20)^2 / 50) * N * (1 - N / L)", -1: "N"}}
    found = dkqs.solve_for("x", "exact", 50, tau=1000, rule=rule, parameters={"x": guess})
    assert abs(found.parameters["x"] - 20) == pytest.approx(2.5274, abs=1e-4)


def test_a_chance_and_a_graph():
    assert dkqs.solve_for("p1", "pair", 20, tau=50, p2=0.5).tau == pytest.approx(50)
    assert dkqs.solve_for(
        "lambda", "exact", tau=50, rule="network_sis", graph=nx.star_graph(5)
    ).tau == pytest.approx(50)


def test_a_simulation_stops_within_its_error():
    found = dkqs.solve_for("R0", "simulation", 30, tau=50, rule="sis", steps=10**5)
    exact = dkqs.solve("exact", 30, rule="sis", parameters=found.parameters)
    assert abs(exact.log_tau - math.log(50)) < 4 * found.log_tau_err


@pytest.mark.parametrize(
    ("name", "point", "fault"),
    [
        (
            "L",
            {"rule": "sis", "parameters": {"R0": 0.5}, "between": (10, 500)},
            "1000 at none of .* from 10 to 500",
        ),
        ("R0", {"L": 30, "rule": "sis", "between": (0.5, 1.2)}, "nearest at 1.2"),
        ("R", {"L": 30, **SIS}, "'R'"),
        ("d", {"L": 3, "rule": {"jumps": {-1: "N * (1 - 0.9999 * (d > 2))"}}}, "jumps past 1000 at d = 2"),
        ("L", {"rule": "contact", "parameters": {"lambda": 1}, "graph": [(0, 1), (1, 2)]}, "own"),
    ],
)
def test_a_goal_out_of_reach_is_named(name, point, fault):
    with pytest.raises(ValueError, match=fault):
        dkqs.solve_for(name, "exact", tau=1000, **point)


def test_derivatives_in_closed_form():
    table = dkqs.sensitivity("exact", 4, rule=DEATH, parameters={"d": 3, "v": 0.9})
    assert table["log_tau"].to_dict() == pytest.approx({"v": 9, "d": -2}, rel=1e-6)
    assert list(table.index) == ["v", "d"] and table["mean_N"].abs().max() < 1e-9


def test_derivatives_of_species_add_up_as_a_change_of_the_clock():
    reactions = {"0 -> S": "a * L", "S -> 0": "b * S", "S + I -> 2 I": "c * S * I / L", "I -> 0": "d * I"}
    rule = {"reactions": reactions, "start": {"S": "L", "I": 1}, "until": "I == 0"}
    table = dkqs.sensitivity("exact", 20, rule=rule, parameters={"a": 1, "b": 1, "c": 4, "d": 2})
    assert table.sum().to_dict() == pytest.approx(
        {"log_tau": -1, "mean_N": 0, "means.I": 0, "means.S": 0}, abs=1e-5
    )


def test_a_derivative_at_the_end_of_a_range():
    near, at = (dkqs.solve("exact", 8, p1=p1, p2=0.5).log_tau for p1 in (1 - 1e-7, 1))
    assert dkqs.sensitivity("exact", 8, p1=1, p2=0.5).log_tau["p1"] == pytest.approx(
        (at - near) / 1e-7, rel=1e-4
    )


def test_a_threshold_has_no_derivative():
    rule = {"jumps": {1: "2 * N * (1 - N / L)", -1: "N"}, "until": "N < least"}
    with pytest.warns(dkqs.CautionWarning, match="no derivative with respect to least"):
        assert math.isnan(dkqs.sensitivity("exact", 30, rule=rule, parameters={"least": 3}).log_tau["least"])
    with pytest.warns(dkqs.CautionWarning, match="bend"):
        dkqs.sensitivity("exact", 5, rule={"jumps": {-1: "min(a, 2) * N"}}, parameters={"a": 2})
    with pytest.raises(ValueError, match="noise"):
        dkqs.sensitivity("simulation", 30, **SIS)


def test_the_commands(capsys):
    point = ["exact", "--rule", "sis", "--set", "R0=2", "--json"]
    assert main(["solve-for", "L", *point, "--tau", "1000"]) == 0
    assert json.loads(capsys.readouterr().out)["value"] == dkqs.solve_for("L", "exact", tau=1000, **SIS).L
    assert main(["sensitivity", *point, "--L", "1000"]) == 0
    # For large L, ln tau = L (ln R0 - 1 + 1/R0) + ...
    assert json.loads(capsys.readouterr().out)["log_tau"] == pytest.approx([500], rel=0.01)
