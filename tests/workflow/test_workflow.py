import os
import shutil
import subprocess
import sys
from pathlib import Path

import pyarrow.parquet as pq
import pytest
from families import family
from running import DKQS, ROOT, STUDY, Project, copy_of_checkout

from dkqs.cli import main
from dkqs.models.registry import MODELS


def test_the_quick_config_from_end_to_end(tmp_path):
    project = Project(tmp_path / 'quick run, é "it\'s" $(touch planted)')
    results = project.results
    shutil.copy(ROOT / "config/quick.yaml", project.config)
    run = subprocess.run(
        [*DKQS, "run", "config.yaml", "-c2"], cwd=project.folder, capture_output=True, text=True
    )
    lines = (run.stdout + run.stderr).splitlines()
    assert run.returncode == 0 and len(lines) < 40 and lines[-1].endswith(str(results / "report.html")), lines
    assert not list(tmp_path.rglob("planted"))
    assert "caution" not in run.stdout + run.stderr

    qs = project.table().set_index(["model", "L", "p1"])
    assert len(qs) == 4 * 14 + 2 + 3 and qs.index.is_unique
    assert qs.loc[("site", 1000, 0.5), "m"] == pytest.approx(1.5989990187, rel=1e-8)
    assert qs.loc[("site", 1000, 0.7), "log_tau"] == pytest.approx(188.68212531, rel=1e-8)
    assert qs.loc["pair", "mean_Z"].item() == pytest.approx(1.8341503842, rel=1e-8)
    exact, simulated = qs.loc["exact"].iloc[0], qs.loc["simulation"].iloc[0]
    assert (
        exact.m == pytest.approx(1.164968284, rel=1e-8) and abs(simulated.m - exact.m) < 4 * simulated.m_err
    )
    fits = project.table("fits").set_index(["analysis", "quantity"]).sort_index()
    assert fits.loc[[("power_laws", "tau_exponent")], "value"].item() == pytest.approx(0.5, abs=0.01)
    assert fits.loc[[("crossings", "p_c")], "value"].item() == pytest.approx(0.5, abs=0.002)
    assert len(fits.loc["collapse"]) == 4
    for name, fit in fits.loc["collapse"].drop("omega").iterrows():
        assert abs(fit["value"] - 0.5) < fit["error"] < 0.1, name
    assert fits["value"].notna().all() and set(qs.index.get_level_values("model")) == MODELS.keys() - {
        "splitting"
    }

    # A user's config stands alone.
    assert not (results / "claims.parquet").exists()
    assert len(list(results.glob("figures/*.*"))) == len(list(results.glob("figures/study_*"))) == 14
    figures = len(project.table("fit_details"))
    assert len(list(results.glob("figures/fits/*/*_panel.pdf"))) == figures == 8
    assert len(list(results.glob("figures/fits/*/*.pdf"))) == 2 * figures
    page = (results / "report.html").read_text()
    assert page.count("data:image/webp") - 1 == page.count("data:application/pdf") == 7 + figures
    assert page.index('class="main"') < page.index("What was found")
    assert "Compare mean-field theory: ⟨N⟩ ~ L<sup>0.5</sup>" in page and "L = 100–1000" in page

    tables = list(results.rglob("*.parquet"))
    assert any(path.parent.name == "gamma" for path in tables)
    for path in tables:
        assert {b"dkqs.format_version", b"dkqs.version", b"dkqs.code_hash"} <= pq.read_schema(
            path
        ).metadata.keys()

    assert project.run(None, "all") == [] and "Nothing to be done" in project.output
    assert '"solve_points"' in project.attempt(None, "--forceall", "--rulegraph").stdout
    report = project.attempt(None, "--report", tmp_path / "snakemake.html")
    assert report.returncode == 0, report.stderr
    its_page = (tmp_path / "snakemake.html").read_text()
    assert "study_transition.png" in its_page and "collapse_p_c_p2=0.5.png" in its_page


@pytest.mark.long
def test_a_users_files_beside_ones_that_cannot_be_used(tmp_path):
    project, (table, truth) = Project(tmp_path), family(1, noise=0.01, sizes=(16, 32, 64))
    for L, rows in table.groupby("L"):
        rows.drop(columns="L").to_csv(tmp_path / f"my {{data}} $L{L}.csv", index=False, sep=";", decimal=",")
    (tmp_path / "bad.csv").write_text("L,p,y\n8,0.5,<script>\n")
    studies = [
        {"name": "good", "files": "my*.csv"},
        {"name": "lonely", "files": ["my {data} $L16.csv"]},
        {"name": "bad", "files": "bad.csv"},
    ]
    project.run(studies, "all")
    fits = project.table("fits").set_index("study")
    assert fits.loc["good", "value"].tolist() == pytest.approx(truth, abs=0.02)
    assert "add sizes" in fits.loc["lonely", "note"] and "bad.csv, line 2" in fits.loc["bad", "note"]
    page = (project.results / "report.html").read_text()
    assert "L is from the file&#39;s name; p = p, y = y, dy = dy" in page
    assert "&lt;script&gt;" in page and "<script>" not in page

    table.to_csv(tmp_path / "bad.csv", index=False)
    project.run(None, "fits")
    fits = project.table("fits").set_index("study")
    assert fits.loc["bad", "value"].tolist() == fits.loc["good", "value"].tolist()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("{name: mine, model: site, L: 9, p1: 0.5, p2: 0.5, analysis: []}", ["'mine'", "'analyses'"]),
        ("{name: mine, model: site, L: 9, p1: 0.5, p2: 0.5, L: 10}", ["'mine'", "'L' is repeated"]),
        ("{name: mine, files: absent.dat}", ["'mine'", "nothing matches 'absent.dat'"]),
    ],
)
def test_a_bad_config_stops_before_any_job(tmp_path, text, words):
    project = Project(tmp_path)
    project.config.write_text(f"studies: [{text}]")
    run = project.attempt(None)
    assert run.returncode == 2 and "Traceback" not in run.stderr and not project.results.exists()
    assert all(word in run.stderr for word in words)


