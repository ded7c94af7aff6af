"""Nothing that dkqs does to a results folder loses a file of the user's, or a stored solve."""

import os
import shutil
import signal
import subprocess
import time

import pytest
import yaml
from matplotlib.figure import Figure
from PIL import Image
from running import DKQS, ROOT, STUDY, Project, assert_planted, plant, wait_until

from dkqs.cli import main
from dkqs.workflow.stored.folder import Results
from dkqs.workflow.stored.ledger import Ledger

FITTED = {**STUDY, "L": [10, 20, 40, 80, 160], "analyses": "power_laws"}


def clean(project):
    return main(["clean", str(project.config), "--directory", str(project.folder), "--yes"])


@pytest.mark.slow
def test_runs_and_cleaning_leave_the_users_files(tmp_path):
    project = Project(tmp_path)
    plant(project)
    (project.results / "report.html").write_text("my own report")
    project.run([FITTED], "all")
    assert (project.results / "report.yours.html").read_text() == "my own report"
    assert "saved as report.yours.html" in project.output
    edited, deleted, *_ = sorted(project.results.glob("figures/fits/mine/power_laws*0.5.pdf"))
    edited.write_text("retouched")
    deleted.unlink()
    project.run(None, "all")
    assert deleted.exists() and edited.with_suffix(".yours.pdf").read_text() == "retouched"
    assert f"saved as {edited.stem}.yours.pdf" in project.output

    export = ["export", "--directory", str(tmp_path)]
    assert main(export) == 0
    (project.results / "csv/fits.tex").write_text("adjusted")
    assert main(export) == 0 and (project.results / "csv/fits.yours.tex").read_text() == "adjusted"

    (project.results / "figures/study_mine.png").write_text("cropped")
    assert project.attempt(None, "-F", "--delete-all-output").returncode == 0
    assert (project.results / "figures/study_mine.yours.png").read_text() == "cropped"
    assert project.run([{**STUDY, "name": "other"}]) == []
    assert clean(project) == 0 and not deleted.exists() and not edited.exists()
    assert len(list(project.results.rglob("*.yours*"))) == 4
    assert_planted(project)


@pytest.mark.parametrize("release", ["released", "format_2"])
def test_in_a_folder_of_an_earlier_release_only_what_it_names_is_ours(tmp_path, release):
    project = Project(shutil.copytree(ROOT / "tests" / release, tmp_path / "old"))
    study = yaml.safe_load(project.config.read_text())["studies"][0]["name"]
    theirs = [
        f"figures/study_{study}.pdf",
        f"figures/fits/{study}/power_laws_tau_exponent_p1=0.5_p2=1e-05.png",
    ]
    edited = project.results / f"figures/study_{study}.png"
    for path in (edited, *(project.results / name for name in theirs)):
        path.parent.mkdir(parents=True, exist_ok=True)
        Figure().savefig(path, metadata={"CreationDate": None} if path.suffix == ".pdf" else None)
    Image.open(edited).rotate(90).save(edited)
    plant(project)
    ours = {str(path.relative_to(project.results)) for path in Ledger(Results(project.results)).files}
    assert ours == {"qs.parquet", "fits.parquet", "fit_details.parquet", *theirs}
    project.write([STUDY])
    assert clean(project) == 0 and not any((project.results / name).exists() for name in theirs)
    assert edited.exists()
    assert_planted(project)


@pytest.mark.parametrize(
    "config",
    [
        {"studies": [{**STUDY, "model": "simulation", "L": 20_000_000}]},
        {"studies": [{"name": "data", "files": "absent.csv"}]},
        {"studies": [STUDY], "paper": True},
    ],
)
def test_clean_refuses_what_a_run_refuses(tmp_path, config):
    project = Project(shutil.copytree(ROOT / "tests/released", tmp_path / "old"))
    before = sorted(project.results.rglob("*"))
    project.write(**config)
    assert clean(project) == 2 and sorted(project.results.rglob("*")) == before


@pytest.mark.long
def test_a_solve_stays_until_its_replacement_is_whole(tmp_path):
    project = Project(tmp_path)
    project.run([STUDY])
    (solve,) = project.results.glob("solves/*")
    content, logs = solve.read_bytes(), project.logs()
    run = subprocess.Popen(
        project.command(None, "tables", "--forcerun", "solve_points"),
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )
    wait_until(lambda: project.logs() not in (logs, {}), run)
    os.killpg(run.pid, signal.SIGINT)
    assert run.wait() != 0 and solve.read_bytes() == content

    logs = project.logs()
    run = subprocess.Popen(project.command(None, "tables", "-F"), stderr=subprocess.DEVNULL)
    wait_until(lambda: project.logs() not in (logs, {}), run)
    (project.results / "qs.parquet").write_text("edited while the run was solving")
    assert run.wait() == 0 and (project.results / "qs.yours.parquet").read_text().startswith("edited")


@pytest.mark.long
def test_results_from_the_future_and_a_home_that_cannot_be_written(tmp_path):
    project = Project(tmp_path / "run")
    project.run([FITTED])
    for path in project.results.rglob("*"):
        os.utime(path, (time.time() + 86400,) * 2)
    (tmp_path / "home").write_text("a file, in which not even root can write")
    environment = {key: value for key, value in os.environ.items() if not key.startswith("XDG_")}
    for words in ("none is new", "Nothing to be done"):
        run = subprocess.run(
            [*DKQS, "run", "config.yaml", "fits"],
            cwd=project.folder,
            env=environment | {"HOME": str(tmp_path / "home")},
            capture_output=True,
            text=True,
        )
        assert run.returncode == 0 and words in run.stderr, run.stderr


@pytest.mark.long
def test_a_run_with_greek_parameters_beside_a_damaged_cache_of_kernels(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "kernels"))
    rule = {"probabilities": {"01 -> 1": "ξ", "10 -> 1": "ξ", "11 -> 1": "Δ"}}
    study = {"name": "greek", "model": "exact", "rule": rule, "parameters": {"ξ": 0.7, "Δ": 0.7}}
    project = Project(tmp_path / "run")
    project.run([{**study, "L": 5}], "solves")
    for path in (tmp_path / "kernels").rglob("*.nb?"):
        path.write_bytes(path.read_bytes()[:50])
    project.run([{**study, "L": [6, 7, 8], "analyses": "power_laws"}], "fits")
    assert any("compiled again" in log.read_text() for log in project.logs())
    assert main(["export", "--directory", str(project.folder)]) == 0
    latex = (project.results / "csv/fits.tex").read_text()
    assert r"$\Delta$ & $\xi$" in latex and latex.isascii()
