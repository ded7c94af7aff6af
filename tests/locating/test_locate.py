import json
import math
import os
import subprocess

import pytest
from awkward_rules import rule_of
from running import DKQS, Project

import dkqs
from dkqs.cli import main
from dkqs.fss.fit import Estimate
from dkqs.locating import DIRECTED_PERCOLATION, MODELS_USED, REVISION, strips
from dkqs.models.registry import get_model
from dkqs.workflow.config import parse_config
from dkqs.workflow.jobs.search import Search

SITE, CONTACT = 0.70548522, 3.297924
PERCOLATION = "agrees with directed percolation"
# Site percolation, moved by half a site in each step.
DRIFTING = {"probabilities": {f"{left}{rest} -> 1": "p" for left in "01" for rest in ("01", "10", "11")}}


def site(chance):
    return {"probabilities": dict.fromkeys(["01 -> 1", "10 -> 1", "11 -> 1"], chance)}


def test_the_command_finds_the_site_threshold(tmp_path):
    words = [
        "locate",
        "site_percolation",
        "--vary",
        "p",
        "--effort",
        "0.2",
        "--json",
        "--figure",
        tmp_path / "convergence.png",
    ]
    found = json.loads(subprocess.run([*DKQS, *words], capture_output=True, check=True).stdout)
    published = {"p_c": 0.70548522, "z": 1.580745, "beta_over_nu": 0.252072, "nu_perp": 1.096854}
    for name, value in published.items():
        assert abs(found[name] - value) < found[f"{name}_err"] < 0.02 * value, name
    assert found["p_c_err"] < 1e-6
    assert found["method"].startswith("strips")
    assert found["universality"] == "agrees with directed percolation"
    assert found["kind"] == "continuous" and "dies at 0.70" in found["confirmed"]
    for name, value in {"delta": 0.159464, "theta": 0.313686, "nu_par": 1.733847}.items():
        assert abs(found[name] - value) < 4 * found[f"{name}_err"], name
    assert (tmp_path / "convergence.png").stat().st_size > 10_000


@pytest.fixture(scope="module")
def by_runs():
    return dkqs.locate(DRIFTING, "p", effort=0.1)


def test_a_rule_that_drifts_is_located_by_runs(by_runs):
    assert by_runs.method.startswith("the decay of rings") and by_runs.active_side == "above"
    assert abs(by_runs.p_c - SITE) < 3 * by_runs.p_c_err < 1e-3
    assert by_runs.cautions == ["the error is above tol = 1e-05: the effort is spent"]
    assert by_runs.cautions[0].code == "tol_not_met"


def test_the_effective_exponents_are_stored_and_drawn_on_both_sides(by_runs):
    stored = dkqs.Fit.from_record(by_runs.to_record())
    last = stored.runs.query("quantity == 'delta'").groupby("p")["value"].last()
    assert last.iloc[0] > 0.35 and last.iloc[-1] < 0.08 and last.index[0] < SITE < last.index[-1]
    assert sum("eff" in axes.get_ylabel() for axes in stored.figure().axes) == 2


def test_a_search_gives_what_its_revision_gave_on_any_number_of_threads(by_runs, monkeypatch):
    """If this fails, raise `locating.REVISION`, so that stored searches are made again."""
    assert (REVISION, by_runs.p_c, by_runs.p_c_err) == pytest.approx(
        (4, 0.7054244706, 8.210946e-05), rel=1e-6
    )
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    fit = dkqs.locate(rule_of("biased_voter"), "x", effort=0.05)
    assert (fit.p_c, fit.p_c_err) == pytest.approx((0.997729204, 0.0009396332), rel=1e-6)


@pytest.mark.parametrize("model", ["mps", "simulation"])
def test_a_stored_search_is_of_one_revision_of_each_model(model, monkeypatch):
    def name():
        return Search(dkqs.Rule(DRIFTING), "p", {}, 1e-5, None).name

    before = name()
    monkeypatch.setattr(type(get_model(model)), "revision", 99)
    assert model in MODELS_USED and name() != before


def contact(rate):
    return {"rates": {"1 -> 0": 1, "10 -> 11": rate, "01 -> 11": rate}}


