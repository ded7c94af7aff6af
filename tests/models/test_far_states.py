"""Populations whose weight lies far from their start or from L, and other cases that mislead a region."""

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm

import dkqs


def allee(K):
    """L is in no rate."""
    return {
        "reactions": {"A -> 2 A": f"5 * A * A / ({K} + A)", "A -> 0": f"A * (0.6 + A / {K})"},
        "start": {"A": 1},
    }


def allee_rates(K):
    A = np.arange(1.0, 6 * K)
    return 5 * A * A / (K + A), A * (0.6 + A / K)


@pytest.mark.parametrize(("K", "L"), [(1000, 10), (3000, 100)])
def test_a_capacity_far_above_L_is_found(K, L):
    births, deaths = allee_rates(K)
    log_time = np.logaddexp.reduce(np.cumsum(np.log(np.append(1, births[:-1]) / deaths)))
    assert dkqs.extinction(L, rule=allee(K)).log_time == pytest.approx(log_time, rel=1e-10)
    assert dkqs.solve("exact", L, rule=allee(K)).mean_N == pytest.approx(3.213 * K, rel=2e-3)


def test_a_chance_that_underflows_is_not_taken_for_zero():
    with pytest.raises(dkqs.ConvergenceError, match="too small for a float"):
        dkqs.extinction(100, rule=allee(6000))


def test_a_rare_escape_takes_over_the_survivors():
    births, deaths = allee_rates(40)
    births[-1] = 0
    generator = np.diag(births[:-1], -1) + np.diag(deaths[1:], 1) - np.diag(births + deaths)
    settled = expm(100 * generator)[:, 0].sum()
    tau = dkqs.solve("exact", 40, rule=allee(40)).tau
    found = dkqs.evolve("exact", 40, rule=allee(40), times=[1e6])
    assert found.survival[0] == pytest.approx(settled * np.exp(-(1e6 - 100) / tau), rel=1e-6)


def test_a_doubling_is_not_taken_for_endless_growth():
    rule = {"jumps": {"+N": 0.5, -1: "N * N / L"}, "unbounded": True}
    N = np.arange(1, 1501)
    generator = np.diag(N[1:] ** 2 / 8, 1) - np.diag(N**2 / 8 + 0.5 * (N <= 750))
    generator[2 * N[:750] - 1, N[:750] - 1] += 0.5
    times = np.linalg.solve(-generator.T, np.ones(len(N)))
    assert dkqs.extinction(8, rule=rule, initial=3).time == pytest.approx(times[2], rel=1e-8)
    assert dkqs.solve("exact", 8, rule=rule).tau == pytest.approx(times.max(), rel=0.2)


def test_a_sum_of_binomials_that_stays_within_L():
    N = np.arange(31)
    columns = [np.convolve(stats.binom.pmf(N, n, 0.5), stats.binom.pmf(N, 30 - n, 0.03 * n))[:31] for n in N]
    alpha = np.linalg.eigvals(np.transpose(columns)[1:, 1:]).real.max()
    result = dkqs.solve("site", 30, rule={"next": "binomial(N, 0.5) + binomial(L - N, 0.9 * N / L)"})
    assert result.alpha == pytest.approx(alpha, rel=1e-12)


def test_N_in_a_rate_is_refused_where_it_has_two_meanings():
    rule = {"reactions": {"S + I -> 2 I": "2 * S * I / N", "I -> S": "I"}, "start": {"S": 9, "I": 1}}
    assert dkqs.solve("exact", 10, rule=rule).mean_N == pytest.approx(10)
    with pytest.raises(ValueError, match=r"write it out, as in \(I \+ S\)"):
        dkqs.solve("exact", 10, rule=rule | {"activity": "I"})


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_short_simulation_below_the_threshold():
    reactions = {"S + I -> 2 I": "0.5 * S * I / L", "I -> S": "I"}
    rule = {"reactions": reactions, "start": {"S": "L - 1", "I": 1}, "activity": "I"}
    found = dkqs.solve("simulation", 1000, rule=rule, steps=5000)
    assert found.mean_N == pytest.approx(
        dkqs.solve("exact", 1000, rule=rule).mean_N, abs=4 * found.mean_N_err
    )
