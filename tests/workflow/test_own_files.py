"""Nothing that dkqs does to a results folder loses a file of the user's, or a stored solve."""

import os
import shutil
import signal
import subprocess
import time

import pytest
import yaml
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

    assert project.attempt(None, "-F", "--delete-all-output").returncode == 0
    assert project.run([{**STUDY, "name": "other"}]) == []
    assert clean(project) == 0 and not deleted.exists() and not edited.exists()
    assert len(list(project.results.rglob("*.yours*"))) == 2
    assert_planted(project)


@pytest.mark.parametrize("release", ["released", "format_2"])
def test_in_a_folder_of_an_earlier_release_only_what_it_names_is_ours(tmp_path, release):
    project = Project(shutil.copytree(ROOT / "tests" / release, tmp_path / "old"))
    study = yaml.safe_load(project.config.read_text())["studies"][0]["name"]
    theirs = [
        f"figures/study_{study}.pdf",
        f"figures/fits/{study}/power_laws_tau_exponent_p1=0.5_p2=1e-05.png",
    ]
    for name in theirs:
        (project.results / name).parent.mkdir(parents=True, exist_ok=True)
        (project.results / name).write_text("drawn by that release")
    plant(project)
    ours = {str(path.relative_to(project.results)) for path in Ledger(Results(project.results)).files}
    assert ours == {"qs.parquet", "fits.parquet", "fit_details.parquet", *theirs}
    project.write([STUDY])
    assert clean(project) == 0 and not any((project.results / name).exists() for name in theirs)
    assert_planted(project)


@pytest.mark.parametrize(
    "study", [{**STUDY, "model": "simulation", "L": 2_000_000}, {"name": "data", "files": "absent.csv"}]
)
def test_clean_refuses_what_a_run_refuses(tmp_path, study):
    project = Project(shutil.copytree(ROOT / "tests/released", tmp_path / "old"))
    before = sorted(project.results.rglob("*"))
    project.write([study])
    assert clean(project) == 2 and sorted(project.results.rglob("*")) == before


@pytest.mark.slow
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


@pytest.mark.slow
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
