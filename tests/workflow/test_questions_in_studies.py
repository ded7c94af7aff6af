"""Studies that ask `solve_for` and `sensitivity`, have seasons, or take a matrix from a file."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from running import Project

import dkqs
from dkqs.cli import main
from dkqs.reading.yaml_config import read_config
from dkqs.workflow.config import parse_config

PAGE = (Path(__file__).parents[2] / "docs/populations.md").read_text()
WAVE = {
    "jumps": {1: "R0 * (1 + cos(2 * pi * t) / 2) * N * (1 - N / L)", -1: "N"},
    "forcing_period": 1,
    "time_unit": "years",
}
POINT = {"rule": WAVE, "parameters": {"R0": 2}}
STUDY = {
    "name": "wave",
    **POINT,
    "model": "exact",
    "L": [10, 30],
    "analyses": ["sensitivity"],
    "risk_by": [50],
}


@pytest.mark.long
def test_answers_and_their_solves_are_stored(tmp_path):
    project = Project(tmp_path)
    np.savetxt(tmp_path / "chain.txt", [[1, 0], [0.25, 0.75]])
    chain = {"name": "chain", "rule": {"matrix": "chain.txt"}, "model": "exact"}
    first = project.run([STUDY | {"solve_for": {"tau": 100}}, chain], "all")
    least = dkqs.solve_for("L", "exact", tau=100, **POINT).L
    assert f"τ reaches 100 years at L = {least}" in project.output and "% by t = 50 years" in project.output
    assert "or 4 steps on average" in project.output and len(first) == 3
    fits = project.table("fits").set_index("quantity")["value"]
    assert fits["d log_tau/d ln R0"].iloc[-1] == dkqs.sensitivity("exact", 30, **POINT).log_tau["R0"]

    assert main(["export", "--distributions", "--directory", str(tmp_path)]) == 0
    phases = pd.read_csv(project.results / "csv/by_phase.csv").query("L == 30")
    assert phases["means.N"].mean() == pytest.approx(dkqs.solve("exact", 30, **POINT).mean_N, rel=1e-6)

    solves = set(project.results.glob("solves/*.parquet"))
    assert main(["clean", str(project.config), "--directory", str(tmp_path), "--yes"]) == 0
    assert set(project.results.glob("solves/*.parquet")) == solves
    np.savetxt(tmp_path / "chain.txt", [[1, 0], [0.5, 0.5]])
    project.run([STUDY | {"solve_for": {"tau": 100.01}}, chain], "fits")
    assert len(set(project.results.glob("solves/*.parquet")) - solves) == 1
    assert "or 2 steps on average" in project.output


@pytest.mark.parametrize(
    ("more", "fault"),
    [
        ({"analyses": ["solve_for"]}, "say what solve_for seeks"),
        ({"solve_for": {"name": "r", "tau": 5}}, "neither L nor a parameter"),
        ({"model": "simulation"}, "noise"),
    ],
)
def test_a_bad_question_is_refused_at_once(more, fault):
    with pytest.raises(ValueError, match=fault):
        parse_config({"studies": [STUDY | more]})


def test_the_rules_of_the_manual(tmp_path):
    measles, wave, drought = (tmp_path / f"{name}.yaml" for name in "abc")
    for path, text in zip(
        (measles, wave, drought), re.findall(r"```yaml\n(.*?)```", PAGE, re.DOTALL), strict=True
    ):
        path.write_text(text)
    assert len(parse_config(read_config(measles)).questions) == 2
    assert dkqs.solve(
        "exact", 100, rule=wave, parameters={"R0": 2, "a": 0.9, "T": 1}
    ).log_tau == pytest.approx(18.32657373)
    assert 0 < dkqs.solve("exact", 20, rule=drought).means["Dry"] < 0.1 / 1.1
