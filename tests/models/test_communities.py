"""Several species, against closed forms, literal matrices and independent solvers."""

import json
import math
import warnings
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse, stats
from sweep import cases, communities
from sweep.answers import qs_state
from sweep.matrices import Literal
from sweep.verdicts import REFUSED, RIGHT, WRONG, judge

import dkqs
from dkqs.numerics.dissection import dissection_of
from dkqs.numerics.multifrontal_gth import MultifrontalResolvent

REFERENCES = json.loads((Path(__file__).parents[1] / "reference_reactions.json").read_text())
ENDEMIC = {"rule": "endemic", "parameters": {"mu": 1, "R0": 3}}
RIVALS = REFERENCES[2]["rule"]


def logistic(name):
    return {f"{name} -> 2 {name}": f"2 * {name}", f"{name} -> 0": f"{name} * (1 + {name} / L)"}


def log_lifetime(births, deaths):
    """From N = 1, of a chain of births and deaths with these rates at N = 1, 2, ..."""
    log_terms = np.cumsum(np.log(np.append(1, births[:-1]) / deaths))
    return np.logaddexp.reduce(log_terms)


@pytest.mark.parametrize("row", REFERENCES, ids=lambda row: row["L"])
def test_the_reference_values(row):
    result = dkqs.solve("exact", row["L"], rule=row["rule"])
    for name in ("mean_N", "m", "log_tau"):
        assert getattr(result, name) == pytest.approx(row[name], rel=1e-9)


def test_a_childhood_disease_oscillates_as_its_equations_do():
    result = dkqs.solve("exact", 1000, rule="endemic", parameters={"mu": 0.02, "R0": 3})
    assert (result.tau, result.mean_N) == pytest.approx((17.18192, 12.69667), abs=5e-6)
    large = dkqs.solve("exact", 600, **ENDEMIC)
    assert large.tau_R == pytest.approx(2 / 3, rel=0.02)  # the Jacobian has the eigenvalues -3/2 ± i √7/2
    assert large.period == pytest.approx(4 * math.pi / math.sqrt(7), rel=0.02)


@pytest.mark.parametrize("L", [30, 5000, 200_000])
def test_a_lifetime_far_past_underflow(L):
    """One species has a solver of its own, and a closed form for the time from one individual."""
    rule = {"reactions": logistic("X"), "start": {"X": 1}}
    result = dkqs.solve("exact", L, rule=rule)
    other = dkqs.solve("exact", L, rule={"jumps": {1: "2 * N", -1: "N * (1 + N / L)"}, "unbounded": True})
    assert result.log_tau == pytest.approx(other.log_tau, abs=1e-7)
    assert (result.mean_N, result.m) == pytest.approx((other.mean_N, other.m), rel=1e-9)
    assert result.tau_R == pytest.approx(other.tau_R, rel=1e-5)
    if L < 10**4:
        N = np.arange(1.0, 10 * L)
        expected = log_lifetime(2 * N, N * (1 + N / L))
        assert dkqs.extinction(L, rule=rule).log_time == pytest.approx(expected, abs=1e-8)


def test_multilevel_truncation_holds_both_routes_of_two_independent_species():
    """Their rates of extinction add up, and each is the share of its way to end."""
    L = 330
    slower = {"Y -> 2 Y": "1.9 * Y", "Y -> 0": "Y * (1 + 0.85 * Y / L)"}
    rule = {"reactions": logistic("X") | slower, "start": {"X": 5, "Y": 5}, "until": "X == 0 or Y == 0"}
    both = dkqs.solve("exact", L, rule=rule)
    X, Y = (
        dkqs.solve("exact", L, rule={"jumps": {1: births, -1: deaths}, "unbounded": True})
        for births, deaths in (("2 * N", "N * (1 + N / L)"), ("1.9 * N", "N * (1 + 0.85 * N / L)"))
    )
    assert both.log_tau == pytest.approx(-math.log(X.gamma + Y.gamma), abs=2e-8)
    assert both.ends["Y == 0"] == pytest.approx(Y.gamma / (X.gamma + Y.gamma), abs=2e-8)
    assert (
        both.covariance["X", "X"] == pytest.approx(X.chi * X.mean_N) and abs(both.covariance["X", "Y"]) < 1e-5
    )
    own = both.joint.of("X")
    assert own.p == pytest.approx(X.probability(own.counts[:, 0]), abs=1e-10)
    assert math.isnan(both.period) and both.tau_R == pytest.approx(max(X.tau_R, Y.tau_R), rel=1e-5)


