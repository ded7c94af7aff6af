"""slurm.sh runs these beside its own Slurm, whose one node has two cores."""

import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import yaml

ROOT = Path(__file__).parents[2]
OFTEN = ["--slurm-init-seconds-before-status-checks", "2", "--seconds-between-status-checks", "2"]
POINT = {"name": "point", "model": "site", "L": 10, "p1": 0.5, "p2": 0.5}
LONG = {"model": "simulation", "L": 64, "p1": 0.7, "p2": 0.7}

if "DKQS_OWN_SLURM" not in os.environ:
    pytest.exit("run tests/system/slurm.sh, so that no other Slurm gets these jobs")


def run(folder, config, *options):
    folder.mkdir(exist_ok=True)
    (folder / "config.yaml").write_text(yaml.safe_dump(config))
    command = [Path(sys.executable).with_name("dkqs"), "run", "config.yaml", *options]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


def submit(folder, config, *options):
    return run(folder, config, *options, "--profile", "slurm", *OFTEN)


def completed(options="--format=%k"):
    return subprocess.getoutput(f"squeue --noheader --states=COMPLETED {options}").split()


def test_short_and_shared_work_give_the_tables_of_a_local_run(tmp_path):
    studies = [
        {**POINT, "model": "pair"},
        {"name": "steps", **LONG, "steps": 1.2e8},
        {"name": "precise", **LONG, "L": 100, "precision": 7e-4},
        {"name": "search", "rule": "site_percolation", "locate": "p", "between": [0.6, 0.8], "effort": 0.12},
    ]
    local = run(tmp_path / "local", {"studies": studies}, "fits")
    assert local.returncode == 0, local.stderr
    # As if the cluster allowed seven seconds a job.
    cluster = submit(tmp_path / "cluster", {"studies": studies, "job_minutes": 0.11}, "fits")
    assert cluster.returncode == 0 and "shared among" in cluster.stderr, cluster.stderr
    for work in ("simulation_L64", "simulation_L100", "search"):
        assert sum(f"share_work_wildcards_{work}" in job for job in completed()) >= 2
    assert any("solve_points_wildcards_pair" in job for job in completed())
    for log in (tmp_path / "cluster").glob("results/logs/*/s*.log"):
        assert "shares" in log.parts or "going on from the checkpoint" in log.read_text()
    for name in ("qs", "fits"):
        tables = [
            pd.read_parquet(tmp_path / place / f"results/{name}.parquet") for place in ("local", "cluster")
        ]
        pd.testing.assert_frame_equal(*tables, check_exact=True)


def test_a_wrong_partition_is_named_once(tmp_path):
    refused = submit(
        tmp_path, {"studies": [POINT]}, "solves", "--default-resources", "slurm_partition=absent"
    )
    assert refused.returncode != 0 and refused.stderr.count("invalid partition specified: absent") == 1, (
        refused.stderr
    )


def test_a_job_asks_for_no_more_than_its_partition_has(tmp_path):
    """The plan allows for a threshold, with eight threads and two minutes, but this point is far from one."""
    study = {"name": "wide", **LONG, "L": 1000, "p1": 0.9, "precision": 3.5e-3}
    done = submit(tmp_path, {"studies": [study]}, "solves", "--default-resources", "slurm_partition=narrow")
    assert done.returncode == 0, done.stderr
    assert completed("--partition=narrow --format=%C/%l") == ["2/1:00"]


@pytest.mark.parametrize("too_much", ["cpus_per_task=64", "runtime=600"])
def test_a_job_that_can_never_start_does_not_wait(tmp_path, too_much):
    options = "--set-resources", f"solve_points:{too_much}", "solve_points:slurm_partition=narrow"
    refused = submit(tmp_path, {"studies": [POINT]}, "solves", "--retries", "0", *options)
    words = "can never start the job", "Requested node configuration is not available"
    assert refused.returncode != 0 and any(one in refused.stderr for one in words), refused.stderr
    if words[0] in refused.stderr:
        assert "dkqs: the job" in refused.stderr and "CANCELLED" in refused.stderr
