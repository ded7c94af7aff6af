"""A strip gives its leading mode or refuses."""

import math

import numpy as np
import pytest
from awkward_rules import rule_of
from sweep import matrices
from sweep.answers import qs_state
from sweep.long_strips import long_strip
from test_strips import assert_within_errors

import dkqs
from dkqs.models.backends import system_class
from dkqs.models.fleming_viot import Found, Verdict, verdict_of
from dkqs.models.mps.growth import grown
from dkqs.models.mps.strip_particles import BinaryStrips
from dkqs.models.simulation.diagnostics.outliving import SystemParticles
from dkqs.rules.shipped import as_rule

pytestmark = pytest.mark.filterwarnings("error", "ignore:tau_R is NaN")


def test_rules_with_two_sublattices():
    result = dkqs.solve("mps", 10, 0.95, 0)
    assert [result.log_tau, result.mean_N] == pytest.approx([7.352584, 4.528403], abs=1e-6)
    point = {"L": 9, "parameters": {"alpha": 0.9}}
    assert dkqs.solve("mps", rule="elementary_18", **point).log_tau == pytest.approx(4.170438, abs=1e-6)
    assert dkqs.solve("mps", rule="elementary_50", **point).tau_R == pytest.approx(17.475, abs=1e-3)


def test_a_truncated_strip_counts_a_negative_second_mode():
    rule = as_rule("elementary_50").at((0.9,)).chances
    rule = {"probabilities": {f"{parents:03b} -> 1": chance for parents, chance in enumerate(rule)}}
    result = dkqs.solve("mps", 16, rule=rule)
    assert result.states_kept < 128 and not math.isnan(result.tau_R)
    assert_within_errors(result, long_strip(rule, 16).values)


def test_a_basis_with_almost_no_states_gives_a_result_or_our_refusal():
    rule = rule_of("small_basis")
    assert not qs_state(matrices.strip(rule, 9)).values  # a lone site dies at one rate wherever it is
    with pytest.raises(dkqs.NoQSStateError, match="not unique"):
        dkqs.solve("mps", 9, rule=rule, bond_dimension=12)


@pytest.mark.parametrize("L", [10, 12, 30])
def test_a_repeated_eigenvalue_is_refused(L):
    with pytest.raises((dkqs.NoQSStateError, dkqs.ConvergenceError)):
        dkqs.solve("mps", L, rule={"rates": {"1 -> 0": 1.7, "110 -> 011": 17.9}})


@pytest.mark.parametrize("L", [41, 60])
def test_a_lone_walker_has_the_standing_wave_of_the_whole_strip(L):
    """No two sites last as long as one, which hops half a site or dies in each step."""
    result = dkqs.solve("mps", L, rule={"probabilities": {"01 -> 1": 1e-5, "10 -> 1": 1e-5}})
    angles = np.pi / (2 * L + 2) * np.array([1, 2])
    rates = -np.log(2e-5 * np.cos(angles))
    wave = np.sin(2 * angles[0] * np.arange(1, L + 1))
    assert result.profile == pytest.approx(wave / wave.sum(), rel=1e-3)
    assert result.tau == pytest.approx(1 / rates[0], rel=2e-6)
    assert result.tau_R == pytest.approx(1 / np.diff(rates)[0], rel=1e-3)


@pytest.mark.parametrize("L", [37, 59])
def test_the_second_mode_of_a_hopping_site_is_its_slowest_wave(L):
    result = dkqs.solve("mps", L, rule={"rates": {"1 -> 0": 1, "10 -> 01": 1, "01 -> 10": 1}})
    assert_within_errors(result, {"log_tau": 0, "mean_N": 1, "profile": np.full(L, 1 / L)})
    assert result.tau_R == pytest.approx(1 / (2 - 2 * math.cos(math.pi / L)), rel=1e-6)


def test_a_poor_start_of_the_sweeps_is_tried_again():
    """Growth, which is accurate at this threshold, gives the same in a far larger basis."""
    result = dkqs.solve("mps", 26, 0.8, 0.1, tol=1e-4)
    truth = grown(as_rule(None).at((0.8, 0.1)), 26, 66).joined.sample
    assert_within_errors(result, {"log_tau": truth.log_tau, "mean_N": truth.mean_N})


