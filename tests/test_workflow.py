import shutil
import subprocess
import sys

import pyarrow.parquet as pq
import pytest
from families import family
from running import ROOT, STUDY, Project

from dkqs.cli import main


def test_the_quick_config_from_end_to_end(tmp_path):
    project = Project(tmp_path / 'quick run, é "it\'s" $(touch planted)')
    results = project.results
    shutil.copy(ROOT / "config/quick.yaml", project.config)
    project.run(None, "all")
    assert not list(tmp_path.rglob("planted"))

    qs = project.table().set_index(["model", "L", "p1"])
    assert len(qs) == 4 * 14 + 1 + 2 and qs.index.is_unique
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
    assert "add sizes" in fits.loc[[("power_laws", "unsupported")], "note"].item()

    # A user's config stands alone.
    assert not (results / "claims.parquet").exists()
    assert len(list(results.glob("figures/*.*"))) == len(list(results.glob("figures/study_*"))) == 12
    figures = len(project.table("fit_details"))
    assert len(list(results.glob("figures/fits/*/*.pdf"))) == figures == 8
    assert (results / "report.html").read_text().count("data:image/png") == 6 + figures

    tables = list(results.rglob("*.parquet"))
    assert any(path.parent.name == "gamma" for path in tables)
    for path in tables:
        assert {b"dkqs.format_version", b"dkqs.version", b"dkqs.code_hash"} <= pq.read_schema(
            path
        ).metadata.keys()

    assert project.run(None, "all") == [] and "Nothing to be done" in project.output
    assert '"solve_points"' in project.attempt(None, "--rulegraph").stdout
    report = project.attempt(None, "--report", tmp_path / "snakemake.html")
    assert report.returncode == 0, report.stderr
    assert "study_transition.png" in (tmp_path / "snakemake.html").read_text()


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


def test_init_and_run(tmp_path, capsys):
    assert main(["init", str(tmp_path)]) == 0 and main(["init", str(tmp_path)]) == 2
    assert "exists already" in capsys.readouterr().err
    project = Project(tmp_path)
    project.config.write_text(f"studies:\r\n- {STUDY}\r\n", encoding="utf-16")
    command = [
        sys.executable,
        "-c",
        "import sys, dkqs.cli; sys.exit(dkqs.cli.main())",
        "run",
        "config.yaml",
        "tables",
    ]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    assert project.table()["L"].tolist() == [10]
