"""Tables that draw a collapse to a wrong answer, or that need more than the plain form."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from families import family

import dkqs
from dkqs.cli import main
from dkqs.fss.table import prepared

TABLES = Path(__file__).parent.parent / "awkward" / "tables"


def assert_finds(fit, **truths):
    """Each truth is a value, and the largest error that is of use."""
    for name, (truth, largest) in truths.items():
        value, error = fit.estimates[name]
        assert abs(value - truth) < 2.5 * error < 2.5 * largest, name


@pytest.mark.parametrize(
    ("name", "options", "truths", "codes"),
    [
        ("wide_chi", {}, {"p_c": (2.269, 0.08), "inv_nu": (1, 0.3)}, []),
        ("one_sample", {"y_exponent": 0}, {"inv_nu": (0.75, 0.2)}, []),
        ("flat_ends", {"y_exponent": 0}, {"p_c": (0.5, 0.004), "inv_nu": (0.75, 0.15)}, []),
        # The codes alternate with d modulo 4, by more than their noise.
        ("code_scan", {"y_exponent": 0}, {"p_c": (0.003, 7e-4)}, ["poor_fit"]),
        ("code_scan_refused", {"y_exponent": 0}, {"p_c": (0.003, 7e-4)}, ["poor_fit"]),
    ],
)
def test_awkward_tables(name, options, truths, codes):
    fit = dkqs.collapse(dkqs.read_tables(TABLES / f"{name}.csv"), **options)
    assert_finds(fit, **truths)
    assert [caution.code for caution in fit.cautions] == codes and "bootstrap" in fit.errors


def test_a_size_without_errors_never_weighs_most():
    table, _ = family(0, noise=0.01)
    given = prepared(table.assign(dy=table["dy"].where(table["L"] != 64, 0))).data
    assert given["dy"][given["L"] == 64].min() >= given["dy"][given["L"] == 128].min()


def test_a_code_scan_over_ten_decades():
    d, p = (grid.ravel() for grid in np.meshgrid(range(3, 16, 2), np.geomspace(2e-4, 0.03, 16)))
    odds = 0.3 * (p / 0.007) ** ((d + 1) / 2)
    chance = odds / (1 + 2 * odds)
    shots = np.clip(2000 / chance, 1e4, 1e9).astype(int)
    counts = {"d": d, "p": p, "shots": shots, "errors": np.random.default_rng(0).binomial(shots, chance)}
    fit = dkqs.collapse(pd.DataFrame(counts), y_exponent=0)
    assert_finds(fit, p_c=(0.007, 2e-4))
    assert "ln(p/p_c)" in fit.labels[0]


def test_a_specific_heat_on_its_background():
    L, T = (grid.ravel() for grid in np.meshgrid([8, 16, 32, 64, 128], np.linspace(0.9, 1.1, 41)))
    clean = L**0.4 / (1 + ((T - 1) * L**1.2 / 3 - 0.3) ** 2) ** 0.3 - 1.5 + 3 * (T - 1)
    noisy = clean + np.random.default_rng(0).normal(0, 0.005, len(L))
    fit = dkqs.collapse(L, T, noisy, 0.005, background=True)
    assert_finds(fit, p_c=(1, 0.001), inv_nu=(1.2, 0.05), y_exponent=(-0.4, 0.05))
    assert not fit.cautions


@pytest.mark.parametrize(
    ("headings", "flags"), [("p,t,y", []), ("lambda,time,rho", ["--columns=p=lambda,t=time"])]
)
def test_decay_curves_from_a_file(tmp_path, capsys, headings, flags):
    rng, t = np.random.default_rng(0), np.geomspace(1, 1000, 31)
    rows = [
        np.column_stack(
            [0 * t + p, t, t**-0.16 * np.exp((p - 3.3) * t**0.58 / 2 + rng.normal(0, 1e-3, 31).cumsum())]
        )
        for p in (3.28, 3.29, 3.302, 3.31, 3.32)
    ]
    np.savetxt(path := tmp_path / "decay.csv", np.vstack(rows), delimiter=",", header=headings, comments="")
    assert main(["collapse", str(path), *flags, "--json", "--figure", str(tmp_path / "a.png")]) == 0
    found = json.loads(capsys.readouterr().out)
    assert abs(found["p_c"] - 3.3) < 3 * found["p_c_err"] < 0.01  # the spacing of p
    assert abs(found["delta"] - 0.16) < 3 * found["delta_err"] < 0.02


def test_decay_curves_on_both_sides_all_count():
    """The survival of a linear birth and death process, whose threshold is 1."""
    p, t = (
        grid.ravel() for grid in np.meshgrid([0.99, 0.995, 1.001, 1.005, 1.01], np.geomspace(1, 1000, 31))
    )
    fit = dkqs.collapse(pd.DataFrame({"p": p, "t": t, "y": (p - 1) / (p - np.exp((1 - p) * t))}))
    assert_finds(fit, p_c=(1, 0.001), delta=(1, 0.05), nu_par=(1, 0.1))


def test_a_background_that_was_not_asked_for_is_in_the_errors():
    L, T = (grid.ravel() for grid in np.meshgrid([16, 32, 64, 128], np.linspace(0.9, 1.1, 31)))
    clean = np.log(L) / 2 - np.log(1 + ((T - 1) * L / 2 - 0.3) ** 2) / 4
    fit = dkqs.collapse(L, T, clean + np.random.default_rng(0).normal(0, 0.003, len(L)), 0.003)
    assert_finds(fit, y_exponent=(0, 0.4))


def test_a_grid_that_is_laid_out_in_x_is_no_lock():
    L, x = (grid.ravel() for grid in np.meshgrid([8, 12, 16, 24, 32, 48], np.linspace(-4, 4, 21)))
    gaps = [
        2 * np.linalg.svd((1 + at / size) * np.eye(size) + np.eye(size, k=1))[1].min()
        for size, at in zip(L, x, strict=True)
    ]
    fit = dkqs.collapse(L, 1 + x / L, L * gaps, 0)
    assert_finds(fit, p_c=(1, 0.002), inv_nu=(1, 0.05))


def branching(p, sizes, noise, seed=0):
    """The chance that a binary tree reaches the generation L. It has p_c = 1/2, and both exponents are 1."""
    alive, rows = np.ones(len(p)), []
    for L in range(1, max(sizes) + 1):
        alive = p * alive * (2 - p * alive)
        rows += [(L, *row) for row in zip(p, alive, strict=True)] * (L in sizes)
    table = pd.DataFrame(rows, columns=["L", "p", "y"])
    pulls = np.random.default_rng(seed).normal(size=len(table))
    return table.assign(y=table["y"] * (1 + noise * pulls), dy=noise * table["y"])


@pytest.mark.parametrize("seed", range(3))
def test_a_large_correction_widens_the_errors_by_its_square(seed):
    fit = dkqs.collapse(branching(np.linspace(0.35, 0.7, 21), (4, 6, 8, 12, 16), 0.003, seed))
    assert abs(fit.inv_nu - 1) < 4 * fit.inv_nu_err and abs(fit.y_exponent - 1) < 4 * fit.y_exponent_err


def test_curves_that_span_decades_cross_on_a_coarse_grid():
    table = branching(np.linspace(0.46, 0.54, 21), (128, 256), 0.003)
    (found,) = dkqs.crossings(table, y_exponent=1)
    assert abs(found.p.value - 0.4998) < 3 * found.p.error < 5e-4 and "array" not in repr(found)
