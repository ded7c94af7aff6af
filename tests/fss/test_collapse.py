import importlib
import json

import numpy as np
import pandas as pd
import pytest
from families import SHAPES, decay, family, on_one_grid, several

import dkqs
from dkqs.cli import main
from dkqs.fss import ansatz

NAMES = ("p_c", "inv_nu", "y_exponent")


def pulls(fit, truth):
    return np.array(
        [
            (fit.estimates[name].value - value) / fit.estimates[name].error
            for name, value in zip(NAMES, truth, strict=True)
        ]
    )


@pytest.mark.parametrize("shape", list(SHAPES)[:3])
def test_exact_scaling_is_found_without_a_guess(shape):
    table, truth = family(3, shape, sizes=(16, 32, 64))
    fit = dkqs.collapse(table.sample(frac=1, random_state=0).rename(columns=str.upper))
    assert [getattr(fit, name) for name in NAMES] == pytest.approx(
        truth, abs=1e-5
    ) and fit.errors == "systematic"


def test_the_units_of_p_and_y_do_not_matter():
    table, _ = family(2, noise=0.01)
    fit, other = (
        dkqs.collapse(table),
        dkqs.collapse(table.assign(p=300 - 50 * table.p, y=1e-9 * table.y, dy=1e-9 * table.dy)),
    )
    assert np.abs(pulls(fit, [(300 - other.p_c) / 50, other.inv_nu, other.y_exponent])).max() < 0.1


@pytest.mark.parametrize(
    ("shape", "correction", "noise", "error_bars"),
    [
        ("step", "none", 0.02, True),
        ("order", "none", 0.01, False),
        ("order", "power", 0.003, True),
        ("order", "power", 0.04, True),
    ],
)
@pytest.mark.long
def test_intervals_of_68_percent_cover_the_truth(monkeypatch, shape, correction, noise, error_bars):
    monkeypatch.setattr(importlib.import_module("dkqs.fss.collapse"), "RESAMPLES", 40)
    covered = []
    for seed, omega in enumerate(np.geomspace(0.5, 1.6, 60)):  # the errors allow for all of these
        table, truth = family(seed, shape, correction, noise, omega=omega)
        covered.append(
            np.abs(pulls(dkqs.collapse(table if error_bars else table.drop(columns="dy")), truth)) < 1
        )
    assert 0.6 <= np.mean(covered) <= 0.8


@pytest.mark.parametrize(("shape", "correction"), [("order", "power"), ("peak", "two"), ("order", "log")])
@pytest.mark.parametrize(
    ("sizes", "values"), [((16, 32, 64), 25), ((16, 32, 64, 128), 9), ((16, 32, 64, 128, 256), 25)]
)
def test_systematic_errors_are_not_too_small(shape, correction, sizes, values):
    for seed in range(2):
        table, truth = family(seed, shape, correction, sizes=sizes, values=values)
        assert np.abs(pulls(dkqs.collapse(table.drop(columns="dy")), truth)).max() < 2


@pytest.mark.parametrize(("noise", "kind"), [(0, "systematic"), (0.003, "bootstrap"), (0.05, "bootstrap")])
def test_on_a_coarse_grid_noise_is_told_from_bends(noise, kind):
    table, truth = family(8, "peak", "log", noise, sizes=(8, 16, 32, 64, 128, 256, 512), values=15)
    fit = dkqs.collapse(table.drop(columns="dy"))
    assert fit.errors.startswith(kind) and np.abs(pulls(fit, truth)).max() < 3


def test_the_site_model_collapses_with_the_mean_field_exponents():
    grid = [(L, p) for L in (500, 1000, 2000, 5000, 10000) for p in np.linspace(0.492, 0.512, 11)]
    fit = dkqs.collapse(
        pd.DataFrame([{"L": L, "p": p, "y": dkqs.solve("site", L, p, 0.5).rho} for L, p in grid])
    )
    assert np.abs(pulls(fit, [0.5] * 3)).max() < 1 and fit.inv_nu_err < 0.005


def test_fixed_and_bounded_parameters_window_and_seed():
    table, (p_c, inv_nu, y_exponent) = family(4, noise=0.01)
    options = {"p_c": p_c, "inv_nu": (0.5, 1.5), "window": (-1, 2), "sizes": [32, 64, 256]}
    fit = dkqs.collapse(table, **options)
    assert (fit.p_c, fit.p_c_err, fit.sizes, fit.window) == (p_c, 0, [32, 64, 256], [-1, 2])
    assert [fit.inv_nu, fit.y_exponent] == pytest.approx([inv_nu, y_exponent], abs=0.01)
    assert fit.points.query("used")["x"].between(-1.02, 2.02).all()
    assert (
        fit.inv_nu_err
        == dkqs.collapse(table, **options).inv_nu_err
        != dkqs.collapse(table, **options, seed=1).inv_nu_err
    )


