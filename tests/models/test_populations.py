"""Populations that end quickly or at a threshold, and rules that biologists found awkward."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import dkqs
from dkqs.models.species import nodes

RULES = Path(__file__).parents[1] / "awkward/rules"
MEASLES = {"rule": RULES / "measles.yaml", "parameters": {"R0": 15, "g": 52, "mu": 0.0142857}}


@pytest.mark.slow
def test_an_infection_that_ends_before_its_susceptibles_change():
    result = dkqs.solve("exact", 3000, rule="endemic", parameters={"R0": 15, "mu": 0.000275})
    expected = 0.507764691, 1.658878243, 79.8962654
    assert (result.log_tau, result.means["I"], result.means["S"]) == pytest.approx(expected, rel=2e-9)


@pytest.mark.long
@pytest.mark.parametrize(
    ("mu", "R0", "L", "S", "tau"),
    [
        (1e-3, 0.8, 100, 33, 1.08454507),
        (1e-4, 0.8, 100, 33, 1.00978722),
        (1e-3, 15, 300, 100, 1.26145018),
        (1 / 3640, 15, 1000, 66, 1.23867723),
    ],
)
def test_measles_in_a_village_from_any_start(mu, R0, L, S, tau):
    reactions = {
        "0 -> S": f"{mu} * L",
        "S -> 0": f"{mu} * S",
        "S + I -> 2 I": f"{R0} * S * I / L",
        "I -> 0": "I",
    }
    rule = {"reactions": reactions, "start": {"S": S, "I": 2}, "until": "I == 0"}
    assert dkqs.solve("exact", L, rule=rule).tau == pytest.approx(tau, rel=1e-8)


@pytest.mark.long
def test_measles_in_a_small_town():
    result = dkqs.solve("exact", 10**4, **MEASLES)
    assert (result.tau, result.means["S"], result.means["I"]) == pytest.approx(
        (0.061070, 458.17, 3.1562), rel=2e-5
    )


def test_nodes_agree_with_all_the_states(monkeypatch):
    point = {"rule": "endemic", "parameters": {"R0": 4, "mu": 0.01}}
    whole = dkqs.solve("exact", 1500, **point)
    monkeypatch.setattr(nodes, "SMOOTH", 50)
    on_nodes = dkqs.solve("exact", 1500, **point)
    assert on_nodes.states_kept < whole.states_kept / 2
    for name in ("log_tau", "mean_N", "m", "means", "covariance", "tau_R", "period"):
        assert getattr(on_nodes, name) == pytest.approx(getattr(whole, name), rel=1e-7)


@pytest.mark.long
def test_measles_in_a_city_against_a_simulation():
    exact = dkqs.solve("exact", 300_000, **MEASLES)
    run = dkqs.solve("simulation", 300_000, steps=50_000, **MEASLES)
    assert abs(run.log_tau - exact.log_tau) < 4 * run.log_tau_err < 0.05


@pytest.mark.long
def test_a_tumour_and_its_slow_immune_cells():
    result = dkqs.solve("exact", 5, rule=RULES / "tumour.yaml")
    assert (result.tau, result.ends["T == 0"]) == pytest.approx((13.12607, 0.65377), rel=5e-6)


def test_a_rate_constant_is_cautioned_unless_it_is_meant():
    with pytest.warns(dkqs.CautionWarning, match="does not depend on I"):
        forgetful = dkqs.solve("exact", 30, rule=RULES / "rate_constant.yaml")
    reactions = {"S + I -> 2 I": "1.5 * S * I / L", "I -> S": "(I > 0)"}
    meant = dkqs.solve(
        "exact", 30, rule={"reactions": reactions, "start": {"S": "L - 1", "I": 1}, "until": "I == 0"}
    )
    assert meant.log_tau == pytest.approx(forgetful.log_tau) and not meant.cautions


def test_one_condition_is_one_way_to_end():
    assert dkqs.solve("exact", 10, rule=RULES / "ends_share.yaml").ends == {"V >= U": 1}


def test_a_ratio_of_counts_has_no_rate_where_nobody_is_left():
    assert dkqs.solve("exact", 60, rule=RULES / "two_sex.yaml").tau == pytest.approx(36.6315, rel=2e-6)
    run = dkqs.solve("simulation", 60, rule=RULES / "two_sex.yaml", steps=10**5)
    assert abs(run.log_tau - math.log(36.6315)) < 4 * run.log_tau_err


def test_a_species_may_be_called_on():
    assert list(dkqs.solve("exact", 5, rule=RULES / "gene_on_off.yaml").means) == ["Off", "On", "P"]


def test_the_mean_number_of_generations():
    result = dkqs.solve("exact", 100, rule=RULES / "ricker.yaml")
    assert (result.tau, result.mean_steps) == pytest.approx((3.73, 4.25), abs=0.005)


def by_matrix(W, is_end, start):
    """Give gamma and the upper ends' share, and from a start the time and that share. W is [from, to]."""
    inner = W[np.ix_(~is_end, ~is_end)]
    is_upper = is_end & (np.arange(len(W)) > start)
    values, vectors = np.linalg.eig(inner.T)
    p = vectors[:, values.real.argmax()].real
    flux = p / p.sum() @ W[~is_end]
    spent = np.linalg.solve(np.eye(len(inner)) - inner.T, np.arange(len(W))[~is_end] == start)
    return (
        flux[is_end].sum(),
        flux[is_upper].sum() / flux[is_end].sum(),
        spent.sum(),
        (spent @ W[~is_end])[is_upper].sum(),
    )


