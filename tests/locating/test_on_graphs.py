"""The peak of chi, the mean-field thresholds beside it, and its limit over the sizes."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from lumped import complete, peak, star

import dkqs
from dkqs.fss.peaks import peak_of
from dkqs.locating import line_of
from dkqs.rules.outbreaks import mean_field_threshold
from dkqs.rules.shipped import as_rule


def test_the_peak_on_a_star():
    fit = dkqs.locate("network_sis", "lambda", graph="star", L=41, tol=0.003)
    assert abs(fit.p_c - peak(star, 40, 0.1, 1)) < 4 * fit.p_c_err < 0.012
    assert fit.chi_peak == pytest.approx(star(40, fit.p_c)["chi"], rel=0.01)
    assert (fit.eigenvalue_threshold, fit.degree_threshold) == pytest.approx((40**-0.5, 2 / 41))
    assert fit.peaks == [fit.p_c] and not fit.cautions and fit.nodes["profile"].idxmax() == 0


@pytest.mark.slow
def test_a_narrow_peak_of_a_rate_that_falls_with_the_parameter():
    rule = {"transitions": {"1 -> 0": "mu", "10 -> 11": 1e-4}}
    fit = dkqs.locate(rule, "mu", graph="complete", L=200)
    assert abs(fit.p_c - 1e-4 / peak(complete, 200, 0.004, 0.008)) < 4 * fit.p_c_err < 0.02 * fit.p_c


@pytest.mark.slow
def test_two_communities_have_two_peaks():
    graph = nx.disjoint_union(nx.complete_graph(40), nx.random_regular_graph(4, 400, seed=1))
    graph.add_edge(0, 40)
    fit = dkqs.locate("network_sis", "lambda", graph=graph, effort=0.3)
    assert fit.peaks == pytest.approx([peak(complete, 40, 0.02, 0.06), 0.36], rel=0.2)
    assert "several peaks" in fit.note


@pytest.mark.long
def test_a_start_that_is_slowly_forgotten_makes_no_peaks():
    in_pairs = {"transitions": {"1 -> 0": 1, "0 -> 1": "b * n1 * (n1 - 1) / 2"}}
    fit = dkqs.locate(in_pairs, "b", graph="complete", L=40, effort=0.2)
    assert fit.peaks == [fit.p_c] and abs(fit.p_c - 0.00479) < 4 * fit.p_c_err
    assert "above the usual goal" in fit.note


@pytest.mark.long
def test_the_noise_of_short_runs_makes_no_peaks():
    in_steps = {"updates": {"0 -> 1": "1 - (1 - b)^n1", "1 -> 0": 0.5}}
    fit = dkqs.locate(in_steps, "b", graph="complete", L=30, effort=0.1)
    assert fit.peaks == [fit.p_c]


@pytest.mark.parametrize(("points", "noise"), [(9, 0.01), (9, 0.002), (9, 0), (6, 0), (5, 0)])
def test_the_error_of_a_peak_covers_the_bias_of_its_polynomial(points, noise):
    true = peak(complete, 70, 0.01, 0.03)
    p = true * np.geomspace(0.78, 1.24, points)
    chi = np.array([complete(70, rate)["chi"] for rate in p])
    curves = chi * (1 + noise * np.random.default_rng(0).normal(size=(100, points)))
    places = [peak_of(pd.DataFrame({"p": p, "y": y, "dy": noise * chi})).place for y in curves]
    deviations = np.array([(place.value - true) / place.error for place in places])
    assert abs(deviations.mean()) < 0.7 and deviations.std() < 1.1
    assert np.median([place.error for place in places]) < 0.01 * true


def test_a_range_without_a_peak_is_refused():
    with pytest.raises(dkqs.UnsupportedFit, match="no peak for lambda from 0.01 to 0.05"):
        dkqs.locate("network_sis", "lambda", graph="star", L=41, between=(0.01, 0.05))


def mean_fields(rule, vary, graph, guess, **parameters):
    network = dkqs.read_graph(graph)
    line = line_of(as_rule(rule), vary, parameters, None, network, network.size)
    return [mean_field_threshold(line.at, network.size, guess, knows_edges) for knows_edges in (True, False)]


def test_the_eigenvalue_threshold_of_long_thin_graphs():
    for graph in (
        nx.path_graph(1000),
        nx.ladder_graph(600),
        nx.lollipop_graph(3, 900),
        nx.grid_graph((3, 400)),
    ):
        by_edges, _ = mean_fields("network_sis", "lambda", graph, 0.3)
        assert by_edges == pytest.approx(1 / np.linalg.eigvalsh(nx.to_numpy_array(graph))[-1], rel=1e-7)


def test_mean_field_thresholds_of_several_rules():
    graph = nx.barabasi_albert_graph(300, 2, seed=1)
    degrees = np.array([degree for _, degree in graph.degree])
    of_sis = np.array(
        [1 / np.linalg.eigvalsh(nx.to_numpy_array(graph))[-1], degrees.sum() / (degrees @ degrees)]
    )
    seir = {
        "states": "SEIR",
        "transitions": {"SI -> EI": "b", "E -> I": 3, "E -> R": 1, "I -> R": 2, "R -> S": 1},
    }
    in_steps = {"updates": {"0 -> 1": "1 - (1 - b)^n1", "1 -> 0": 0.25}}
    assert mean_fields("network_sis", "lambda", graph, 0.3) == pytest.approx(of_sis)
    assert mean_fields(seir, "b", graph, 0.1) == pytest.approx(of_sis * 2 / 0.75)
    assert mean_fields(in_steps, "b", graph, 0.1) == pytest.approx(of_sis / 4)
    assert mean_fields("contact", "lambda", graph, 2) == pytest.approx([1, 1])
    in_pairs = {"transitions": {"1 -> 0": 1, "0 -> 1": "b * (n1 > 1)"}}
    assert np.isnan(mean_fields(in_pairs, "b", graph, 1)).all()


SIZES = 500 * 3.0 ** np.arange(5)


def noisy(values, seed, share=0.002):
    errors = share * values
    return SIZES, values + errors * np.random.default_rng(seed).normal(size=len(values)), errors


def test_the_errors_of_a_limit_cover_it():
    rng = np.random.default_rng(0)
    shapes = zip(
        rng.lognormal(np.log(0.6), 0.5, 40).clip(0.25), rng.uniform(-1, 1, 40), strict=True
    )  # the prior
    peaks = [0.2 + 0.02 * (SIZES / 500) ** -shift * (1 + b * (SIZES / 500) ** -shift) for shift, b in shapes]
    fits = [dkqs.extrapolate_peaks(*noisy(own, seed)) for seed, own in enumerate(peaks)]
    deviations = np.array([abs(fit.p_c - 0.2) / fit.p_c_err for fit in fits])
    assert 0.55 < np.mean(deviations < 1) < 0.9 and deviations.max() < 4


@pytest.mark.parametrize("peaks", [SIZES**-0.25, 1 / np.log(SIZES), SIZES**-0.5 + 3 / SIZES])
def test_peaks_that_tend_to_zero_are_said_to(peaks):
    fit = dkqs.extrapolate_peaks(*noisy(peaks, 0))
    assert fit.tends_to_zero and fit.p_c == 0 and "tends to 0" in fit.note


def test_a_slow_fall_over_many_decades_is_no_limit_and_nor_is_growth():
    sizes = np.geomspace(1e3, 1e7, 5)
    assert dkqs.extrapolate_peaks(sizes, 1 / np.log(sizes), 0.003 / np.log(sizes)).tends_to_zero
    for peaks in (0.01 * sizes**0.3, np.log(sizes)):
        with pytest.raises(dkqs.UnsupportedFit, match="grows with L"):
            dkqs.extrapolate_peaks(sizes, peaks, 0.003 * peaks)
    for peaks in (0.2 + 20 / sizes**0.5, 0.2 - 4 / sizes**0.5):
        assert dkqs.extrapolate_peaks(sizes, peaks, 0.003 * peaks).p_c == pytest.approx(0.2, rel=0.003)


def test_a_small_limit_and_a_creeping_peak_get_a_caution():
    assert "a limit of 0.03 fits better" in dkqs.extrapolate_peaks(*noisy(0.03 + SIZES**-0.3, 0, 1e-4)).note
    assert "still moves" in dkqs.extrapolate_peaks(*noisy(0.1 + 0.3 / np.log(SIZES), 0, 1e-4)).note