def test_a_plateau_in_the_bond_dimension_is_not_taken_for_convergence():
    """24 and 34 states agree to 3e-7. The value is that of sweeps with 48 states, and is good to 5e-6."""
    result = dkqs.solve("mps", 48, 0.8094, 0, tol=1e-4)
    assert abs(result.log_tau - 6.58684) < result.log_tau_err


def test_rows_that_are_probable_but_soon_die_are_kept():
    """The full row outlives all others, and sparse rows live on what it sheds. <N> is from ARPACK."""
    rates = {"1 -> 0": 0.0682, "10 -> 11": 0.0805, "01 -> 11": 0.0805, "01 -> 00": 2.91, "10 -> 00": 2.91}
    result = dkqs.solve("mps", 16, rule={"rates": rates})
    assert abs(result.mean_N - 3.412350947633542) < result.mean_N_err < 1e-3


def test_a_wandering_cluster_has_errors_that_hold():
    rule = {"probabilities": {"01 -> 1": 0.3, "10 -> 1": 0.3, "11 -> 1": 0.3}}
    assert_within_errors(dkqs.solve("mps", 16, rule=rule, tol=1e-4), long_strip(rule, 16).values)


@pytest.mark.slow
def test_a_dense_state_that_overtakes_the_lone_site_is_not_missed():
    """A lone site has tau = 1 at every L, and on short strips nothing outlives it."""
    rule = {"rates": {"1 -> 0": 1, "10 -> 01": 0.5, "01 -> 10": 0.5, "1110 -> 1111": 7, "0111 -> 1111": 7}}
    assert dkqs.solve("mps", 5, rule=rule).tau == pytest.approx(1)
    try:
        result = dkqs.solve("mps", 40, rule=rule, bond_dimension=8)
    except dkqs.ConvergenceError:
        result = None
    assert result is None or result.tau > 1.5
    lone = Found(rate=1.0, mean_N=1.0, m=1.0)
    assert verdict_of(BinaryStrips(as_rule(rule).at(()), 80), lone, 0.25) is Verdict.OUTLIVES


@pytest.mark.parametrize("is_ring", [True, False])
@pytest.mark.parametrize(
    ("name", "values"), [("domany_kinzel", (0.6, 0.4)), ("elementary_18", (0.6,)), ("contact", (2.0,))]
)
def test_a_fleming_viot_population_tells_the_true_rate_from_a_faster_one(name, values, is_ring):
    rule = as_rule(name)
    result = dkqs.solve(
        "exact" if is_ring else "mps",
        10,
        rule=rule,
        parameters=dict(zip(rule.parameters, values, strict=True)),
    )
    process = rule.at(values)
    particles = BinaryStrips(process, 10)
    if is_ring:
        particles = SystemParticles(system_class(process)(process, 10, np.random.SFC64(0)), 1e-7, 1)
    for factor, verdict in ((1, Verdict.AGREES), (1.4, Verdict.OUTLIVES)):
        found = Found(factor / result.tau, result.mean_N, result.m)
        assert verdict_of(particles, found, 0.25) is verdict


def test_a_strip_whose_ends_freeze_is_refused():
    with pytest.raises(dkqs.NoQSStateError, match="cannot change, since a pattern acts only"):
        dkqs.solve("mps", 40, rule={"rates": {"10 -> 00": 1, "10 -> 11": 2, "11 -> 01": 1}})


@pytest.mark.parametrize("L", [8, 14, 15])
def test_a_mode_at_each_end_is_not_counted_as_one(L):
    """The two differ by under 1e-13, and the third is at tau_R = 83.8."""
    rates = {"010 -> 000": 1, "11 -> 00": 1, "1 -> 0": 0.001, "10 -> 11": 0.01, "01 -> 11": 0.01}
    rates |= {"100 -> 010": 0.001, "001 -> 010": 0.001}
    try:
        tau_R = dkqs.solve("mps", L, rule={"rates": rates}).tau_R
    except dkqs.NoQSStateError as error:
        assert "not unique" in str(error)
    else:
        assert not tau_R < 1e10
