import math
from itertools import product

import numpy as np
import pandas as pd
import pytest

import dkqs
from dkqs.compatibility.version_0_1 import ExactChain
from dkqs.models.simulation.kernels import multispin
from dkqs.models.simulation.spaces.ring import AutomatonSystem
from dkqs.rules.shipped import as_rule


def full_matrix(L, p1, p2):
    """W[to, from] on all 2^L rings, and the rings."""
    rings = np.array(list(product((0, 1), repeat=L)))
    on = np.array([0, p1, p2])[rings + np.roll(rings, -1, axis=1)]
    return np.prod(np.where(rings[:, None], on, 1 - on), axis=2), rings


@pytest.mark.parametrize("L", [2, 3, 4, 7, 8])
@pytest.mark.parametrize(("p1", "p2"), [(0.7, 0.6), (0.8, 0), (0.4, 1), (1, 0.3), (0.2, 0.9)])
@pytest.mark.filterwarnings("ignore:tau_R is NaN")
def test_exact_against_the_full_matrix(L, p1, p2):
    W, rings = full_matrix(L, p1, p2)
    alive = slice(1, -1 if p2 == 1 else None)
    W, rings = W[alive, alive], rings[alive]
    values, vectors = np.linalg.eig(W)
    p = np.abs(vectors[:, np.abs(values).argmax()])
    expected = np.zeros((L + 1, L + 1))
    np.add.at(expected, (rings.sum(axis=1), (rings * np.roll(rings, 1, axis=1)).sum(axis=1)), p / p.sum())
    result = dkqs.solve("exact", L, p1, p2)
    assert result.alpha == pytest.approx(np.abs(values).max(), rel=1e-11)
    np.testing.assert_allclose(result.p_NZ, expected, atol=1e-11)
    np.testing.assert_allclose(result.probability(np.arange(L + 1)), expected.sum(axis=1), atol=1e-11)
    if L > 3:
        orbit = [
            min(tuple(np.roll(side, n)) for side in (ring, ring[::-1]) for n in range(L)) for ring in rings
        ]
        members = np.array([[own == other for own in orbit] for other in set(orbit)], float)
        second, first = np.sort(np.abs(np.linalg.eigvals(members @ W @ members.T / members.sum(axis=1))))[-2:]
        assert result.tau_R == pytest.approx(1 / math.log(first / second), rel=1e-8)


@pytest.mark.parametrize("L", [5, 6, 9])
def test_exact_conserves_probability_and_knows_its_diagonal(L):
    chain = ExactChain(L, 0.7, 0.4)
    W = np.column_stack([chain.step(unit) for unit in np.eye(len(chain.N))])
    np.testing.assert_allclose(W.sum(axis=0) + np.exp(chain.log_absorption), 1, rtol=1e-13)
    np.testing.assert_allclose(chain.diagonal(), W.diagonal(), rtol=1e-13)


def test_exact_evolution_against_the_full_matrix():
    W, rings = full_matrix(6, 0.7, 0.4)
    p = np.linalg.matrix_power(W, 5) @ (rings.sum(axis=1) == 2) / 15
    assert dkqs.evolve("exact", 6, 0.7, 0.4, initial=2, steps=5).survival[-1] == pytest.approx(1 - p[0])


@pytest.mark.parametrize("p1", [0.5, 0.8])
def test_compact_percolation_is_a_random_walk(p1):
    result, modes = (
        dkqs.solve("exact", 19, p1, 1),
        2 * p1 * (1 - p1) * (1 + np.cos(np.pi * np.array([1, 2]) / 19)),
    )
    assert [result.alpha, result.tau_R] == pytest.approx(
        [modes[0], 1 / math.log(modes[0] / modes[1])], rel=1e-10
    )


def test_without_branching_only_the_full_ring_lasts():
    result = dkqs.solve("exact", 13, 0, 0.8)
    assert result.alpha == pytest.approx(0.8**13) and result.tau_R == 0


