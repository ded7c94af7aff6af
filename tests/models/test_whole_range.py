"""Rules far from those that the solvers were made for: stiff, reducible, drifting, or without a gap."""

import math
import warnings
from collections import defaultdict
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from awkward_rules import rule_of
from spaces import assert_right_or_cautioned
from sweep import matrices
from sweep.answers import evolved, qs_state

import dkqs
from dkqs.models.registry import MODELS

pytestmark = pytest.mark.filterwarnings("error")


def assert_is_literal(result, literal):
    for name, value in qs_state(literal).values.items():
        assert getattr(result, name) == pytest.approx(value, rel=1e-6), name


@pytest.mark.parametrize("L", [9, 13])
def test_stiff_rates_converge(L):
    result = dkqs.solve("exact", L, rule=rule_of("stiff"))
    assert_is_literal(result, matrices.ring(rule_of("stiff"), L))
    assert L != 9 or result.log_tau == pytest.approx(4.159, abs=5e-4)


def test_fast_hopping_hides_no_slow_decay():
    """A lone site outlives all others, and dies at its own rate wherever it hops."""
    rule = {"rates": {"1 -> 0": 1e-3, "10 -> 01": 1e3, "01 -> 10": 1e3}}
    result = dkqs.solve("exact", 15, rule=rule)
    assert [result.tau, result.mean_N, result.tau_R] == pytest.approx([1000, 1, 1000], rel=1e-6)


@pytest.mark.parametrize("L", [8, 14])
def test_a_ring_that_lasts_only_while_it_is_full(L):
    result = dkqs.solve("exact", L, rule=rule_of("full_only"))
    assert result.log_tau == pytest.approx(-math.log(-L * math.log(0.013)), rel=1e-12)


def test_states_that_underflow_are_not_said_to_be_absorbed():
    with pytest.raises(dkqs.ConvergenceError, match="too rare to resolve"):
        dkqs.solve("exact", 19, rule=rule_of("full_only"))


def test_a_state_without_the_pattern_that_N_counts_is_explained():
    with pytest.warns(UserWarning, match="N is 0 throughout.*pattern 101"):
        result = dkqs.solve("exact", 7, rule={"rates": {"1 -> 0": 2}, "activity": "101"})
    assert (result.mean_N, result.tau) == (0, pytest.approx(0.5)) and math.isnan(result.m)


def test_a_population_without_a_gap_says_that_it_depends_on_its_cut_off():
    with pytest.warns(UserWarning, match="depends on the cut-off"):
        result = dkqs.solve("exact", 100, rule=rule_of("queue"))
    assert result.log_tau == pytest.approx(-2 * math.log(1 - math.sqrt(0.5)), abs=1e-4)
    assert math.isnan(result.tau_R)


def test_a_slow_region_far_above_the_cut_off_is_found():
    """The drift nearly stops at N = L, where the population outlives the small ones."""
    rule = {"next": "poisson(N * (1 - 0.9 * (0.002 + (N / L - 1)^2) / (1 + (N / L)^2)))"}
    assert_is_literal(dkqs.solve("exact", 150, rule=rule), matrices.population(rule, 150, 500))


def test_a_dense_state_far_beyond_L_is_found():
    """The lifetime is the birth-death chain's sum for the time of first passage."""
    rule = {"jumps": {"+1": "N * N / 30000", "-1": "N + N^3 / 4e9"}, "unbounded": True}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "tau_R")
        assert dkqs.solve("exact", 10, rule=rule).log_tau == pytest.approx(1466.707353, abs=1e-5)


@pytest.mark.filterwarnings("ignore:tau_R")
def test_a_class_below_the_noise_of_a_large_ring_is_found():
    """The generator is triangular, and the full ring is left most slowly."""
    assert dkqs.solve("exact", 18, rule={"rates": {"1 -> 0": 1, "10 -> 00": 19}}).gamma == pytest.approx(18)


