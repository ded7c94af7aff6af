"""Studies of several species, from the manual's rule to the report, and the commands."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from running import ROOT, Project, tables_without_snakemake

import dkqs
from dkqs.cli import main
from dkqs.reading.yaml_config import read_config
from dkqs.workflow.report.findings import findings
from dkqs.workflow.stored.folder import Results
from dkqs.workflow.tables import all_rows

PAGE = (Path(__file__).parents[2] / "docs/species.md").read_text()
CONFIG = re.findall(r"```yaml\n(.*?)```", PAGE, re.DOTALL)[0]
RULE = yaml.safe_load(CONFIG)["rules"]["hare_and_lynx"]


@pytest.mark.slow
def test_species_reach_the_tables_and_the_export(tmp_path):
    project = Project(tmp_path)
    point = {"rule": RULE, "parameters": {"a": 1.5}}
    studies = [
        {"name": "sizes", **point, "model": "exact", "L": [40, 60, 80, 100], "analyses": ["active_lifetime"]},
        {"name": "simulated", **point, "model": "simulation", "L": 100, "steps": 20_000},
    ]
    run = project.attempt(studies)
    assert run.returncode == 0, run.stderr
    assert "ln τ ≃" in run.stderr
    expected = dkqs.solve("exact", 100, **point)
    exact, simulated = dkqs.with_distributions(project.table().query("L == 100"), project.results).to_dict(
        "records"
    )
    assert exact["period"] == expected.period and exact["ends.Lynx == 0"] == expected.ends["Lynx == 0"]
    assert np.array_equal(exact["joint"].log_p, expected.joint.log_p)
    assert abs(simulated["means.Hare"] - exact["means.Hare"]) < 5 * simulated["means.Hare_err"]
    assert main(["export", "--distributions", "--directory", str(tmp_path)]) == 0
    joint = pd.read_csv(project.results / "csv/joint.csv").query("L == 100 and model == 'exact'")
    assert np.exp(joint["log_p"]) @ joint["count.Hare"] == pytest.approx(expected.means["Hare"])


def test_the_commands_take_counts_by_name(tmp_path, capsys):
    (tmp_path / "lynx.yaml").write_text(CONFIG)
    point = [
        "--L",
        "10",
        "--rule",
        str(tmp_path / "lynx.yaml"),
        "--set",
        "a=1.5",
        "--initial",
        "Lynx=2",
        "--json",
    ]
    assert main(["extinction", *point]) == 0
    found = json.loads(capsys.readouterr().out)
    times = np.linspace(0, 40, 201)
    assert main(["evolve", "exact", *point, "--times", *map(str, times)]) == 0
    series = json.loads(capsys.readouterr().out)
    assert (series["means.Hare"][0], series["means.Lynx"][0]) == (10, 2)
    assert np.trapezoid(series["survival"], times) == pytest.approx(found["time"], rel=1e-3)
    assert sum(found["ends"].values()) == pytest.approx(1)


def test_a_study_of_species_adds_no_finding_to_the_others(tmp_path):
    data = read_config(ROOT / "tests/awkward/config/species_beside_others.yaml")
    studies = [
        study | {"rule": data["rules"]["hl"]} if study["name"] == "sp" else study for study in data["studies"]
    ]
    config, _, fits = tables_without_snakemake(
        [study for study in studies if study["name"] != "pair"], tmp_path
    )
    found = findings(config, Results(tmp_path), fits, all_rows(Results(tmp_path), config.grids))
    assert {name: len(lines) for name, lines in found.items()} == {"net": 1, "sp": 2, "site": 1}


def test_a_simulation_of_species_is_limited_in_N():
    with pytest.raises(ValueError, match="limited to N = 10,000,000"):
        dkqs.solve("simulation", 10**8, rule="sis", parameters={"R0": 2}, steps=100)
