import errno
import os
import random
import resource
import shutil
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest
from running import (
    DKQS,
    STUDY,
    Project,
    assert_as_clean_run,
    assert_planted,
    has_ended,
    jobs_of,
    plant,
    solved_in,
    wait_until,
)

import dkqs
from dkqs.cli import main
from dkqs.files import PERMIT, whole_file
from dkqs.reading.yaml_config import read_config
from dkqs.workflow.config import parse_config
from dkqs.workflow.stored import solves
from dkqs.workflow.stored.folder import Results

SLOW = {**STUDY, "model": "simulation", "L": 64, "p1": {"from": 0.6, "to": 0.71, "step": 0.01}, "steps": 1e7}


def saved_parts(project):
    return sorted(project.results.glob("solves/*_part*.parquet"))


@pytest.mark.parametrize("victim", ["job", "run"])
@pytest.mark.slow
def test_a_kill_loses_no_saved_solve(tmp_path, victim):
    project = Project(tmp_path)
    run = subprocess.Popen(
        project.command([SLOW], "tables"), stderr=subprocess.DEVNULL, start_new_session=True
    )
    wait_until(lambda: saved_parts(project), run)
    (job,) = jobs_of(run).values()
    if victim == "run":
        run.kill()
    job.kill()
    assert run.wait() != 0 and not (project.results / "qs.parquet").exists()
    kept = sum(len(project.table(f"solves/{part.stem}")) for part in saved_parts(project))
    (log,) = project.logs()
    assert 0 < kept < 12 and len(solved_in(log)) - kept <= 2

    assert project.attempt(None, "--unlock").returncode == 0
    assert len(project.run(None)) == 12 - kept
    assert len(project.table()) == 12 and project.table()["mean_N"].is_monotonic_increasing


@pytest.mark.slow
def test_a_solve_that_ended_after_the_run_was_killed_is_kept(tmp_path):
    project = Project(tmp_path)
    run = subprocess.Popen(project.command([STUDY], "tables"), stderr=subprocess.DEVNULL)
    (orphan,) = wait_until(lambda: jobs_of(run), run).values()
    run.kill()
    run.wait()
    while not has_ended(orphan):
        time.sleep(0.1)
    project.attempt(None, "--unlock")
    assert project.run(None) == [] and len(project.table()) == 1


@pytest.mark.long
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


@pytest.mark.slow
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


@pytest.mark.slow
def test_a_failed_point_is_a_result(tmp_path):
    project = Project(tmp_path)
    # The two large rings need more steps than this.
    partly = {
        **STUDY,
        "L": [10, 12, 14, 16, 400, 500],
        "method": "direct",
        "max_steps": 120,
        "analyses": ["power_laws", "distribution_collapse"],
    }
    wholly = {
        **STUDY,
        "name": "wholly",
        "model": "exact",
        "method": "direct",
        "max_steps": 2,
        "analyses": "crossings",
    }
    for _ in range(2):
        logs, run = project.logs(), project.attempt([partly, wholly], "all")
        last_lines = run.stderr.splitlines()[-4:]
        assert run.returncode == 1 and "3 of the points failed" in last_lines[0]
        assert "site, domany_kinzel, L = 500, p1 = 0.5, p2 = 0.5: method 'direct' did not" in last_lines[-1]
    assert project.logs() == logs and "Nothing to be done" in run.stderr
    qs, fits = project.table(), project.table("fits").set_index("quantity")
    assert (qs["failure"] != "").tolist() == qs["m"].isna().tolist() == [True, *[False] * 4, True, True]
    assert fits.loc["tau_exponent", "note"] == "2 of the 6 points failed, and are left out"
    assert "3 points failed" in (project.results / "report.html").read_text()
    assert len(project.run([{**partly, "max_steps": 1000}])) == 6


@pytest.mark.long
def test_a_dry_run_changes_nothing(tmp_path):
    project = Project(tmp_path)
    assert project.attempt([STUDY], "-n").returncode == 0 and not project.results.exists()
    run = subprocess.Popen(project.command([SLOW], "tables"), stderr=subprocess.DEVNULL)
    wait_until(project.logs, run)
    assert project.attempt([STUDY], "-n").returncode == 0 and run.wait() == 0
    shutil.rmtree(tmp_path / ".snakemake")
    assert project.run(None) == [(10, 0.5, 0.5)] and len(project.table()) == 1


@pytest.mark.long
def test_a_new_run_beside_the_jobs_of_a_killed_one(tmp_path):
    project, slower = Project(tmp_path), {**SLOW, "steps": 2e7}
    run = subprocess.Popen(
        project.command([slower], "tables"), stderr=subprocess.DEVNULL, start_new_session=True
    )
    wait_until(lambda: saved_parts(project), run)
    (orphan,) = jobs_of(run).values()
    orphan.suspend()
    run.kill()
    run.wait()
    project.attempt(None, "--unlock")
    logs, again = project.logs(), subprocess.Popen(project.command(None, "tables"), stderr=subprocess.DEVNULL)
    wait_until(lambda: len(project.logs()) > len(logs), again)
    # The plan now counts on parts that the old job is about to merge and delete.
    again.send_signal(signal.SIGSTOP)
    orphan.resume()
    wait_until(
        lambda: not any(part.name.startswith(next(iter(logs)).stem) for part in saved_parts(project)), again
    )
    again.send_signal(signal.SIGCONT)
    assert again.wait() == 0
    assert len(dkqs.with_distributions(project.table(), project.results)) == 12