def test_a_deterministic_automaton_evolves():
    """Rule 90 makes 2^k sites from one, where k counts the ones among the binary digits of t."""
    run = dkqs.evolve("simulation", 40, 1, 0, initial=1, times=[1, 3, 4, 7], runs=32)
    assert run.mean_N.tolist() == [2, 4, 2, 8]


@pytest.mark.parametrize("model", ["exact", "simulation"])
@pytest.mark.parametrize("rule", [{"probabilities": {"10 -> 1": 1, "11 -> 1": 1}}, {"rates": {"1 -> 0": 0}}])
def test_a_rule_that_changes_nothing_does_not_evolve(model, rule):
    with pytest.raises(ValueError, match="absorbing"):
        dkqs.evolve(model, 6, rule=rule, initial=3, times=[2])


def test_a_ring_evolves_although_it_has_no_qs_state():
    walkers = {"rates": {"11 -> 00": 1, "10 -> 01": 1, "01 -> 10": 1}}
    for model in ("exact", "simulation"):
        run = dkqs.evolve(model, 8, rule=walkers, initial=1, times=[5])
        assert (run.survival, run.mean_N) == (pytest.approx(1), pytest.approx(1))


def test_a_population_whose_first_two_modes_nearly_tie():
    rule = {"jumps": {"+1": "0.5 * min(N, 1) * min(1, L - N)", "-1": "min(N, 1)"}}
    rates = 1.5 - math.sqrt(2) * np.cos(np.pi * np.array([1, 2]) / 3000)  # but for the ends
    result = dkqs.solve("exact", 3000, rule=rule)
    assert result.gamma == pytest.approx(rates[0], rel=1e-6)
    assert result.tau_R == pytest.approx(1 / np.diff(rates)[0], rel=0.01)


@pytest.mark.parametrize(
    ("L", "point"),
    [
        (4, {"rule": rule_of("stuck")}),
        (9, {"p1": 0.209, "p2": 0.996}),
        (17, {"rule": {"probabilities": {"11 -> 1": 0.931}, "activity": "11"}, "steps": 588235, "seed": 887}),
        (13, {"rule": {"rates": {"1 -> 0": 1, "10 -> 00": 18, "001 -> 101": 3.1}}, "steps": 2e4}),
        (
            14,
            {
                "rule": {
                    "probabilities": {
                        "001 -> 1": 0.54,
                        "010 -> 1": 0.99,
                        "011 -> 1": 0.27,
                        "101 -> 1": 0.01,
                        "111 -> 1": 0.99,
                    }
                }
            },
        ),
    ],
)
def test_a_simulation_does_not_miss_the_longest_lived_states_in_silence(L, point):
    assert_right_or_cautioned(L, point)


@pytest.mark.parametrize("L", [9, 16])
def test_a_dense_state_that_is_rarely_reached_is_not_missed_in_silence(L):
    """A run may keep a lone site with ln tau = 5.6, where the exact ring has over 6.1."""
    chances = {"001": 0.00511, "100": 0.00511, "010": 1, "101": 1, "011": 0.444, "110": 0.444, "111": 0.99693}
    rule = {"probabilities": {f"{parents} -> 1": chance for parents, chance in chances.items()}}
    assert_right_or_cautioned(L, {"rule": rule, "seed": 57})


def test_replicas_that_all_take_one_path_have_not_relaxed():
    rates = {"0 -> 1": 0.00249, "01 -> 10": 2.17, "10 -> 01": 2.17, "10 -> 00": 596, "01 -> 00": 596}
    with pytest.warns(UserWarning, match="raise steps"):
        assert not dkqs.solve("simulation", 9, rule={"rates": rates}, steps=928, seed=17).relaxed


def test_a_pattern_that_few_replicas_have_seen_gives_no_confident_moments():
    rule = {"rates": {"1 -> 0": 0.206, "01 -> 11": 510, "10 -> 11": 510}, "activity": "00"}
    with pytest.warns(dkqs.CautionWarning, match="raise steps"):
        assert not dkqs.solve("simulation", 12, rule=rule, steps=816, seed=218).relaxed


