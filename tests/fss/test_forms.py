"""Forms other than the power law, the default fit's test of its own form, and crossings that mislead."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from families import activated, essential, family, marginal, on_one_grid, vortices
from scipy.integrate import solve_ivp
from scipy.stats import binom

import dkqs
from dkqs.cli import main
from dkqs.fss import bootstrap
from dkqs.fss.forms import Rows, forms_named

TABLES = Path(__file__).parent.parent / "awkward" / "tables"


def table(name):
    return dkqs.read_tables(TABLES / f"{name}.csv")


def pull(estimate, truth):
    return abs(estimate.value - truth) / estimate.error


@pytest.mark.parametrize(
    ("name", "form", "truth", "largest_error"),
    [("marginal", "log", {"p_c": 0.8, "inv_nu": 1.5}, 0.04), ("bkt", "bkt", {"p_c": 1.09634}, 0.01)],
)
def test_the_default_fit_names_the_form_that_is_right(name, form, truth, largest_error):
    assert any(caution.endswith(f"try the form {form}") for caution in dkqs.collapse(table(name)).cautions)
    fit = dkqs.collapse(table(name), form=form)
    for parameter, value in truth.items():
        assert pull(fit.estimates[parameter], value) < 2.5
        assert fit.estimates[parameter].error < largest_error
    assert list(fit.covariance) == list(fit.estimates)
    fit.figure().canvas.draw()


@pytest.mark.parametrize("t", [-0.3, 0.0, 0.2])
def test_the_x_of_bkt_follows_the_flow(t):
    b, lengths = 2.0, np.linspace(1, 4, 7)
    form, _ = forms_named("bkt", 0, False)
    rows = Rows(lengths, np.full(7, t), np.ones(7), np.ones(7), False, form)
    x = rows.x(np.array([0, b, 0, 0, 0, 1]))
    k_squared = np.pi**2 * t / b**2
    flow = solve_ivp(
        lambda _, X: X**2 + k_squared, (1, 4), [-1 / np.tan(x[0])], t_eval=lengths, rtol=1e-10, atol=1e-12
    )
    np.testing.assert_allclose(-1 / np.tan(x), flow.y[0], rtol=1e-7)


def test_bkt_with_the_disordered_side_below():
    data, (p_c,) = vortices(3, "M")
    fit = dkqs.collapse(data.assign(p=-data["p"]), form="bkt")
    assert pull(fit.estimates["p_c"], -p_c) < 3
    assert fit.y_exponent == pytest.approx(0.25, abs=0.03)


def test_a_known_power_of_the_logarithm_is_held():
    data, (_, inv_nu, x_log, *_) = marginal(1)
    fit = dkqs.collapse(data, form="log", parameters={"x_log": x_log})
    assert fit.estimates["x_log"] == pytest.approx((x_log, 0))
    assert pull(fit.estimates["inv_nu"], inv_nu) < 3
    assert "x_log" not in set(fit.drift["quantity"])


@pytest.mark.parametrize(
    ("data", "options", "caution"),
    [
        (essential(1, "power", y_exponent=-1.75, first=0.1)[0], {"form": "log"}, "try the form bkt"),
        (on_one_grid(1, shape="cumulant", noise=0.01)[0], {"form": "bkt", "y_exponent": 0}, "the form power"),
        (
            on_one_grid(1, shape="susceptibility", noise=0.01, y_exponent=-1.75)[0],
            {"form": {"x": "(p - p_c) * L^a", "y": "y"}},
            "the form may be wrong",
        ),
    ],
)
def test_other_forms_doubt_themselves(data, options, caution):
    assert any(found.endswith(caution) for found in dkqs.collapse(data, **options).cautions)


def test_an_overflow_is_no_collapse():
    data, (psi, _) = activated(0)
    data[["y", "dy"]] *= np.exp(-0.5 * data[["L"]].to_numpy() ** psi)
    fit = dkqs.collapse(data, form={"x": "ln(t) / L^psi", "y": "y * L^a * exp(c * L^psi)"})
    assert pull(fit.estimates["psi"], psi) < 3
    assert pull(fit.estimates["c"], 0.5) < 3


@pytest.mark.parametrize("options", [{}, {"y_exponent": 0}])
def test_the_bacon_shor_code_has_no_threshold(options):
    d, p = (grid.ravel() for grid in np.meshgrid(range(5, 16, 2), np.linspace(0.005, 0.08, 16)))
    failing = binom.sf(d // 2, d, (1 - (1 - 2 * p) ** d) / 2)
    counts = {"d": d, "p": p, "shots": 10**5, "errors": np.random.default_rng(0).binomial(10**5, failing)}
    assert "there may be no threshold" in dkqs.collapse(pd.DataFrame(counts), **options).cautions[0]


def test_activated_scaling_from_the_shell(tmp_path, capsys):
    data, (psi, a) = activated(1)
    data.to_csv(tmp_path / "a.csv", index=False)
    figure = tmp_path / "a.png"
    main(
        [
            "collapse",
            str(tmp_path / "a.csv"),
            "--form",
            "x=ln(t)/L^psi, y=y*L^a",
            "--json",
            "--figure",
            str(figure),
        ]
    )
    found = json.loads(capsys.readouterr().out)
    assert abs(found["psi"] - psi) < 3 * found["psi_err"] < 0.05
    assert abs(found["a"] - a) < 3 * found["a_err"]
    assert figure.exists()


def test_a_power_law_written_out_gives_the_same():
    data, _ = family(4, noise=0.005)
    usual = dkqs.collapse(data)
    own = dkqs.collapse(data, form={"x": "(p - p_c) * L^(1 / nu)", "y": "y * L^a"})
    assert own.estimates["nu"].value == pytest.approx(1 / usual.inv_nu, abs=0.3 * own.estimates["nu"].error)
    assert own.estimates["a"].error == pytest.approx(usual.y_exponent_err, rel=0.3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"form": "kt"}, "it is power, log, bkt"),
        ({"form": {"x": "L^a"}}, "x is an expression of p or t"),
        ({"form": {"x": "__import__('os')"}}, "__import__"),
        ({"form": "bkt", "inv_nu": 1}, "the form has no parameter inv_nu"),
        ({"p_range": (5, 6)}, "no row lies in p_range"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        dkqs.collapse(family(0, noise=0.01)[0], **options)


@pytest.mark.parametrize("options", [{}, {"p_range": (1.8, 2.8)}])
def test_a_wide_scan_is_not_drawn_to_the_ordered_phase(options):
    fit = dkqs.collapse(table("ordered_phase"), **options)
    for name, value in {"p_c": 2.269, "inv_nu": 1, "y_exponent": -1.75}.items():
        assert pull(fit.estimates[name], value) < 2.5


def test_threads_do_not_change_the_bootstrap(monkeypatch):
    data, _ = family(2, noise=0.01)
    alone = dkqs.collapse(data).estimates
    monkeypatch.setattr(bootstrap, "ROWS_FOR_THREADS", 0)
    assert dkqs.collapse(data).estimates == alone


@pytest.mark.parametrize(
    ("name", "truth"),
    [
        ("exact_gap", {8: 1.001062842}),
        ("solver_noise_gap", {11: 1.000427113, 12: 1.000332296, 13: 1.000263607}),
    ],
)
def test_crossings_allow_for_digits_and_a_solvers_noise(name, truth):
    data = table(name)
    found = dkqs.crossings(data, y_exponent=1)
    by_smaller = {one.sizes[0]: one.p for one in found}
    for size, value in truth.items():
        assert pull(by_smaller[size], value) < 3
        assert by_smaller[size].error < 1e-5
    assert pull(dkqs.extrapolate_crossings(data, found).estimates["p_c"], 1) < 2


def test_short_exact_values_are_not_taken_for_rounded():
    L, p = np.array([2, 4]), np.arange(9) / 8
    (crossing,) = dkqs.crossings(L, p, (p - 0.5) * L[:, None], 0)
    assert crossing.p == pytest.approx((0.5, 0), abs=1e-9)


def test_close_sizes_are_paired_further_apart():
    found = dkqs.crossings(table("close_sizes"))
    assert "places apart are paired" in found.note
    assert max(pull(one.p, 0.3) for one in found if not one.reason) < 3
    chosen = dkqs.crossings(table("close_sizes"), sizes=[40, 136])
    assert [one.sizes for one in chosen] == [[40, 136]]


def drifting(centre):
    """Straight lines, of which those of L and 2 L cross at centre(L)."""
    p = np.linspace(0.1, 3, 30)
    lines = {4: 4 * p}
    for L in (4, 8, 16, 32, 64):
        lines[2 * L] = lines[L] + L * (p - centre(L))
    return pd.concat(pd.DataFrame({"L": L, "p": p, "y": y, "dy": 0}) for L, y in lines.items())


@pytest.mark.parametrize("data", [table("no_threshold"), drifting(lambda L: np.log(L) / 2)])
def test_crossings_that_run_off_have_no_limit(data):
    with pytest.raises(dkqs.UnsupportedFit, match="run off"):
        dkqs.extrapolate_crossings(data, dkqs.crossings(data))


def test_crossings_that_leave_the_data_say_so():
    data = drifting(lambda L: 3.1 - 4 / L)
    fit = dkqs.extrapolate_crossings(data, dkqs.crossings(data))
    assert fit.p_c == pytest.approx(3.1)
    assert "outside the data" in fit.cautions[0]
    assert "leave the data" in fit.cautions[1]


@pytest.mark.parametrize(
    ("function", "inv_nu"),
    [(np.tanh, 0.75), (np.tanh, 0.5), (lambda x: np.exp(x / 5), 1), (lambda x: 1 / (1 + (x - 1) ** 2), 0.75)],
    ids=["tanh", "tanh on a common grid", "exp", "lorentzian"],
)
def test_an_exact_power_law_gets_no_caution_from_rounding(function, inv_nu):
    L, p = np.array([8, 16, 32, 64, 128]), np.linspace(0.4, 0.6, 41)
    fit = dkqs.collapse(L, p, function((p - 0.5) * L[:, None] ** inv_nu) * L[:, None] ** -0.25)
    assert fit.inv_nu == pytest.approx(inv_nu, abs=1e-9) and fit.cautions == []


def test_a_known_form_is_fitted_alike_and_has_no_rival():
    doubted, known = dkqs.collapse(table("bkt")), dkqs.collapse(table("bkt"), known_form=True)
    assert known.estimates == doubted.estimates
    assert "try the form" in doubted.note and "try the form" not in known.note


def test_a_known_form_hides_no_drift():
    fit = dkqs.collapse(table("marginal"), known_form=True)
    assert [caution.code for caution in fit.cautions] == ["not_asymptotic"] and "try the form" not in fit.note


@pytest.mark.parametrize("seed", [44000, 44008])
def test_three_sizes_do_not_speak_for_bkt(seed):
    table, _ = family(seed, correction="power", noise=0.005, sizes=(16, 32, 64), distortion="stretch")
    assert "bkt" not in dkqs.collapse(table).note