def test_a_stage_that_outlives_its_run_writes_nothing(tmp_path):
    token = PERMIT.set(tmp_path / "stamp of a run that is over")
    with pytest.raises(ValueError, match="another run"), whole_file(tmp_path / "fits") as partial:
        partial.write_text("stale")
    PERMIT.reset(token)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("how", ["Ctrl-C", pytest.param("SIGTERM", marks=pytest.mark.slow)])
def test_an_interruption_is_answered_in_one_line(tmp_path, how):
    project = Project(tmp_path)
    project.write([SLOW])
    run = subprocess.Popen(
        [*DKQS, "run", "config.yaml"], cwd=tmp_path, stderr=subprocess.PIPE, text=True, start_new_session=True
    )
    wait_until(lambda: saved_parts(project), run)
    (job,) = jobs_of(run).values()
    os.killpg(run.pid, signal.SIGINT) if how == "Ctrl-C" else run.terminate()
    plan, *progress, last = run.communicate()[1].splitlines()
    assert all(line.startswith("dkqs: solving") for line in progress)
    assert last.startswith("dkqs: interrupted") and run.returncode != 0
    job.wait(timeout=60)
    assert saved_parts(project)  # which a job that ends its work merges


def write_data(path, exponent):
    path.write_text("L,p,y\n" + "".join(f"{L},0.5,{L**exponent}\n" for L in (8, 16, 32, 64)))


DATA = {"name": "data", "files": "data.csv", "analyses": "power_laws"}


@pytest.mark.long
def test_a_fit_is_of_the_content_that_its_run_began_with(tmp_path):
    project = Project(tmp_path)
    write_data(tmp_path / "data.csv", 1)
    run = subprocess.Popen(project.command([STUDY, DATA], "fits"), stderr=subprocess.DEVNULL)
    wait_until(project.logs, run)
    write_data(tmp_path / "data.csv", 2)
    assert run.wait() == 0 and project.table("fits")["value"][0] == pytest.approx(1)
    project.run(None, "fits")
    assert project.table("fits")["value"][0] == pytest.approx(2)


@pytest.mark.long
def test_any_missing_output_is_made_again_and_a_dry_run_says_so(tmp_path):
    project = Project(tmp_path)
    project.run([STUDY], "all")
    for name, rule in {"qs.parquet": "aggregate", "previews/study_mine.webp": "plot_study"}.items():
        (project.results / name).unlink()
        assert f"rule {rule}:" in project.attempt(None, "-n").stdout
        assert project.run(None, "all") == [] and (project.results / name).exists()
    shutil.rmtree(tmp_path / ".snakemake")
    assert project.run([{**STUDY, "L": 11}], "results/qs.parquet") == [(11, 0.5, 0.5)]
    shutil.rmtree(tmp_path / ".snakemake")
    assert project.run([STUDY], "results/qs.parquet") == [] and project.table()["L"].tolist() == [10]


@pytest.mark.slow
def test_a_simulation_a_strip_and_a_search_go_on_after_a_kill(tmp_path, monkeypatch):
    monkeypatch.setenv("DKQS_CHECKPOINT_SECONDS", "0.1")
    point = {"L": 64, "p1": 0.7055, "p2": 0.7055}
    search = {"rule": "site_percolation", "between": [0.6, 0.8], "effort": 0.05, "tol": 1e-3}
    project = Project(tmp_path)
    project.write(
        [
            {"name": "simulated", "model": "simulation", **point, "steps": 4e7},
            {"name": "strip", "model": "mps", **point},
            {"name": "search", "locate": "p", **search},
        ]
    )
    command = project.command(None, "fits", "--cores", "3", "--nolock")[:-1]
    run = subprocess.Popen(command, stderr=subprocess.DEVNULL, start_new_session=True)
    try:
        freeze_at_checkpoints(project, run, count=3)
    finally:
        os.killpg(run.pid, signal.SIGKILL)
        run.wait()
    assert not list(project.results.glob("*/*.parquet"))

    project.run(None, "fits")
    logs = list(project.results.glob("logs/*/*.log"))
    assert ["going on from the checkpoint" in log.read_text() for log in logs] == [True] * 3
    expected = dkqs.solve("mps", **point), dkqs.solve("simulation", **point, steps=4e7)
    assert project.table()[["mean_N", "log_tau"]].to_numpy().tolist() == [
        [one.mean_N, one.log_tau] for one in expected
    ]
    assert (
        project.table("fits").query("quantity == 'p_c'")["value"].item()
        == dkqs.locate(vary="p", **search).p_c
    )
    assert not list(project.results.glob("checkpoints/*"))


