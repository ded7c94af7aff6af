"""What a notebook shows of a result, of a graph and of a results folder."""

import math
import re
import shutil
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from running import ROOT, tables_without_snakemake

import dkqs
from dkqs.workflow.analyses.fitting import fit_studies
from dkqs.workflow.stored.folder import Results
from dkqs.workflow.stored.parquet import write_table

pytestmark = pytest.mark.filterwarnings("ignore::dkqs.CautionWarning")
SIS = {"rule": "sis", "parameters": {"R0": 1.5}}
CONTACT = {"rule": "contact", "parameters": {"lambda": 3.3}}


def cells(thing):
    """The text of each row of its table, as a browser would show it."""
    rows = []

    class Reader(HTMLParser):
        def handle_starttag(self, tag, _):
            assert tag in ("table", "thead", "tbody", "tfoot", "tr", "th", "td", "span")
            rows.extend([[]] * (tag == "tr"))
            rows and rows[-1].extend([""] * (tag in ("th", "td")))

        def handle_data(self, text):
            rows[-1][-1] += text

    Reader().feed(thing._repr_html_())
    return rows


def written(text):
    """The value and the error that a text such as 0.4983(17) stands for."""
    value, error = re.fullmatch(r"(-?[\d.]+)\(([\d.]+)\)", text).groups()
    return float(value), float(error) * (1 if "." in error else 10.0 ** -len(value.partition(".")[2]))


def test_a_simulation_shows_two_digits_of_each_error():
    result = dkqs.solve("simulation", 10, **CONTACT, steps=2e4)
    table = dict(row for row in cells(result) if len(row) == 2)
    for symbol, name in (("ρ", "rho"), ("m", "m"), ("ln τ", "log_tau")):
        value, error = written(table[symbol])
        assert error == pytest.approx(getattr(result, f"{name}_err"), rel=0.05)
        assert abs(value - getattr(result, name)) < error / 19
        assert f"{name}={table[symbol]}" in repr(result)
    assert written(table["τ"])[1] == pytest.approx(result.tau * result.log_tau_err, rel=0.05)


def test_a_lifetime_that_overflows_is_shown_by_its_logarithm():
    table = dict(row for row in cells(dkqs.solve("site", 2000, 0.9, 0.8)) if len(row) == 2)
    assert table["ln τ"] == "1703.01" and "τ" not in table


def test_results_join_into_a_table_whatever_their_parameters_are_called():
    rule = {"jumps": {-1: "gamma * m * N"}}
    table = pd.concat(
        dkqs.solve("exact", 5, rule=rule, parameters={"gamma": rate, "m": 2}).to_frame() for rate in (1, 3)
    )
    assert table["parameter_gamma"].tolist() == [1, 3]
    assert table["gamma"].tolist() == pytest.approx([2, 6]) and table["m"].tolist() == pytest.approx([1, 1])


def test_a_distribution_is_drawn_as_a_density_also_on_nodes():
    axes = Figure().subplots()
    for L in (50, 10**6):
        assert dkqs.solve("site", L, 0.5, 0.5).plot(axes, label=f"L = {L}") is axes
        N, p = axes.lines[-1].get_data()
        assert np.trapezoid(p, N) + p[0] / 2 == pytest.approx(1, abs=0.01)
    assert len(axes.get_legend().texts) == 2


def test_a_result_names_the_pictures_that_it_has():
    strip = dkqs.solve("mps", 6, 0.7, 0.7)
    axes = strip.plot()
    assert axes.lines[0].get_ydata() == pytest.approx(strip.profile)
    assert axes._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(ValueError, match="no 'distribution' to plot, but 'profile'"):
        strip.plot(what="distribution")


def test_an_evolution_shows_its_series():
    decay = dkqs.evolve("exact", 5, rule={"jumps": {-1: "N"}}, initial=1, times=np.linspace(0, 2, 21))
    assert cells(decay)[-1][:2] == ["2", f"{math.exp(-2):.6g}"]
    assert decay.to_frame()["survival"].to_numpy() == pytest.approx(np.exp(-decay.t))
    assert decay.plot().lines[0].get_ydata() == pytest.approx(np.exp(-decay.t))
    assert decay.plot(what="mean_N").get_xscale() == "linear"


def test_a_fit_shows_its_estimates_and_its_cautions():
    fit = dkqs.power_law([8, 16, 32, 64], [1.0, 2.3, 3.9, 8.4], [0.01] * 4, correction="none")
    assert tuple(fit.to_frame().loc["exponent"]) == (fit.exponent, fit.exponent_err)
    rows = cells(fit)
    assert written(rows[1][1])[1] == pytest.approx(fit.exponent_err, rel=0.05) and rows[1][1] in repr(fit)
    assert fit.cautions[0] in rows[-1][0]


