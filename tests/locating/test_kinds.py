"""Transitions in the plane that are not directed percolation, and classes that are assumed."""

import math
import re

import pytest
from awkward_rules import rule_of

import dkqs
from dkqs.fss.fit import Estimate
from dkqs.locating.classes import POWER, SPREADING, classes_in, universality
from dkqs.rules.shipped import as_rule
from dkqs.rules.spaces import as_lattice
from dkqs.rules.universality import only_spreads
from dkqs.workflow.config import parse_config

pytestmark = pytest.mark.filterwarnings("ignore::dkqs.CautionWarning")
SQUARE = as_lattice("square")


def in_plane(name, vary, effort, parameters=None, start=None, **options):
    rule = rule_of(name) | ({"start": start} if start else {})
    return dkqs.locate(rule, vary, parameters, **{"lattice": "square", **options}, effort=effort)


def codes(fit):
    return [caution.code for caution in fit.cautions if caution.code != "tol_not_met"]


def test_only_a_rule_that_uses_its_sites_up_is_searched_by_seeds():
    assert only_spreads(as_rule(rule_of("sir")).at((2.0,), SQUARE))
    assert only_spreads(as_rule("sirs").at((2.0, 0.0), SQUARE))
    assert not only_spreads(as_rule("sirs").at((2.0, 0.1), SQUARE))
    assert not only_spreads(as_rule(rule_of("sleepy_walkers")).at((0.1,), SQUARE))


def test_the_exponents_of_dynamic_percolation_follow_from_the_static_ones():
    known = classes_in(2)["dynamic_percolation"].exponents
    assert [known[name] for name in ("delta", "theta", "z")] == pytest.approx([0.092, 0.586, 1.131], abs=2e-3)


@pytest.mark.parametrize(
    ("name", "delta", "z", "nu_par", "words"),
    [
        ("prey", 0.45, 1.77, 1.29, "agrees with directed percolation"),
        ("prey", 0.45, 1.77, 2.0, "undecided"),
        ("sleepy_walkers", 0.42, 1.53, 1.22, "agrees with the class of conserved sandpiles"),
        ("sleepy_walkers", 0.45, 1.77, 1.29, "undecided"),
        ("sir", 0.092, 1.13, 1.51, "agrees with dynamic percolation"),
        ("diluted", 0.45, 1.77, 1.29, "frozen disorder"),
    ],
)
def test_a_class_fits_only_if_the_rule_allows_it_and_all_exponents_do(name, delta, z, nu_par, words):
    found = {"delta": Estimate(delta, 0.004), "z": Estimate(z, 0.01), "nu_par": Estimate(nu_par, 0.05)}
    form = SPREADING if name == "sir" else POWER
    assert words in universality(as_rule(rule_of(name)).at((0.2,), SQUARE), found, {}, form)


def test_a_class_that_cannot_be_assumed_is_refused_before_any_work():
    with pytest.raises(ValueError, match="one of directed_percolation, parity_conserving, compact"):
        dkqs.locate("contact", "lambda", assume="voter")
    study = {"name": "a", "rule": "contact", "lattice": "square", "locate": "lambda"}
    with pytest.raises(ValueError, match="dynamic_percolation"):
        parse_config({"studies": [study | {"assume": "ising"}]})
    free, assuming = (
        parse_config({"studies": [study | more]}).studies[0].searches[0] for more in ({}, {"assume": "voter"})
    )
    assert free.name != assuming.name


def test_densities_that_seeds_cannot_honour_are_refused():
    with pytest.raises(ValueError, match="cannot honour the densities"):
        in_plane("sir", "lambda", 0.1, start={"I": 0.01, "R": 0.2})


@pytest.mark.long
def test_a_discontinuous_transition_is_where_an_interface_stands_still():
    fit = in_plane("quadratic", "p", 0.6, between=(0.07, 0.14))
    assert 0.083 < fit.p_c < 0.086 and fit.p_c_err < 0.002 and fit.spinodal > 0.09
    assert (fit.kind, fit.phases) == ("discontinuous", "active below, and all 0 above")
    assert re.search("fills the lattice at 0.0[78].*is lost at 0.0[89]", fit.confirmed)
    assert dkqs.Fit.from_record(fit.to_record()).figure().axes