def freeze_at_checkpoints(project, run, count):
    """Stop each job at its first checkpoint, or the first would end before the last has one."""
    frozen = set()

    def are_all_frozen():
        folders = {path.parent for path in project.results.glob("checkpoints/*/*.checkpoint")}
        kinds = {folder.name.split("_")[0] for folder in folders}
        for name, job in jobs_of(run).items():
            if name.split("_")[0] in kinds:
                job.suspend()
                frozen.add(name)
        return len(frozen) == count

    wait_until(are_all_frozen, run)


def test_ctrl_c_ends_the_threads_of_a_long_simulation():
    call = "dkqs.solve('simulation', 64, 0.7, 0.7, steps=n)"
    script = f"import dkqs\nfor n in (1e5, 1e12): print(n, flush=True); {call}"
    run = subprocess.Popen(
        [sys.executable, "-c", script],
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"OMP_NUM_THREADS": "2"},
    )
    run.stdout.readline(), run.stdout.readline()
    time.sleep(0.5)
    run.send_signal(signal.SIGINT)
    try:
        assert run.wait(timeout=120) == -signal.SIGINT
    finally:
        run.kill()


@pytest.mark.parametrize("seed", os.environ.get("DKQS_SEEDS", "0").split())
@pytest.mark.long
def test_random_edits_runs_cleanings_and_kills_end_as_a_clean_run(tmp_path, monkeypatch, seed):
    monkeypatch.setenv("DKQS_CHECKPOINT_SECONDS", "0.05")
    rng, project = random.Random(int(seed)), Project(tmp_path / "run")
    plant(project)

    def edit():
        site = {
            **STUDY,
            "L": rng.sample(range(10, 16), 4),
            "p1": rng.sample([0.4, 0.5, 0.6], 2),
            "analyses": "power_laws",
        }
        sampled = {**SLOW, "name": "sampled", "p1": rng.sample([0.7, 0.72, 0.74, 0.76], 3), "steps": 4e6}
        failing = {**STUDY, "name": "failing", "method": "direct", "max_steps": rng.choice([2, 500])}
        precise = {
            **STUDY,
            "name": "precise",
            "model": "simulation",
            "precision": rng.choice([3e-3, 1e-3, 5e-4]),
        }
        evolve = {"runs": rng.choice([400, 800, 1600]), "times": [10, 1000]}
        in_time = {**STUDY, "name": "in_time", "model": "simulation", "L": 200, "p1": 0.8, "evolve": evolve}
        project.write([site, precise, in_time, DATA, *rng.sample([sampled, failing], rng.randint(0, 2))])

    def stored():
        points = parse_config(read_config(project.config)).points
        return solves.current_index(Results(project.results), points).keys() & points

    data = project.folder / "data.csv"
    write_data(data, 1)
    edit()
    actions = [
        "run",
        "dry run",
        "kill",
        "kill all",
        "kill forced",
        "kill forced",
        "delete",
        "clean",
        "forget",
        "lose outputs",
        "lose outputs",
        "change data",
    ]
    for action in ["run", *rng.sample(actions, len(actions))]:
        before = stored()
        if action == "forget":
            shutil.rmtree(project.folder / ".snakemake", ignore_errors=True)
        elif action == "lose outputs":
            project.attempt(None, "fits")
            outputs = [path for path in project.results.glob("*.parquet") if path.name != "claims.parquet"]
            rng.choice(sorted(outputs)).unlink()
            project.attempt(None, "fits")
            assert all(path.exists() for path in outputs)
        elif action == "change data":  # during a run, and back after it
            content = data.read_bytes()
            run = subprocess.Popen(
                project.command(None, "fits", "-R", "aggregate"), stderr=subprocess.DEVNULL
            )
            time.sleep(rng.uniform(2, 8))
            write_data(data, rng.uniform(2, 3))
            run.wait()
            data.write_bytes(content)
        elif action == "clean":
            assert main(["clean", str(project.config), "--directory", str(project.folder), "--yes"]) == 0
        elif action == "delete":
            project.attempt(None, "-F", "--delete-all-output")
        elif action.startswith("kill"):
            logs = project.logs()
            command = project.command(None, "fits", *["-F"] * (action == "kill forced"))
            run = subprocess.Popen(command, stderr=subprocess.DEVNULL, start_new_session=True)
            while run.poll() is None and project.logs() == logs:
                time.sleep(0.02)
            time.sleep(rng.uniform(0, 4))
            if run.poll() is None:
                (os.kill if action == "kill" else os.killpg)(run.pid, signal.SIGKILL)
            run.wait()
            shutil.rmtree(project.folder / ".snakemake/locks", ignore_errors=True)
        else:
            project.attempt(None, "fits", *["-n"] * (action == "dry run"))
        assert stored() >= before, action
        assert_planted(project)
        if rng.random() < 0.7:
            edit()
    project.attempt(None, "fits")
    shutil.copy(data, Project(tmp_path / "clean").folder)
    assert_as_clean_run(project, tmp_path / "clean")
    pd.testing.assert_frame_equal(project.table("evolution"), Project(tmp_path / "clean").table("evolution"))