@pytest.mark.parametrize(
    ("L", "p", "steps"), [(12, 0.95, 1e5), (14, 0.95, 1e6), (20, 0.82, 2e4), (200, 0.8, 1e5)]
)
def test_two_sublattices_that_both_last_are_not_taken_for_the_qs_state(L, p, steps):
    rule = {"probabilities": {f"{parents} -> 1": p for parents in ("001", "100", "101", "011", "110", "111")}}
    with pytest.warns(UserWarning, match="two sublattices" if L > 12 else "the model exact has"):
        assert not dkqs.solve("simulation", L, rule=rule, steps=steps).relaxed
    assert dkqs.solve("simulation", L + 1, rule=rule, steps=1e6).relaxed


def test_an_event_too_rare_to_be_seen_is_within_the_errors():
    rule = {"rates": {"1 -> 0": 1, "10 -> 11": 1e-6, "01 -> 11": 1e-6}}
    result = dkqs.solve("simulation", 14, rule=rule, steps=100_000)
    assert abs(result.log_tau - 2e-6) < result.log_tau_err < 1e-4
    assert abs(result.mean_N - 1.000002) < result.mean_N_err < 1e-4


def test_a_run_that_has_missed_a_slow_rare_state_says_so():
    """It gives <N> = 3.907(1), where the exact ring has 3.882."""
    rates = {"01 -> 11": 0.3, "10 -> 11": 0.3, "11 -> 00": 0.00165, "101 -> 001": 22.7, "101 -> 100": 22.7}
    rates |= {"0111 -> 0110": 0.0082, "1110 -> 0110": 0.0082, "0011 -> 1000": 3.49, "1100 -> 0001": 3.49}
    with pytest.warns(UserWarning, match="the model exact has 3.882"):
        dkqs.solve("simulation", 5, rule={"rates": rates, "activity": "0"}, steps=37737, seed=715)


def test_runs_without_the_pattern_that_N_counts_explain_their_m():
    rule = {"rates": {"1 -> 0": 1, "10 -> 01": 1}, "activity": "11"}
    with pytest.warns(UserWarning, match="m is NaN"):
        assert np.isnan(dkqs.evolve("simulation", 8, rule=rule, initial=np.arange(8) == 0, times=[1]).m[0])


def test_slow_restarts_are_noticed_where_N_never_changes():
    chances = {f"{parents:03b} -> 1": 1.0 for parents in range(8)}
    chances |= {"110 -> 1": 0.893, "011 -> 1": 0.893, "010 -> 1": 0.247}
    assert_right_or_cautioned(6, {"rule": {"probabilities": chances, "activity": "00"}, "seed": 852})


def test_a_simulation_with_harmless_classes_does_not_warn():
    assert dkqs.solve("simulation", 40, rule="elementary_18", parameters={"alpha": 0.72}).relaxed


@pytest.mark.parametrize("initial", [1, 3, 8, [1, 1, 0, 1, 0, 1, 1, 0], [0, 0.5, 0, 0.25, 0.25]])
def test_every_model_evolves_the_same_start(initial):
    rule = {"rates": {"11 -> 00": 0.077, "110 -> 111": 0.4615, "011 -> 111": 0.4615}, "activity": "11"}
    literal = matrices.ring(rule, 8)
    if initial == 1 or np.size(initial) == 8:
        sites = np.array([1, 1, 0, 0, 0, 0, 0, 0] if initial == 1 else initial)
        start = np.eye(len(literal.N))[literal.state_of[matrices.as_number(sites)]]
    else:
        p_N = np.pad(initial, (0, 4)) if np.ndim(initial) else np.eye(9)[initial]
        start = p_N[literal.N] * literal.weights / np.bincount(literal.N, literal.weights)[literal.N]
    exact = dkqs.evolve("exact", 8, rule=rule, initial=initial, times=[3])
    sampled = dkqs.evolve("simulation", 8, rule=rule, initial=initial, times=[3], runs=8000)
    for name, value in evolved(literal, start, 3).values.items():
        assert getattr(exact, name) == pytest.approx(value, rel=1e-10)
        assert abs(getattr(sampled, name) - value) < 4 * getattr(sampled, f"{name}_err")


