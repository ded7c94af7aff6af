"""The figures and tables of a fit are fit for a paper."""

import numpy as np
import pandas as pd
import pytest
from crowding import overprinted
from families import family
from matplotlib.figure import Figure

import dkqs
from dkqs import typeset
from dkqs.figures.style import new_figure

L = np.array([8, 12, 16, 24, 32, 48])


def test_a_fit_draws_into_the_users_axes_with_the_tables_names():
    table = family(0, noise=0.01, sizes=(16, 32, 64))[0].rename(
        columns={"p": "lambda", "y": "rho", "dy": "rho_err"}
    )
    fit = dkqs.collapse(table)
    own = Figure().subplots()
    assert fit.plot(own) is own and len(own.figure.axes) == 1
    assert r"\lambda_c" in own.get_xlabel() and r"\rho" in own.get_ylabel()
    assert not overprinted(fit.figure()) and not overprinted(fit.plot().figure)


def test_an_extrapolation_has_error_bars_and_reaches_infinite_size():
    fit = dkqs.limit(L, 2 - 1 / L, 1e-3)
    rows, limit = fit.plot().containers
    assert len(rows.lines[2][0].get_segments()) == len(L)
    (bar,) = limit.lines[2][0].get_segments()
    np.testing.assert_allclose(bar, [[0, fit.limit - fit.limit_err], [0, fit.limit + fit.limit_err]])


@pytest.mark.parametrize("name", ["$x^{", "a_b % c", r"\input", "größe", "<|m|>", "χ'"])
def test_any_name_stays_text(name):
    fit = dkqs.limit(pd.DataFrame({"L": L, "y": 2 - 1 / L})).named(y=name)
    assert not overprinted(fit.plot().figure)
    assert r"\input" not in typeset.latex_quantity("y_limit", "power_laws", {"y": name})


@pytest.mark.parametrize(
    ("scale", "limits"), [("linear", (1.1000001, 1.1000009)), ("log", (6, 20)), ("log", (1, 1e40))]
)
def test_crowded_labels_are_thinned(scale, limits):
    figure, panels = new_figure(1, 3)
    figure.set_size_inches(4, 2)
    for axes in panels:
        axes.set(xscale=scale, xlim=limits)
        axes.set_xticks(np.linspace(*limits, 12))
    assert not overprinted(figure)
    assert any(text.get_alpha() is None for text in panels[0].get_xticklabels())


@pytest.mark.parametrize(
    ("quantity", "analysis", "text"),
    [
        ("p_c", "collapse", r"$\lambda_c$"),
        ("crossing_lambda", "crossings", r"$\lambda$ at the crossing"),
        ("y_exponent", "collapse", r"$a$ in $\rho$ $\sim L^{-a}$"),
        ("y_exponent", "power_laws", r"exponent of $\rho$"),
    ],
)
def test_latex_has_the_real_names(quantity, analysis, text):
    assert typeset.latex_quantity(quantity, analysis, {"p": "lambda", "y": "rho"}) == text
