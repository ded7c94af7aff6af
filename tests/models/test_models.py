from collections import Counter
from fractions import Fraction
from itertools import product
from math import comb, prod

import numpy as np
import pytest
from scipy.special import xlogy

import dkqs
from dkqs import continuum, meanfield
from dkqs.compatibility.version_0_1 import SiteChain
from dkqs.models.pair.chain import PairChain
from dkqs.models.pair.gamma import gamma, gamma_table
from dkqs.paper.claims import decay_time


def state(ring):
    return sum(ring), sum(ring[i - 1] * ring[i] for i in range(len(ring)))


@pytest.mark.parametrize("L", range(2, 12))
def test_gamma_against_enumeration(L):
    counts = Counter(map(state, product((0, 1), repeat=L)))
    assert all(gamma(N, Z, L) == counts[N, Z] for N, Z in product(range(L + 1), repeat=2))
    table = gamma_table(L)
    assert {(N, Z): round(np.exp(g)) for N, Z, g in zip(*table.values(), strict=True)} == counts


@pytest.mark.parametrize("L", [4, 10, 24])
def test_gamma_against_the_appendix_sum(L):
    def C(n, k):
        return comb(n, k) if 0 <= k <= n else 0

    for N, Z in product(range(L + 1), repeat=2):
        total = sum(
            C(L, 2 * n)
            * C(2 * n, m)
            * C(L // 2 - n, L // 2 - n + Z - N)
            * C(L + 2 * (Z - N - n), Z - m)
            * (-1) ** abs(Z - m)
            for n in range(L // 2 + 1)
            for m in range(2 * n + 1)
        )
        assert gamma(N, Z, L) == 2 * total / Fraction(4) ** (L // 2 + Z - N)


@pytest.mark.parametrize(("p1", "p2"), list(product((0, 0.4, 1), repeat=2)))
@pytest.mark.parametrize("L", [2, 9, 12])
def test_probability_is_conserved_on_the_whole_square(L, p1, p2):
    for chain in (SiteChain(L, p1, p2), PairChain(L, p1, p2), PairChain(L, p1, p2, "keep")):
        W = np.column_stack([chain.step(unit) for unit in np.eye(len(chain.N))])
        np.testing.assert_allclose(W.sum(axis=0) + np.exp(chain.log_absorption), 1, rtol=1e-13)
        log_W = np.column_stack([chain.log_step(xlogy(1, unit)) for unit in np.eye(len(W))])
        np.testing.assert_allclose(np.exp(log_W), W, rtol=1e-12)
        np.testing.assert_allclose(chain.diagonal(), W.diagonal(), rtol=1e-12)


def test_pair_step_is_the_mean_of_open_chains():
    L, chain = 7, PairChain(7, 0.7, 0.3, "keep")
    z, k, v = meanfield.pair_map(1 / L, 2 / L, 2 / L, 0.7, 0.3)
    pairs, sites = np.array([[v, k], [k, z]]), [v + k, k + z]
    expected = Counter()
    for ring in product((0, 1), repeat=L):
        expected[state(ring)] += sites[ring[0]] * prod(
            pairs[a, b] / sites[a] for a, b in zip(ring, ring[1:], strict=False)
        )
    column = chain.step(((chain.N == 3) & (chain.Z == 1)).astype(float))
    np.testing.assert_allclose(column, [expected[s] for s in zip(chain.N, chain.Z, strict=True)], rtol=1e-13)


@pytest.mark.parametrize("p2", [0, 0.5, 0.9])
@pytest.mark.parametrize("offset", [-0.02, 0.02, 0.15])
def test_maps_reach_their_stationary_densities(p2, offset):
    site_p1, pair_p1 = 0.5 + offset, meanfield.pair_critical_p1(p2) + offset
    rho, pairs = 0.5, (0.25, 0.25, 0.25)
    for _ in range(2000):
        rho, pairs = meanfield.site_map(rho, site_p1, p2), meanfield.pair_map(*pairs, pair_p1, p2)
    assert rho == pytest.approx(meanfield.site_density(site_p1, p2), abs=1e-9)
    assert pairs[0] + pairs[1] == pytest.approx(meanfield.pair_density(pair_p1, p2), abs=1e-9)


@pytest.mark.parametrize(("model", "L", "p1", "steps"), [("site", 100, 0.5, 110), ("pair", 20, 0.63, 75)])
def test_series_relax_with_the_spectral_time(model, L, p1, steps):
    final, run = dkqs.solve(model, L, p1, 0.5), dkqs.evolve(model, L, p1, 0.5, initial=L // 2, steps=steps)
    np.testing.assert_allclose(run.survival[1:], np.cumprod(1 - run.gamma[:-1]), rtol=1e-11)
    for name in ("mean_N", "m", "gamma", "skewness", "kurtosis"):
        assert getattr(run, name)[-1] == pytest.approx(getattr(final, name), rel=1e-4)
        assert decay_time(getattr(run, name)) == pytest.approx(final.tau_R, rel=0.01)


def test_evolution_starts_anywhere_but_in_an_absorbing_state():
    assert dkqs.evolve("site", 1000, 0.5, 0.5, initial=1000, steps=1).mean_N == pytest.approx([1000, 500])
    with pytest.raises(ValueError, match="absorbing"):
        dkqs.evolve("site", 10, 0.5, 0.5, initial=[0.5, 0.5], steps=1)


def test_scaling_function():
    limit = continuum.scaling_function()
    found = [limit.mean_x, limit.m, limit.tau, limit.tau / limit.tau_R]
    assert found == pytest.approx([0.4733507, 1.6600632, 1.2726011, 2.532182], rel=2e-7)
    for process in (continuum.contact_process, continuum.malthus_verhulst):
        assert process(10**5).m == pytest.approx(limit.m, abs=0.005)


@pytest.mark.parametrize("rate", [0.5, 1, 1.5])
def test_birth_death_against_the_generator(rate):
    L, n, many = 30, np.arange(1.0, 31), np.arange(1.0, 121)
    for found, birth, death in (
        (continuum.contact_process(L, rate), rate * n * (L - n) / L, n),
        (continuum.malthus_verhulst(L, rate), rate * many, many + many * (many - 1) / L),
    ):
        coupling = np.diag(np.sqrt(birth[:-1] * death[1:]), -1)
        assert np.exp(-found.log_tau) == pytest.approx(
            np.linalg.eigvalsh(np.diag(birth + death) - coupling)[0], rel=1e-9
        )
