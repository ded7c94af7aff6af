"""Users' rules in each model, against literal matrices, closed forms and independent values."""

import json
from pathlib import Path

import literal
import numpy as np
import pytest
from scipy.linalg import expm
from scipy.stats import binom, poisson

import dkqs

REFERENCE = json.loads((Path(__file__).parents[1] / "reference_rules.json").read_text())
CRITICAL_CONTACT = {"rule": "contact", "parameters": {"lambda": 3.3}}


def assert_scalars(result, expected, rel=1e-8):
    assert {name: getattr(result, name) for name in expected} == pytest.approx(expected, rel=rel)


@pytest.mark.parametrize("row", REFERENCE, ids=lambda row: f"{row['model']}-{row['L']}")
def test_reference_values(row):
    result = dkqs.solve(row["model"], row["L"], rule=row["rule"])
    assert_scalars(result, {name: row[name] for name in ("mean_N", "m", "log_tau")}, row["rtol"])


@pytest.mark.parametrize("seed", range(18))
def test_random_rules_agree_with_a_literal_matrix(seed):
    rule = literal.random_rule(seed)
    for L in (4, 7, 8) if "rates" in rule else (3, 4, 7, 8):
        assert_scalars(dkqs.solve("exact", L, rule=rule), literal.ring_scalars(rule, L), 1e-7)


@pytest.mark.parametrize("seed", [0, 1, 2, 4, 7, 8, 10, 11])
def test_the_methods_agree_on_rings_that_need_arnoldi(seed):
    rule = literal.random_rule(seed)
    auto = dkqs.solve("exact", 15, rule=rule)
    for options in ({"method": "direct"}, {"method": "iterative", "a": 0.2}):
        other = dkqs.solve("exact", 15, rule=rule, **options)
        assert_scalars(
            other, {name: getattr(auto, name) for name in ("mean_N", "mean_Z", "log_tau", "tau_R")}, 1e-7
        )


@pytest.mark.filterwarnings("ignore:.*restarts from the past")
def test_simulations_of_random_rules_agree_within_their_errors():
    pulls = []
    for seed in range(18):
        rule = literal.random_rule(seed)
        exact, sampled = dkqs.solve("exact", 9, rule=rule), dkqs.solve("simulation", 9, rule=rule, steps=4e5)
        if sampled.relaxed:
            names = ("mean_N", "m", "mean_Z", "log_tau")
            pulls.append(
                [
                    (getattr(sampled, name) - getattr(exact, name)) / getattr(sampled, f"{name}_err")
                    for name in names
                ]
            )
    assert len(pulls) >= 12 and np.abs(pulls).max() < 4 and 0.6 < np.std(pulls) < 1.4


