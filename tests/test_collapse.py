import importlib
import json

import numpy as np
import pandas as pd
import pytest
from families import SHAPES, family

import dkqs
from dkqs.cli import main

NAMES = ("p_c", "inv_nu", "y_exponent")


def pulls(fit, truth):
    return np.array(
        [
            (fit.estimates[name].value - value) / fit.estimates[name].error
            for name, value in zip(NAMES, truth, strict=True)
        ]
    )


@pytest.mark.parametrize("shape", SHAPES)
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
    [("step", "none", 0.02, True), ("order", "none", 0.01, False), ("order", "power", 0.003, True)],
)
def test_intervals_of_68_percent_cover_the_truth(monkeypatch, shape, correction, noise, error_bars):
    monkeypatch.setattr(importlib.import_module("dkqs.fss.collapse"), "RESAMPLES", 40)
    covered = []
    for seed in range(60):
        table, truth = family(seed, shape, correction, noise)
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


@pytest.mark.parametrize(("noise", "kind"), [(0, "systematic"), (0.003, "systematic"), (0.05, "bootstrap")])
def test_on_a_coarse_grid_only_clear_noise_counts_as_noise(noise, kind):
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
        (lambda t: t[t.L < 128], {"correction": True}, "a correction needs 4 sizes"),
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
    for bad, cause in ((["--window=1"], "window"), ([], "--columns"), (["--inv-nu=2,1"], "lower bound")):
        assert main(["collapse", str(path), *bad]) == 2 and cause in capsys.readouterr().err
