"""Limits from small sizes claim no more than those sizes show."""

import json

import numpy as np
import pandas as pd
import physics
import pytest

import dkqs
from dkqs.cli import main
from dkqs.fss.series import active_lifetime

L = np.array([8, 12, 16, 24, 32, 48, 64])
MALARIA = {
    "reactions": {
        "0 -> H": "a * 0.5 * V * (L - H) / L",
        "H -> 0": "0.05 * H",
        "0 -> V": "a * 0.1 * (5 * L - V) * H / L",
        "V -> 0": "0.25 * V",
    },
    "start": {"H": 1, "V": 0},
    "activity": "H",
}


def codes(fit):
    return [caution.code for caution in fit.cautions]


def lifetimes(rule, parameters, sizes):
    log_tau = [dkqs.solve("exact", size, rule=rule, parameters=parameters).log_tau for size in sizes]
    return active_lifetime(pd.DataFrame({"L": sizes, "y": log_tau}), lambda L: L)


@pytest.mark.parametrize("a", [0.2, 0.25])
def test_a_village_is_too_small_to_show_exponential_growth(a):
    assert codes(lifetimes(MALARIA, {"a": a}, [20, 40, 60, 80, 100])) == ["not_exponential"]


def test_the_whole_formula_of_a_lifetime():
    """That of Andersson and Djehiche for SIS: tau = sqrt(2 pi / L) R / (R - 1)^2 exp(L (ln R - 1 + 1/R))."""
    fit = lifetimes(physics.RULES["sis"], {"R": 2}, [100, 150, 200, 300, 400, 600, 800])
    truth = {
        "log_tau_per_site": np.log(2) - 1 / 2,
        "log_L": -1 / 2,
        "constant": np.log(2 * (2 * np.pi) ** 0.5),
    }
    for name, (value, error) in fit.estimates.items():
        assert abs(value - truth[name]) < 2 * error < 0.03 * abs(truth[name])
    assert not fit.cautions


def test_a_moment_ratio_that_still_climbs_has_no_limit():
    """From simulations of the symbiotic contact process. It is 1.234(13) at L = 48, and tends to 1.33."""
    m, dm = [1.1049, 1.1151, 1.1351, 1.1487, 1.1670], [0.0011, 0.0019, 0.0028, 0.0042, 0.0064]
    fit = dkqs.limit([6, 8, 12, 16, 20], m, dm)
    assert fit.limit == pytest.approx(m[-1]) and "no limit" in fit.cautions[0]
    assert np.isfinite(fit.points["L"]).all()


@pytest.mark.parametrize("options", [{}, {"omega": 1}, {"correction": "none"}])
@pytest.mark.parametrize("y", [np.log(L), L**0.2, 1 + 1 / L + 0.05 * (L == 64)], ids=["log", "power", "jump"])
def test_no_form_makes_a_limit_of_what_has_none(y, options):
    assert codes(dkqs.limit(L, y, 1e-3, **options)) in (["not_asymptotic"], ["poor_fit"])


def test_a_wrong_omega_is_not_believed():
    fit = dkqs.limit(L, 1 + L**-0.5, omega=2)
    assert abs(fit.limit - 1) < 2 * fit.limit_err and "assuming ω = 2" in repr(fit)


@pytest.mark.parametrize("seed", range(3))
def test_a_limit_follows_the_units_and_the_origin_of_y(seed):
    y = 1 + L**-0.8 + np.random.default_rng(seed).normal(0, 1e-3, len(L))
    fit, other = dkqs.limit(L, y, 1e-3), dkqs.limit(10 * L, 7 - 1e6 * y, 1e3)
    assert (7 - other.limit) / 1e6 == pytest.approx(fit.limit, abs=0.05 * fit.limit_err)
    assert other.limit_err / 1e6 == pytest.approx(fit.limit_err, rel=0.05)


@pytest.mark.parametrize("sizes", [np.repeat(L, 50), np.arange(5, 2000)], ids=["repeated", "many"])
def test_long_tables(sizes):
    y = 1 + 2 / sizes + np.random.default_rng(0).normal(0, 0.01, len(sizes))
    fit = dkqs.limit(sizes, y, 0.01)
    assert abs(fit.limit - 1) < 3 * fit.limit_err
    assert fit.limit_err < 2 / sizes.max() + 0.002  # which the largest size alone is off by


