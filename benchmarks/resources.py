"""What solve jobs ask of a scheduler, over what they take."""

import math
import os
import tempfile
from pathlib import Path

import pandas as pd
from grid import CORES, snakemake

from dkqs.workflow.config import parse_config
from dkqs.workflow.plan import plan_jobs

STUDIES = [
    {"model": "site", "L": 200, "p1": {"from": 0.4, "to": 0.6, "step": 0.0002}},
    {"model": "site", "L": 10**6, "p1": 0.9},
    {"model": "pair", "L": 400, "p1": 0.85},
    {"model": "pair", "L": 10**7, "p1": "critical"},
    {"model": "pair", "L": 10**6, "p1": "critical", "p2": 0.9},
    {"model": "exact", "L": 26, "p1": 0.75},
    {"model": "simulation", "L": 1000, "p1": 0.75, "steps": 5e8},
    {"model": "exact", "L": 24, "rule": "contact", "parameters": {"lambda": 3.3}},
    {"model": "exact", "L": 10**6, "rule": "sis", "parameters": {"R0": 1}},
]

if __name__ == "__main__":
    studies = [
        {"name": index, **({} if "rule" in study else {"p2": 0.5}), **study}
        for index, study in enumerate(STUDIES)
    ]
    with tempfile.TemporaryDirectory() as name:
        os.chdir(name)
        jobs = plan_jobs(parse_config({"studies": studies}))
        snakemake(Path(name), studies, "solves")
        for job in jobs:
            taken = pd.read_csv(f"results/logs/solves/{job.name}.tsv", sep="\t").iloc[0]
            minutes, megabytes = job.minutes(min(CORES, job.threads), 1), job.megabytes(1)
            print(
                f"{'_'.join(job.name.split('_')[:2]):18} {job.threads} threads"
                f" {taken.s:4.0f} s {taken.max_rss:5.0f} MB;"
                f" asks {minutes / math.ceil(taken.s / 60):.1f} times the whole minutes,"
                f" {megabytes / taken.max_rss:.1f} times the memory"
            )
