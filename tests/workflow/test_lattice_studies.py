"""Studies on lattices, through the store, the figures, the report and the commands."""

import json

import pytest
from running import Project

import dkqs
from dkqs.cli import main
from dkqs.workflow.cleaning import unused_files
from dkqs.workflow.config import parse_config
from dkqs.workflow.jobs.solve import Job, run_job
from dkqs.workflow.stored.folder import Results
from dkqs.workflow.stored.solves import current_index

SIRS = {"rule": "sirs", "parameters": {"lambda": [2, 3], "r": 1}, "L": [3]}
# Its parameters have the names of results, as those of a released rule may.
CLASHING = {"transitions": {"1 -> 0": "sites", "10 -> 11": "chi * lattice / k"}}


@pytest.mark.long
def test_one_rule_on_several_lattices_is_solved_and_stored_for_each(tmp_path):
    project = Project(tmp_path)
    contact = {"rule": "contact", "model": "exact", "L": 4, "parameters": {"lambda": 2}}
    studies = [
        {"name": "ring", **contact},
        {"name": "square", "lattice": "square", "analyses": ["cluster_thresholds"], **contact},
        {"name": "own", "lattice": {"offsets": [[1, 0], [0, 1]]}, **contact},
        {"name": "plane", "lattice": "square", "model": "simulation", "steps": 10**5, **SIRS},
    ]
    run = project.attempt(studies)
    assert run.returncode == 0, run.stderr
    rows = dkqs.with_distributions(project.table(), project.results)
    assert rows["sites"].tolist() == [4, 16, 16, 9, 9]
    for row in rows[:3].to_dict("records"):
        alone = dkqs.solve("exact", 4, rule="contact", parameters={"lambda": 2}, lattice=row["lattice"])
        assert (row["rho"], row["chi"]) == pytest.approx((alone.rho, alone.chi))
    simulated = rows.iloc[-1]
    assert simulated["means.S"] + simulated["means.I"] + simulated["means.R"] == pytest.approx(9)
    assert simulated["snapshot"].shape == (3, 3) and (simulated["snapshot"] == 1).any()
    assert project.table("fits")["value"].tolist() == pytest.approx([1, 4 / 3])
    report = (project.results / "report.html").read_text()
    assert "Snapshots of the rule" in report and "S is white, I is dark blue" in report


def test_a_solve_file_that_is_cleaned_in_part_keeps_its_lattice(tmp_path):
    study = {"name": "own", "rule": "contact", "lattice": "square", "model": "exact", "L": 3}
    config = parse_config({"studies": [study | {"parameters": {"lambda": [1, 2]}}]})
    results = Results(tmp_path)
    run_job(results, Job(config.points))
    for unused in unused_files(results, config.points[:1], set(), []):
        unused.discard(results)
    assert list(current_index(results, config.points)) == config.points[:1]


@pytest.mark.long
def test_parameters_keep_columns_that_results_would_take(tmp_path):
    project = Project(tmp_path)
    values = {"sites": 1, "chi": 1.5, "lattice": 2}
    study = {
        "name": "own",
        "rule": CLASHING,
        "model": "exact",
        "lattice": "square",
        "L": 3,
        "parameters": values,
    }
    assert project.attempt([study], "tables").returncode == 0
    (row,) = dkqs.with_distributions(project.table(), project.results).to_dict("records")
    assert {name: row[name] for name in values} == values
    assert (row["sites (result)"], row["lattice (result)"]) == (9, "square")
    assert row["chi (result)"] == pytest.approx((row["m"] - 1) * row["mean_N"])
    assert project.attempt(None, "tables").returncode == 0 and len(project.logs()) == 1


def test_the_commands_take_a_lattice(capsys):
    point = ["exact", "--L", "3", "--rule", "sirs", "--set", "lambda=3,r=1", "--lattice", "square", "--json"]
    assert main(["solve", *point]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["sites"] == 9 and printed["means"]["I"] == pytest.approx(printed["mean_N"])
    assert main(["evolve", *point, "--times", "0", "40", "41"]) == 0
    _, earlier, later = json.loads(capsys.readouterr().out)["survival"]
    assert later / earlier == pytest.approx(printed["alpha"])