def test_rings_reach_the_exponents_of_directed_percolation():
    system = physics.JUDGED_ON["bond percolation"]
    sizes = np.arange(6, 13)
    fit = dkqs.power_law(sizes, [physics.solved(*system[:4], int(size))["tau"] for size in sizes])
    assert abs(fit.exponent - physics.Z) < 3 * fit.exponent_err < 0.02 and not fit.cautions


@pytest.mark.parametrize(
    ("command", "y", "name", "truth"),
    [
        ("power-law", L**1.75 * (1 + 1 / L), "exponent", 1.75),
        ("power_law", L**1.75 * (1 + 1 / L), "exponent", 1.75),
        ("limit", 2 - 1 / L, "limit", 2),
        ("extrapolate-peaks", 2.269 + 1 / L, "p_c", 2.269),
    ],
)
def test_the_commands(tmp_path, capsys, command, y, name, truth):
    pd.DataFrame({"L": L, "chi": y, "chi_err": 1e-6 * y}).to_csv(path := tmp_path / "a.csv", index=False)
    assert main([command, str(path), "--json", "--panel", str(tmp_path / "a.pdf")]) == 0
    found = json.loads(capsys.readouterr().out)
    assert abs(found[name] - truth) < 2 * found[f"{name}_err"] < 0.01 * truth
    assert b"/MediaBox [ 0 0 243 " in (tmp_path / "a.pdf").read_bytes()  # 3 3/8 inches


@pytest.mark.parametrize("noise", [0, 1e-5])
def test_a_limit_is_never_one_that_the_sizes_have_passed(noise):
    """The gap of the open Ising chain in a transverse field h falls to 2 (h - 1)."""
    gaps = [2 * np.linalg.svd(1.05 * np.eye(size) + np.eye(size, k=1))[1].min() for size in L]
    fit = dkqs.limit(L, gaps, noise)
    assert abs(fit.limit - 0.1) < 3 * fit.limit_err or codes(fit) == ["not_asymptotic"]
    assert fit.limit < gaps[-1] + 1e-12


def test_a_logarithm_is_no_power():
    collecting = [size * np.sum(1 / np.arange(1, size + 1)) for size in L]
    assert "logarithm" in dkqs.power_law(L, collecting).cautions[0]
    fit = dkqs.power_law(L, collecting, correction="log_power")
    assert abs(fit.exponent - 1) < 2 * fit.exponent_err


def test_a_rising_peak_is_not_said_to_tend_to_zero():
    assert not dkqs.extrapolate_peaks(L, 1 - 5.6 / L, 1e-4).cautions


@pytest.mark.parametrize("level", [0.0, 1.0, -1e30])
def test_a_constant_is_its_own_limit(level):
    fit = dkqs.limit(L, np.full(len(L), level))
    assert fit.limit == pytest.approx(level, rel=1e-12, abs=1e-100) and not fit.cautions


def test_two_sizes_have_a_mean():
    assert dkqs.limit([8, 16], [1.0, 1.01], 0.1, correction="none").limit == pytest.approx(1.005)


def test_a_power_over_eleven_decades():
    sizes = 10.0 ** np.arange(1, 13)
    fit = dkqs.power_law(sizes, np.sqrt(sizes) + 1)
    assert abs(fit.exponent - 0.5) < 3 * fit.exponent_err < 1e-5 and not fit.cautions


@pytest.mark.parametrize("power", [1, 1 / 3, -1 / 2])
@pytest.mark.parametrize("smallest", [4, 16])
def test_a_logarithm_that_noise_hides_is_within_four_errors(power, smallest):
    L = smallest * 2.0 ** np.arange(6)
    y = L * (np.log(L) + 0.577) ** power * (1 + 0.003 * np.random.default_rng(smallest).normal(size=len(L)))
    fit = dkqs.power_law(L, y, 0.003 * y)
    assert abs(fit.exponent - 1) < 4 * fit.exponent_err


@pytest.mark.parametrize("limit", [1, -1])
@pytest.mark.parametrize("dy", [None, 0, 1e-4])
def test_peaks_may_be_exact_negative_or_slowly_rising(limit, dy):
    L = np.array([4, 6, 8, 12, 16])
    fit = dkqs.extrapolate_peaks(L, limit - 0.6 / L**0.5, dy)
    assert abs(fit.p_c - limit) < 3 * fit.p_c_err + 1e-6
