import literal
import numpy as np
import pandas as pd
import pytest
from running import Project

import dkqs

SITE = 0.70548522


def dense_strip(rule, L):
    """The scalars and the profile, from the literal matrix of all 2^L rows."""

    def sites(count):
        return np.arange(2**count)[:, None] >> np.arange(count)[::-1] & 1

    def step(rows, parents):
        chance = np.zeros(2**parents)
        for before, _, value in literal.entries(rule["probabilities"]):
            chance[int(before, 2)] = value
        active = chance[
            np.lib.stride_tricks.sliding_window_view(rows, parents, 1) @ 2 ** np.arange(parents)[::-1]
        ]
        return np.where(sites(active.shape[1])[:, None], active, 1 - active).prod(axis=2)

    rows, padded = sites(L), np.pad(sites(L), ((0, 0), (1, 1)))
    if "rates" in rule:
        matrix = np.zeros((2**L, 2**L))
        for before, after, rate in literal.entries(rule["rates"]):
            for shift in range(L - len(before) + 1):
                old = np.flatnonzero(np.arange(2**L) >> shift & 2 ** len(before) - 1 == int(before, 2))
                matrix[old ^ (int(before, 2) ^ int(after, 2)) << shift, old] += rate
                matrix[old, old] -= rate
        steps = 0
    elif len(literal.entries(rule["probabilities"])[0][0]) == 2:
        matrix, steps = step(sites(L + 1), 2) @ step(padded, 2), 2
    else:
        matrix, steps = step(padded, 3), 1
    values, vectors = np.linalg.eig(matrix[1:, 1:])
    rates = -np.log(np.abs(values) + 1e-300) / steps if steps else -values.real
    first, second = np.argsort(rates)[:2]
    p, N = (vectors[:, first] / vectors[:, first].sum()).real, rows[1:].sum(axis=1)
    scalars = {"log_tau": -np.log(rates[first]), "mean_N": p @ N, "m": p @ N**2 / (p @ N) ** 2}
    return {**scalars, "tau_R": 1 / (rates[second] - rates[first]), "profile": p @ rows[1:]}


def random_rule(seed):
    a, b, c, d = np.random.default_rng(seed).uniform(0.5, 0.85, 4).tolist()
    return [
        {"probabilities": {"01 -> 1": a, "10 -> 1": a, "11 -> 1": 2.5 * (b - 0.5)}},
        {"probabilities": {"01 -> 1": a, "10 -> 1": b, "11 -> 1": c}},
        {
            "probabilities": {
                "001 -> 1": a / 2,
                "100 -> 1": a / 2,
                "010 -> 1": b,
                "011 -> 1": c,
                "110 -> 1": c,
                "111 -> 1": d,
            }
        },
        {"rates": {"1 -> 0": 1, "10 -> 11": 2 * a, "01 -> 11": 2 * b, "110 -> 011": c}},
    ][seed % 4]


def assert_within_errors(result, expected):
    for name, value in expected.items():
        found, error = getattr(result, name), getattr(result, f"{name}_err")
        assert (name == "tau_R" and np.isnan(found)) or np.all(np.abs(found - value) <= error), name


@pytest.mark.filterwarnings("ignore:tau_R is NaN")
@pytest.mark.parametrize("seed", range(12))
def test_strips_agree_with_a_literal_matrix_whole_and_truncated(seed):
    rule = random_rule(seed)
    for L in (2, 3, 6, 9):
        expected, result = dense_strip(rule, L), dkqs.solve("mps", L, rule=rule)
        for name, value in expected.items():
            assert getattr(result, name) == pytest.approx(value, rel=1e-8), name
    assert_within_errors(dkqs.solve("mps", 9, rule=rule, bond_dimension=7), expected)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:tau_R is NaN")
@pytest.mark.parametrize("seed", range(100, 106))
def test_errors_hold_against_a_larger_basis(seed):
    point = {"L": 23 + seed % 7, "rule": random_rule(seed)}
    better = dkqs.solve("mps", **point, bond_dimension=48, tol=1e-4)
    expected = {name: getattr(better, name) for name in ("log_tau", "mean_N", "m", "profile")}
    assert_within_errors(dkqs.solve("mps", **point, tol=1e-3), expected)


def test_the_site_threshold_on_strips():
    for L, log_tau, mean_N in [(32, 6.3625331298, 9.57555), (64, 7.444691297, 15.9343)]:
        result = dkqs.solve("mps", L, SITE, SITE)
        assert_within_errors(result, {"log_tau": log_tau, "mean_N": mean_N})
        assert result.log_tau_err < 1.1e-6


def test_a_strip_does_not_need_the_fast_svd(monkeypatch):
    def fail(*arguments, **options):
        raise np.linalg.LinAlgError("SVD did not converge")

    monkeypatch.setattr(np.linalg, "svd", fail)
    r = dkqs.solve("mps", 32, SITE, SITE, bond_dimension=31)  # which no other test has grown
    assert r.log_tau == pytest.approx(6.3625331298, abs=1e-8)


def test_a_result_does_not_depend_on_the_sizes_solved_before_it():
    first = dkqs.solve("mps", 21, 0.7, 0.6)
    dkqs.solve("mps", 26, 0.7, 0.6)
    dkqs.solve("mps", 14, 0.7, 0.6)
    assert dkqs.solve("mps", 21, 0.7, 0.6).log_tau == first.log_tau


def test_what_a_strip_cannot_do_is_refused():
    with pytest.raises(dkqs.ConvergenceError, match="too long to resolve"):
        dkqs.solve("mps", 100, 0.9, 0.9)
    with pytest.raises(ValueError, match="only absorbing state is the empty one"):
        dkqs.solve("mps", 20, rule="pair_contact", parameters={"p": 0.08})


@pytest.mark.long
def test_a_study_of_strips_reaches_the_report(tmp_path):
    study = {"name": "strips", "model": "mps", "L": [8, 12, 16, 21], "p1": [0.69, 0.7, 0.71], "p2": 0.7}
    Project(tmp_path).run([study], "all")
    table = dkqs.with_distributions(pd.read_parquet(tmp_path / "results/qs.parquet"), tmp_path / "results")
    assert table["profile"].map(sum).to_numpy() == pytest.approx(table["mean_N"].to_numpy())
    assert len(table) == 12