def test_a_size_that_does_not_scale_is_left_out():
    table, truth = family(5, noise=0.003, sizes=(4, 16, 32, 64, 128))
    table.loc[table.L == 4, "y"] *= 1 + 0.2 * np.sin(20 * table.p)
    fit = dkqs.collapse(table, correction=False)
    assert fit.sizes[0] == 16 and np.abs(pulls(fit, truth)).max() < 3


@pytest.mark.parametrize(
    ("spoil", "options", "cause"),
    [
        (lambda t: t[t.L == 16], {}, "at least 2 sizes.*add sizes"),
        (lambda t: t.groupby("L").head(3), {}, "add values of p"),
        (lambda t: t, {"sizes": [16, 17]}, "no rows have L = 17"),
        (lambda t: t, {"inv_nu": (1.5, 3)}, "inv_nu is on its bound"),
        (lambda t: t, {"window": (50, 60)}, "window"),
        (lambda t: t.assign(p=t.p + np.log2(t.L) * 5), {}, "add "),
        (lambda t: t.assign(y=np.random.default_rng(0).normal(1, 0.01, len(t)), dy=0.01), {}, "add "),
        (lambda t: t.assign(y=1.0), {}, "does not change"),
    ],
)
def test_a_fit_without_support_says_what_to_add(spoil, options, cause):
    with pytest.raises(dkqs.UnsupportedFit, match=cause):
        dkqs.collapse(spoil(family(0, noise=0.01)[0]), **options)


def test_a_row_that_is_not_a_number_is_an_error():
    table = family(0, noise=0.01)[0]
    table.loc[7, "y"] = np.nan
    with pytest.raises(ValueError, match="row 7: y must be a finite number"):
        dkqs.collapse(table)


def test_command_line(tmp_path, capsys):
    table, truth = family(6, noise=0.01)
    table.rename(columns={"p": "T", "y": "M", "dy": "dM"}).to_csv(path := tmp_path / "ising.csv", index=False)
    options = ["--columns", "p=T,y=M", "--sizes", "64,128,256", "--window=-1.5,1", "--json"]
    assert main(["collapse", str(path), *options, "--figure", str(tmp_path / "fit.pdf")]) == 0
    printed = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    assert all(
        abs(printed[name] - value) < 4 * printed[f"{name}_err"]
        for name, value in zip(NAMES, truth, strict=True)
    )
    assert 0.3 < printed["quality"] < 2 and (tmp_path / "fit.pdf").read_bytes().startswith(b"%PDF")
    for bad, cause in (
        (["--window=1"], "window"),
        (["--columns=y=X"], "y=X must name one column"),
        (["--inv-nu=2,1"], "lower bound"),
    ):
        assert main(["collapse", str(path), *bad]) == 2 and cause in capsys.readouterr().err


@pytest.mark.parametrize("seed", range(4))
def test_true_information_never_turns_an_answer_into_a_refusal(monkeypatch, seed):
    monkeypatch.setattr(importlib.import_module("dkqs.fss.collapse"), "RESAMPLES", 40)
    table, truth = family(
        seed, "step", "power", 0.005, sizes=(12, 16, 24, 48)[: 2 + seed % 3], distortion="stretch"
    )
    known = dict(zip(NAMES, truth, strict=True))
    for options in (
        {},
        {"omega": 1},
        {"correction": True},
        {"sizes": [12, 16]},
        {"inv_nu": (truth[1] - 0.01, truth[1] + 0.01)},
        {"omega": 1, "y_exponent": truth[2]},
        {"p_c": truth[0]},
    ):
        fit = dkqs.collapse(table, **options)
        assert all(
            abs(getattr(fit, name) - known[name]) <= 4 * fit.estimates[name].error for name in NAMES
        ), options


def test_nonlinear_scaling_fields_do_not_bias_a_wide_window():
    table, truth = on_one_grid(2, "order", 0.01, y_exponent=0.2, bend=0.8)
    assert np.abs(pulls(dkqs.collapse(table.drop(columns="dy")), truth)).max() < 2


def test_error_bars_that_are_too_small_are_enlarged():
    table, truth = family(7, noise=0.01)
    fit = dkqs.collapse(table.assign(dy=table.dy / 3))
    assert fit.inv_nu_err == pytest.approx(dkqs.collapse(table).inv_nu_err, rel=0.3)
    assert "times more than dy says" in fit.cautions[0] and np.abs(pulls(fit, truth)).max() < 3


def collapse_of_a_kink(inv_nu, slope):
    """No series follows this f between the rows, and at inv_nu = 1 it need not."""
    L, p = np.meshgrid([16, 32, 64], 2 ** (np.arange(-14, -2) / 1.0), indexing="ij")
    log_x = np.log(p * L**inv_nu)
    return dkqs.collapse(L, p, 1 + slope * log_x + np.abs(log_x + 1) / 10, 0 * p, p_c=0, y_exponent=0)


