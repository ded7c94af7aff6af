import math

import mpmath
import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import binom

import dkqs
from dkqs.meanfield import pair_critical_p1
from dkqs.models.pair import nodes as pair
from dkqs.models.population import nodes as site
from dkqs.models.population.laws import TwoParents
from dkqs.models.registry import Options
from dkqs.numerics.quadrature import log_binomial, nodes
from dkqs.numerics.refinement import largest_difference


def test_nodes_sum_a_poisson_distribution():
    N, weight = nodes(2000, 0.6, 40)
    for mean in (3, 45, 900):
        terms = [math.exp(n * math.log(mean) - mean - math.lgamma(n + 1)) for n in N]
        assert [weight @ terms, (weight * N) @ terms] == pytest.approx([1, mean], rel=1e-11)


def test_log_binomial_keeps_its_digits():
    with mpmath.workdps(40):
        for k, rest in ((0, 7), (2.5, 0), (19.5, 21), (1234.5, 1e12)):
            expected = float(mpmath.log(mpmath.binomial(mpmath.mpf(k) + rest, k)))
            assert log_binomial(np.array(k), np.array(rest)) == pytest.approx(expected, rel=1e-13, abs=1e-13)


@pytest.mark.parametrize("seed", range(10))
def test_site_nodes_match_the_literal_chain(seed):
    rng = np.random.default_rng(seed)
    L, p1 = int(rng.integers(700, 1000)), rng.uniform(0.46, [0.56, 1][seed % 2])
    p2 = [0, 0.98, rng.uniform()][seed % 3]
    coarse, literal = (
        site.solve(TwoParents(L, p1, p2), Options()),
        dkqs.solve("site", L, p1, p2, method="direct"),
    )
    assert largest_difference(coarse, literal) < coarse.discretisation_error + 1e-9
    likely = literal.p_N > 1e-10
    np.testing.assert_allclose(coarse.probability(literal.N[likely]), literal.p_N[likely], rtol=1e-6)


def test_site_refinement_stays_within_the_estimate(monkeypatch):
    usual = dkqs.solve("site", 10**9, 0.50005, 0.9)
    monkeypatch.setattr(site, "LEVELS", ((0.25, 50), (0.2, 60)))
    assert (
        largest_difference(usual, dkqs.solve("site", 10**9, 0.50005, 0.9))
        < usual.discretisation_error + 1e-11
    )


def test_compact_percolation_above_one_half():
    coarse, literal = (dkqs.solve("site", 700, 0.7, 1, method=method) for method in ("auto", "direct"))
    assert largest_difference(coarse, literal) < 1e-8
    assert dkqs.solve("site", 10**4, 0.7, 1).alpha == pytest.approx(literal.alpha, rel=2e-3)


def test_wright_fisher_on_nodes():
    result = dkqs.solve("site", 10**5, 0.5, 1)
    assert [result.gamma, result.tau_R] == pytest.approx([1e-5, -1 / math.log1p(-2e-5)], rel=1e-8)


@pytest.mark.parametrize("p2", [1, 0.9999])
def test_a_lingering_full_ring_is_not_cut_off(p2):
    L = 400
    N = np.arange(1, L + (p2 < 1))
    x = N / L * (0.6 - (0.6 - p2) * N / L)
    expected = np.abs(np.linalg.eigvals(binom.pmf(N[:, None], L, x))).max()
    assert expected > 0.65  # small N alone would give 2 p1 = 0.6
    assert dkqs.solve("site", L, 0.3, p2).alpha == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("L", [500, 10**4])
def test_tau_R_of_compact_percolation_tends_to_that_of_two_branching_processes(L):
    # Holes multiply at the rate 1.6 and die out with probability q; active sites decay at the rate 0.4.
    q = brentq(lambda q: q - math.exp(1.6 * (q - 1)), 0, 0.9)
    assert dkqs.solve("site", L, 0.8, 1).tau_R == pytest.approx(1 / math.log(1.6 * q / 0.4), rel=10 / L)


def test_a_ring_that_fills_with_holes_has_one_tau_R():
    coarse, literal = (dkqs.solve("site", 700, 0, 1 - 5 / 700, method=name) for name in ("auto", "direct"))
    assert coarse.tau_R == pytest.approx(literal.tau_R, rel=1e-8)


def test_tau_R_that_rounding_decides_is_not_reported(monkeypatch):
    monkeypatch.setattr(
        "dkqs.models.population.chain.PopulationChain.log_balance", lambda chain, log_p: 0 * log_p
    )
    with pytest.warns(UserWarning, match="tau_R is NaN"):
        assert math.isnan(dkqs.solve("site", 500, 0.1, 1).tau_R)


@pytest.mark.parametrize("seed", range(4))
def test_pair_match_the_literal_chain(seed):
    rng = np.random.default_rng(seed)
    L, p2, overflow = (
        int(rng.integers(230, 270)),
        rng.uniform(0, 0.65) * (seed > 0),
        ["stay", "keep"][seed == 2],
    )
    point = ("pair", L, pair_critical_p1(p2) + rng.uniform(-1.5, 1) / math.sqrt(L), p2)
    coarse, literal = (
        pair.solve(*point[1:], overflow, Options()),
        dkqs.solve(*point, overflow=overflow),
    )
    assert largest_difference(coarse, literal) < coarse.discretisation_error
    likely = literal.p_N > 1e-6
    np.testing.assert_allclose(coarse.probability(literal.N[likely]), literal.p_N[likely], rtol=1e-5)


@pytest.mark.parametrize(("L", "p1", "p2"), [(5000, 0.63, 0.5), (1000, 0.568, 0.9), (10**4, 0.02, 0.5)])
def test_pair_refinement_stays_within_the_estimate(monkeypatch, L, p1, p2):
    usual = dkqs.solve("pair", L, p1, p2)
    monkeypatch.setattr(pair, "LEVELS", pair.LEVELS[1:])
    assert largest_difference(usual, dkqs.solve("pair", L, p1, p2)) < usual.discretisation_error


@pytest.mark.parametrize("p2", [0, 0.5, 0.9, 0.99])
def test_the_estimate_of_a_pair_grid_never_refuses_what_fits(p2):
    for L in (10**4, 10**5):
        p1 = pair_critical_p1(p2)
        ratio = pair.estimated_states(L, p1, p2) / len(pair._grid(L, p1, p2, 1).K)
        assert 0.9 < ratio < pair.ESTIMATE_MARGIN
