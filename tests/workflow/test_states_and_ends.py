"""The profile of each state and the ways to end, from a solve to the tables, the export and the commands."""

import io
import json

import numpy as np
import pandas as pd
import pytest
import yaml
from running import tables_without_snakemake

import dkqs
from dkqs.cli import main
from dkqs.workflow.report.exporting import exports
from dkqs.workflow.report.findings import findings
from dkqs.workflow.stored.folder import Results
from dkqs.workflow.tables import all_rows

VOTER = {"rates": {"10 -> 11": 1, "01 -> 11": 1, "10 -> 00": 1.1, "01 -> 00": 1.1}}
SIRS = {"states": "SIR", "activity": "I", "transitions": {"SI -> II": 2, "I -> R": 1, "R -> S": 1}}
ON_GRAPH = {"rule": SIRS, "graph": [[0, 1], [1, 2], [1, 3]]}
STRIP = {"L": 8, "p1": 0.7, "p2": 0.7}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")
    studies = [
        {"name": "graph", "model": "exact", **ON_GRAPH},
        {"name": "strip", "model": "mps", **STRIP},
        {"name": "voter", "model": "exact", "rule": VOTER, "L": 6},
    ]
    return Results(folder), *tables_without_snakemake(studies, folder)


def test_each_states_profile_is_stored_and_exported(run):
    results, _, qs, _ = run
    assert not [name for name in qs if name.startswith("profiles")]
    rows = dkqs.with_distributions(qs, results.root).set_index("L")
    exported = pd.read_csv(
        io.BytesIO(
            {name: b"".join(chunks) for name, chunks in exports(results, distributions=True)}["profiles.csv"]
        )
    )
    for result in (dkqs.solve("exact", **ON_GRAPH), dkqs.solve("mps", **STRIP)):
        for state, profile in result.profiles.items():
            column = f"profiles.{state}"
            np.testing.assert_allclose(rows.loc[result.L, column], profile)
            np.testing.assert_allclose(exported.loc[exported["L"] == result.L, column], profile)
    assert rows.loc[6, "profiles.S"] is None


def test_several_ways_to_end_are_stored_and_told(run):
    results, config, qs, fits = run
    ends = dkqs.solve("exact", 6, rule=VOTER).ends
    assert qs.set_index("L").loc[6, ["ends.all 0", "ends.all 1"]].tolist() == [ends["all 0"], ends["all 1"]]
    found = findings(config, results, fits, all_rows(results, config.grids))
    assert f"it ends as “all 1” in a share of {ends['all 1']:.3g}" in found["voter"][-1].found
    assert len(found["strip"]) == 1


def test_the_commands_print_ends_and_means(tmp_path, capsys):
    (tmp_path / "voter.yaml").write_text(yaml.safe_dump(VOTER))
    point = ["exact", "--L", "6", "--rule", str(tmp_path / "voter.yaml")]
    assert main(["solve", *point]) == 0 and "ends.all 1" in capsys.readouterr().out
    assert main(["solve", *point, "--json"]) == 0
    assert sum(json.loads(capsys.readouterr().out)["ends"].values()) == pytest.approx(1)
    assert main(["evolve", *point, "--times", "1", "2"]) == 0
    series = pd.read_csv(io.StringIO(capsys.readouterr().out))
    np.testing.assert_allclose(series["means.1"], series["mean_N"])
