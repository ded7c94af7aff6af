import logging

import pandas as pd
from running import ROOT, STUDY, Project

import dkqs
from dkqs.config import parse_config
from dkqs.plan import plan_jobs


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


def test_only_solves_are_submitted_and_a_retry_asks_for_more(tmp_path):
    project = Project(tmp_path / "run")
    project.run([{**STUDY, "model": "pair"}], "tables", *generic(tmp_path))
    first, retry = pd.read_csv(tmp_path / "requests", sep=" ", header=None).to_numpy()
    assert retry[0] == first[0] == 1 and (retry[1:] == 2 * first[1:]).all()
    assert project.table()["m"].item() == dkqs.solve("pair", 10, 0.5, 0.5).m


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
    monkeypatch.setattr("dkqs.progress.SECONDS_BETWEEN", 0)
    with caplog.at_level(logging.INFO, "dkqs"):
        for model, L, words in (
            ("exact", 12, "Arnoldi step"),
            ("site", 10**5, "Newton step"),
            ("simulation", 12, "replica 16"),
        ):
            dkqs.solve(model, L, 0.5, 0.5)
            assert words in caplog.text