@pytest.mark.filterwarnings("ignore:tau_R is NaN")
def test_exact_lifetime_deep_in_the_active_phase():
    # On the line p1 = p2 every route to the empty ring costs (1 - p)^L at least: one hole under each parent.
    slope = np.diff([dkqs.solve("exact", 14, 1 - q, 1 - q).log_tau for q in (2.0**-20, 2.0**-21)])
    assert slope == pytest.approx(14 * math.log(2), rel=1e-4)


@pytest.mark.parametrize(("model", "L"), [("exact", 19), ("simulation", 130), ("pair", 100)])
@pytest.mark.filterwarnings("ignore:.*too short")
def test_threads_change_no_digit(monkeypatch, model, L):
    found = []
    for threads in "13":
        monkeypatch.setenv("OMP_NUM_THREADS", threads)
        found.append(dkqs.solve(model, L, 0.7, 0.7, steps=10**5).p_N)
    assert (found[0] == found[1]).all()


def test_the_generator_is_numpys():
    source = np.random.SFC64(7)
    a, b, c, counter = source.state["state"]["state"]
    for step, expected in enumerate(source.random_raw(20)):
        word, a, b, c = map(np.uint64, multispin.random_word(a, b, c, counter + np.uint64(step)))
        assert word == expected


def one_step(sites, p1, p2, is_timed=False):
    system = AutomatonSystem(as_rule(None).at((p1, p2)), len(sites), np.random.SFC64(len(sites)))
    system.load(system.record_of(sites))
    system.run(1, is_timed)
    new = system.states_of(system.record)
    assert system.state.counts[:3].tolist() == [len(new) - new.sum(), new.sum(), new.sum()]
    return new


@pytest.mark.parametrize("L", [2, 63, 64, 65, 128, 16384, 16385, 40001])
def test_neighbours_across_words_and_round_the_ring(L):
    sites = np.append([True, False], np.random.default_rng(L).random(L - 2) < 0.5)
    for is_timed in (False, True):
        assert (one_step(sites, 1, 0, is_timed) == sites ^ np.roll(sites, -1)).all()


@pytest.mark.parametrize("p2", [0.3, 3 * 2.0**-13, 1 - 2.0**-12])
def test_draws_have_the_right_probability_beyond_the_eager_digits(p2):
    new = one_step(np.tile([True, True, False], 2 * 10**6), 0.7, p2).reshape(-1, 3)
    for mean, p in zip(new.mean(axis=0), (p2, 0.7, 0.7), strict=True):
        assert abs(mean - p) < 4 * math.sqrt(p * (1 - p) / len(new))


def test_thresholds_keep_every_bit():
    digits = multispin.thresholds(0.1, 1) & np.uint64(1)
    assert (2.0 ** -np.arange(65) @ digits).tolist() == [0.1, 1]


@pytest.mark.parametrize(
    ("L", "p1", "p2"), [(12, 0.7055, 0.7055), (17, 0.7055, 0.7055), (17, 0.78, 0), (12, 0.5, 1)]
)
@pytest.mark.long
def test_simulation_scatters_about_exact_as_its_error_bars_say(L, p1, p2):
    exact, runs = (
        dkqs.solve("exact", L, p1, p2),
        [dkqs.solve("simulation", L, p1, p2, steps=200_000, seed=s) for s in range(150)],
    )
    pulls = {
        name: [(getattr(run, name) - getattr(exact, name)) / getattr(run, f"{name}_err") for run in runs]
        for name in ("mean_N", "m", "log_tau", "mean_Z", "skewness")
    }
    pulls["p(4)"] = [(run.p_N[3] - exact.p_N[3]) / run.p_N_err[3] for run in runs]
    for name, values in pulls.items():
        assert abs(np.mean(values)) < 0.35 and 0.8 < np.std(values) < 1.25, name