def test_the_longer_lived_of_two_wells_is_found_from_the_other():
    births = "N * (1.5 + 4 * (N > 10 * L))"
    deaths = "N * (1 + N / L / 5)"
    rule = {"reactions": {"N -> 2 N": births, "N -> 0": deaths}, "start": {"N": 1}}
    with warnings.catch_warnings(action="ignore"):
        result = dkqs.solve("exact", 12, rule=rule)
        other = dkqs.solve("exact", 12, rule={"jumps": {1: births, -1: deaths}, "unbounded": True})
    assert result.mean_N > 200 and result.log_tau == pytest.approx(other.log_tau, abs=1e-8)
    with pytest.warns(UserWarning, match="the replicas disagree"):
        assert not dkqs.solve("simulation", 12, rule=rule, steps=1000).relaxed


def test_the_elimination_keeps_every_digit():
    """Against fractions, with rates over twelve decades."""
    rng = np.random.default_rng(0)
    points = np.indices((7, 6)).reshape(2, -1).T
    is_move = np.abs(points[:, None] - points).max(axis=2) == 1
    moves = is_move * 2.0 ** rng.integers(-20, 20, is_move.shape)
    exits = np.eye(1, len(points))[0] * 2.0**-200
    rows = [[-Fraction(rate) for rate in row] + [Fraction(index == 20)] for index, row in enumerate(moves)]
    for state, row in enumerate(rows):
        row[state] = sum(map(Fraction, moves[:, state])) + Fraction(exits[state])
    for state, own in enumerate(rows):
        for row in rows:
            if row is not own and (factor := row[state] / own[state]):
                row[:] = [
                    entry - factor * other if other else entry for entry, other in zip(row, own, strict=True)
                ]
    expected = [float(row[-1] / row[state]) for state, row in enumerate(rows)]
    resolvent = MultifrontalResolvent(dissection_of(sparse.coo_array(moves), points, 1), exits)
    assert resolvent(np.eye(1, len(points), 20)[0]) == pytest.approx(expected, rel=1e-13)
    assert resolvent(np.eye(1, len(points), 3)[0], adjoint=True)[20] == pytest.approx(expected[3], rel=1e-13)


@pytest.mark.parametrize(
    ("kind", "count"), [("exact_reactions", 40), ("evolving_reactions", 12), ("simulated_reactions", 6)]
)
@pytest.mark.long
def test_random_networks(kind, count):
    found = [judge(getattr(cases, kind)(np.random.default_rng([3, number]))) for number in range(count)]
    assert [verdict for verdict in found if verdict.outcome in (WRONG, REFUSED)] == []
    assert sum(verdict.outcome == RIGHT for verdict in found) >= count / 3


def test_the_time_to_extinction_from_any_start():
    rng = np.random.default_rng(4)
    checked = 0
    for _ in range(15):
        rule, L = communities.small_network(rng)
        literal = communities.literal(rule, L)
        alive = literal.is_alive
        matrix = np.diag(literal.moves.sum(axis=0))[alive][:, alive] - literal.moves[alive][:, alive]
        if alive[0] and np.linalg.cond(matrix) < 1e8:
            expected = np.linalg.solve(matrix, np.eye(1, len(matrix))[0]).sum()
            assert dkqs.extinction(L, rule=rule).time == pytest.approx(expected, rel=1e-7)
            checked += 1
    assert checked >= 8
    moran = {"reactions": {"A + B -> 2 A": "A * B", "A + B -> 2 B": "A * B"}, "start": {"A": 1, "B": 1}}
    assert dkqs.extinction(2, rule=moran, initial={"A": 3, "B": 7}).ends == pytest.approx(
        {"A == 0": 0.7, "B == 0": 0.3}
    )


