import errno
import os
import resource
import signal
import subprocess
import time

import psutil
import pytest
from running import STUDY, Project, solved_in

from dkqs.storage import whole_file

SLOW = {**STUDY, "model": "simulation", "L": 64, "p1": {"from": 0.6, "to": 0.71, "step": 0.01}, "steps": 1e7}


def saved_parts(project):
    return sorted(project.results.glob("solves/*_part*.parquet"))


@pytest.mark.parametrize("victim", ["job", "run"])
def test_a_kill_loses_no_saved_solve(tmp_path, victim):
    project = Project(tmp_path)
    run = subprocess.Popen(
        project.command([SLOW], "tables"), stderr=subprocess.DEVNULL, start_new_session=True
    )
    while not saved_parts(project):
        assert run.poll() is None
        time.sleep(0.02)
    children = psutil.Process(run.pid).children(recursive=True)
    if victim == "run":
        run.kill()
    for child in children:
        if any("solve_points.py" in word for word in child.cmdline()):
            child.kill()
    assert run.wait() != 0 and not (project.results / "qs.parquet").exists()
    kept = sum(len(project.table(f"solves/{part.stem}")) for part in saved_parts(project))
    (log,) = project.logs()
    assert 0 < kept < 12 and len(solved_in(log)) - kept <= 2

    assert project.attempt(None, "--unlock").returncode == 0
    assert len(project.run(None)) == 12 - kept
    assert len(project.table()) == 12 and project.table()["mean_N"].is_monotonic_increasing


def test_a_solve_that_ended_after_the_run_was_killed_is_kept(tmp_path):
    project = Project(tmp_path)
    run = subprocess.Popen(project.command([STUDY], "tables"), stderr=subprocess.DEVNULL)
    while not project.logs():
        assert run.poll() is None
        time.sleep(0.02)
    orphans = psutil.Process(run.pid).children(recursive=True)
    run.kill()
    run.wait()
    while any(one.is_running() and one.status() != psutil.STATUS_ZOMBIE for one in orphans):
        time.sleep(0.1)
    project.attempt(None, "--unlock")
    assert project.run(None) == [] and len(project.table()) == 1


def test_a_full_disk_leaves_nothing_that_passes_for_a_result(tmp_path):
    def small_files_only():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (150_000, 150_000))

    project, large = Project(tmp_path), {**STUDY, "name": "large", "L": 10**12}
    project.run([STUDY, {**large, "L": 10**4}])
    run = subprocess.run(
        project.command([STUDY, large], "tables"), capture_output=True, text=True, preexec_fn=small_files_only
    )
    assert run.returncode != 0 and "File too large" in run.stderr and "Traceback" not in run.stderr
    assert len(list(project.results.glob("solves/*"))) == 1
    assert project.run(None) == [(10**12, 0.5, 0.5)]


def test_a_failed_write_keeps_the_old_file(tmp_path):
    (tmp_path / "table").write_text("old")
    with pytest.raises(OSError), whole_file(tmp_path / "table") as partial:
        partial.write_text("half")
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_damaged_file_is_named_with_the_remedy(tmp_path):
    project = Project(tmp_path)
    project.run([STUDY])
    (path,) = project.results.glob("solves/*.parquet")
    whole = path.read_bytes()
    for damaged in (whole[:-50], whole[:30] + b"????" + whole[34:]):
        path.write_bytes(damaged)
        run = project.attempt(None, "tables")
        assert run.returncode == 2 and f"{path.name} is damaged; delete it" in run.stderr
    path.unlink()
    assert project.run(None) == [(10, 0.5, 0.5)]


def test_a_point_that_fails_does_not_cost_its_batch(tmp_path):
    project, stubborn = Project(tmp_path), {**STUDY, "name": "stubborn", "method": "direct", "max_steps": 2}
    run = project.attempt([STUDY, stubborn], "tables")
    assert run.returncode != 0 and "site at L = 10, p1 = 0.5, p2 = 0.5: method 'direct' did not" in run.stderr
    assert project.run([STUDY]) == []
