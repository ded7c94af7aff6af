import json
import shutil

import pandas as pd
import pytest
import yaml
from running import ROOT, STUDY, Project, copy_of_checkout

import dkqs
from dkqs.cli import main
from dkqs.models.registry import MODELS

PAIR = {**STUDY, "name": "other", "model": "pair", "L": 12}


@pytest.mark.slow
def test_edits_solve_only_what_is_new_and_end_as_a_clean_run(tmp_path):
    project = Project(tmp_path / "edited")
    grid = {**STUDY, "L": [10, 20], "p1": [0.4, 0.5]}
    twin = {**STUDY, "name": "twin"}
    assert len(project.run([grid, twin])) == 4
    grid |= {"L": [10, 20, 30]}
    assert project.run([grid, twin]) == [(30, 0.4, 0.5), (30, 0.5, 0.5)]
    grid |= {"L": 10, "p1": [0.4, 0.45, 0.5], "p2": [0.5, 0.7]}
    assert project.run([grid, twin]) == [(10, 0.4, 0.7), (10, 0.45, 0.5), (10, 0.45, 0.7), (10, 0.5, 0.7)]
    assert len(project.table()) == 6

    # Back to removed points, renamed and reordered, with no help from Snakemake's records.
    shutil.rmtree(project.folder / ".snakemake")
    final = [
        twin,
        {**STUDY, "name": "renamed", "L": [10, 20, 30], "p1": [0.4, 0.5], "analyses": "power_laws"},
    ]
    assert project.run(final, "fits") == []
    clean = Project(tmp_path / "clean")
    clean.run(final, "fits")
    for name in ("qs", "fits"):
        pd.testing.assert_frame_equal(project.table(name), clean.table(name), check_exact=True)
    last = dkqs.with_distributions(project.table(), project.results).iloc[-1]
    assert (last.p_N == dkqs.solve("site", 30, 0.5, 0.5).p_N).all()

    shutil.rmtree(project.folder / ".snakemake")
    assert project.run([grid, twin]) == [] and len(project.table()) == 6


@pytest.mark.long
def test_only_a_new_revision_or_new_options_solve_a_point_again(tmp_path):
    checkout = copy_of_checkout(tmp_path / "checkout")
    project, studies = Project(tmp_path / "run", checkout), [STUDY, PAIR]
    assert (
        len(project.run(studies)) == 2
        and "0 solves are reused, and 2 are new (2 never solved)" in project.output
    )

    def edit(name, old, new):
        (checkout / name).write_text((checkout / name).read_text().replace(old, new))

    edit("workflow/rules/common.smk", " 2>&1", "  2>&1")
    for path in checkout.rglob("*.py"):
        path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n") + b"# a comment\r\n")
    project.checkout = checkout = checkout.rename(tmp_path / "reinstalled")
    assert project.run(studies) == [] and "2 solves are reused, and none is new" in project.output

    edit("scripts/dkqs/models/population/model.py", "revision = 2", "revision = 3")
    assert project.run([STUDY, {**PAIR, "tol": "1e-8"}]) == [(10, 0.5, 0.5), (12, 0.5, 0.5)]
    assert "1 with changed options" in project.output and "1 stored by another revision" in project.output
    assert project.table()["tol"].tolist() == [1e-8, 1e-12]
    assert len(project.run(None, "tables", "--forcerun", "solve_points")) == 2


def test_a_folder_of_version_0_1_is_reused_as_it_is(tmp_path):
    project = Project(shutil.copytree(ROOT / "tests/released", tmp_path / "old"))
    before = dkqs.with_distributions(project.table(), project.results)
    assert project.run(None, "fits") == [] and "10 solves are reused, and none is new" in project.output
    after = dkqs.with_distributions(project.table(), project.results)
    pd.testing.assert_frame_equal(after[before.columns], before, check_exact=True)