def test_evolution_has_the_closed_form_of_a_branching_process_and_reaches_any_time():
    rule = {"reactions": {"X -> 2 X": "X", "X -> 0": "2 * X"}, "start": {"X": 1}}
    times = np.array([0, 0.5, 30, 100])
    found = dkqs.evolve("exact", 10, rule=rule, times=times)
    assert found.survival == pytest.approx(1 / (2 * np.exp(times) - 1), rel=1e-8, abs=0)
    assert found.means["X"] == pytest.approx(2 - np.exp(-times), rel=1e-8)
    lasting = dkqs.solve("exact", 150, **ENDEMIC)
    late = dkqs.evolve("exact", 150, initial={"S": 50, "I": 50}, times=[lasting.tau], **ENDEMIC)
    assert late.survival == pytest.approx(1 / math.e, rel=1e-4) and late.means["S"] == pytest.approx(
        lasting.means["S"]
    )


@pytest.mark.parametrize("options", [{"steps": 10**5}, {"precision": 1.5e-3}])
def test_a_simulation_agrees_with_exact(options):
    exact = dkqs.solve("exact", 40, rule=RIVALS).columns_of_means()
    result = dkqs.solve("simulation", 40, rule=RIVALS, **options)
    found = result.columns_of_means()
    for name, value in exact.items():
        assert abs(found[name] - value) < 4.5 * found[f"{name}_err"] < 0.5 * abs(value)
    assert result.relaxed and result.joint.p @ result.joint.counts == pytest.approx(
        list(result.means.values()), rel=0.05
    )