def test_points_and_seeds_have_streams_of_their_own():
    means = np.array(
        [
            [dkqs.solve("simulation", 8, p1, 0.7, steps=30_000, seed=s).mean_N for p1 in (0.7, 0.7 + 1e-12)]
            for s in range(60)
        ]
    )
    assert len(np.unique(means[:, 0])) > 55 and abs(np.corrcoef(means.T)[0, 1]) < 0.4


def test_no_absorption_gives_a_bound():
    result = dkqs.solve("simulation", 70, 0.95, 0.9, steps=30_000)
    assert result.absorptions == 0 and math.isnan(result.tau) and math.isnan(result.log_tau)
    assert result.log_tau_lower_bound == pytest.approx(math.log(10_000), abs=0.01) and result.relaxed


def test_a_short_run_warns():
    with pytest.warns(UserWarning, match="too short"):
        assert not dkqs.solve("simulation", 2000, 0.7055, 0.7055, steps=20_000).relaxed


@pytest.mark.parametrize(("model", "p1", "p2"), [("exact", 1, 1), ("exact", 0, 1), ("simulation", 1, 0)])
def test_deterministic_corners_have_no_qs_state(model, p1, p2):
    with pytest.raises(dkqs.NoQSStateError, match="deterministic"):
        dkqs.solve(model, 12, p1, p2)


def exact_table(line, centre, sizes):
    grid = centre + 0.005 * np.arange(-3, 4)
    return pd.DataFrame(
        [{"p": p, **dkqs.solve("exact", L, p, line(p)).scalars()} for L in sizes for p in grid]
    )


def test_small_rings_find_jensens_values():
    bond = dkqs.critical_point(exact_table(lambda p: p * (2 - p), 0.645, range(7, 19)))
    published = {"p_c": 0.644700185, "z": 1.580745, "beta_over_nu": 0.276486 / 1.096854, "nu_perp": 1.096854}
    for name, value in published.items():
        assert abs(bond.estimates[name].value - value) < bond.estimates[name].error < 0.004 * value, name
    site = dkqs.threshold(exact_table(lambda p: p, 0.7, range(8, 18)), bond)
    assert abs(site.p_c - 0.70548522) < site.p_c_err < 5e-5
    with pytest.raises(dkqs.UnsupportedFit, match="widen the range"):
        dkqs.critical_point(exact_table(lambda p: p, 0.6, range(6, 14)))


def test_the_series_of_corrections_finds_jensens_values_more_closely():
    grid = 0.705 + 0.002 * np.arange(-2.5, 3)
    rows = [{"p": p, **dkqs.solve("exact", L, p, p, tol=1e-14).scalars()} for L in range(7, 19) for p in grid]
    site = dkqs.critical_series(pd.DataFrame(rows))
    published = {"p_c": 0.70548522, "z": 1.580745, "beta_over_nu": 0.276486 / 1.096854, "nu_perp": 1.096854}
    for name, value in published.items():
        assert abs(site.estimates[name].value - value) < site.estimates[name].error < 0.004 * value, name
    assert abs(site.p_c - published["p_c"]) < 2e-6
    with pytest.raises(dkqs.UnsupportedFit, match="needs 10 sizes"):
        dkqs.critical_series(pd.DataFrame(rows).query("L < 16"))


@pytest.mark.parametrize("point", [(20, 0.3, 1), (18, 0.2, 0.95), (20, 0.7, 1), (18, 0.02, 0.1)])
def test_restarts_that_converge_slowly_are_reported(point):
    for seed in range(4):
        with pytest.warns(UserWarning, match="too short to have relaxed"):
            assert dkqs.solve("simulation", *point, seed=seed).relaxed is False


@pytest.mark.parametrize("point", [(20, 0.5, 1), (18, 0.4, 0.9), (18, 0.3, 0.5), (200, 0.6, 0.6)])
def test_restarts_that_converge_are_not_reported(point):
    assert dkqs.solve("simulation", *point).relaxed