def voter(rate):
    return {"rates": {"10 -> 11": rate, "01 -> 11": rate, "10 -> 00": 1, "01 -> 00": 1}}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rule", "between", "p_c"),
    [
        (voter("a"), (0.99, 1.01), 1),
        (contact("a - 300"), None, 300 + CONTACT / 2),
        (contact("min(a, 2)"), None, CONTACT / 2),
        (contact("2 * tanh(a)"), None, math.atanh(CONTACT / 4)),
    ],
)
def test_a_threshold_near_an_end_of_the_range_or_of_the_rules_change(rule, between, p_c):
    fit = dkqs.locate(rule, "a", between=between, effort=0.1)
    assert abs(fit.p_c - p_c) < 4 * fit.p_c_err < 0.2


@pytest.mark.parametrize(
    ("rule", "between", "cause"),
    [
        (contact("floor(a) / 4"), (5, 9), r"no transition.*between 6\.99\d* and 7\S* the rule itself jumps"),
        (voter("1.01 * tanh(a)"), (1, 10), "no transition could be shown.*neither absorbing state had won"),
    ],
)
def test_what_is_no_threshold_or_cannot_be_shown_to_be_one(rule, between, cause):
    with pytest.raises(dkqs.UnsupportedFit, match=cause):
        dkqs.locate(rule, "a", between=between, effort=0.05)


def test_a_figure_that_cannot_be_saved_is_refused_before_the_search(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["locate", "contact", "--vary", "lambda", "--figure", "runs.foo"])
    assert "cannot be saved as .foo" in capsys.readouterr().err


def test_the_least_effort_gives_a_bracket():
    fit = dkqs.locate(DRIFTING, "p", effort=0.005)
    assert abs(fit.p_c - SITE) < fit.p_c_err and "only a bracket" in fit.cautions[0]
    assert math.isnan(fit.z) and "undecided" in fit.universality and fit.figure().axes


def test_two_means_that_disagree_share_an_error(monkeypatch):
    def wrong(*arguments):
        fit = next(true_fits(*arguments))
        fit.estimates["p_c"] = Estimate(0.71, 1e-6)
        yield fit

    true_fits = strips.fits_on_strips
    monkeypatch.setattr(strips, "fits_on_strips", wrong)
    fit = dkqs.locate("site_percolation", "p", effort=0.15)
    assert "estimates_disagree" in [caution.code for caution in fit.cautions]
    assert "strips give 0.71, and disagree" in fit.note
    assert abs(fit.p_c - SITE) < 1e-3 and abs(fit.p_c - 0.71) < fit.p_c_err


def test_a_range_may_end_close_to_the_threshold():
    fit = dkqs.locate(DRIFTING, "p", between=(0.705, 0.706), tol=1e-3, effort=0.15)
    assert abs(fit.p_c - SITE) < 3 * fit.p_c_err < 3e-3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("chance", "between", "p_c"),
    [
        ("p^100", None, SITE**0.01),
        ("p - 100", (100.1, 100.9), 100 + SITE),
        ("tanh(p)", None, math.atanh(SITE)),
    ],
)
def test_the_threshold_does_not_depend_on_how_the_parameter_is_written(chance, between, p_c):
    fit = dkqs.locate(site(chance), "p", between=between, effort=0.15)
    assert abs(fit.p_c - p_c) < fit.p_c_err < 1e-6 and not fit.cautions


@pytest.mark.slow
def test_a_conserved_number_at_its_critical_density_makes_no_transition():
    """A mirror takes p to 1/p, so the two sides of 1 cannot differ."""
    with pytest.raises(dkqs.UnsupportedFit, match=r"no transition|undecided"):
        dkqs.locate({"rates": {"110 -> 101": "p", "011 -> 101": "p^2"}}, "p", between=(0.5, 2), effort=0.2)


# These take long, or are much like another row.
ON_REQUEST = {
    *("contact_holes", "contact_slow", "contact_diffusing", "elementary_38", "elementary_134"),
    *("totalistic_two", "totalistic_first_order", "kinks_b", "three_offspring", "triplet_creation"),
}