@pytest.mark.parametrize("L", [63, 64, 65, 128, 20_000])
def test_any_automaton_is_simulated_as_the_plain_one_is(L):
    """A third parent that does not matter takes the general kernel, across words and their ends."""
    rule = {
        "probabilities": {
            f"{left}{right}{extra} -> 1": 0.8 if left != right else 0.5
            for left, right in ("01", "10", "11")
            for extra in "01"
        }
    }
    steps = max(30_000, 3e7 // L)
    plain, general = (
        dkqs.solve("simulation", L, 0.8, 0.5, steps=steps),
        dkqs.solve("simulation", L, rule=rule, steps=steps),
    )
    assert abs(plain.rho - general.rho) < 4 * np.hypot(plain.rho_err, general.rho_err) < 0.01


def test_a_deep_contact_process_keeps_its_lifetime():
    """For a huge lambda the ring empties by L deaths in a row, each against the births at a cluster's two
    ends.
    """
    L, rate = 8, 1e9
    result = dkqs.solve("exact", L, rule="contact", parameters={"lambda": rate})
    assert result.log_tau - dkqs.solve(
        "exact", L, rule="contact", parameters={"lambda": rate / 10}
    ).log_tau == pytest.approx((L - 1) * np.log(10), abs=1e-6)


def population_matrix(law, top):
    N = np.arange(top + 1)
    return law(N[:, None], N)[1:, 1:], N[1:]


@pytest.mark.parametrize(
    ("text", "law", "top"),
    [
        (
            "poisson(N * exp(0.4 * (1 - N / L)))",
            lambda k, N: poisson.pmf(k, N * np.exp(0.4 * (1 - N / 20))),
            200,
        ),
        (
            "poisson(N * exp(2.4 * (1 - N / L)))",
            lambda k, N: poisson.pmf(k, N * np.exp(2.4 * (1 - N / 20))),
            200,
        ),
        (
            "binomial(L - N, 1 - exp(-1.7 * N / L))",
            lambda k, N: binom.pmf(k, 20 - N, 1 - np.exp(-1.7 * N / 20)),
            20,
        ),
        ("binomial(L, 1.2 * N / (L + N))", lambda k, N: binom.pmf(k, 20, 1.2 * N / (20 + N)), 20),
    ],
)
def test_populations_in_discrete_time(text, law, top):
    expected = literal.scalars(*population_matrix(law, top), is_continuous=False)
    assert_scalars(dkqs.solve("exact", 20, rule={"next": text}), expected, 1e-7)


@pytest.mark.parametrize(
    "rule",
    [
        {"next": "poisson(N * exp(0.3 * (1 - N / L)))"},
        {"next": "poisson(N * exp(1.6 * (1 - N / L)))"},
        {"next": "binomial(L - N, 1 - exp(-2.2 * N / L))"},
        {"next": "binomial(L, 2 * N / (L + N) * 0.9)"},
        literal.random_rule(1),
    ],
)
@pytest.mark.long
def test_populations_on_nodes_agree_with_all_their_states(rule):
    model = "exact" if "next" in rule else "site"
    L = 3000 if "L - N" in rule.get("next", "") else 900  # with so few trials, nodes start later
    on_nodes, whole = dkqs.solve(model, L, rule=rule), dkqs.solve(model, L, rule=rule, method="direct")
    assert on_nodes.dN.max() > 2
    assert_scalars(
        on_nodes, {name: getattr(whole, name) for name in ("mean_N", "m", "log_tau", "tau_R")}, 1e-7
    )


@pytest.mark.parametrize("L", [30, 150])
def test_populations_with_longer_jumps(L):
    jumps = {"+2": "0.52 * N * (L - N) * (L - N - 1) / L^2", "-1": "N", "-3": "N * (N - 1) * (N - 2) / L^2"}
    generator = np.zeros((L + 1, L + 1))
    for N in range(1, L + 1):
        for jump, rate in (
            (2, 0.52 * N * (L - N) * (L - N - 1) / L**2),
            (-1, N),
            (-3, N * (N - 1) * (N - 2) / L**2),
        ):
            if rate:
                generator[[N + jump, N], N] += rate, -rate
    expected = literal.scalars(generator[1:, 1:], np.arange(1, L + 1), is_continuous=True)
    result = dkqs.solve("exact", L, rule={"jumps": jumps})
    assert_scalars(result, expected)
    assert (result.gamma, result.alpha) == pytest.approx((1 / result.tau, np.exp(-1 / result.tau)))


def test_the_mean_field_voter_model_is_uniform_between_its_two_ends():
    result = dkqs.solve("site", 1000, rule="voter")
    assert_scalars(result, {"mean_N": 500, "tau": 500, "tau_R": 250})
    assert np.ptp(result.p_N) < 1e-12


@pytest.mark.parametrize("seed", [1, 2, 8])
def test_evolution_is_that_of_the_literal_matrix_and_of_simulated_runs(seed):
    rule, L = literal.random_rule(seed), 7
    W, N, _ = literal.alive_part(rule, L)
    times = [0, 0.3, 2.5] if "rates" in rule else [0, 1, 4]
    start = (N == L) / 1
    expected = np.array(
        [(expm(W * t) if "rates" in rule else np.linalg.matrix_power(W, t)) @ start for t in times]
    )
    exact = dkqs.evolve("exact", L, rule=rule, initial=L, times=times)
    np.testing.assert_allclose(
        [exact.survival, exact.survival * exact.mean_N], [expected.sum(axis=1), expected @ N], rtol=1e-11
    )
    sampled = dkqs.evolve("simulation", L, rule=rule, initial=L, times=times, runs=8000)
    for name in ("survival", "mean_N", "m"):
        assert (
            np.abs(getattr(sampled, name) - getattr(exact, name))
            <= 4 * getattr(sampled, f"{name}_err") + 3e-4
        ).all()


def test_spreading_and_decay_have_the_exponents_of_directed_percolation():
    point = {"rule": "bond_percolation", "parameters": {"p": 0.6447}, "times": [0, 100, 400]}
    spreading = dkqs.evolve("simulation", 600, initial=1, runs=8000, **point).effective_exponents()
    decay = dkqs.evolve("simulation", 20_000, initial=20_000, runs=64, **point).effective_exponents()
    for found, name, known in (
        (spreading, "delta", 0.1595),
        (spreading, "eta", 0.3137),
        (decay, "eta", -0.1595),
    ):
        assert abs(found[name][-1] - known) < 0.005 + 3 * found[f"{name}_err"][-1] < 0.05


@pytest.mark.parametrize(
    ("rule", "vary", "others", "expected"),
    [
        (
            "domany_kinzel",
            "p1",
            {"p2": 0},
            {1: 0.5, 2: 0.66667, 3: 0.70942, 4: 0.74133, 6: 0.76563, 8: 0.77831},
        ),
        (
            "domany_kinzel",
            "p1",
            {"p2": 0.5},
            {1: 0.5, 2: 0.63060, 3: 0.67349, 4: 0.69531, 6: 0.71555, 8: 0.72477},
        ),
        ("contact", "lambda", {}, {1: 1, 2: 2, 3: 2.4142, 4: 2.6290, 6: 2.8457}),
    ],
)
def test_cluster_thresholds(rule, vary, others, expected):
    found = {n: dkqs.meanfield.cluster_threshold(rule, n, vary, others) for n in expected}
    assert found == pytest.approx(expected, abs=5.1e-5 if rule == "contact" else 5.1e-6)


def test_cluster_densities_are_those_of_the_papers_maps():
    for p1, p2 in ((0.8, 0.5), (0.7, 0.1), (0.55, 0.5), (0.45, 0.9)):
        found = [dkqs.meanfield.cluster_density("domany_kinzel", n, {"p1": p1, "p2": p2}) for n in (1, 2)]
        assert found == pytest.approx(
            [dkqs.meanfield.site_density(p1, p2), dkqs.meanfield.pair_density(p1, p2)], abs=1e-9
        )


def test_a_cluster_threshold_with_many_absorbing_states_is_where_the_density_vanishes():
    """In the pair approximation of the pair contact process that is p = 1/5."""
    assert dkqs.meanfield.cluster_threshold("pair_contact", 2, "p") == pytest.approx(0.2, abs=1e-6)
    threshold = dkqs.meanfield.cluster_threshold("pair_contact", 4, "p")
    below, above = (
        dkqs.meanfield.cluster_density("pair_contact", 4, {"p": threshold + shift}) for shift in (-1e-3, 1e-3)
    )
    assert above == 0 < below < 0.03


@pytest.mark.parametrize(
    ("rule", "parameters", "cause"),
    [
        ({"probabilities": {"01 -> 1": "2 * a"}}, {"a": 0.6}, "'01 -> 1' is 1.2, which is not a probability"),
        ({"rates": {"1 -> 0": "1 - a"}}, {"a": 2}, "'1 -> 0' is -1, which is not a finite rate"),
        ({"rates": {"1 -> 0": "a * b"}}, {"a": 2}, "'1 -> 0' uses the parameter 'b'"),
        ({"rates": {"1 -> 0": "a"}}, {"a": 2, "c": 1}, "does not use the parameter 'c'"),
        ({"rates": {"10 -> 1": 1}}, {}, "'10 -> 1': the two patterns are of unequal length"),
        (
            {"probabilities": {"01 -> 1": 1, "011 -> 1": 1}},
            {},
            "'011 -> 1': the patterns are of unequal length",
        ),
        ({"rates": {"1 -> 0": 1, "1->0": 2}}, {}, "given twice"),
        ({"rates": {"1 -> 0": 1, "0 -> 1": 1}}, {}, "no absorbing state"),
        ({"jumps": {"+1": "L - N", "-1": "N"}}, {}, "no absorbing state"),
        ({"jumps": {"+1": "N", "-1": "N"}}, {}, "'[+]1' is 8 at N = 8.*jumps out of 0 ... L"),
        ({"jumps": {"-2": "N"}}, {}, "'-2' is 1 at N = 1.*jumps out of"),
        ({"next": "binomial(2 * N, 0.4)"}, {}, "'trials' is 10 at N = 5"),
        ({"next": "poisson(2 * N)"}, {}, "still grows"),
        ({"next": "normal(N)"}, {}, "write poisson"),
        ({"rates": {"1 -> 0": "__import__('os').getcwd()"}}, {}, "'1 -> 0': it is not plain arithmetic"),
        ({"rates": {"1 -> 0": "a.real"}}, {"a": 1}, "not plain arithmetic"),
        ({"rates": {"1 -> 0": "max(a, 1, 7)"}}, {"a": 1}, "max takes 2 arguments"),
        ({"rates": {"1 -> 0": "2 a"}}, {"a": 1}, "write every product with"),
        ({"rates": {"1 -> 0": "open(a)"}}, {"a": 1}, "not plain arithmetic"),
        ({"rates": {"1 -> 0": "9^9^9^9"}}, {}, "'1 -> 0' is inf"),
        ({"rates": {"1 -> 0": "1+" * 999 + "1"}}, {}, "longer than the limit"),
        ({"rates": {"1 -> 0": "-" * 200 + "1"}}, {}, "nested deeper"),
        ({"rates": {"1 -> 0": "N"}}, {}, "a lattice rule is local"),
        ({"rate": {"1 -> 0": 1}}, {}, "nearest known one is 'rates'"),
        ({"rates": {"11 -> 00": 1, "10 -> 01": 1, "01 -> 10": 1, "100 -> 111": 1}}, {}, "not unique.*parity"),
        ({"rates": {"11 -> 10": 1, "10 -> 01": 1}}, {}, "never absorbed"),
        ("contct", {}, "nearest known one is 'contact'"),
    ],
)
def test_a_bad_rule_gets_a_message_that_names_the_entry(rule, parameters, cause):
    with pytest.raises(ValueError, match=cause):
        dkqs.solve("exact", 8, rule=rule, parameters=parameters)


def test_parameters_may_have_the_names_of_options_and_keywords():
    rule = {"rates": {"1 -> 0": "a", "10 -> 11": "λ / m", "01 -> 11": "lambda * tol^2"}}
    result = dkqs.solve(
        "exact", 8, rule=rule, parameters={"a": 1, "λ": 3.3, "m": 2, "lambda": 6.6, "tol": 0.5}, a=0.1
    )
    assert result.m == pytest.approx(dkqs.solve("exact", 8, **CRITICAL_CONTACT).m)


def test_shipped_rules_are_what_their_names_say(tmp_path):
    bond = dkqs.solve("pair", 12, rule="bond_percolation", parameters={"p": 0.5})
    assert bond.m == dkqs.solve("pair", 12, 0.5, 0.75).m
    fifty = dkqs.solve("exact", 10, rule="elementary_50", parameters={"alpha": 0.63})
    assert fifty.m == pytest.approx(REFERENCE[3]["m"], rel=1e-8)
    (tmp_path / "mine.yaml").write_text("jumps: {+1: R0 * N * (1 - N / L), -1: N}")
    assert dkqs.rules.shipped.as_rule(tmp_path / "mine.yaml") == dkqs.rules.shipped.as_rule("sis")
    with pytest.raises(ValueError, match="cluster approximation"):
        dkqs.solve("pair", 12, **CRITICAL_CONTACT)