@pytest.mark.long
def test_an_epidemic_with_immunity_has_a_threshold_of_spreading():
    fit = in_plane("sir", "lambda", 0.3, between=(3, 7), assume="directed_percolation")
    assert abs(fit.p_c_free - 4.66571) < 3 * fit.p_c_free_err < 0.05 and abs(fit.z - 1.131) < 0.06
    assert "assumption_in_doubt" in codes(fit) and fit.start == "one seed I among S"
    assert fit.figure().axes


@pytest.mark.long
def test_a_latent_stage_moves_no_threshold_and_adds_none():
    table = {"IS -> IE": "lambda / k", "E -> I": 0.73, "I -> R": 1}
    rule = {"states": "SEIR", "transitions": table, "activity": ["E", "I"]}
    fit = dkqs.locate(rule, "lambda", lattice="square", effort=0.5)
    assert abs(fit.p_c - 4.66571) < 3 * fit.p_c_err < 0.05


@pytest.mark.long
def test_an_assumed_class_lessens_the_error():
    fit = dkqs.locate("contact", "lambda", lattice="square", effort=0.6, assume="directed_percolation")
    assert abs(fit.p_c - 1.64877) < 3 * fit.p_c_err < 2 * fit.p_c_free_err and not codes(fit)
    assert "assuming the exponents of directed percolation" in repr(fit) and fit.kind == "continuous"


@pytest.mark.long
def test_the_active_phase_between_two_poisoned_ones():
    listed = r"0\.38.*all O below, and active above; 0\.49.*active below, and all C above, discontinuous"
    with pytest.raises(dkqs.UnsupportedFit, match=listed):
        in_plane("zgb", "y", 1.5, {"K": 5})


@pytest.mark.long
def test_the_voter_model_parts_coexistence_from_order():
    fit = in_plane("qvoter", "q", 1)
    assert abs(fit.p_c - 1) < 3 * fit.p_c_err < 0.1 and math.isnan(fit.delta)
    assert "agrees with the voter class" in fit.universality and not codes(fit)


@pytest.mark.long
def test_a_density_can_be_varied():
    fit = in_plane("lattice_gas", "rho", 0.7, start={1: "rho"})
    assert abs(fit.p_c - 0.3471) < 3 * fit.p_c_err < 0.015 and "conserved number" in fit.kind


@pytest.mark.long
def test_a_search_says_which_densities_it_used():
    fit = in_plane("sleepy_walkers", "p", 0.4, start={"A": 0.5}, lattice=None)
    assert abs(fit.p_c - 0.128) < 3 * fit.p_c_err < 0.01 and "agrees" not in fit.universality
    assert fit.start == "random, with the densities 0: 0.5, S: 0, A: 0.5"


@pytest.mark.long
def test_a_state_that_never_changes_is_disorder():
    fit = in_plane("diluted", "lambda", 0.5)
    assert "frozen disorder" in fit.kind and codes(fit) == ["frozen_disorder"] and "X: 0.3333" in fit.start


@pytest.mark.long
def test_a_weak_reinfection_leaves_the_threshold_of_spreading_near_that_of_bonds():
    table = {"S -> I": "1 - (1 - p)^nI", "I -> R": 1, "R -> I": "1 - 0.99^nI"}
    fit = dkqs.locate({"states": "SIR", "updates": table, "activity": "I"}, "p", lattice="square", effort=0.3)
    assert 0.48 < fit.p_c < 0.5 + 2 * fit.p_c_err and "spreading" in fit.kind


@pytest.mark.long
def test_spare_particles_that_hop_for_ever_are_no_outbreak():
    rule = {"states": "012", "transitions": {"20 -> 11": 1, "21 -> 12": 1}, "activity": "2"}
    fit = dkqs.locate(rule | {"start": {2: "rho / 2"}}, "rho", lattice="square", effort=0.3)
    assert abs(fit.p_c - 1) < 3 * fit.p_c_err < 0.03 and "agrees" not in fit.universality
