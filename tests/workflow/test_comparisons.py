"""What the findings are compared with, along which parameter they run, and parameters of any name."""

import re

import pandas as pd
import pytest
from running import ROOT, Project

from dkqs.rules.shipped import as_rule
from dkqs.rules.universality import is_directed_percolation
from dkqs.workflow.config import parse_config
from dkqs.workflow.drawing.line_figure import line_figure
from dkqs.workflow.report.known import known_values

RULES = ROOT / "tests/awkward/rules"
STEPS = [0.4, 0.5, 0.6]
CONTACT = {"1 -> 0": 1, "10 -> 11": "b", "01 -> 11": "b"}


def study_of(**keys):
    return parse_config({"studies": [{"name": "a", **keys}]}, checked=True).studies[0]


def grid(**keys):
    return study_of(model="exact", L=8, analyses="crossings", **keys)


@pytest.mark.parametrize(
    ("rule", "values", "expected"),
    [
        ("contact", (3.3,), True),
        ("domany_kinzel", (0.8, 0.0), True),
        ("domany_kinzel", (0.51, 0.999), True),
        ("elementary_18", (0.7,), True),
        (RULES / "contact_holes.yaml", (3.3,), True),
        (RULES / "stavskaya.yaml", (0.3,), True),
        ({"rates": {"10 -> 01": 1, "01 -> 10": 1, "11 -> 00": 1, "10 -> 11": 1}}, (), True),
        ("voter", (), False),
        ("domany_kinzel", (0.5, 1.0), False),
        ("domany_kinzel", (1.0, 0.5), False),  # the edges of a cluster never retreat
        ("domany_kinzel", (0.0, 0.5), False),  # nothing spreads
        ("elementary_178", (0.4,), False),
        (RULES / "biased_voter.yaml", (1.0,), False),
        (RULES / "kinks_a.yaml", (0.12,), False),
        (RULES / "two_offspring.yaml", (0.5,), False),
        (RULES / "diffusing_pairs.yaml", (0.13,), False),
        ({"rates": {"1 -> 0": 1, "10 -> 01": 1}}, (), False),
    ],
)
def test_the_class_is_decided_from_the_process(rule, values, expected):
    assert is_directed_percolation(as_rule(rule).at(values)) == expected


def test_each_line_of_a_grid_is_judged_by_itself():
    study = grid(p1=[0, *STEPS, 1], p2=[0.5, 1])
    assert known_values(study, {"p2": 0.5}).values["z"] == 1.580745
    assert known_values(study, {"p2": 1.0}).values == {}
    assert known_values(grid(rule="voter"), {}).values == {}
    assert known_values(grid(p1=STEPS, p2="site_percolation"), {}).values["p_c"] == 0.70548522


def test_the_exponent_of_a_density_that_does_not_vanish_is_not_compared():
    study = grid(rule={"rates": {"0 -> 1": 1, "01 -> 00": "x"}}, parameters={"x": STEPS})
    assert set(known_values(study, {}).values) == {"z", "nu_perp", "inv_nu"}


@pytest.mark.parametrize(("p2", "is_compared"), [(0.5, True), (1.0, False)])
def test_a_search_is_judged_at_its_threshold(p2, is_compared):
    study = study_of(locate="p1", p2=p2)
    row = {"quantity": "p_c", "p2": p2, "value": 0.5, "error": 0.01}
    assert bool(known_values(study, row).values) == is_compared
    labels = [
        line.get_label() for axes in line_figure(study, pd.DataFrame([row])).axes for line in axes.lines
    ]
    assert ("directed percolation" in labels) == is_compared
    assert known_values(study, row | {"value": float("nan")}).values == {}


def test_a_line_runs_along_a_parameter_of_any_name():
    study = study_of(rule={"rates": CONTACT | {"1 -> 0": "only"}}, locate="b", parameters={"only": [1, 2]})
    rows = {"quantity": "p_c", "only": [1, 2], "value": [1.6, 3.3], "error": 0.1}
    figure = line_figure(study, pd.DataFrame(rows).assign(choices='{"active_side": "above"}'))
    assert figure.axes[0].lines[0].get_xdata().tolist() == [1, 2]


@pytest.mark.parametrize(
    ("keys", "axis", "words"),
    [
        (
            {"p1": STEPS[:2], "p2": STEPS},
            "p1",
            "along p1, because it is given by the short key p1; `vary: p2`",
        ),
        (
            {"parameters": {"p1": STEPS[:2], "p2": STEPS}},
            "p2",
            "along p2, because it has the most values; `vary",
        ),
        ({"parameters": {"p1": STEPS, "p2": STEPS}}, "p1", "along p1, because it is the first by name"),
        ({"p1": STEPS[:2], "p2": STEPS, "vary": "p2"}, "p2", "along p2, as `vary` says"),
    ],
)
def test_both_ways_to_write_a_grid_keep_their_meaning_and_say_it(keys, axis, words):
    assert grid(**keys).axis == axis and words in grid(**keys).choice_of_axis


def test_nothing_is_said_where_no_analysis_runs_along_a_parameter():
    study = study_of(model="exact", L=[6, 8, 10], analyses="power_laws", p1=STEPS, p2=STEPS)
    assert study.choice_of_axis == ""


def test_nothing_is_said_where_one_parameter_varies():
    assert grid(p1=0.7, p2=STEPS).choice_of_axis == grid(p1=STEPS, p2="site_percolation").choice_of_axis == ""


@pytest.mark.long
def test_the_terminal_and_the_report_say_what_was_taken_and_compared(tmp_path):
    shared = {"model": "exact", "L": [6, 8, 10], "analyses": "crossings"}
    names = [
        "read",
        "only",
        "place",
        "rows",
        "site",
        "fixed",
        "cautions",
        "tau_ratio",
        "p",
        "y",
        "self",
        "index",
    ]
    fixed = {name: float(value) for value, name in enumerate(names[1:], 1)}
    own = {"rates": CONTACT | {"1 -> 0": f"({' + '.join(fixed)}) / {sum(fixed.values())}"}}
    own["rates"]["01 -> 11"] = own["rates"]["10 -> 11"] = "read / 2"
    studies = [
        {**shared, "name": "compact", "p1": {"from": 0.4, "to": 0.6, "step": 0.05}, "p2": 1},
        {**shared, "name": "two", "p1": {"from": 0.6, "to": 0.9, "step": 0.05}, "p2": [0.3, 0.5]},
        {**shared, "name": "named", "rule": own, "parameters": {"read": [2.5, 3, 3.5, 4, 4.5], **fixed}},
    ]
    studies[2]["analyses"] = ["crossings", "active_lifetime"]
    project = Project(tmp_path)
    project.run(studies, "all")
    page = (project.results / "report.html").read_text()
    assert re.search(
        "two The analyses run along p1, because[^.]*`vary: p2` chooses", " ".join(project.output.split())
    )
    assert "run along p1, because it is given by the short key p1; <code>vary: p2</code>" in page
    found = dict(re.findall(r'<a href="#study-(\w+)">\w+</a><div>(.*?)</div>', page, re.DOTALL))
    assert "directed percolation" not in found["compact"] and "read = 2.5" in found["named"]
    lifetimes = project.table("fits").query("analysis == 'active_lifetime'")
    assert lifetimes["read"].tolist() == [2.5, 3, 3.5, 4, 4.5]
    assert lifetimes[list(fixed)].iloc[0].to_dict() == fixed