def found_by_dkqs(rule, L, upper, start):
    result = dkqs.solve("exact", L, rule=rule)
    ending = dkqs.extinction(L, rule=rule, initial=start)
    return result.gamma, result.ends.get(upper, 0), ending.time, ending.ends.get(upper, 0)


@pytest.mark.parametrize("L", [20, 400])
def test_fixation_in_the_wright_fisher_model(L):
    rule = {"next": "binomial(L, 1.01 * N / (L + 0.01 * N))", "until": "N == 0 or N == L"}
    N = np.arange(L + 1)
    W = stats.binom.pmf(N, L, np.minimum(1, 1.01 * N / (L + 0.01 * N))[:, None])
    assert found_by_dkqs(rule, L, "N == L", 1) == pytest.approx(by_matrix(W, N % L == 0, 1), rel=1e-8)
    neutral = dkqs.extinction(L, rule={"next": "binomial(L, N / L)"}, initial=3)
    assert neutral.ends[f"N == {L}"] == pytest.approx(3 / L)


@pytest.mark.parametrize("draw", ["poisson({})", "poisson({} / 2) + poisson({} / 2)"])
@pytest.mark.parametrize("top", [130, 10**9])
def test_quasi_extinction_in_generations(draw, top):
    rule = {"next": draw.replace("{}", "N * exp(0.3 * (1 - N / L))"), "until": f"N < 70 or N >= {top}"}
    N = np.arange(400)
    W = stats.poisson.pmf(N, (N * np.exp(0.3 * (1 - N / 100)))[:, None])
    expected = by_matrix(W, (N < 70) | (top <= N), 80)
    assert found_by_dkqs(rule, 100, f"N >= {top}", 80) == pytest.approx(expected, rel=1e-8)


def test_jumps_between_two_thresholds():
    rule = {"jumps": {2: "0.6 * N", -1: "N"}, "unbounded": True, "until": "N <= 3 or N >= 2 * L"}
    N = np.arange(42)
    W = (np.diag(0.6 * N[:-2], 2) + np.diag(N[1:], -1)) / 100
    gamma, share, time, chance = by_matrix(W + np.diag(1 - W.sum(axis=1)), (N <= 3) | (N >= 40), 5)
    assert found_by_dkqs(rule, 20, "N >= 2 * L", 5) == pytest.approx(
        (100 * gamma, share, time / 100, chance), rel=1e-8
    )
    run = dkqs.solve("simulation", 20, rule=rule, steps=10**5)
    assert abs(run.ends["N >= 2 * L"] - share) < 4 * run.ends_err["N >= 2 * L"]