# The rule, its search, the threshold and its doubt, the active side, the kind, and the class.
# The thresholds of contact_diffusing, totalistic_two and p2 = 0.999 are only rough, and from earlier runs.
PARITY = "continuous, with a conserved parity", "agrees with the parity conserving class"
COMPACT = "discontinuous, between two absorbing ends", "agrees with the compact class"
USUAL = "continuous", PERCOLATION
PUBLISHED = [
    ("mixed_182_200", {"vary": "p"}, 0.4881, 5e-4, "above", USUAL),
    ("elementary_178", {"vary": "alpha"}, 0.410, 1e-3, "above", PARITY),
    ("elementary_38", {"vary": "alpha"}, 0.041, 1e-3, "below", USUAL),
    ("elementary_134", {"vary": "alpha", "effort": 0.7}, 0.082, 1e-3, "below", USUAL),
    ("stavskaya", {"vary": "a"}, 1 - SITE, 1e-8, "below", USUAL),
    ("contact_holes", {"vary": "x", "tol": 1e-3, "effort": 1}, CONTACT, 1e-6, "above", USUAL),
    ("contact_slow", {"vary": "x", "tol": 1e-3, "effort": 1}, CONTACT, 1e-6, "above", USUAL),
    ("contact_diffusing", {"vary": "x", "tol": 1e-3, "effort": 1}, 2.74, 0.01, "above", USUAL),
    ("totalistic_two", {"vary": "p", "between": (0.4, 0.5)}, 0.489, 1e-3, "above", USUAL),
    ("domany_kinzel", {"vary": "p1", "parameters": {"p2": 0.999}}, 0.515, 3e-3, "above", USUAL),
    ("domany_kinzel", {"vary": "p1", "parameters": {"p2": 1}}, 0.5, 0, "above", COMPACT),
    ("biased_voter", {"vary": "x"}, 1, 0, "above", COMPACT),
    ("totalistic_first_order", {"vary": "p"}, 0.7, 0, "above", COMPACT),
    ("kinks_a", {"vary": "p"}, 0.1245, 5e-4, "above", PARITY),
    ("kinks_b", {"vary": "p"}, 1 - 0.5425, 3e-3, "below", PARITY),
    ("triplet_creation", {"vary": "x", "effort": 0.8}, 12.01, 0.01, "above", USUAL),
    ("three_offspring", {"vary": "p"}, 0.459, 1e-3, "below", USUAL),
]


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "search", "p_c", "doubt", "side", "kind"), PUBLISHED, ids=lambda one: str(one)[:20]
)
def test_rules_of_the_literature(name, search, p_c, doubt, side, kind):
    """With so little effort a class may stay undecided, but it must not be wrong."""
    if name in ON_REQUEST and not os.environ.get("DKQS_ALL_SEARCHES"):
        pytest.skip("set DKQS_ALL_SEARCHES=1 for this search")
    rule = name if name.startswith(("elementary", "domany")) else rule_of(name)
    fit = dkqs.locate(rule, **{"effort": 0.25, **search})
    assert abs(fit.p_c - p_c) < 4 * math.hypot(fit.p_c_err, doubt) and fit.p_c_err < 0.1 * p_c
    assert (fit.active_side, fit.kind) == (side, kind[0])
    assert fit.universality == kind[1] or (
        "undecided" in fit.universality and not fit.method.startswith("strips")
    )


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "vary", "cause"),
    [
        ("contact_narrow", "x", r"transitions near x = 3\.2.*; 3\.8"),
        ("totalistic_two", "p", r"transitions near p = 0\.4[89].*; 0\.50"),
        ("two_offspring", "p", "no transition.*no threshold settles"),
        ("glauber_wall", "x", "no transition for x from 0.001 to 1000: .* values.* dies from 0.001 to 1000"),
    ],
)
def test_rules_with_two_transitions_or_none(name, vary, cause):
    with pytest.raises(dkqs.UnsupportedFit, match=cause):
        dkqs.locate(rule_of(name), vary, effort=0.3)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (
            {"rule": {"probabilities": {"01 -> 1": "a / (4 + 4 * a)", "11 -> 1": 0.5}}, "vary": "a"},
            "no transition",
        ),
        (
            {"rule": "site_percolation", "vary": "p", "between": (0.2, 0.6)},
            "no transition for p from 0.2 to 0.6",
        ),
        ({"rule": "sis", "vary": "R0"}, "needs a lattice rule"),
        ({"rule": "domany_kinzel", "vary": "p1"}, "p2"),
        ({"rule": "contact", "vary": "lambda", "tol": 0}, "tol must be positive"),
        ({"rule": "contact", "vary": "lambda", "effort": -1}, "effort must be a positive"),
        ({"rule": "contact", "vary": "lambda", "effort": "1"}, "effort must be a positive"),
        ({"rule": "contact", "vary": "lambda", "between": 3}, "two rising positive values"),
        (
            {"rule": site("1 - exp(-p)"), "vary": "p", "between": (5, 100)},
            "no transition.*gains or loses a move",
        ),
        (
            {"rule": site("0.5 + 0.4 * min(1, floor(p))"), "vary": "p"},
            "no transition.*between 1 and 1 the rule itself jumps",
        ),
    ],
)
def test_a_search_that_cannot_succeed_says_why(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        dkqs.locate(**{"effort": 0.05, **arguments})


@pytest.mark.long
def test_a_study_gives_the_critical_line_and_keeps_its_searches(tmp_path):
    project = Project(tmp_path)
    study = {
        "name": "line",
        "locate": "p1",
        "p2": [0.7, 0.9],
        "tol": 1e-4,
        "between": [0.6, 0.8],
        "effort": 0.3,
    }
    project.run([study], "all")
    line = project.table("fits").query("quantity == 'p_c'")
    assert line["p2"].tolist() == [0.7, 0.9]
    assert line["value"].tolist() == pytest.approx([0.70695, 0.630537], abs=2e-5)  # from exact rings
    assert (project.results / "figures/study_line.pdf").exists()
    stored = {path: path.stat().st_mtime_ns for path in project.results.glob("thresholds/*")}

    project.run([{**study, "name": "renamed", "p2": [0.1, 0.7, 0.9], "between": [0.6, 0.8]}], "fits", "-n")
    assert "2 thresholds are reused, and 1 are new" in project.output
    empty = {**study, "name": "empty", "p2": 0.7, "between": [0.1, 0.2]}
    project.run([study, empty], "all")
    assert "no transition" in project.table("fits").query("study == 'empty'")["note"].item()
    assert len(stored) == 2 and all(path.stat().st_mtime_ns == time for path, time in stored.items())


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"locate": "p3", "p2": 0.5}, "p3"),
        ({"locate": "p1"}, "p2"),
        ({"locate": "p1", "p1": 0.5, "p2": 0.5}, "takes no value"),
        ({"locate": "p1", "p2": 0.5, "L": 10}, "remove L"),
        ({"locate": "p1", "p2": 0.5, "toll": 1}, "'tol'"),
        ({"locate": "p1", "p2": "site_percolation"}, "rule of that name"),
        ({"locate": "p1", "p2": 0.5, "between": [0.5, 2]}, "probability"),
    ],
)
def test_a_bad_search_is_refused_before_any_job(keys, cause):
    with pytest.raises(ValueError, match=f"study 'line'.*{cause}"):
        parse_config({"studies": [{"name": "line", **keys}]})


@pytest.mark.long
def test_near_compact_percolation_the_search_does_not_overshoot():
    fit = dkqs.locate("domany_kinzel", "p1", {"p2": 0.99}, tol=3e-4, effort=0.5)
    assert abs(fit.p_c - 0.5439689) < 2 * fit.p_c_err < 6e-4  # from strips four times as long


def test_the_exponent_nu_has_no_bias_from_the_amplitude():
    fit = dkqs.locate("domany_kinzel", "p1", {"p2": 0.4}, tol=1e-4, effort=0.2)
    assert abs(fit.nu_perp - DIRECTED_PERCOLATION["nu_perp"]) < fit.nu_perp_err < 0.01