@pytest.mark.parametrize("directed", [False, True])
def test_a_graph_is_read_again_from_its_frame(directed):
    edges = [("a", "<b>$x$", 2.0), ("<b>$x$", "c", 0.5), ("c", "a", 1.0), ("c", "d", 3.0)]
    graph = dkqs.read_graph(edges, directed=directed)
    assert dkqs.read_graph(graph.to_frame(), directed=directed) == graph
    assert ["nodes", "4"] in cells(graph)


def test_a_ring_is_laid_out_as_a_circle():
    graph = dkqs.read_graph([(node, (node + 1) % 12) for node in range(12)])
    places = graph.plot(values=np.arange(12)).collections[-1].get_offsets()
    radii = np.linalg.norm(places - places.mean(axis=0), axis=1)
    assert np.ptp(radii) < 0.01 * radii.mean()
    with pytest.raises(ValueError, match="each of the 12 nodes"):
        graph.plot(values=[1, 2])


def test_values_with_names_colour_the_nodes_of_those_names():
    graph = dkqs.read_graph([(0, 1), (1, 2), (2, 3)])
    for values in (pd.Series({2: 30.0, 0: 10.0, 1: 20.0}), {"1": 20, "2": 30, "0": 10}):
        assert graph.plot(values=values).collections[-1].get_array().tolist() == [10, 20, 30, None]


def test_a_matrix_shows_its_states_and_no_moments_of_their_numbers():
    names = ["well", "ill", "dead"]
    chain = pd.DataFrame([[0.9, 0.09, 0.01], [0.5, 0.3, 0.2], [0, 0, 1]], names, names)
    result = dkqs.solve("exact", rule={"matrix": chain})
    table = dict(row for row in cells(result) if len(row) == 2)
    assert "ρ" not in table and float(table["chance of ill"]) == pytest.approx(
        result.distribution["ill"], 1e-5
    )
    assert [bar.get_height() for bar in result.plot().patches] == result.distribution.tolist()


def test_a_study_has_also_the_points_that_it_shares(tmp_path):
    shared = {"model": "site", "p1": 0.5, "p2": 1 / 3}
    tables_without_snakemake(
        [{"name": "a", "L": [9, 20], **shared}, {"name": "ab", "L": [20, 30], **shared}], tmp_path
    )
    assert dkqs.load(tmp_path).distributions(study="a", p2=0.3333333)["L"].tolist() == [9, 20]


def test_a_users_names_stay_text():
    rule = dkqs.Rule({"jumps": {-1: "N"}}, "<script>$a$")
    assert "<script>$a$" in cells(dkqs.solve("exact", 3, rule=rule))[0][0]


@pytest.mark.parametrize("stored", ["format_1", "format_2/results", "released/results"])
def test_a_folder_of_any_release_gives_its_distributions(stored, tmp_path):
    folder = dkqs.load(shutil.copytree(ROOT / "tests" / stored, tmp_path / "results"))
    rows = folder.distributions(model="site")
    assert len(rows) and folder.evolution.empty and "qs" in repr(folder)
    assert [row.N @ row.p_N for row in rows.itertuples()] == pytest.approx(rows["mean_N"].tolist())


def test_an_earlier_folder_gives_its_fits():
    folder = dkqs.load(ROOT / "tests/format_2/results")
    row = folder.fits.query("analysis == 'locate' and quantity == 'p_c'").iloc[0]
    assert folder.fit(row["study"]).p_c == row["value"]
    with pytest.raises(ValueError, match="nothing has study = 'absent'"):
        folder.fit("absent")
    with pytest.raises(ValueError, match="there is no .*qs.parquet"):
        dkqs.load(ROOT / "tests")


def test_a_folder_asks_which_fit_is_meant(tmp_path):
    study = {"name": "a", "model": "exact", "rule": "sis", "L": [40, 60, 80, 100, 120]}
    study |= {"parameters": {"R0": [2, 10 / 3]}, "analyses": "active_lifetime"}
    config, *_ = tables_without_snakemake([study], tmp_path)
    results = Results(tmp_path)
    for table, path in zip(fit_studies(config, results), (results.fits, results.details), strict=True):
        write_table(table, path)
    with pytest.raises(ValueError, match=r"(?s)2 fits are such.*R0.*3\.333333"):
        dkqs.load(tmp_path).fit("a")
    slope = dkqs.load(tmp_path).fit("a", R0=3.333333).log_tau_per_site
    assert slope == pytest.approx(math.log(10 / 3) - 0.7, abs=2e-3)