def test_a_start_of_which_some_rings_are_absorbing_is_lost_in_part():
    """Of the 15 rings of six sites with two 1s, the 9 that have them apart cannot change."""
    rule = {"rates": {"11 -> 00": 1, "110 -> 111": 1}}
    assert dkqs.evolve("exact", 6, rule=rule, initial=2, times=[0]).survival == pytest.approx(0.4)
    sampled = dkqs.evolve("simulation", 6, rule=rule, initial=2, times=[0], runs=4000)
    assert abs(sampled.survival - 0.4) < 4 * sampled.survival_err


def test_runs_that_all_die_have_the_survival_0():
    run = dkqs.evolve("simulation", 8, 0.1, 0.1, initial=1, times=[50])
    assert run.survival == 0 and np.isnan(run.mean_N)


@pytest.mark.parametrize(
    "fault", [{"rho": -0.2}, {"rho": 1.2}, {"m": 0.9}, {"m_err": -1.0}, {"profile": np.array([0.5, 1.5])}]
)
def test_an_impossible_result_does_not_leave_the_library(fault, monkeypatch):
    sound = dkqs.solve("exact", 6, 0.7, 0.7)
    monkeypatch.setattr(MODELS["exact"], "solve", lambda *_: replace(sound, **fault))
    with pytest.raises(dkqs.ConvergenceError, match=f"its {next(iter(fault))}"):
        dkqs.solve("exact", 6, 0.7, 0.7)


def test_a_failure_of_a_library_is_told_in_our_words(monkeypatch):
    def singular(*_):
        return np.linalg.inv(np.zeros((2, 2)) / np.ones(2) * np.exp(np.full(2, -1e4)))

    monkeypatch.setattr(MODELS["exact"], "solve", singular)
    with pytest.raises(dkqs.ConvergenceError, match="the model 'exact' breaks down"):
        dkqs.solve("exact", 6, 0.7, 0.7)


@pytest.mark.filterwarnings("ignore:tau_R")
def test_a_ring_in_which_only_the_full_state_can_last_with_a_chance_of_1e_minus_43():
    """Every other state loses a site in each step, so p follows from the full ring downward, in fractions."""
    L, chance = 11, Fraction(114, 10**6)
    full = 2**L - 1
    alpha = chance**L
    p = {full: Fraction(1)}
    inflow = defaultdict(Fraction)

    def turned(state):
        return state >> 1 | (state & 1) << (L - 1)

    for state in sorted(range(1, 2**L), key=int.bit_count, reverse=True):
        p.setdefault(state, inflow[state] / alpha)
        pairs = child = state & turned(state)
        while child:
            inflow[child] += (
                p[state] * chance ** child.bit_count() * (1 - chance) ** (pairs ^ child).bit_count()
            )
            child = (child - 1) & pairs
    triples = sum(
        weight * (state & turned(state) & turned(turned(state))).bit_count() for state, weight in p.items()
    )
    found = dkqs.solve("exact", L, rule={"probabilities": {"11 -> 1": float(chance)}, "activity": "111"})
    assert found.mean_N == pytest.approx(float(triples / sum(p.values())), rel=1e-9, abs=0)
    assert found.alpha == pytest.approx(float(alpha), rel=1e-9, abs=0)


def test_a_fast_second_mode_in_continuous_time_is_right_or_withheld():
    """Its neighbours in the spectrum lie within a percent, and rounding moves it by 5e-4."""
    births = {"10 -> 11": 0.0631, "01 -> 11": 0.0631, "0101 -> 0111": 0.0193, "1010 -> 1110": 0.0193}
    rule = {"rates": {"1 -> 0": 0.0188, "01 -> 00": 283, "10 -> 00": 283, **births}, "activity": "10"}
    with warnings.catch_warnings(record=True, action="always") as caught:
        tau_R = dkqs.solve("exact", 10, rule=rule).tau_R
    is_withheld = np.isnan(tau_R) and "tau_R is NaN" in str(caught[0].message)
    assert is_withheld or tau_R == pytest.approx(0.00181832943407, rel=1e-6)