def test_catastrophes():
    """One of -N at a constant rate adds that to gamma, and changes nothing else."""
    jumps = {1: "2 * N * (1 - N / L)", -1: "N"}
    calm = dkqs.solve("exact", 60, rule={"jumps": jumps})
    struck = dkqs.solve("exact", 60, rule={"jumps": jumps | {"-N": 0.01}})
    assert (struck.gamma, struck.mean_N) == pytest.approx((calm.gamma + 0.01, calm.mean_N), rel=1e-9)
    N = np.arange(61)
    moves = np.diag(2 * N[:-1] * (1 - N[:-1] / 60), -1) + np.diag(N[1:], 1)
    moves[N[2:] - N[2:] // 2, N[2:]] += 0.2
    expected = qs_state(Literal(moves, N > 0, True, N)).values
    halved = {"rule": {"jumps": jumps | {"-floor(f * N)": 0.2}}, "parameters": {"f": 0.5}}
    result = dkqs.solve("exact", 60, **halved)
    assert {name: getattr(result, name) for name in expected} == pytest.approx(expected, rel=1e-7)
    simulated = dkqs.solve("simulation", 60, steps=10**5, **halved)
    assert abs(simulated.mean_N - result.mean_N) < 4.5 * simulated.mean_N_err


SURVIVORS = "binomial(N, 0.6)", lambda n, N: stats.binom.pmf(n, N, 0.6)
RECRUITS = "poisson(N * exp(-N / L))", lambda n, N: stats.poisson.pmf(n, N * np.exp(-N / 20))
CLUMPS = (
    "negative_binomial(2 * N / (1 + N / 10), N / 2)",
    lambda n, N: stats.nbinom.pmf(n, N / 2, 1 / (1 + 4 / (1 + N / 10))),
)
KEPT = "floor(N / 4)", lambda n, N: 1.0 * (n == N // 4)


@pytest.mark.parametrize("terms", [[SURVIVORS, RECRUITS], [CLUMPS], [KEPT, RECRUITS, CLUMPS]])
def test_sums_of_draws(terms):
    N = np.arange(250)
    moves = np.eye(len(N))
    for source in N[1:]:
        column = np.eye(1, len(N))[0]
        for _, chances in terms:
            column = np.convolve(column, chances(N, source))[: len(N)]
        moves[:, source] = column
    expected = qs_state(Literal(moves, N > 0, False, N)).values
    result = dkqs.solve("exact", 20, rule={"next": " + ".join(text for text, _ in terms)})
    assert {name: getattr(result, name) for name in expected} == pytest.approx(expected, rel=1e-7)


def test_site_mixes_a_rule_with_more_states():
    reference = REFERENCES[1]
    mixed = dkqs.solve("site", 200, rule="sirs", parameters={"lambda": 3, "r": 0.5})
    assert (mixed.mean_N, mixed.log_tau) == pytest.approx(
        (reference["mean_N"], reference["log_tau"]), rel=1e-9
    )
    by_counts = {"S -> I": "3 * nI / k", "I -> R": 1, "R -> S": 0.5}
    rule = {"states": "SIR", "transitions": by_counts, "activity": "I", "until": "I == 0"}
    # The other three neighbours are drawn without replacement too.
    reactions = {
        "S + I -> 2 I": "3 * S * I / L * (L - 2) * (L - 3) * (L - 4) / L^3",
        "I -> R": "I",
        "R -> S": "R / 2",
    }
    expected = dkqs.solve("exact", 25, rule=reference["rule"] | {"reactions": reactions})
    assert dkqs.solve("site", 5, rule=rule, lattice="square").means == pytest.approx(expected.means, rel=1e-9)


def test_site_in_discrete_time_with_two_states_that_act_alike():
    two = {"updates": {"0 -> 1": "1 - 0.5^n1", "1 -> 0": 0.4}}
    born = "(1 - 0.5^(nA + nB)) / 2"
    three = {"states": "0AB", "updates": {"0 -> A": born, "0 -> B": born, "A -> 0": 0.4, "B -> 0": 0.4}}
    expected, result = (dkqs.solve("site", 4, rule=rule, lattice="square") for rule in (two, three))
    assert (result.mean_N, result.log_tau) == pytest.approx((expected.mean_N, expected.log_tau), rel=1e-9)
    assert result.means["A"] == pytest.approx(result.mean_N / 2)


SIR = {"S + I -> 2 I": "3 * S * I / L", "I -> R": "I"}


@pytest.mark.parametrize(
    ("reactions", "further", "words"),
    [
        ({"2 X -> 0": "X^2", "X -> 2 X": "X"}, {}, r"mass action is written k \* X \* \(X - 1\)"),
        ({"X -> Y": "X"}, {}, "Y has no start"),
        ({"0 -> X": 1, "X -> 0": "X"}, {}, "cannot end.*until"),
        ({"X -> 2 X": "X", "2 X -> X": "X * (X - 1) / L"}, {}, "cannot end.*until"),
        ({"X -> 2 X": "2 * X", "X -> 0": "X"}, {}, "X grows without bound"),
        ({"X -> 2 X": "X", "X -> 0": "X"}, {}, "without bound"),
        ({"X -> 2 X": "3 * X * (1 - X / 10.5)", "X -> 0": "X"}, {}, "at X = 11, which is not a rate"),
        (logistic("X"), {"start": {"X": "L / 3"}}, "whole number"),
        (logistic("X"), {"activity": "X / 2"}, "activity is"),
        (logistic("X"), {"until": "X < 10"}, "ended at its start"),
        (logistic("L"), {}, "another name"),
        ({"X + X -> 0": "X", "2X -> 0": "X"}, {}, "given twice"),
        (
            SIR | {"0 -> S": "L"},
            {"start": {"S": "L", "I": 1, "R": 0}, "until": "I == 0"},
            "R grows without bound",
        ),
        (
            {key: rate for name in "ABCD" for key, rate in logistic(name).items()},
            {"start": dict.fromkeys("ABCD", 5)},
            "use the model 'simulation'",
        ),
    ],
)
def test_bad_input_is_named(reactions, further, words):
    with pytest.raises(ValueError, match=words):
        dkqs.solve("exact", 100, rule={"reactions": reactions, "start": {"X": 5}} | further)


def test_tied_classes_that_end_only_through_others_are_refused():
    """B is last beside one C or two, and either way it lasts for a time of 10."""
    reactions = {"A -> B + C": "A", "A -> B + 2 C": "A", "B -> D": "B / 10", "D -> 0": "D"}
    rule = {"reactions": reactions, "start": {"A": 1, "B": 0, "C": 0, "D": 0}, "until": "A + B + D == 0"}
    with pytest.raises(dkqs.NoQSStateError, match="equally long"):
        dkqs.solve("exact", 5, rule=rule)
