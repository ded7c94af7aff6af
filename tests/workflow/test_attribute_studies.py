"""Studies whose sites differ: stored realisations, the identity of given attributes, and the report."""

import shutil
from contextlib import chdir

import pandas as pd
import pytest
import yaml
from running import ROOT, Project, tables_without_snakemake

import dkqs
from dkqs.cli import main
from dkqs.workflow.cleaning import unused_files
from dkqs.workflow.config import parse_config
from dkqs.workflow.plan import make_plan
from dkqs.workflow.stored.folder import Results

DILUTED = {
    "transitions": {"1 -> 0": 1, "10 -> 11": "lambda * second(present) / k"},
    "attributes": {"present": "bernoulli(0.8)"},
}
EXAMPLE = yaml.safe_load((ROOT / "examples/patches.yaml").read_text())
MEADOWS = EXAMPLE["studies"][0] | {"rule": EXAMPLE["rules"]["patches"], "parameters": {"e": 1, "c": 0.6}}


def new_points(study, folder):
    plan = make_plan(parse_config({"studies": [study]}), Results(folder))
    return [point for job in plan.jobs for point in job.points]


@pytest.mark.parametrize("space", [{}, {"graph": {"family": "barabasi_albert", "m": 2}}])
def test_more_realisations_add_to_those_that_are_stored(tmp_path, space):
    study = {"name": "mine", "model": "exact", "rule": DILUTED, "L": 7, "parameters": {"lambda": 3}, **space}
    tables_without_snakemake([study | {"realisations": 3}], tmp_path)
    assert [point.realisation for point in new_points(study | {"realisations": 5}, tmp_path)] == [3, 4]
    config, qs, _ = tables_without_snakemake([study | {"realisations": 5}], tmp_path)
    (row,) = dkqs.with_distributions(qs, tmp_path).to_dict("records")
    direct = dkqs.solve("exact", 7, rule=DILUTED, parameters={"lambda": 3}, realisations=5, **space)
    for name in ("mean_N", "chi", "chi_err", "log_tau", "log_tau_err", "tau", "p_N", "profile"):
        assert row[name] == pytest.approx(getattr(direct, name), rel=1e-12)
    assert row["realisations"] == 5 and list(row["realisations.tau"]) == list(direct.realisations["tau"])
    unused = unused_files(Results(tmp_path), config.points, {"mine"}, [])
    assert len(unused) == 1 and not new_points(study | {"realisations": 5}, tmp_path)  # the mean of three


def test_a_solve_is_identified_by_the_attributes_that_it_uses(tmp_path):
    table = pd.read_csv(ROOT / "examples/patches.csv")[:6]
    study = MEADOWS | {"analyses": []}
    with chdir(tmp_path):
        table.to_csv("patches.csv", index=False)
        tables_without_snakemake([study], "results")
        table.assign(owner="someone").to_csv("patches.csv", index=False)
        assert not new_points(study, "results")
        table.assign(area=table["area"][::-1].to_numpy()).to_csv("patches.csv", index=False)
        assert len(new_points(study, "results")) == 1


@pytest.mark.long
def test_the_example_names_the_patch_that_matters_most(tmp_path):
    shutil.copy(ROOT / "examples/patches.csv", tmp_path)
    project = Project(tmp_path)
    in_time = {"name": "decay", "model": "exact", "rule": DILUTED, "L": 6, "parameters": {"lambda": 3}}
    run = project.attempt(
        [MEADOWS, in_time | {"realisations": 3, "evolve": {"initial": "full", "times": [1, 2]}}]
    )
    assert run.returncode == 0, run.stderr
    assert project.table("site_effects")["node"][0] == "Brook"
    assert "if a site is removed: Brook" in (project.results / "report.html").read_text()
    in_time = project.table("evolution")
    assert list(in_time["survival"]) == pytest.approx(
        [own.mean() for own in in_time["realisations.survival"]]
    )


def test_the_command_for_site_effects(tmp_path, capsys):
    (tmp_path / "rule.yaml").write_text(yaml.safe_dump(EXAMPLE["rules"]))
    (tmp_path / "two.csv").write_text("name,x,area\nsmall,0,1\n=large,1,4\n")
    graph = "{nodes: two.csv, coordinates: [x], weight: 1 / d}"
    words = ["site-effects", "exact", "--rule", "rule.yaml", "--set", "e=1", "c=0", "--graph", graph]
    with chdir(tmp_path):
        assert main(words) == 2 and "no site can ever become active" in capsys.readouterr().err
        assert main([*words[:6], "c=1e-9", *words[7:], "--change", "area=2*area"]) == 0
    header, first, _ = capsys.readouterr().out.splitlines()
    assert header == "node,effect" and first.startswith("'=large,0.693147")
