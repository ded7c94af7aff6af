import logging
import os
import signal
import subprocess
import time

import pandas as pd
import pytest
from running import DKQS, ROOT, STUDY, Project, wait_until

import dkqs
from dkqs.checkpoints import Checkpoints
from dkqs.workflow.config import parse_config
from dkqs.workflow.display import Display
from dkqs.workflow.jobs.shares import Share
from dkqs.workflow.plan import Expected, make_plan, plan_jobs
from dkqs.workflow.stored.folder import Results


def generic(folder):
    """The shipped profile, with a scheduler that notes each request and fails the first."""
    submit = folder / "submit"
    submit.write_text(
        f'#!/bin/sh\necho "$1 $2 $3" >> {folder}/requests\n'
        f'[ "$(wc -l < {folder}/requests)" = 1 ] && sed -i "s/ -m snakemake / -m absent /" "$4"\n'
        'sh "$4" > /dev/null 2>&1 &\necho $!\n'
    )
    submit.chmod(0o755)
    command = f"{submit} {{threads}} {{resources.mem_mb}} {{resources.runtime}}"
    profile = [
        "--profile",
        ROOT / "workflow/profiles/cluster-generic",
        "--seconds-between-status-checks",
        "1",
    ]
    return [*profile, "--cluster-generic-submit-cmd", command]


@pytest.mark.slow
def test_only_solves_are_submitted_and_a_retry_asks_for_more(tmp_path):
    project = Project(tmp_path / "run")
    project.run([{**STUDY, "model": "pair"}], "tables", *generic(tmp_path))
    first, retry = pd.read_csv(tmp_path / "requests", sep=" ", header=None).to_numpy()
    assert retry[0] == first[0] == 1 and (retry[1:] == 2 * first[1:]).all()
    assert project.table()["m"].item() == dkqs.solve("pair", 10, 0.5, 0.5).m


# Stand-ins that print what the schedulers print. The first job is killed as if at its time limit, and a job
# waits for as long as the file `hold` exists.
START = """cd $(dirname $0); echo "$*" >> requests; id=$(wc -l < requests); for script; do :; done
(while [ -e hold ]; do sleep 0.1; done; [ $id != 1 ] && sh "$script"; echo $? > ended_$id) > log_$id 2>&1 &
"""
SCHEDULERS = {
    "cluster-generic": {
        "qsub": START + "echo $id.pbs01.example",
        "qstat": """cd $(dirname $0); for job; do :; done; ended=ended_${job%%.*}
if [ ! -s $ended ]; then printf 'Job Id: %s\\n    Job_Name = snakejob\\n    job_state = R\\n' $job
elif [ $1 != -x ]; then
  echo "qstat: $job Job has finished, use -x or -H to obtain historical job information" >&2; exit 35
else printf 'Job Id: %s\\n    job_state = F\\n    Exit_status = %s\\n' $job $(sed 's/^1$/-29/' $ended); fi""",
        "qdel": 'echo "$*" > $(dirname $0)/cancelled',
    },
    "lsf": {
        "bsub": START + 'echo "Job <$id> is submitted to default queue <normal>."',
        "bjobs": """cd $(dirname $0); for job; do :; done
if [ ! -s ended_$job ]; then echo RUN; elif [ $(cat ended_$job) = 0 ]; then echo DONE; else echo EXIT; fi""",
        "bkill": 'echo "$*" > $(dirname $0)/cancelled',
    },
}


