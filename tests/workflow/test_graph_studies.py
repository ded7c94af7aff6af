"""Studies on graphs, from a file to the report, and the commands."""

import json
from contextlib import chdir
from contextvars import copy_context
from importlib.metadata import version

import pandas as pd
import pytest
from lumped import complete, peak
from matplotlib.figure import Figure
from running import Project, tables_without_snakemake

import dkqs
from dkqs.cli import main
from dkqs.figures.nodes import PANELS, draw_nodes
from dkqs.figures.style import styled
from dkqs.graphs.families import drawn_graph
from dkqs.rules import networks
from dkqs.workflow.stage import Run
from dkqs.workflow.stored.folder import Results

HUB = "<b>=hub$_1</b>"
EDGES = [(HUB, "=1+1"), (HUB, "b"), (HUB, "c"), (HUB, "d"), ("b", "c"), ("d", "e"), ("x", "y")]
TEXT = "source,target\n" + "".join(f"{one},{other}\n" for one, other in EDGES)
SIS = {"rule": "network_sis", "model": "exact"}


@pytest.mark.slow
def test_a_file_and_a_family_reach_the_report_and_the_export(tmp_path):
    project = Project(tmp_path)
    (tmp_path / "my contacts.csv").write_text(TEXT)
    mine = {"name": "mine", **SIS, "graph": "my contacts.csv", "parameters": {"lambda": [0.5, 1]}}
    grid = {"lambda": {"from": 0.1, "to": 0.6, "step": 0.02}}
    studies = [
        mine,
        {
            "name": "all",
            **SIS,
            "graph": "complete",
            "L": [6, 8],
            "parameters": grid,
            "analyses": ["chi_peaks"],
        },
        mine | {"name": "mean", "graph": {"family": "barabasi_albert", "m": 2, "realisations": 3}, "L": 7},
    ]
    run = project.attempt(studies)
    assert run.returncode == 0, run.stderr
    assert "6 nodes and 6 undirected edges" in run.stderr and "fall into 2 parts" in " ".join(
        run.stderr.split()
    )
    peaks = project.table("fits").query("quantity == 'peak_p'")
    assert peaks["value"].tolist() == pytest.approx([peak(complete, L, 0.1, 0.6) for L in (6, 8)], rel=0.01)
    report = (project.results / "report.html").read_text()
    assert "&lt;b&gt;=hub$_1&lt;/b&gt;" in report and HUB not in report

    rows = dkqs.with_distributions(project.table(), project.results)
    mean = rows[rows["graph"].str.contains("barabasi")].iloc[0]
    alone = dkqs.solve("exact", 7, rule="network_sis", parameters={"lambda": 0.5}, graph=mean["graph"])
    assert (mean["chi"], mean["chi_err"]) == (alone.chi, alone.chi_err)
    assert main(["export", "--directory", str(tmp_path)]) == 0
    profiles = pd.read_csv(project.results / "csv/profiles.csv").query("L == 6 and `lambda` == 1")
    assert profiles.loc[profiles["profile"].idxmax(), "node"] == HUB and "'=1+1" in set(profiles["node"])

    (tmp_path / "renamed.txt").write_text("".join(f"{other}\t{one}\n" for one, other in reversed(EDGES)))
    assert project.run([mine | {"graph": "renamed.txt"}]) == []
    (tmp_path / "renamed.txt").write_text(TEXT + "e,c\n")
    planned = project.attempt(None, "--dry-run")
    assert "0 solves are reused, and 2 are new" in planned.stdout
    assert "renamed.txt: The graph has 6 nodes and 7 undirected edges" in planned.stderr
    (stamp,) = Results(project.results).stamps()
    with chdir(tmp_path), pytest.raises(ValueError, match="has changed since this run began"):
        copy_context().run(Run.of, str(stamp))  # as a stage would, after an edit during the run


