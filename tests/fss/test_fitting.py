import numpy as np
import pandas as pd
import pytest
from families import family, on_one_grid

import dkqs

L = 100.0 * 2 ** np.arange(7)


def series(y, **more):
    return pd.DataFrame({"L": L, "y": y, **more})


def test_power_law_and_limit_see_through_logarithmic_corrections():
    correction = (0.8 - 0.3 * np.log(L)) / np.sqrt(L)
    fit = dkqs.power_law(series(3 * L**0.37 * np.exp(correction)), correction="log", omega=0.5)
    assert [fit.exponent, fit.amplitude] == pytest.approx([0.37, 3])
    assert dkqs.limit(series(1.2 + correction), correction="log", omega=0.5).limit == pytest.approx(1.2)
    assert dkqs.power_law(series(L**2 * np.log(L) ** 0.25), correction="log_power").exponent == pytest.approx(
        2
    )


def test_the_exponent_of_a_correction_is_found():
    fit = dkqs.power_law(series(L**0.37 * np.exp(2 * L**-0.7)))
    assert [fit.exponent, fit.omega] == pytest.approx([0.37, 0.7], abs=1e-5)


@pytest.mark.parametrize("options", [{"correction": "none"}, {"omega": 1}, {}])
def test_systematic_errors_of_power_laws_are_not_too_small(options):
    for omega, a, b in np.random.default_rng(0).uniform([0.5, 0.5, -3], [1.5, 3, 3], (20, 3)):
        fit = dkqs.power_law(series(L**0.37 * (1 + a * L**-omega + b * L ** (-2 * omega))), **options)
        assert abs(fit.exponent - 0.37) < 2 * fit.exponent_err


@pytest.mark.long
def test_bootstrap_errors_of_power_laws_cover_the_truth():
    rng, clean = np.random.default_rng(0), L**0.37 * np.exp(5 / L)
    fits = [
        dkqs.power_law(series(clean * rng.normal(1, 0.01, 7), dy=0.01 * clean), omega=1, seed=s)
        for s in range(150)
    ]
    assert 0.6 <= np.mean([abs(fit.exponent - 0.37) < fit.exponent_err for fit in fits]) <= 0.8


def test_effective_exponents():
    slopes = dkqs.effective_exponents(series(L**0.37, dy=0.01 * L**0.37))
    np.testing.assert_allclose(
        slopes, np.column_stack([L[1:] / 2**0.5, [0.37] * 6, [0.01 * 2**0.5 / np.log(2)] * 6])
    )


def test_bulirsch_stoer_sums_the_basel_series():
    n = np.arange(1.0, 13)
    assert dkqs.bulirsch_stoer(n, np.cumsum(n**-2), 1) == pytest.approx(np.pi**2 / 6, abs=1e-10)


def drifting_steps(noise=0.0, seed=0, further=0.0):
    """Curves whose crossings lie at 0.4 + c/sqrt(L1 L2), each on its own grid."""
    rng, parts = np.random.default_rng(seed), []
    for size in (20, 40, 80, 160, 320):
        p = 0.4 + np.linspace(-1.5, 2, 22) / size
        y = np.tanh((p - 0.4) * size - 3 / size**0.5 - further / size)
        parts.append(pd.DataFrame({"L": size, "p": p, "y": y + noise * rng.normal(size=22), "dy": noise}))
    return pd.concat(parts)


def test_crossings_and_their_limit():
    table = drifting_steps()
    found = dkqs.crossings(table)
    for one in found:
        small, large = one.sizes
        assert one.p.value == pytest.approx(0.4 + 3 * (large**-0.5 - small**-0.5) / (large - small), abs=2e-7)
    fit = dkqs.extrapolate_crossings(table, found)
    assert [fit.p_c, fit.omega] == pytest.approx([0.4, 1.5], rel=1e-3) and abs(
        fit.p_c - 0.4
    ) < 2 * fit.p_c_err
    assert "no crossing between" in dkqs.crossings(table, falling=True)[0].reason


@pytest.mark.long
def test_errors_of_noisy_crossings_cover_the_truth():
    tables = [drifting_steps(0.01, seed, further) for seed, further in enumerate(np.linspace(-6, 6, 60))]
    fits = [dkqs.extrapolate_crossings(table, dkqs.crossings(table), shift_exponent=1.5) for table in tables]
    assert 0.6 <= np.mean([abs(fit.p_c - 0.4) < fit.p_c_err for fit in fits]) <= 0.8


def test_a_fine_scan_crosses_where_all_of_its_nearest_rows_say():
    p = np.linspace(0, 1, 1200)
    noise = np.random.default_rng(0).normal(0, 0.01, (2, len(p)))
    curves = [
        pd.DataFrame({"L": size, "p": p, "y": np.tanh(size * (p - 0.4)) + own, "dy": 0.01})
        for size, own in zip((8, 16), noise, strict=True)
    ]
    (crossing,) = dkqs.crossings(pd.concat(curves, ignore_index=True))
    # Every tenth row, as in the first look, would give an error of 7e-4.
    assert abs(crossing.p.value - 0.4) < 3 * crossing.p.error < 3 * 4e-4


def test_a_stored_fit_comes_back_whole():
    fit = dkqs.collapse(family(0, sizes=(16, 32, 64))[0])
    again = dkqs.Fit.from_record(fit.to_record())
    assert again.summary() == fit.summary() and again.points.equals(fit.points)
    assert len(again.figure().axes) == 6


def test_crossings_of_smooth_data_without_dy_stay_precise():
    table = drifting_steps()
    for plain, exact in zip(dkqs.crossings(table.drop(columns="dy")), dkqs.crossings(table), strict=True):
        assert abs(plain.p.value - exact.p.value) < 3 * np.hypot(plain.p.error, exact.p.error) < 3e-6


def test_two_crossings_that_look_alike_are_not_chosen_between():
    p = np.linspace(0, 1, 41)
    table = (np.array([8, 16]), p, np.array([[1], [2]]) * (p - 0.25) * (p - 0.8), 1e-3)
    assert "cannot tell" in dkqs.crossings(table)[0].reason
    assert dkqs.crossings(table, p_range=(0.5, 1))[0].p.value == pytest.approx(0.8, abs=2e-3)


def test_a_smoothing_that_does_not_fit_enlarges_the_errors():
    table, _ = on_one_grid(0, "steep", 0.02, sizes=(8, 16), span=0.1, values=41)
    (honest,), (small,) = dkqs.crossings(table), dkqs.crossings(table.assign(dy=table.dy / 5))
    assert not honest.caution and "no smooth curve fits" in small.caution
    assert small.p.error == pytest.approx(honest.p.error, rel=0.4)
