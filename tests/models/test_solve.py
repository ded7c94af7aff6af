import json
import math
from pathlib import Path

import mpmath
import numpy as np
import pytest
from scipy.special import logsumexp

import dkqs
from dkqs.cli import main
from dkqs.compatibility.version_0_1 import SiteChain
from dkqs.meanfield import pair_map
from dkqs.models.pair.chain import PairChain
from dkqs.models.pair.gamma import gamma
from dkqs.models.registry import Options
from dkqs.numerics.solvers import SMALLEST_PLAIN_FLUX, solve_chain

REFERENCES = json.loads((Path(__file__).parents[1] / "reference_values.json").read_text())


@pytest.mark.parametrize("row", REFERENCES, ids=lambda row: "{model}-{L}-{p1}-{p2}".format(**row))
def test_reference_values(row):
    result = dkqs.solve(row["model"], row["L"], row["p1"], row["p2"]).scalars()
    for name in row.keys() - {"model", "rtol"}:
        assert result[name] == pytest.approx(row[name], rel=row["rtol"], abs=0 if row[name] else 1e-10), name


@pytest.mark.parametrize("seed", range(12))
def test_solvers_agree(seed):
    rng = np.random.default_rng(seed)
    point = (["site", "pair"][seed % 2], int(rng.integers(8, 36)), rng.uniform(0.3, 0.95), rng.uniform())
    overflow = ["stay", "keep"][seed // 2 % 2]
    auto = dkqs.solve(*point, overflow=overflow)
    for options in ({"method": "direct"}, {"method": "iterative", "a": 0.2}):
        other = dkqs.solve(*point, overflow=overflow, **options)
        assert other.residual < 1e-10 and other.steps > 0
        assert [other.m, other.log_tau, other.tau_R] == pytest.approx(
            [auto.m, auto.log_tau, auto.tau_R], rel=1e-8
        )


@pytest.mark.parametrize(("L", "p1"), [(2, 0.3), (37, 0.2), (300, 0.45), (150, 0.5)])
def test_closed_form_spectrum(L, p1):
    result = dkqs.solve("site", L, p1, 2 * p1)
    k = 2 if p1 == 0.5 else 1  # at p2 = 1 the first eigenvalue belongs to the full ring
    assert result.alpha == pytest.approx((2 * p1) ** k * (1 - (k - 1) / L), rel=1e-11)
    assert result.tau_R == pytest.approx(-1 / math.log(2 * p1 * (1 - k / L)), rel=1e-8)


def test_logarithmic_tail_against_high_precision():
    L, p = 130, 1 - 2.0**-20
    with mpmath.workdps(50):
        xs = [mpmath.mpf(n) / L * p * (2 - mpmath.mpf(n) / L) for n in range(1, L + 1)]
        W = [[math.comb(L, n) * x**n * (1 - x) ** (L - n) for x in xs] for n in range(L + 1)]
        vector = [0] * (L - 1) + [1]
        for _ in range(40):
            flux, *vector = (mpmath.fdot(row, vector) for row in W)
        expected = float(-mpmath.log(flux))
    assert expected > -math.log(SMALLEST_PLAIN_FLUX)
    result = dkqs.solve("site", L, p, p, method="direct")
    assert result.log_tau == pytest.approx(expected, rel=1e-9)


def test_pair_logarithmic_tail_matches_plain_arithmetic(monkeypatch):
    plain = dkqs.solve("pair", 24, 0.9, 0.9)
    monkeypatch.setattr("dkqs.numerics.solvers.SMALLEST_PLAIN_FLUX", 1)
    logarithmic = dkqs.solve("pair", 24, 0.9, 0.9)
    assert [logarithmic.log_tau, logarithmic.tau_R] == pytest.approx([plain.log_tau, plain.tau_R], rel=1e-9)


def literal_log_matrix(L, p1, p2, overflow):
    """ln W of the pair model with the empty ring as row 0, from the paper's formula as it stands."""
    states = [(N, Z) for N in range(L + 1) for Z in range(N + 1) if gamma(N, Z, L)]
    N, Z = np.array(states).T
    z, k, v = pair_map(Z[1:] / L, (N - Z)[1:] / L, (L - 2 * N + Z)[1:] / L, p1, p2)
    rho, K, V = z + k, (N - Z)[:, None], (L - 2 * N + Z)[:, None]
    log_W = Z[:, None] * np.log(z / rho) + K * np.log(k * k / rho / (k + v)) + V * np.log(v / (k + v))
    log_W += np.log((Z[:, None] * rho**2 / z + K * 2 * rho * (k + v) / k + V * (k + v) ** 2 / v) / L)
    log_W += np.array([math.log(gamma(*state, L)) for state in states])[:, None]
    if overflow == "stay":
        forbidden = N[:, None] > (2 * N - Z)[1:]
        staying = logsumexp(np.where(forbidden, log_W, -np.inf), axis=0)
        log_W[forbidden] = -np.inf
        np.fill_diagonal(log_W[1:], np.logaddexp(log_W[1:].diagonal(), staying))
    return log_W


@pytest.mark.parametrize(("L", "p1", "p2"), [(70, 0.8, 0.3), (40, 1 - 1e-12, 1 - 1e-12), (70, 1e-9, 0.5)])
@pytest.mark.parametrize("overflow", ["stay", "keep"])
def test_pair_tiles_against_the_literal_formula(L, p1, p2, overflow):
    chain = PairChain(L, p1, p2, overflow)
    log_p = -3.0 * (L - chain.N) + np.random.default_rng(L).uniform(-5, 5, len(chain.N))
    expected = logsumexp(literal_log_matrix(L, p1, p2, overflow) + log_p, axis=1)
    np.testing.assert_allclose(chain.log_step(log_p), expected[1:], rtol=1e-12, atol=1e-11)
    assert logsumexp(chain.log_absorption + log_p) == pytest.approx(expected[0], rel=1e-12)


@pytest.mark.parametrize("seed", range(4))
def test_pair_spectrum_against_a_dense_solver(seed):
    p1, p2 = np.random.default_rng(seed).uniform([0.4, 0], [0.8, 0.95])
    second, first = np.sort(np.abs(np.linalg.eigvals(np.exp(literal_log_matrix(64, p1, p2, "stay")[1:]))))[
        -2:
    ]
    result = dkqs.solve("pair", 64, p1, p2)
    assert [result.alpha, result.tau_R] == pytest.approx([first, 1 / math.log(first / second)], rel=1e-9)


def test_short_cutoff_grows():
    solution = solve_chain(SiteChain(1000, 0.5, 0.5, cutoff=30), Options())
    assert solution.p @ solution.N == pytest.approx(21.792205073, rel=1e-9)


def test_cutoff_keeps_the_route_to_absorption_through_a_crowded_ring():
    whole = solve_chain(SiteChain(600, 0.99, 0, cutoff=600), Options())
    assert dkqs.solve("site", 600, 0.99, 0, method="direct").log_tau == pytest.approx(
        -whole.log_gamma, rel=1e-10
    )


def test_overflow_keep():
    result = dkqs.solve("pair", 100, (3 + math.sqrt(2)) / 7, 0.5, overflow="keep")
    assert result.m == pytest.approx(1.428485, abs=5e-7)


@pytest.mark.parametrize("method", ["direct", "iterative"])
def test_no_convergence_is_an_error(method):
    with pytest.raises(dkqs.ConvergenceError, match="after 3 steps"):
        dkqs.solve("site", 100, 0.5, 0.5, method=method, max_steps=3)


@pytest.mark.parametrize(
    ("point", "cause"),
    [
        (("site", 10.5, 0.5, 0.5), "L must"),
        (("site", 10, math.nan, 0.5), "p1 must"),
        (("pair", 10, 0.5, 1.5), "p2 must"),
        (("triple", 10, 0.5, 0.5), "unknown model"),
        (("site", 10, 0, 0), "no QS distribution"),
        (("pair", 2, 1, 0), "no QS distribution"),
        (("site", 10**14, 0.9, 0.5), "limit"),
        (("pair", 10**9, 0.9, 0.5), "limit"),
    ],
)
def test_bad_points(point, cause):
    with pytest.raises(ValueError, match=cause):
        dkqs.solve(*point)


def test_command_line(capsys):
    assert main(["solve", "site", "--L", "1e3", "--p1", "0.95", "--p2", "0.9", "--json"]) == 0
    printed = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    assert printed["tau"] is None and printed["log_tau"] > 710 and printed["L"] == 1000
    assert main(["solve", "site", "--L", "10", "--p1", "0.5", "--p2", "0.5", "--method", "fast"]) == 2
    assert "method" in capsys.readouterr().err