@pytest.mark.parametrize("inv_nu", [0.97, 0.98, 0.99])
def test_a_fit_that_locks_onto_the_grid_gets_a_caution(inv_nu):
    fit = collapse_of_a_kink(inv_nu, slope=0.2)
    assert abs(fit.inv_nu - inv_nu) < 3 * fit.inv_nu_err and "locked onto the grid" in fit.note


@pytest.mark.parametrize("inv_nu", [0.96, 0.97, 0.99, 1.03])
def test_a_plateau_is_not_taken_for_a_perfect_collapse(inv_nu):
    fit = collapse_of_a_kink(inv_nu, slope=0.1)  # f is constant below the kink
    assert abs(fit.inv_nu - inv_nu) < min(0.015, fit.inv_nu_err)


@pytest.mark.parametrize("rows", [50, ansatz.QR_BELOW])
def test_the_polynomials_of_few_and_of_many_rows(rows):
    v = np.linspace(-0.999999, 0.999999, rows)
    values, slopes = ansatz._chebyshev(v, 20)
    for n, polynomial in enumerate(map(np.polynomial.Chebyshev.basis, range(21))):
        assert values[:, n] == pytest.approx(polynomial(v), abs=1e-12)
        assert slopes[:, n] == pytest.approx(polynomial.deriv()(v), abs=1e-8)


def test_a_joint_fit_is_tighter_than_its_parts():
    tables, truth = several(3)
    tables["peak"]["y"] += (
        3 * tables["peak"]["dy"] * np.random.default_rng(0).normal(size=len(tables["peak"]))
    )
    tables["peak"]["dy"] *= np.sqrt(10)  # so that neither says all there is to say
    joint, alone = dkqs.collapse(tables), [dkqs.collapse(table) for table in tables.values()]
    for name, value in zip(("p_c", "inv_nu"), truth, strict=False):
        estimate = joint.estimates[name]
        assert (
            abs(estimate.value - value)
            < 3 * estimate.error
            < 3 * min(fit.estimates[name].error for fit in alone)
        )
    assert list(joint.estimates) == ["p_c", "inv_nu", "y_exponent_order", "y_exponent_peak", "omega"]
    assert len(dkqs.Fit.from_record(joint.to_record()).figure().axes) == 10
    fixed = dkqs.collapse(tables, y_exponent={"peak": truth[2]})
    assert (fixed.y_exponent_peak, fixed.y_exponent_peak_err) == (
        truth[2],
        0,
    ) and fixed.y_exponent_order_err > 0


def test_observables_that_disagree_get_a_caution():
    tables, _ = several(3)
    tables["peak"]["p"] += 0.01
    assert any("disagree" in caution for caution in dkqs.collapse(tables).cautions)


@pytest.mark.long
def test_the_covariance_is_that_of_repeated_experiments(monkeypatch):
    clean, rng = family(1)[0], np.random.default_rng(0)
    tables = [
        clean.assign(y=clean.y * rng.normal(1, 0.01, len(clean)), dy=0.01 * clean.y) for _ in range(100)
    ]
    fit = dkqs.collapse(tables[0], correction=False)
    monkeypatch.setattr(importlib.import_module("dkqs.fss.collapse"), "RESAMPLES", 4)
    repeats = pd.DataFrame([dkqs.collapse(table, correction=False).summary() for table in tables])[
        list(NAMES)
    ]
    errors = np.sqrt(np.diag(fit.covariance))
    assert errors == pytest.approx([fit.p_c_err, fit.inv_nu_err, fit.y_exponent_err])
    assert errors == pytest.approx(repeats.std(), rel=0.3)
    np.testing.assert_allclose(fit.covariance / np.outer(errors, errors), repeats.corr(), atol=0.3)


@pytest.mark.parametrize("memory", [0, 0.9])
def test_noisy_time_series(memory):
    table, (z, y_exponent) = decay(0, 0.01, memory)
    fit = dkqs.collapse(table)
    assert abs(fit.z - z) < 3 * fit.z_err < 0.1 and abs(fit.delta - y_exponent / z) < 3 * fit.delta_err
    assert ("correlated" in fit.note) == bool(memory) and fit.figure().axes[1].get_xscale() == "log"


def test_arrays_in_place_of_a_table():
    table, _ = on_one_grid(0, "cumulant", 0.02, values=15, span=0.1)
    L, p = table.L.unique(), table.p.unique()
    y, dy = (table[name].to_numpy().reshape(len(L), len(p)) for name in ("y", "dy"))
    expected = dkqs.collapse(table).estimates
    assert dkqs.collapse(L, p, y, dy).estimates == expected
    assert dkqs.collapse({"L": L, "T": p, "U": y, "U_err": dy}).estimates == expected
    assert dkqs.crossings(L=L, p=p, y=y, dy=dy)[0].p == dkqs.crossings(table)[0].p
    assert dkqs.power_law(L, 2 * L**0.3, omega=1).exponent == pytest.approx(0.3)
    with pytest.raises(ValueError, match=r"L \(4,\), p \(14,\), y \(4, 15\)"):
        dkqs.collapse(L, p[1:], y)