def test_a_folder_of_format_2_opens_whole_and_only_doubtful_results_are_solved_again(tmp_path):
    project = Project(shutil.copytree(ROOT / "tests/format_2", tmp_path / "old"))
    before = dkqs.with_distributions(project.table(), project.results).set_index(["model", "L"])
    assert before.loc["mps", 10]["profile"].sum() == pytest.approx(-128.61173)
    (search,) = project.results.glob("thresholds/*")
    assert dkqs.Fit.from_record(pd.read_parquet(search).iloc[0].to_dict()).p_c == pytest.approx(0.70695015)

    config = yaml.safe_load(project.config.read_text())
    project.write([study for study in config["studies"] if "locate" not in study], rules=config["rules"])
    assert project.run(None) == [(10, 0.95, 0), (100,)]
    assert "4 solves are reused" in project.output
    assert "could follow a mode that is not the leading one" in project.output
    after = dkqs.with_distributions(project.table(), project.results).set_index(["model", "L"])
    assert after.loc["mps", 10]["log_tau"] == pytest.approx(7.352584)
    assert "depends on the cut-off" in after.loc["exact", 100]["warning"]
    kept = before.index.drop([("mps", 10), ("exact", 100)])
    pd.testing.assert_frame_equal(after.loc[kept, before.columns], before.loc[kept], check_exact=True)


@pytest.mark.long
def test_an_edit_of_a_rule_solves_it_again_and_a_new_name_does_not(tmp_path):
    def run(name, death):
        rule = {"rates": {"1 -> 0": death, "10 -> 11": "gamma / 2", "01 -> 11": "gamma/2"}}
        grid = {"L": [20, 40, 80], "parameters": {"gamma": {"from": 0.9, "to": 1.5, "step": 0.1}}}
        project.write(
            [{"name": "own", "model": "site", "rule": name, **grid, "analyses": "crossings"}],
            rules={name: rule},
        )
        return project.run(None, "fits")

    project = Project(tmp_path)
    assert len(run("first", 1)) == 21 and run("second", "1.0") == []
    qs, fits = project.table(), project.table("fits")
    assert set(qs["rule"]) == {"second"} and (qs["parameter_gamma"] != qs["gamma"]).all()
    assert (
        fits.query("quantity == 'crossing_parameter_gamma'")["value"].between(1, 1.3).tolist() == [True] * 2
    )
    assert dkqs.with_distributions(qs, project.results)["p_N"].map(sum).tolist() == pytest.approx([1] * 21)
    assert len(run("second", 1.1)) == 21


@pytest.mark.long
def test_configs_that_share_a_folder_keep_their_solves_and_never_mix(tmp_path, capsys):
    project, wide = Project(tmp_path), {**STUDY, "L": [10, 20]}
    project.run([wide, PAIR], "all")
    other = [{**STUDY, "name": "narrow"}]
    assert project.run(other, "results/qs.parquet") == [] and len(project.table()) == 1
    assert not [path for path in project.results.glob("*") if path.is_file() and path.name != "qs.parquet"]
    assert not list(project.results.glob("figures/**/*.png"))
    assert project.attempt(None, "--delete-all-output").returncode == 0
    assert not (project.results / "qs.parquet").exists() and project.run([wide, PAIR]) == []

    project.run(other)
    (project.results / "solves/notes.txt").write_text("mine")
    before, command = (
        sorted(project.results.rglob("*")),
        ["clean", str(project.config), "--directory", str(tmp_path)],
    )
    assert main(command) == 0 and sorted(project.results.rglob("*")) == before
    listed = capsys.readouterr().out
    assert "1 of its 2 solves" in listed and "gamma/L12" in listed and "add --yes" in listed
    assert main([*command, "--yes"]) == main(command) == 0 and "Nothing is unused" in capsys.readouterr().out
    assert project.run(None) == [] and (project.results / "solves/notes.txt").exists()
    assert project.run([wide, PAIR]) == [(12, 0.5, 0.5), (20, 0.5, 0.5)]


def test_the_results_of_each_revision_stay_as_they_were():
    stored = json.loads((ROOT / "tests/revisions.json").read_text())
    for name, model in MODELS.items():
        cases = stored[name].get(str(model.revision))
        assert cases, f"add results of revision {model.revision} of {name} to tests/revisions.json"
        for arguments, expected in cases:
            result = dkqs.solve(name, **arguments)
            found = {key: getattr(result, key) for key in expected}
            assert found == pytest.approx(expected, rel=1e-8), (
                f"{name} has changed at {arguments}: raise its revision"
            )