@pytest.mark.long
def test_init_and_run(tmp_path, capsys):
    assert main(["init", str(tmp_path)]) == 0 and main(["init", str(tmp_path)]) == 2
    assert "exists already" in capsys.readouterr().err
    project = Project(tmp_path)
    project.config.write_text(f"studies:\r\n- {STUDY}\r\n", encoding="utf-16")
    (tmp_path / "more.yaml").write_text("studies: [{name: b, model: site, L: 012, p1: 0.5, p2: 0.5}]")
    (tmp_path / "profile").mkdir()
    (tmp_path / "profile/config.yaml").write_text("cores: 3")

    def run(*words, **environment):
        done = subprocess.run(
            [*DKQS, "run", words[0], "--verbose", *words[1:]],
            cwd=tmp_path,
            capture_output=True,
            text=True,
            env=os.environ | environment,
        )
        assert done.returncode == 0, done.stderr
        return done.stderr

    assert "Provided cores: 1 " in run("config.yaml", "-kc1", "--directory", "elsewhere", "--", "tables")
    assert not project.results.exists() and Project(tmp_path / "elsewhere").table()["L"].tolist() == [10]
    assert "Provided cores: 3" in run(
        "config.yaml", "tables", "--configfile", "more.yaml", SNAKEMAKE_PROFILE="profile"
    )
    assert project.table()["L"].tolist() == [12] and not (project.results / "fits.parquet").exists()


@pytest.mark.long
def test_the_workflow_as_a_module(tmp_path):
    (tmp_path / "outer.yaml").write_text("qs:\n  studies: [{name: a, model: pair, L: 010, p1: 0.5, p2: 0.5}]")
    (tmp_path / "Snakefile").write_text(
        f"""
configfile: "outer.yaml"
module dkqs:
    snakefile: "{ROOT}/workflow/Snakefile"
    config: config["qs"]
    prefix: "inner"
use rule * from dkqs as dkqs_*
"""
    )
    run = subprocess.run(
        [sys.executable, "-m", "snakemake", "-c2"], cwd=tmp_path, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
    assert Project(tmp_path / "inner").table()["L"].tolist() == [10]
    assert (tmp_path / "inner/results/report.html").exists() and not (tmp_path / "results").exists()


@pytest.mark.slow
def test_with_conda_every_rule_runs_in_its_environment(tmp_path):
    """A stand-in for conda, whose environment has a python that leaves a mark."""
    prefix = tmp_path / "conda"
    for name, text in {
        "bin/conda": f'''case $1 in
  info) echo '{{"conda_prefix": "{prefix}", "platform": "linux-64"}}' ;;
  --version) echo conda 25.1.0 ;;
  config) echo '{{"get": {{"channel_priority": "strict"}}}}' ;;
  env) while [ "$1" != --prefix ]; do shift; done; mkdir -p "$2/conda-meta" ;;
esac''',
        "bin/activate": f"export PATH={prefix}/env:$PATH",
        "env/python": f'echo "$1" >> {tmp_path}/marks; exec {sys.executable} "$@"',
    }.items():
        (prefix / name).parent.mkdir(parents=True, exist_ok=True)
        (prefix / name).write_text(f"#!/bin/sh\n{text}\n")
        (prefix / name).chmod(0o755)
    project, environment = (
        Project(tmp_path / "run"),
        os.environ | {"PATH": f"{prefix}/bin:{os.environ['PATH']}"},
    )
    run = subprocess.run(
        project.command([STUDY], "tables", "--sdm", "conda"), capture_output=True, text=True, env=environment
    )
    assert run.returncode == 0, run.stderr
    assert [Path(line).name for line in (tmp_path / "marks").read_text().split()] == [
        "solve_points.py",
        "aggregate.py",
    ]


@pytest.mark.long
def test_a_new_model_takes_one_module_and_one_line(tmp_path):
    checkout = copy_of_checkout(tmp_path / "checkout")
    page = (ROOT / "docs/architecture.md").read_text()
    (checkout / "scripts/dkqs/models/countdown.py").write_text(page.split("```python\n")[1].split("```")[0])
    registry = checkout / "scripts/dkqs/models/registry.py"
    text = registry.read_text().replace("        Site(),\n", "        Site(),\n        Countdown(),\n")
    registry.write_text(
        text.replace(
            "from dkqs.models.exact", "from dkqs.models.countdown import Countdown\nfrom dkqs.models.exact"
        )
    )
    project = Project(tmp_path / "run", checkout)
    project.run(
        [{**STUDY, "model": "countdown", "L": [4, 8, 16, 32], "pace": 0.5, "analyses": "power_laws"}], "all"
    )
    assert project.table()["gamma"].tolist() == pytest.approx([0.25] * 4)
    assert "τ ~ L<sup>" in (project.results / "report.html").read_text()