@pytest.mark.long
def test_searches_over_the_sizes_of_a_family(tmp_path, capsys):
    project = Project(tmp_path)
    search = {"rule": "network_sis", "locate": "lambda", "effort": 0.05, "between": [0.01, 2]}
    (tmp_path / "contacts.csv").write_text(TEXT)
    studies = [
        {"name": "all", **search, "graph": "complete", "L": [8, 16, 32, 64]},
        {"name": "mine", **search, "graph": "contacts.csv"},
    ]
    run = project.attempt(studies)
    assert run.returncode == 0, run.stderr
    assert "the peak of χ tends to λ = 0" in " ".join(run.stderr.split())
    fits = project.table("fits").query("study == 'all' and quantity == 'eigenvalue_threshold'")
    assert fits["value"].tolist() == pytest.approx([1 / 7, 1 / 15, 1 / 31, 1 / 63])
    assert "Most active nodes" in (project.results / "report.html").read_text()
    assert main(["export", "--directory", str(tmp_path)]) == 0
    profiles = pd.read_csv(project.results / "csv/peak_profiles.csv")
    assert profiles.groupby(["study", "L"]).size().tolist() == [8, 16, 32, 64, 6]
    assert profiles.query("study == 'mine'").nlargest(1, "profile")["node"].item() == HUB

    grid = {"name": "grid", **SIS, "graph": "contacts.csv", "parameters": {"lambda": 1}}
    assert project.attempt([grid]).returncode == 0
    assert main(["export", "--directory", str(tmp_path)]) == 0
    assert "peak_profiles.csv is from an earlier export" in capsys.readouterr().out


def test_the_commands_take_a_graph(tmp_path, capsys):
    path = tmp_path / "contacts.csv"
    path.write_text(TEXT)
    point = ["--rule", "network_sis", "--set", "lambda=1", "--json"]
    assert main(["solve", "exact", "--graph", str(path), *point]) == 0
    output, warning = capsys.readouterr()
    found = json.loads(output)
    assert "fall into 2 parts" in warning and found["nodes"][0] == HUB
    assert sum(found["profile"]) == pytest.approx(found["mean_N"])
    assert main(["evolve", "exact", "--graph", "{family: complete}", "--L", "4", "--times", "0", *point]) == 0
    assert json.loads(capsys.readouterr().out)["mean_N"] == [1]


def test_a_search_says_what_it_has_read_before_it_begins(tmp_path, capsys):
    path = tmp_path / "contacts.csv"
    path.write_text(TEXT)
    assert main(["locate", "network_sis", "--vary", "mu", "--graph", str(path)]) == 2
    assert "6 nodes and 6 undirected edges" in capsys.readouterr().out


def test_a_name_that_the_font_lacks_is_drawn_as_its_rank():
    nodes = pd.DataFrame({"node": ["José", "王伟"], "degree": 1, "profile": [0.6, 0.5]})
    with styled():
        panels = Figure().subplots(1, PANELS)
        draw_nodes(panels, nodes, "")
    assert [label.get_text() for label in panels[-1].get_yticklabels()] == ["José", "(rank 2)"]


@pytest.mark.parametrize("has_record", [True, False])
def test_solves_of_graphs_that_igraph_draws_otherwise_are_not_mixed(tmp_path, monkeypatch, has_record):
    family = {"family": "power_law", "gamma": 2.2, "least_degree": 2, "largest_degree": 7}
    study = {"name": "s", **SIS, "graph": family, "L": 12}
    tables_without_snakemake([study | {"parameters": {"lambda": 1}}], tmp_path)
    (record,) = Results(tmp_path).graphs.iterdir()
    assert json.loads(record.read_text())["igraph"] == version("igraph")
    if not has_record:  # as an earlier release leaves its folder
        record.unlink()
    more = [study | {"parameters": {"lambda": [1, 1.000001]}}]
    with monkeypatch.context() as upgraded:
        upgraded.setattr(networks, "_drawn", lambda options, L, index: drawn_graph(options, L, index + 1))
        with pytest.raises(ValueError, match="draws other graphs"):
            tables_without_snakemake(more, tmp_path)
    _, table, _ = tables_without_snakemake(more, tmp_path)
    assert table["tau"][1] == pytest.approx(table["tau"][0], rel=1e-4)