@pytest.mark.parametrize(
    ("profile", "asked", "third_id"),
    [("cluster-generic", "-l walltime=2:00 -q short", "3.pbs01.example"), ("lsf", "span[hosts=1]", "3")],
)
@pytest.mark.slow
def test_profiles_notice_a_killed_job_survive_an_edit_and_cancel_by_id(
    tmp_path, monkeypatch, profile, asked, third_id
):
    for name, text in SCHEDULERS[profile].items():
        (tmp_path / name).write_text(f"#!/bin/sh\ntrap 'touch {tmp_path}/answered_{name}' EXIT\n{text}\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    monkeypatch.setenv("DKQS_SUBMIT_OPTIONS", "-q short")
    project, requests = Project(tmp_path / "run"), tmp_path / "requests"
    options = [
        "tables",
        "--profile",
        ROOT / "workflow/profiles" / profile,
        "--seconds-between-status-checks",
        "2",
    ]
    (tmp_path / "hold").touch()
    run = subprocess.Popen(project.command([STUDY], *options), stderr=subprocess.PIPE, text=True)
    wait_until(requests.exists, run)
    project.config.write_text("studies: [half way through an edit")
    (tmp_path / "hold").unlink()
    messages = run.communicate(timeout=120)[1]
    assert run.returncode == 0 and len(project.table()) == 1, messages
    assert "says of the job 1" in messages and asked in requests.read_text().splitlines()[1]

    (tmp_path / "hold").touch()
    run = subprocess.Popen(project.command([{**STUDY, "L": 11}], *options), stderr=subprocess.PIPE, text=True)
    next(line for line in run.stderr if "Submitted job" in line)
    # Snakemake forgets a job while it asks for its status, so the signal must come between two questions.
    answered = tmp_path / f"answered_{list(SCHEDULERS[profile])[1]}"
    answered.unlink()
    wait_until(answered.exists, run)
    time.sleep(0.5)
    run.send_signal(signal.SIGINT)
    run.communicate(timeout=60)
    (tmp_path / "hold").unlink()
    assert (tmp_path / "cancelled").read_text().strip() == third_id


TORQUE = "<Data><Job><Job_Id>7.host</Job_Id><job_state>{}</job_state>{}</Job></Data>"


@pytest.mark.parametrize(
    ("report", "verdict", "words"),
    [
        ("job_state = M\n    substate = 92", "success", ""),
        ("job_state = M\n    substate = 92\n    Exit_status = 1", "failed", "exit status 1"),
        ("job_state = M\n    substate = 42", "running", ""),
        (
            "job_state = F\n    Exit_status = -29\n    comment = exceeded walltime",
            "failed",
            "exceeded walltime",
        ),
        ("job_state = Q\n    comment = Can Never Run: Insufficient ncpus", "failed", "qdel 7.host"),
        ("job_state = Q\n    comment = Not Running: Insufficient ncpus", "running", ""),
        ("job_state = C\n    exit_status = 0", "success", ""),
        (TORQUE.format("R", ""), "running", ""),
        (TORQUE.format("C", "<exit_status>0</exit_status>"), "success", ""),
        (TORQUE.format("C", "<exit_status>-11</exit_status>"), "failed", "time limit"),
    ],
)
def test_the_status_of_a_pbs_or_torque_job(tmp_path, report, verdict, words):
    for name, text in {"qstat": f"echo '    {report}'", "qdel": "echo qdel $1"}.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{text}\n")
        (tmp_path / name).chmod(0o755)
    script = ROOT / "workflow/profiles/cluster-generic/status.sh"
    environment = {"PATH": f"{tmp_path}:{os.environ['PATH']}"}
    run = subprocess.run(["sh", script, "7.host"], env=environment, capture_output=True, text=True)
    assert run.stdout == f"{verdict}\n" and words in run.stderr and bool(words) == bool(run.stderr)


def test_the_users_own_profile_comes_before_the_shipped_one(tmp_path):
    profile = tmp_path / "settings/snakemake/slurm"
    profile.mkdir(parents=True)
    (profile / "config.yaml").write_text("cores: 1\ndry-run: true\ndefault-resources: [slurm_account=mine]")
    Project(tmp_path).write([STUDY])
    environment = os.environ | {"XDG_CONFIG_HOME": str(tmp_path / "settings")}
    command = [*DKQS, "run", "config.yaml", "--profile", "slurm"]
    run = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert "slurm_account=mine" in run.stdout + run.stderr


def test_only_work_of_over_an_hour_is_shared(tmp_path):
    simulation = {**STUDY, "model": "simulation", "L": 1000}
    studies = [
        {**simulation, "name": "short", "steps": 1e10},
        {**simulation, "name": "days", "steps": 1e12},
        {"name": "search", "rule": "contact", "locate": "lambda", "effort": 120},
    ]
    days, search = make_plan(parse_config({"studies": studies}), Results(tmp_path)).shares.values()
    assert len(search) == 3 and days[0].work.points[0].options.steps == 1e12
    assert {share.minutes(1, 1) for share in days} == {60} and 1 < 3600 * len(days) / days[0].work.seconds < 2
    assert days[15].earlier == [] and days[16].earlier == [days[0]]


def test_replicas_of_a_known_length_are_divided_evenly_and_claim_nothing(tmp_path, monkeypatch):
    study = {**STUDY, "model": "simulation", "L": 1000, "steps": 6e10}
    (shares,) = make_plan(parse_config({"studies": [study]}), Results(tmp_path)).shares.values()
    assert shares[0].lanes in (2, 4, 8) and len(shares) == shares[0].lanes
    monkeypatch.delattr(Checkpoints, "claim")
    family = {"family": "random_regular", "degree": 3, "realisations": 2}
    small = {"name": "small", "model": "simulation", "rule": "network_sis", "graph": family, "L": 20}
    (job,) = make_plan(
        parse_config({"studies": [small | {"parameters": {"lambda": 1}, "steps": 1e4}]}), Results(tmp_path)
    ).jobs
    Share(job, 0, 600).run(Results(tmp_path))
    assert len(list(tmp_path.glob("checkpoints/*/*.checkpoint"))) == 2 * 16


def test_the_time_left_allows_for_the_cores(capsys):
    display = Display({f"job{index}": Expected(298.0, 1) for index in range(8)}, cores=4)
    display.begin({"total": 8})
    display.started(0, "solve_points", "job0")
    assert "about 10 minutes left" in capsys.readouterr().err


def test_array_jobs_are_refused(tmp_path):
    run = Project(tmp_path).attempt(
        [STUDY], "--profile", ROOT / "workflow/profiles/slurm", "--slurm-array-jobs", "all"
    )
    assert run.returncode == 2 and "first one's memory" in run.stderr


@pytest.mark.slow
def test_a_path_that_a_cluster_would_run_as_code_is_refused(tmp_path):
    project = Project(tmp_path / "it's $(touch planted)")
    run = project.attempt([STUDY], "tables", *generic(tmp_path))
    assert run.returncode == 2 and "rename the folder" in run.stderr
    assert not (tmp_path / "requests").exists() and not list(tmp_path.rglob("planted"))
    assert project.run(None) == [(10, 0.5, 0.5)]


def test_cheap_points_share_jobs_and_large_ones_ask_for_more(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cheap = {
        **STUDY,
        "L": 50,
        "p1": {"from": 0.3, "to": 0.7, "step": 0.001},
        "p2": {"from": 0.1, "to": 0.9, "step": 0.1},
    }
    jobs = plan_jobs(
        parse_config({"studies": [cheap, {**STUDY, "name": "big", "model": "exact", "L": [24, 28]}]})
    )
    small, large, batch = jobs
    assert len(batch.points) == 401 * 9 and batch.threads == 1 < large.threads
    assert large.megabytes(1) > 5 * small.megabytes(1) and large.minutes(2, 1) > small.minutes(2, 1)


def test_long_solves_report_progress(monkeypatch, caplog):
    monkeypatch.setattr("dkqs.numerics.progress.SECONDS_BETWEEN", 0)
    with caplog.at_level(logging.INFO, "dkqs"):
        for model, L, words in (
            ("exact", 12, "Arnoldi step"),
            ("site", 10**5, "Newton step"),
            ("simulation", 12, "replica 16"),
        ):
            dkqs.solve(model, L, 0.5, 0.5)
            assert words in caplog.text
